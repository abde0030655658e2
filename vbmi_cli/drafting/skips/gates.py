"""A column as a gate: a question whose answer may decide whether another is asked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vbmi_cli.drafting.columns.column import MOST_STEPS, DraftColumn
from vbmi_cli.drafting.skips.evidence import MANY_ROWS, Responses, entropy, log_choose
from vbmi_cli.spec.language.tokens import quote_name
from vbmi_cli.survey.codes import NOT_APPLICABLE
from vbmi_cli.tables.numerals import number_text

FEW_STRAYS = 0.02  # of the rows that a condition closes, the share that data-entry slips may have answered
MOST_GROUPS = 200  # a number with more values names no countries or years
EXPECTED_IN_A_GROUP = 12  # answers that an empty group must lack, to be read as not asked
EDGE_ANSWERS = 20  # how many answers beside a threshold show the rate of response there
ABRUPT = 0.4  # that rate, over the rate further in, where a rule and not reluctance stops the answers


@dataclass(frozen=True, eq=False)
class Condition:
    """A test of one gate. As in `applies_if`, it fails where the gate does not itself apply."""

    gate: "Gate"
    closing: np.ndarray  # (k,): which of the gate's values fail it
    side: int = 0  # for a threshold, 1 if it opens the higher values and -1 if the lower

    @cached_property
    def closed(self) -> np.ndarray:
        return np.append(self.closing, [True, False]).take(self.gate.codes)

    @cached_property
    def opened(self) -> np.ndarray:
        return np.append(~self.closing, [False, False]).take(self.gate.codes)

    @property
    def log_choices(self) -> float:
        """The log of how many such conditions on this gate it is the best of."""
        return 0.0 if self.side else float(log_choose(len(self.closing), self.closing.sum()))

    @property
    def text(self) -> str:
        column, values = self.gate.column, self.gate.values
        opened, closed = np.flatnonzero(~self.closing).tolist(), np.flatnonzero(self.closing).tolist()
        if self.side:
            operator, edge = (">=", opened[0]) if self.side > 0 else ("<=", opened[-1])
            return f"{quote_name(column.name)} {operator} {number_text(values[edge])}"
        if column.categorical and not self.gate.is_group:
            is_shorter_negated = len(opened) > max(8, len(closed))
            return (
                column.level_test(closed, negated=True) if is_shorter_negated else column.level_test(opened)
            )
        spelled = [
            column.level_literal(at) if column.categorical else number_text(values[at]) for at in closed
        ]
        return f"{quote_name(column.name)} not in [{', '.join(spelled)}]"


class Gate:
    """With k values, `codes` (n,) is a value's position, k where it is skipped, and k + 1 in its gaps."""

    def __init__(self, column: DraftColumn, is_group: bool = False) -> None:
        self.column, self.name = column, column.name
        self.is_group = is_group  # a cluster id or the time
        self.values = np.arange(len(column.levels)) if column.categorical else column.distinct_numbers
        self.skipped, self.missing = len(self.values), len(self.values) + 1
        codes = np.where(column.observed, self.values.searchsorted(column.distinct_values), self.missing)
        codes[column.states == NOT_APPLICABLE] = self.skipped
        self.codes = codes.astype(np.min_scalar_type(self.missing)).take(column.cells.positions)
        self.sizes = np.bincount(codes, column.cells.counts, self.missing + 1)[: self.skipped]
        self.has_levels = column.categorical and not is_group
        self.has_thresholds = not column.categorical and not is_group
        self.has_groups = is_group or (
            self.has_thresholds and column.is_whole and column.answered.all() and self.skipped <= MOST_GROUPS
        )

    def close(self, rows: np.ndarray) -> None:
        """Record that the column's own rule closes these rows, so that its blanks there are skips."""
        self.codes[rows & (self.codes == self.missing)] = self.skipped

    def tally(self, responses: Responses) -> tuple[np.ndarray, np.ndarray]:
        """The follow-up's answers and its blanks at each code, (k + 2,) each."""
        answers, blanks = (
            np.bincount(self.codes.take(rows), minlength=self.missing + 1) for rows in responses.rows
        )
        return answers, blanks

    def conditions(self, responses: Responses, strays: float) -> Iterator[Condition]:
        """Those that close blanks, and no more answers than the share `strays`."""
        answers, blanks = self.tally(responses)
        if answers[self.skipped] > strays * answers.sum():
            return
        answers, blanks = answers[: self.skipped], blanks[: self.skipped]
        if not answers.any():
            return
        found = []
        if self.has_levels:
            # Of many small levels, such as sites, some will have few answers through nonresponse alone.
            closing = np.where(
                blanks < MANY_ROWS, answers == 0, is_unanswered(answers, blanks, answers.sum(), strays)
            )
            found.append(Condition(self, closing & (blanks > 0)))
        if self.has_thresholds:
            found += filter(None, (self._threshold(answers, blanks, side, strays) for side in (1, -1)))
        if self.has_groups:
            found += filter(None, [self._empty_groups(answers, blanks)])
        # Among many sites, or in the tail of an amount, a few rows without an answer are nonresponse.
        fewest = MANY_ROWS if self.skipped > (MOST_STEPS if self.has_levels else MOST_GROUPS) else 1
        for condition in found:
            if blanks[condition.closing].sum() >= fewest and answers[~condition.closing].any():
                yield condition

    def best_split(self, responses: Responses) -> Condition:
        """The condition that best parts blanks from answers, however many answers it closes."""
        answers, blanks = (counts[: self.skipped] for counts in self.tally(responses))
        if not self.has_thresholds:
            return Condition(self, blanks * answers.sum() > answers * blanks.sum())
        below = answers.cumsum(), blanks.cumsum()
        cut = int(np.argmin(entropy(*below) + entropy(answers.sum() - below[0], blanks.sum() - below[1])))
        is_low = np.arange(self.skipped) <= cut
        if below[1][cut] * answers.sum() > below[0][cut] * blanks.sum():
            return Condition(self, is_low, 1)
        return Condition(self, ~is_low, -1)

    def _threshold(
        self, answers: np.ndarray, blanks: np.ndarray, side: int, strays: float
    ) -> Condition | None:
        """Only where answers stop abruptly: nonresponse that rises along a scale fades out instead."""
        answers, blanks = answers[::side], blanks[::side]
        strays = min(strays, FEW_STRAYS)
        passed, closed = answers.cumsum() - answers, blanks.cumsum() - blanks
        # A stray answer is passed over only for the many blanks behind it.
        is_possible = (answers > 0) & (passed <= strays * answers.sum())
        edge = int(np.argmax(np.where(is_possible, strays * closed - passed, -np.inf)))
        answered, asked = answers[edge:].cumsum(), (answers + blanks)[edge:].cumsum()
        near = min(EDGE_ANSWERS, answered[-1])
        places = answered.searchsorted([near, max(near, answered[-1] / 2)])
        near_rate, far_rate = answered[places] / asked[places]
        # Where only some waves or groups begin at the edge, the rate there is low but the step still shows.
        is_step = blanks[edge - 1] * answered[0] / asked[0] >= EXPECTED_IN_A_GROUP
        if near_rate < ABRUPT * far_rate and not is_step:
            return None
        return Condition(self, (np.arange(self.skipped) < edge)[::side], side)

    def _empty_groups(self, answers: np.ndarray, blanks: np.ndarray) -> Condition | None:
        """Whole countries or years without an answer, each too large for that to be chance."""
        rate = answers.sum() / (answers + blanks)[answers > 0].sum()
        closing = (answers == 0) & (self.sizes >= MANY_ROWS) & (rate * blanks >= EXPECTED_IN_A_GROUP)
        first, last = np.flatnonzero(answers)[[0, -1]]
        # What a number closes only at its ends is a matter for thresholds.
        return Condition(self, closing) if self.is_group or closing[first:last].any() else None


def is_unanswered(answers: np.ndarray, blanks: np.ndarray, total: int, strays: float) -> np.ndarray:
    """Which sets of rows have so few answers, of their own rows and of the `total`, that they are strays."""
    return answers <= strays * np.minimum(answers + blanks, total)
