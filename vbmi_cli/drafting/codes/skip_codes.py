"""Whether a code that does not say what it means stands for a skip, judged by the rows that hold it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vbmi_cli.drafting.columns.column import COMMON, DraftColumn
from vbmi_cli.drafting.columns.row_sets import RowSet, row_set
from vbmi_cli.spec.schema import Code
from vbmi_cli.survey.codes import MISSING, NOT_APPLICABLE

COLUMNS_SAMPLED = 12
MOST_GATE_VALUES = 100
FEWEST_GATE_ROWS = 5
MOST = 0.5


class MarkReading(NamedTuple):
    """How an unexplained code was read, across the columns that have it."""

    code: Code
    cells: int
    columns: int
    decided: float  # the share of its cells that one value of another column accounts for
    prevalence: float  # its cells, over its cells and the answers beside them

    @property
    def state(self) -> int:
        """Nonresponse is scattered, and seldom outnumbers the answers."""
        return NOT_APPLICABLE if max(self.decided, self.prevalence) >= MOST else MISSING

    @property
    def meaning(self) -> str:
        return "no answer" if self.state == MISSING else "not applicable"


class SkipEvidence:
    """A skip code fills the rows that have some answer to another question."""

    def __init__(self, columns: Sequence[DraftColumn]) -> None:
        self.columns = columns

    def accounts_for(self, column: DraftColumn, code: Code, answers: np.ndarray) -> bool:
        """`answers` marks which of the column's distinct values are taken as answers."""
        return bool(self._decided_cells(column, code, answers) >= MOST * column.holds(code).sum())

    def read(self, code: Code, columns: Sequence[DraftColumn]) -> MarkReading:
        counts = np.array([column.holds(code).sum() for column in columns])
        answers = sum(column.cells.counts[column.observed].sum() for column in columns)
        sample = np.argsort(counts, kind="stable")[-COLUMNS_SAMPLED:]
        decided = sum(self._decided_cells(columns[at], code, columns[at].observed) for at in sample)
        prevalence = counts.sum() / (counts.sum() + answers)
        return MarkReading(code, int(counts.sum()), len(columns), decided / counts[sample].sum(), prevalence)

    @cached_property
    def _gate_values(self) -> list[tuple[DraftColumn, RowSet, int]]:
        return [
            (column, row_set(column.cells.positions == position), int(column.cells.counts[position]))
            for column in self.columns
            if column.observed.sum() <= MOST_GATE_VALUES and not column.is_flag
            for position in np.flatnonzero(column.observed & (column.cells.counts >= FEWEST_GATE_ROWS))
        ]

    def _decided_cells(self, column: DraftColumn, code: Code, answers: np.ndarray) -> int:
        """How many of the code's cells lie where another column's value leaves none of the `answers`.

        A later column counts only for a common code. For a rare one it is likelier a flag of nonresponse, or
        the question that was put to those who did not know.
        """
        holds = column.holds(code)
        before = np.inf if holds.mean() >= COMMON else column.place
        answered = row_set(answers[column.cells.positions])
        return self.sent_away(row_set(holds), answered, before, column).bit_count()

    def sent_away(
        self, absent: RowSet, answered: RowSet, before: float, but: DraftColumn | None = None
    ) -> RowSet:
        """The `absent` rows with a value, in a column before that place, that no `answered` row has."""
        decided, cells = 0, absent.bit_count()
        for gate, rows, size in self._gate_values:
            is_possible = size < 2 * cells and gate is not but and gate.place < before
            if is_possible and not rows & answered and 2 * (rows & absent).bit_count() > size:
                decided |= rows & absent
        return decided
