"""How much memory a run needs. Checked before each step that could get the process killed for it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vbmi_cli.imputation.plan import Plan
from vbmi_cli.parallel.resources import COMPILER_BYTES, jobs_that_fit, resident_memory
from vbmi_cli.spec.schema import Spec
from vbmi_cli.survey.data import Survey
from vbmi_cli.tables.table import Table

TYPED_BYTES_PER_CELL = 9  # a float64 and a flag
ENCODING_BYTES_PER_CELL = 8


@dataclass(frozen=True)
class Memory:
    """An estimate, in bytes."""

    shared: int
    per_job: int

    def total(self, jobs: int) -> int:
        return self.shared + jobs * self.per_job


class PackedSurvey:
    """A survey that waits for the pooling, with its categories in a quarter of their memory.

    Half precision holds whole numbers to 2,048 exactly, which is far more levels than a category may have.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey = _with_categories_as(np.float16, survey)

    def unpacked(self) -> Survey:
        return _with_categories_as(np.float64, self._survey)


def _with_categories_as(kind: type[np.floating], survey: Survey) -> Survey:
    recast = {
        name: replace(column, values=column.values.astype(kind))
        for name, column in survey.columns.items()
        if column.categorical
    }
    return replace(survey, columns=survey.columns | recast)


def estimate_memory(table: Table, plan: Plan) -> Memory:
    return Memory(
        shared=resident_memory() + COMPILER_BYTES + plan.shared_bytes,
        per_job=plan.bytes_per_job + ENCODING_BYTES_PER_CELL * table.rows * len(table.names),
    )


def check_memory_to_read(files: list[Path]) -> None:
    _check_memory(sum(map(_bytes_to_read, files)))


def check_memory_to_type(table: Table, spec: Spec) -> None:
    columns = len(table.names) - len(spec.ignore) if spec.other_columns == "infer" else len(spec.variables)
    _check_memory(TYPED_BYTES_PER_CELL * table.rows * columns)


def _check_memory(more: int) -> None:
    jobs_that_fit(1, resident_memory() + COMPILER_BYTES, more)


def _bytes_to_read(file: Path) -> int:
    """The file's bytes and its columns, held together. Parquet may unpack to many times its size."""
    size = file.stat().st_size
    with suppress(pa.ArrowException, OSError), file.open("rb") as stream:
        parquet = pq.ParquetFile(stream)
        return size + parquet.metadata.num_rows * sum(map(_bits_per_cell, parquet.schema_arrow.types)) // 8
    return 2 * size


def _bits_per_cell(kind: pa.DataType) -> int:
    return kind.bit_width if pa.types.is_primitive(kind) and not pa.types.is_null(kind) else 32
