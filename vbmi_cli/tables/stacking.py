"""Tables with the same columns, one under another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vbmi_cli.tables.table import Field, Table, Tags


def stack_tables(tables: Sequence[Table]) -> Table:
    """The rows of each table in turn, with the format and labels of the first."""
    fields = {name: stack_fields([table.fields[name] for table in tables]) for name in tables[0].names}
    return replace(tables[0], fields=fields, rows=sum(table.rows for table in tables), lines=None)


def stack_fields(fields: Sequence[Field]) -> Field:
    """In a type that holds them all."""
    parts = [pa.table([field.data], [field.name]) for field in fields]
    data = pa.concat_tables(parts, promote_options="permissive").column(0).combine_chunks()
    names = tuple(dict.fromkeys(name for field in fields if field.tags for name in field.tags.names))
    positions = np.concatenate([_positions_among(names, field) for field in fields])
    return replace(fields[0], data=data, tags=Tags(names, positions).compact())


def rows_from(table: Table, start: int) -> Table:
    """Tags keep all their names, so that parts which are stacked again have them in the same order."""
    fields = {
        name: replace(f, data=f.data[start:], tags=f.tags and Tags(f.tags.names, f.tags.positions[start:]))
        for name, f in table.fields.items()
    }
    return replace(table, fields=fields, rows=table.rows - start, lines=None)


def _positions_among(names: tuple[str, ...], field: Field) -> np.ndarray:
    if not field.tags:
        return np.full(len(field.data), -1, np.int8)
    return np.array([*map(names.index, field.tags.names), -1], np.int8)[field.tags.positions]
