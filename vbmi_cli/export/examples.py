"""A few rows that show every kind of value in a run's files.

A column's type, its codes, their letters and its spelling of a blank depend on all the imputations together.
Each depends only on which kinds of value occur, so one file under these rows is treated exactly as all the
files together would be. A new choice that looks at anything else about a number needs its example here.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vbmi_cli.spec.schema import Spec
from vbmi_cli.survey.codes import OBSERVED, classify, declared_values
from vbmi_cli.tables.cells import Cells, view_cells
from vbmi_cli.tables.formats.labelled.dates import DAY
from vbmi_cli.tables.stacking import stack_fields
from vbmi_cli.tables.table import Field, Table, Tags


def example_rows(first: Table, others: Iterable[Table], spec: Spec) -> Table:
    """In the widest type that any file has, and with the labels of the first.

    Only the spec's variables differ between the files, so `others` need have no other column.
    """
    found = {name: _examples(first.fields[name], spec) for name in spec.variables}
    for table in others:
        found = {name: _examples(stack_fields([found[name], table.fields[name]]), spec) for name in found}
    rows = max((len(field.data) for field in found.values()), default=1)
    fields = {}
    for name, field in first.fields.items():
        # Filled up with the column's first cell, which leaves values in their order of first appearance.
        picks = np.arange(len(found[name].data) if name in found else 1)
        fields[name] = _picked(found.get(name, field), np.pad(picks, (0, rows - len(picks))))
    return replace(first, fields=fields, rows=rows, lines=None)


def _examples(field: Field, spec: Spec) -> Field:
    """The first cell, and the first with each level, code or telling number, in their own order."""
    cells, variable = view_cells(field), spec.variables[field.name]
    # The resolved spec lists every category's levels, so what is left are the amounts.
    named = declared_values(cells, spec, variable) | (classify(cells, spec, variable) != OBSERVED)
    amounts = ~named & np.isfinite(cells.numbers)
    wanted = ~amounts | _telling(cells, amounts)
    firsts = np.full(len(wanted), len(cells.positions))
    np.minimum.at(firsts, cells.positions, np.arange(len(cells.positions)))
    return _picked(field, np.union1d(firsts[wanted], [0]))


def _telling(cells: Cells, amounts: np.ndarray) -> np.ndarray:
    """The least and the greatest amount, and those furthest from a whole number and from a whole day."""
    if not amounts.any():
        return amounts
    numbers, clock = cells.numbers[amounts], cells.field.clock
    telling = amounts & np.isin(cells.numbers, [numbers.min(), numbers.max()])
    for counts in [numbers, numbers * clock.unit / DAY] if clock else [numbers]:
        telling[np.flatnonzero(amounts)[np.abs(counts - np.round(counts)).argmax()]] = True
    return telling


def _picked(field: Field, rows: np.ndarray) -> Field:
    # Arrow can slice every type, but cannot take from some.
    data = pa.concat_arrays([field.data.slice(row, 1) for row in rows.tolist()])
    if pa.types.is_string_view(data.type):  # a view would keep its whole file's text in memory
        data = data.cast(pa.large_string()).cast(data.type)
    return replace(field, data=data, tags=field.tags and Tags(field.tags.names, field.tags.positions[rows]))
