"""The tables of a finished run, made from its imputations' draws, one imputation at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vbmi_cli.analysis.summary import summarize
from vbmi_cli.analysis.tables.output import write_table
from vbmi_cli.imputation.diagnostics.tables import diagnose
from vbmi_cli.imputation.record import Imputation
from vbmi_cli.messages import Notice, RunError
from vbmi_cli.parallel.versions import differences
from vbmi_cli.runs.manifest import CELLS, DIAGNOSTICS, SUMMARY, Manifest, checksum, warning_fields
from vbmi_cli.runs.preparation import Prepared
from vbmi_cli.runs.store import Store
from vbmi_cli.survey.data import Survey
from vbmi_cli.tables.table import Table
from vbmi_cli.writing.writer import original_codes


def write_tables(store: Store, state: Manifest, prepared: Prepared) -> Manifest:
    """Write the summary, the diagnostics and the list of imputed cells. Returns the finished manifest."""
    survey = prepared.survey.unpacked()
    summary = summarize(survey, (imputation.fill for imputation in _imputations(store, state)))
    diagnostics = diagnose(prepared.plan, _imputations(store, state))
    with store.writing(CELLS) as path:
        _write_cells(prepared.table, survey, path)
    tables = {file: getattr(diagnostics, name) for name, file in DIAGNOSTICS.items()}
    for name, table in (tables | {SUMMARY: summary.table}).items():
        with store.writing(name) as path:
            write_table(table, path)
    warnings = [*prepared.manifest.all_notices, *diagnostics.warnings, *summary.warnings]
    if unlike := differences(prepared.manifest.versions, state.versions):
        text = f"This run was resumed with {unlike}. Its files may differ from a fresh run's."
        warnings.append(Notice("other_libraries", (), text))
    return state.model_copy(
        update={
            **warning_fields(warnings),
            "notes": list(summary.notes),
            "titles": summary.titles,
            "files": {name: checksum(store.path / name) for name in state.names},
        }
    )


def _imputations(store: Store, state: Manifest) -> Iterator[Imputation]:
    for index in state.indices:
        if (receipt := store.receipt(index)) is None:
            raise RunError(f"Something else has changed imputation {index} in {store.path}.")
        yield Imputation.from_bytes(receipt.draws)


def _write_cells(table: Table, survey: Survey, path: Path) -> None:
    schema = pa.schema({"row": pa.int64(), "variable": pa.string(), "original": pa.string()})
    batches = [
        pa.record_batch(
            [np.flatnonzero(survey.columns[name].missing), pa.repeat(name, len(codes)), codes],
            schema=schema,
        )
        for name, codes in original_codes(table, survey).items()
    ]
    with path.open("wb") as file:
        pq.write_table(pa.Table.from_batches(batches, schema), file)
