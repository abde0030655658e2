"""A value that looks like a code, and is an answer kept from the column that this one regroups."""

from collections.abc import Sequence

import numpy as np

from vbmi_cli.drafting.columns.column import DraftColumn


def is_copied_answer(column: DraftColumn, code: float, columns: Sequence[DraftColumn]) -> bool:
    """Whether another column has the same number as an answer in most of its rows, and decides the rest.

    The items of a battery share a skip code too, but no item decides another.
    """
    own = column.cells.numbers.take(column.cells.positions)
    holders = np.flatnonzero(own == code)
    for source in columns:
        same = (source.cells.numbers == code) & source.observed
        if not same.any() or same.take(source.cells.positions[holders]).mean() < 1 / 2:
            continue
        rows = source.observed.take(source.cells.positions) & ~np.isnan(own)
        pairs = np.unique(np.column_stack([source.numbers[rows], own[rows]]), axis=0)
        if len(pairs) == len(np.unique(pairs[:, 0])) and len(np.unique(pairs[:, 1])) > 2:
            return True
    return False
