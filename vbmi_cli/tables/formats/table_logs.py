"""Folders of Parquet files in which a log says which are the table, and which it has superseded."""

import json
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from vbmi_cli.messages import InputError

_DELTA = "_delta_log"
_LOGS = {
    _DELTA: "a Delta Lake table",
    ".hoodie": "an Apache Hudi table",
    "metadata/*.metadata.json": "an Apache Iceberg table",
    "_spark_metadata": "the output of a Spark stream",
}
# Reader features that change nothing in how a file is read, or whose use shows in the log's actions.
_HARMLESS = {"timestampNtz", "vacuumProtocolCheck", "deletionVectors", "columnMapping"}


def current_parts(folder: Path, parts: list[Path]) -> list[Path]:
    """Those of a folder's Parquet files that are its data."""
    if (folder / _DELTA).is_dir():
        try:
            current = _delta_parts(folder)
        except (ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
            if isinstance(error, InputError):
                raise
            _refuse(folder, f"a Delta Lake table whose log is damaged ({error})")
        if absent := current - set(parts):
            _refuse(folder, f"a Delta Lake table that lacks its part {min(absent)}")
        return [part for part in parts if part in current]
    # The folder may hold such a table, or be a partition of one.
    inside = {folder / step for part in parts for step in part.relative_to(folder).parents}
    whole = folder.resolve()
    partitions = takewhile(lambda step: "=" in step.name or step.name == "data", (whole, *whole.parents))
    for place in sorted(inside) + [step.parent for step in partitions]:
        for pattern, kind in _LOGS.items():
            if any(place.glob(pattern)):
                _refuse(place, kind if place == folder else f"{kind}, which {folder} overlaps")
    return parts


def _delta_parts(folder: Path) -> set[Path]:
    """Replay the log, as the Delta Transaction Log Protocol describes it."""
    added: dict[str, dict[str, Any]] = {}
    latest: dict[str, Any] = {}
    for actions in _delta_commits(folder):
        for action in actions:
            if action.get("remove"):
                added.pop(unquote(action["remove"]["path"]), None)
        added |= {unquote(action["add"]["path"]): action["add"] for action in actions if action.get("add")}
        latest |= {key: each[key] for each in actions for key in ("protocol", "metaData") if each.get(key)}
    features = set(latest["protocol"].get("readerFeatures") or ()) - _HARMLESS
    if dict(latest["metaData"].get("configuration") or ()).get("delta.columnMapping.mode", "none") != "none":
        features.add("column mapping")
    for path, add in added.items():
        if add.get("deletionVector"):
            features.add("deletion vectors")
        if any(f"{key}=" not in unquote(path) for key in dict(add.get("partitionValues") or ())):
            features.add("partitions that are not folders")
    if features:
        _refuse(folder, f"a Delta Lake table that uses {' and '.join(sorted(features))}")
    return {folder / path for path in added}


def _delta_commits(folder: Path) -> Iterator[list[dict[str, Any]]]:
    """The actions of the last checkpoint that is one file, then of each later commit."""
    names = (
        re.fullmatch(r"([0-9]{20})\.(json|checkpoint\.parquet)", p.name) for p in (folder / _DELTA).iterdir()
    )
    files = {(int(name[1]), name[2] == "json"): folder / _DELTA / name[0] for name in names if name}
    start = max((version for version, is_commit in files if not is_commit), default=-1)
    if start >= 0:
        with pq.ParquetFile(files[start, False]) as checkpoint:
            yield [row for row in checkpoint.read().to_pylist() if not row.get("remove")]
    for version in range(start + 1, max(files, default=(0,))[0] + 1):
        if (version, True) not in files:
            _refuse(folder, f"a Delta Lake table whose log lacks version {version}")
        yield [json.loads(line) for line in files[version, True].read_bytes().splitlines() if line.strip()]


def _refuse(folder: Path, kind: str) -> NoReturn:
    raise InputError(
        f"{folder} is {kind}, so its files may hold rows that were replaced or deleted. "
        "Save the table as a Parquet file from the program that keeps it."
    )
