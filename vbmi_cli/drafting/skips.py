"""Finding each follow-up's `applies_if` rule from where its answers are and are not."""

import math
import os
from collections.abc import Iterator, Sequence

from vbmi_cli.drafting import vocabulary
from vbmi_cli.drafting.any_of import search_any_of
from vbmi_cli.drafting.column import DraftColumn
from vbmi_cli.drafting.gates import FEWEST_CLOSED_ROWS, LOG_CHANCE, MOST_CONDITIONS, Condition, Gate, Skip
from vbmi_cli.drafting.row_sets import RowSet, log_chance_of_no_answer, row_set
from vbmi_cli.survey.codes import NOT_APPLICABLE

LOG_CHANCE_AMONG_ASKED = math.log(1e-3)
SHARE_OF_CODED_SKIPS = 0.9
SHARE_OF_BLANKS = 0.25
MOSTLY_BLANK = 0.3
STRAY_ANSWERS = 0.05


def find_skips(columns: Sequence[DraftColumn]) -> None:
    """Give a rule to each inferred column whose answers keep to one without exception."""
    finder = _SkipFinder(columns)
    for gate in sorted(finder.gates, key=lambda gate: -gate.answered.bit_count()):
        finder.settle(gate)


class _SkipFinder:
    def __init__(self, columns: Sequence[DraftColumn]) -> None:
        self.gates = [Gate(column) for column in columns if column.answered.any()]
        self.places = {column.name: place for place, column in enumerate(columns)}
        self.needs = {column.name: column.rule_inputs for column in columns}
        # A recode is passed over for its source.
        self.possible = [gate for gate in self.gates if "derive" not in gate.column.settings]
        self.possible_for_blanks = list(filter(_can_explain_blanks, self.possible))
        self.unsettled = {gate.name for gate in self.gates if not gate.column.declared}

    def settle(self, follow_up: Gate) -> None:
        if follow_up.name not in self.unsettled:
            return
        self.unsettled.remove(follow_up.name)
        # A gate's own rule says which of its blanks are skips, which may change the choice: it goes first.
        while True:
            skip, coded = self.best_skip(follow_up)
            gates = [condition.gate for condition in skip.conditions]
            self.needs[follow_up.name] = follow_up.column.rule_inputs | {gate.name for gate in gates}
            if not any(gate.name in self.unsettled for gate in gates):
                break
            for gate in gates:
                self.settle(gate)
        if skip.conditions:
            _record(follow_up, skip, coded)
        if not coded:
            self.remark_on_blanks(follow_up, skip)

    def best_skip(self, follow_up: Gate) -> tuple[Skip, bool]:
        """The rule, which may be empty; and whether it explains not-applicable codes rather than blanks."""
        codes = follow_up.column.rows_by_value(follow_up.column.states == NOT_APPLICABLE)
        for skip in self.proposals(follow_up, follow_up.skipped, coded=True):
            if any(_share(rows, skip) >= SHARE_OF_CODED_SKIPS for rows in codes):
                return skip, True
        blanks = row_set(follow_up.column.blank)
        for skip in self.proposals(follow_up, blanks, coded=False):
            if _share(blanks, skip) >= SHARE_OF_BLANKS:
                return skip, False
        return Skip(), False

    def proposals(self, follow_up: Gate, blanks: RowSet, coded: bool) -> Iterator[Skip]:
        if blanks.bit_count() < FEWEST_CLOSED_ROWS:
            return
        yield self.search(follow_up, blanks, coded)
        # With few blanks nearly every level leads to an answer, and some set of them covers all by chance.
        if blanks.bit_count() > follow_up.answered.bit_count() / 4:
            gates = self.candidates(follow_up, coded)
            yield search_any_of(
                follow_up, blanks, [g for g in gates if not self.depends(g.name, follow_up.name)]
            )

    def candidates(self, follow_up: Gate, coded: bool) -> list[Gate]:
        return [
            gate for gate in (self.possible if coded else self.possible_for_blanks) if gate is not follow_up
        ]

    def search(self, follow_up: Gate, blanks: RowSet, coded: bool, tolerance: float = 0.0) -> Skip:
        """Add the condition that leaves least unexplained, for as long as one is more than chance."""
        skip = Skip()
        conditions = [
            condition
            for gate in self.candidates(follow_up, coded)
            for condition in gate.conditions(follow_up, blanks, tolerance)
        ]
        while len(skip.conditions) < MOST_CONDITIONS:
            left = blanks & ~skip.closed & ~skip.undecided
            conditions = [condition for condition in conditions if condition.fails & left]
            options = [
                skip.narrowed(condition)
                for condition in conditions
                if self.beats_chance(condition, follow_up.answered, left)
                and not self.depends(condition.gate.name, follow_up.name)
            ]
            if not options:
                break
            skip = min(options, key=lambda option: self.rank(option, follow_up, blanks, coded))
        return skip

    def beats_chance(self, condition: Condition, answers: RowSet, blanks: RowSet) -> bool:
        # A sibling shares the follow-up's skips. To be a gate, its own answers must close rows too.
        asked = condition.gate.answered
        own = log_chance_of_no_answer(answers & asked, blanks & asked, condition.fails)
        overall = log_chance_of_no_answer(answers, blanks, condition.closed)
        return (
            own + condition.log_choices < LOG_CHANCE_AMONG_ASKED
            and overall + condition.log_choices + math.log(len(self.gates)) < LOG_CHANCE
        )

    def depends(self, name: str, on: str) -> bool:
        seen, waiting = set(), [name]
        while waiting and on not in seen:
            seen.add(current := waiting.pop())
            waiting += self.needs.get(current, set()) - seen
        return on in seen

    def rank(self, skip: Skip, follow_up: Gate, blanks: RowSet, coded: bool) -> tuple[float, ...]:
        """Lowest for the likeliest gate.

        The real gate leaves no skip unexplained, and is missing only where its follow-up is. A recode of it
        tends to have a value where the real one has none. Among equals, a like name and then a place just
        before the follow-up decide.
        """
        unexplained = blanks & ~skip.closed & ~skip.undecided
        at_odds = skip.undecided & follow_up.answered
        if coded:
            at_odds |= (skip.undecided & blanks) | (skip.closed & follow_up.missing)
        gate = skip.conditions[-1].gate.name
        distance = self.places[follow_up.name] - self.places[gate]
        return (
            unexplained.bit_count() + at_odds.bit_count() / 2,
            -(skip.undecided & follow_up.missing).bit_count(),
            -len(os.path.commonprefix([gate, follow_up.name])),  # noqa: RUF071
            distance < 0,
            abs(distance),
        )

    def remark_on_blanks(self, follow_up: Gate, skip: Skip) -> None:
        """Many blanks that no rule explains may be skips all the same: say so, with the nearest rule."""
        column = follow_up.column
        blanks = row_set(column.blank) & ~skip.closed & ~skip.undecided
        count = blanks.bit_count()
        share = count / (count + follow_up.answered.bit_count())
        if share < MOSTLY_BLANK or column.cluster_level:
            return
        text = f"{count:,} blanks ({share:.0%}) follow no rule without exception, and will be imputed."
        advice = "If the question was not asked there, add `applies_if` or ignore the column."
        near = self.search(follow_up, blanks, coded=False, tolerance=STRAY_ANSWERS)
        strays = (near.closed & follow_up.answered).bit_count()
        if _share(blanks, near) >= 0.5 and 0 < strays <= 2 * STRAY_ANSWERS * follow_up.answered.bit_count():
            rule = f"({skip.text}) and {near.text}" if skip.conditions else near.text
            advice = f'All but {strays:,} answers keep to applies_if: "{rule}". Add it if it is right.'
        column.doubt("blanks", f"{text} {advice}")


def _can_explain_blanks(gate: Gate) -> bool:
    """Whole clusters without an answer, and blanks that a flag marks, are gaps to fill and not skips."""
    return not gate.column.cluster_level and not vocabulary.RESPONSE_FLAG.search(gate.column.name_words)


def _share(rows: RowSet, skip: Skip) -> float:
    """Of those rows that the rule can decide, the share that it closes."""
    return (rows & skip.closed).bit_count() / max((rows & ~skip.undecided).bit_count(), 1)


def _record(follow_up: Gate, skip: Skip, coded: bool) -> None:
    column = follow_up.column
    column.settings["applies_if"] = skip.text
    if not coded:
        closed = (follow_up.missing & skip.closed).bit_count()
        left = (follow_up.missing & ~skip.closed).bit_count()
        column.doubt("rule", f"the rule reads {closed:,} blanks as not asked, and leaves {left:,} as gaps.")
    elif others := (follow_up.skipped & ~skip.closed & ~skip.undecided).bit_count():
        column.remarks.append(f"{others:,} more cells do not apply, for another reason")
    follow_up.close(skip.closed)
