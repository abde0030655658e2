"""The CSV of an export: UTF-8 with commas and decimal points, however the run's own files were saved."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, cast

import pyarrow as pa
import pyarrow.compute as pc

from vbmi_cli.export.stack import Block, Exported, Stack
from vbmi_cli.tables.cells import view_cells
from vbmi_cli.tables.formats.csv.writing import CsvFile
from vbmi_cli.tables.formats.labelled.dates import as_dates
from vbmi_cli.tables.table import Field, Table
from vbmi_cli.writing.retyping import text_from_typed

Texts = dict[str, pa.Array]
_BATCH_ROWS = 1 << 15


def without_marked(field: Field) -> Field:
    """Nulls in place of lettered and user-missing values."""
    if field.missing_ranges or field.missing_texts:
        cells = view_cells(field)
        field = replace(field, data=pc.if_else(pa.array(cells.marked[cells.positions]), None, field.plain))
    return replace(field, tags=None)


def as_texts(table: Table) -> Texts:
    """Each column's cells as text; null for a blank, as empty text is."""
    texts = {name: text_from_typed(as_dates(field)).data for name, field in table.fields.items()}
    return {name: pc.if_else(pc.equal(cells, ""), None, cells) for name, cells in texts.items()}


def save_csv(stack: Stack, path: Path, spell: Callable[[Block], tuple[Texts, Exported]]) -> Exported:
    """Write each block as `spell` gives it. Its lines and warnings are the same for every block."""
    with path.open("wb") as stream:
        for block in stack.blocks():
            texts, exported = spell(block)
            _append({name: cells[block.examples :] for name, cells in texts.items()}, stream)
            del block, texts  # before the next is read
    return exported


def _append(texts: Texts, stream: BinaryIO) -> None:
    rows = len(next(iter(texts.values())))
    for start in range(0, rows, _BATCH_ROWS):
        fields = {name: Field(name, cells[start : start + _BATCH_ROWS]) for name, cells in texts.items()}
        file = CsvFile(Table(fields, min(_BATCH_ROWS, rows - start), "csv"))
        (lines,) = file.parts  # with no changing column, the one part is the whole of each line
        header = "" if stream.tell() else file.header
        stream.write((header + "\n".join([*cast(pa.Array, lines).to_pylist(), ""])).encode())
