"""Tables with the same columns, one under another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vbmi_cli.tables.table import Field, Table, Tags


def stack_tables(tables: Sequence[Table]) -> Table:
    """The rows of each table in turn, with the format and labels of the first."""
    fields = {name: _stack_fields([table.fields[name] for table in tables]) for name in tables[0].names}
    return replace(tables[0], fields=fields, rows=sum(table.rows for table in tables), lines=None)


def _stack_fields(fields: list[Field]) -> Field:
    parts = [pa.table([field.data], [field.name]) for field in fields]
    data = pa.concat_tables(parts, promote_options="permissive").column(0).combine_chunks()
    names = tuple(dict.fromkeys(name for field in fields if field.tags for name in field.tags.names))
    positions = np.concatenate([_positions_among(names, field) for field in fields])
    return replace(fields[0], data=data, tags=Tags(names, positions).compact())


def _positions_among(names: tuple[str, ...], field: Field) -> np.ndarray:
    if not field.tags:
        return np.full(len(field.data), -1, np.int8)
    return np.array([*map(names.index, field.tags.names), -1], np.int8)[field.tags.positions]
