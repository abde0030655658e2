"""manifest.json: what a run was made from, and the checksum of each file that it wrote."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from vbmi_cli.messages import InputError
from vbmi_cli.version import __version__

FORMAT_VERSION = 1
MAX_IMPUTATIONS = 10_000

MANIFEST = "manifest.json"
SUMMARY = "summary.csv"
CELLS = "imputed_cells.parquet"
DIAGNOSTICS = {name: f"diagnostics/{name}.csv" for name in ("selection", "chains", "models")}
TABLES = (CELLS, *DIAGNOSTICS.values(), SUMMARY)


class InputRecord(BaseModel):
    name: str
    sha256: str
    rows: int
    columns: int
    default_format: str  # what is written for this input without --format


class Manifest(BaseModel):
    format_version: int = FORMAT_VERSION
    versions: dict[str, str]
    input: InputRecord
    seed: int
    m: int = Field(ge=1, le=MAX_IMPUTATIONS)
    format: str = Field(pattern="^[a-z0-9]+$")
    sweeps: int
    warnings: list[str] = []
    notes: list[str] = []  # how to read the pooled table
    titles: dict[str, str] = {}  # what each analysis is
    not_imputed: dict[str, int] = {}  # columns that were left with gaps, and how many
    created: list[str] = []  # columns that the input lacks, and `derive` added
    files: dict[str, str] = {}  # SHA-256 by name; empty until the run is finished
    given_spec: dict[str, Any]  # as the user wrote it, to tell whether it has changed
    spec: dict[str, Any]  # resolved against the input
    output_spec: dict[str, Any] | None = None  # for the imputed files, where the format makes it differ

    def file_name(self, index: int) -> str:
        return f"imputation_{index:03}.{self.format}"

    @property
    def indices(self) -> range:
        return range(1, self.m + 1)

    @property
    def names(self) -> list[str]:
        """Every file of the finished run but the manifest."""
        return [*map(self.file_name, self.indices), *TABLES]

    def to_bytes(self) -> bytes:
        return (json.dumps(self.model_dump(), indent=1) + "\n").encode()


def read_manifest(path: Path) -> Manifest | None:
    """None if the file is absent, damaged or another program's. One in a later format is refused."""
    try:
        fields = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, RecursionError):
        return None
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a later vbmi. This is vbmi {__version__}, which"
            f" reads up to version {FORMAT_VERSION}: upgrade it."
        )
    try:
        return Manifest.model_validate(fields)
    except ValidationError:
        return None


def checksum(path: Path) -> str | None:
    """The file's SHA-256, or None if it is absent."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None
