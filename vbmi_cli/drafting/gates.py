"""The conditions on one column that another column's answers never break."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vbmi_cli.drafting.column import DraftColumn
from vbmi_cli.drafting.row_sets import RowSet, log_choose, row_set
from vbmi_cli.spec.language.tokens import quote_name
from vbmi_cli.tables.numerals import number_text

MOST_CONDITIONS = 4
LOG_CHANCE = math.log(1e-4)  # that any of the file's columns would fit a follow-up this well by accident
FEWEST_CLOSED_ROWS = 3
EDGE_ANSWERS = 20


@dataclass(frozen=True)
class Condition:
    gate: "Gate"
    text: str
    fails: RowSet  # the gate has an answer, and it is not one that opens the follow-up
    log_choices: float = 0.0  # of how many such conditions on this gate it is the best

    @property
    def closed(self) -> RowSet:
        return self.fails | self.gate.skipped


@dataclass(frozen=True)
class Skip:
    """The rule under which a question is asked."""

    conditions: tuple[Condition, ...] = ()
    closed: RowSet = 0
    undecided: RowSet = 0  # a gate is missing, and no other decides the row
    joiner: str = "and"

    @property
    def text(self) -> str:
        """With the two ends of a range side by side, the lower first."""
        gates = [condition.gate for condition in self.conditions]
        ordered = sorted(self.conditions, key=lambda each: (gates.index(each.gate), ">=" not in each.text))
        return f" {self.joiner} ".join(condition.text for condition in ordered)

    def narrowed(self, condition: Condition) -> "Skip":
        closed = self.closed | condition.closed
        return Skip(
            (*self.conditions, condition), closed, (self.undecided | condition.gate.missing) & ~closed
        )


class Gate:
    """A column as a question that may decide whether others are asked."""

    def __init__(self, column: DraftColumn) -> None:
        self.column = column
        self.name = column.name
        self.answered = row_set(column.answered)
        self.skipped = row_set(column.not_applicable)
        self.missing = row_set(column.missing)

    def close(self, rows: RowSet) -> None:
        """Record that the column's own rule closes these rows, so their blanks are skips."""
        self.skipped |= self.missing & rows
        self.missing &= ~rows

    def conditions(self, follow_up: "Gate", blanks: RowSet, tolerance: float = 0.0) -> Iterator[Condition]:
        """Those that hold wherever the follow-up is answered, and fail on some of `blanks`.

        With a tolerance, that share of a closed level's rows may have an answer.
        """
        if self.column.categorical:
            if tolerance or not self.skipped & follow_up.answered:
                yield from self._level_conditions(follow_up.answered, blanks, tolerance)
        elif not self.skipped & follow_up.answered:
            yield from self._thresholds(follow_up)

    @cached_property
    def levels(self) -> list[RowSet]:
        values = self.column.values
        return [row_set(values == position) for position in range(len(self.column.levels))]

    def _level_conditions(self, answers: RowSet, blanks: RowSet, tolerance: float) -> Iterator[Condition]:
        fails, closed = 0, []
        for position, rows in enumerate(self.levels):
            strays = rows & answers
            if (
                not strays or (tolerance and strays.bit_count() <= tolerance * rows.bit_count())
            ) and rows & blanks:
                fails |= rows
                closed.append(position)
        if closed and len(closed) < len(self.levels):
            opened = [position for position in range(len(self.levels)) if position not in closed]
            yield Condition(
                self, self.column.level_test(opened), fails, log_choose(len(self.levels), len(closed))
            )

    @cached_property
    def _ends(self) -> list[RowSet]:
        """The few lowest rows and the few highest: no threshold can hold if an end has an answer."""
        values = self.column.values
        ordered = np.sort(values[self.column.answered])
        reach = min(FEWEST_CLOSED_ROWS, len(ordered)) - 1
        return [row_set(values <= ordered[reach]), row_set(values >= ordered[-1 - reach])]

    def _thresholds(self, follow_up: "Gate") -> Iterator[Condition]:
        for sign, operator, end in zip((1, -1), (">=", "<="), self._ends, strict=True):
            if end & follow_up.answered or not self.answered & follow_up.answered:
                continue
            values = sign * self.column.values
            asked = np.sort(values[follow_up.column.answered & self.column.answered])
            if _is_sharp(values, asked):
                text = f"{quote_name(self.name)} {operator} {number_text(sign * asked[0])}"
                yield Condition(self, text, row_set(values < asked[0]))


def _is_sharp(values: np.ndarray, asked: np.ndarray) -> bool:
    """Whether answers stop at a line. Nonresponse that grows along a scale fades out instead.

    Either the line has nearly all the blanks behind it, or answers start there at their full rate.
    """
    if np.sum(values < asked[0]) > 5 * (np.sum(values >= asked[0]) - len(asked)):
        return True
    edge = asked[min(EDGE_ANSWERS, len(asked) - 1)]
    middle = max(edge, asked[len(asked) // 2])
    near, far = (
        np.sum(asked <= end) / np.sum((values >= asked[0]) & (values <= end)) for end in (edge, middle)
    )
    return near >= 0.7 * far
