"""Learning one follow-up's skip rule from where its answers are and are not.

The method is sequential covering. Each step adds the clause that closes most of the blanks that are left and
next to no answers, for as long as there is one that chance does not explain.
"""

import math
import os
from collections.abc import Callable, Iterator
from itertools import islice

from vbmi_cli.drafting.columns.column import DraftColumn
from vbmi_cli.drafting.skips.evidence import MANY_ROWS, Responses, count, entropy, log_chance
from vbmi_cli.drafting.skips.gates import FEW_STRAYS, Condition, Gate
from vbmi_cli.drafting.skips.rules import Clause, SkipRule, closed_by
from vbmi_cli.drafting.skips.screening import Screen

MOST_CLAUSES = 5
MOST_CONDITIONS = 4  # in a clause
GATES_TRIED = 8  # for a clause of one condition
STARTS_TRIED = 2  # for a longer one
LOG_CHANCE = math.log(1e-4)  # that any of the file's columns would fit a follow-up this well by accident
LOG_CHANCE_AMONG_ASKED = math.log(1e-3)  # that this one would, in the rows where it has an answer
MANY_STRAYS = 0.2  # on paper, this share may answer past a closed gate
AS_OFTEN = 0.7  # of the usual rate of response, in the rows that one condition of a clause opens alone
FEWEST_ROWS = 3


class SkipLearner:
    def __init__(self, follow_up: DraftColumn, screen: Screen, may_gate: Callable[[Gate], bool]) -> None:
        self.follow_up, self.screen, self.may_gate = follow_up, screen, may_gate
        self.responses = Responses(follow_up.asked, follow_up.unanswered | follow_up.not_applicable)
        self.gaps = follow_up.missing & ~follow_up.broken_off
        self.coded_gaps = self.gaps & ~self.responses.blanks

    def learn(self) -> SkipRule:
        """The rule that no answer breaks, unless one with stray answers is far likelier. It may be empty."""
        rule = self._cover(0.0)
        for strays in (FEW_STRAYS, MANY_STRAYS):
            if len(rule.gates) <= 1 and rule.unexplained(self.responses).totals[1] < MANY_ROWS:
                break
            looser = self._cover(strays)
            if self._has_few_strays(looser, strays) and self._cost(looser) < self._cost(rule) + LOG_CHANCE:
                rule = looser
        return rule

    def is_exact(self, rule: SkipRule) -> bool:
        """Whether this follow-up may use the rule, which leaves no blank open and closes no answer."""
        is_wrong = (self.responses.blanks & rule.opened) | (self.responses.answers & rule.closed)
        return not is_wrong.any() and all(map(self.may_gate, rule.gates))

    def unstatable_gate(self, rule: SkipRule, share: float) -> str:
        """A question with answers that rule out this share of the blanks left, though no rule can say so.

        Either the follow-up is also asked where that question is not, or the two are never asked together.
        The second is not taken of an amount: those who leave it blank are often asked for its bracket.
        """
        left = rule.unexplained(self.responses)
        for gate in filter(self.may_gate, self.screen.alternatives(left, share * left.totals[1])):
            answers, blanks = (counts[: gate.skipped] for counts in gate.tally(left))
            condition = Condition(gate, (answers == 0) & (blanks > 0))
            chance = log_chance(*left.totals, 0, blanks[condition.closing].sum()) + condition.log_choices
            is_possible = gate.has_levels if answers.any() else self.follow_up.categorical
            if is_possible and self._weight(gate) * chance < LOG_CHANCE - math.log(len(self.screen.gates)):
                return gate.name
        return ""

    def _cover(self, strays: float) -> SkipRule:
        rule = SkipRule.empty(len(self.gaps))
        while len(rule.clauses) < MOST_CLAUSES:
            left = rule.unexplained(self.responses)
            if left.totals[1] < FEWEST_ROWS:
                break
            clauses: list[Clause] = [(condition,) for condition in self._conditions(left, strays)]
            if not clauses and strays <= FEW_STRAYS and left.totals[1] >= MANY_ROWS:
                clauses = list(self._longer_clauses(left, strays))
            if not clauses:
                break
            rule, *rivals = sorted(map(rule.narrowed, clauses), key=self._rank)
            for rival in rivals:
                rule = rival if self._is_truer(rival, rule) else rule
        return rule.pruned(self.responses.blanks)

    def _conditions(self, left: Responses, strays: float) -> Iterator[Condition]:
        gates = filter(self.may_gate, self.screen.closers(left, strays, LOG_CHANCE_AMONG_ASKED))
        for gate in islice(gates, GATES_TRIED):
            yield from (each for each in gate.conditions(left, strays) if self._beats_chance(each, left))

    def _longer_clauses(self, left: Responses, strays: float) -> Iterator[Clause]:
        """Narrow the rows by conditions that each favour blanks, until a last one leaves no answers."""
        for start in islice(self._splits(left), STARTS_TRIED):
            clause: Clause = (start,)
            while not (found := self._completed(clause, left, strays)) and len(clause) + 1 < MOST_CONDITIONS:
                inside = left.among(closed_by(clause))
                # Unless blanks are by now the most, the few conditions left will not clear the answers.
                is_hopeless = len(clause) > 1 and inside.answer_rate > 1 / 2
                if is_hopeless or not (split := next(self._splits(inside), None)):
                    break
                clause = (*clause, split)
            yield from found

    def _completed(self, clause: Clause, left: Responses, strays: float) -> list[Clause]:
        endings = self._conditions(left.among(closed_by(clause)), strays)
        return list(filter(None, (self._refitted((*clause, last), left, strays) for last in endings)))

    def _splits(self, left: Responses) -> Iterator[Condition]:
        gates = self.screen.splitters(left, math.log(len(self.screen.gates)) - LOG_CHANCE_AMONG_ASKED)
        return (gate.best_split(left) for gate in gates if self.may_gate(gate))

    def _refitted(self, clause: Clause, left: Responses, strays: float) -> Clause:
        """Each condition again, in the rows that the others close. Empty unless each opens rows by itself.

        Those rows must be answered about as often as any. Otherwise the clause has only found where several
        causes of nonresponse meet.
        """
        if len({condition.gate for condition in clause}) < len(clause):
            return ()
        for place, old in enumerate(clause):
            inside = left.among(closed_by(clause[:place] + clause[place + 1 :]))
            found = [each for each in old.gate.conditions(inside, strays) if self._beats_chance(each, inside)]
            if not found:
                return ()
            new = max(found, key=lambda each: count(each.closed & inside.blanks))
            clause = (*clause[:place], new, *clause[place + 1 :])
            if inside.among(new.opened).answer_rate < AS_OFTEN * left.among(~closed_by(clause)).answer_rate:
                return ()
        if count(closed_by(clause) & left.blanks) < MANY_ROWS:
            return ()
        return tuple(sorted(clause, key=lambda each: each.gate.column.place))

    def _beats_chance(self, condition: Condition, left: Responses) -> bool:
        """A sibling shares the follow-up's skips, so a gate's own answers must close rows too."""
        gate, closed = condition.gate, left.among(condition.closed)
        asked = gate.column.answered
        own = log_chance(*left.among(asked).totals, *closed.among(asked).totals)
        overall = log_chance(*left.totals, *closed.totals)
        weight, choices = self._weight(gate), condition.log_choices
        return bool(
            weight * own + choices < LOG_CHANCE_AMONG_ASKED
            and weight * overall + choices + math.log(len(self.screen.gates)) < LOG_CHANCE
        )

    def _weight(self, gate: Gate) -> float:
        """Where either column has one value per cluster, the clusters are the evidence and not their rows."""
        return min(gate.column.units_per_row, self.follow_up.units_per_row)

    def _rank(self, rule: SkipRule) -> tuple[float, ...]:
        """Lowest for the likeliest gate.

        The real gate leaves no skip unexplained, and is missing only where its follow-up is. A recode of it
        tends to have a value where the real one has none. Among equals, a like name and then a place just
        before the follow-up decide.
        """
        at_odds = count(self.follow_up.answered & ~rule.opened) + count(self.coded_gaps & rule.closed)
        gate = rule.gates[-1]
        distance = self.follow_up.place - gate.column.place
        return (
            count(self.responses.blanks & rule.opened) + at_odds / 2,
            len(rule.gates),
            -count(rule.undecided & self.gaps),
            gate.is_group,
            -len(os.path.commonprefix([gate.name, self.follow_up.name])),  # noqa: RUF071
            distance < 0,
            abs(distance),
        )

    def _is_truer(self, rival: SkipRule, rule: SkipRule) -> bool:
        """Whether `rule` only seemed better because its gate is missing together with the follow-up.

        On the rows that both can decide, the real gate closes more. If they agree there, the real gate still
        tells open rows from closed ones where the other is missing; a recode would close them all.
        """
        blanks = self.responses.blanks
        gained, lost = count(blanks & rival.closed & rule.opened), count(blanks & rule.closed & rival.opened)
        if gained or lost:
            strays = count(self.responses.answers & rival.closed & rule.opened)
            return gained >= 2 * (lost + strays) + FEWEST_ROWS
        undecided = rule.undecided & ~self.follow_up.broken_off
        told = min(count(undecided & rival.closed), count(undecided & rival.opened))
        return told >= FEWEST_ROWS

    def _has_few_strays(self, rule: SkipRule, strays: float) -> bool:
        """Many are believed only of a rule whose open rows are nearly all answered."""
        closed = self.responses.among(rule.closed).totals
        is_clean = strays <= FEW_STRAYS or self.responses.among(rule.opened).answer_rate >= 1 - strays
        return is_clean and closed[0] <= strays * min(self.responses.totals[0], sum(closed))

    def _cost(self, rule: SkipRule) -> float:
        """The description length, in nats, of the rule and of which rows have an answer given the rule."""
        parts = (self.responses.among(rows).totals for rows in (rule.closed, rule.opened, rule.undecided))
        choices = sum(condition.log_choices for clause in rule.clauses for condition in clause)
        return (
            sum(entropy(*part) for part in parts)
            + choices
            + len(rule.gates) * math.log(len(self.screen.gates))
        )
