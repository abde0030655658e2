"""Giving each follow-up its `applies_if` rule, its gates first."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vbmi_cli.drafting.columns.column import DraftColumn, depends
from vbmi_cli.drafting.columns.stated import contradict, stated_skips
from vbmi_cli.drafting.skips.break_offs import mark_break_offs
from vbmi_cli.drafting.skips.evidence import MANY_ROWS, count
from vbmi_cli.drafting.skips.gates import Gate
from vbmi_cli.drafting.skips.learner import SkipLearner
from vbmi_cli.drafting.skips.rules import SkipRule
from vbmi_cli.drafting.skips.screening import Screen
from vbmi_cli.drafting.skips.unexplained import NEARLY_ALL, BlankPolicy


def find_skips(columns: Sequence[DraftColumn], groups: Sequence[DraftColumn]) -> None:
    """Give a rule to each column whose answers keep to one. `groups` are the cluster and the time."""
    mark_break_offs(columns)
    finder = _SkipFinder(columns, groups)
    for column in sorted(columns, key=lambda column: -count(column.answered)):
        finder.settle(column)
        if stopped := count(column.gaps & column.broken_off):
            column.doubt("stopped", "", stopped, f"{stopped:,} gaps after a break-off")


class _SkipFinder:
    def __init__(self, columns: Sequence[DraftColumn], groups: Sequence[DraftColumn]) -> None:
        self.columns = {column.name: column for column in (*groups, *columns)}
        self.unsettled = {column.name for column in columns}
        self.left_blank: set[str] = set()
        self.policy = BlankPolicy(columns)
        # A recode is passed over for its source.
        self.gates = {column.name: Gate(column, is_group=True) for column in groups} | {
            column.name: Gate(column) for column in columns if "derive" not in column.settings
        }
        self.screen = cache(lambda: Screen(list(self.gates.values())))
        self.exact_rules: dict[bytes, SkipRule] = {}  # by the skipped rows, which a battery's items share

    def settle(self, column: DraftColumn) -> None:
        if column.name not in self.unsettled:
            return
        self.unsettled.remove(column.name)
        for name in sorted(column.needs & self.columns.keys()):
            self.settle(self.columns[name])
        if "applies_if" in column.stated:
            self._follow_stated_rule(column)
        elif self.gates and not column.asked.all():
            self._learn_rule(column)
        self.policy.note_rule(column)
        if column.name in self.gates and column.closed.any():
            self.gates[column.name].close(column.closed)
            if self.screen.cache_info().currsize:
                self.screen().update(self.gates[column.name])

    def _follow_stated_rule(self, column: DraftColumn) -> None:
        column.ruled_out = stated_skips(column, self.columns)
        if not column.declared and (strays := count(column.answered & column.ruled_out)):
            contradict(column, "answers where `applies_if` is false", strays)

    def _learn_rule(self, column: DraftColumn) -> None:
        learner = SkipLearner(column, self.screen(), lambda gate: self._may_gate(gate, column))
        skips = np.packbits(learner.responses.blanks).tobytes()
        rule = self.exact_rules.get(skips)
        if rule is None or not learner.is_exact(rule):
            rule = learner.learn()
        # A gate's own rule says which of its blanks are skips, which may change the choice.
        while waiting := [gate for gate in rule.gates if gate.name in self.unsettled]:
            for gate in waiting:
                self.settle(gate.column)
            rule = learner.learn()
        if rule.clauses and learner.is_exact(rule):
            self.exact_rules[skips] = rule
        unexplained = count(column.unanswered & rule.opened)
        cause = learner.unstatable_gate(rule, NEARLY_ALL) if unexplained >= MANY_ROWS else ""
        if "derive" in column.settings:  # a recode is left blank where its source is
            cause = next((name for name in sorted(column.needs) if name in self.left_blank), "")
        if self.policy.leaves_blank(column, unexplained, cause, bool(rule.clauses)):
            self.left_blank.add(column.name)
        elif rule.clauses:
            _record(column, rule)

    def _may_gate(self, gate: Gate, follow_up: DraftColumn) -> bool:
        if gate.is_group:  # a cluster's own gaps in a cluster-level column are never a skip
            return not follow_up.cluster_level
        return not gate.column.is_flag and not depends(self.columns, gate.name, follow_up.name)


def _record(column: DraftColumn, rule: SkipRule) -> None:
    column.settings["applies_if"] = rule.text
    column.needs |= {gate.name for gate in rule.gates}
    column.ruled_out = rule.closed
    if closed := count(column.unanswered & rule.closed):
        note = f"{closed:,} blanks not asked, {count(column.gaps):,} gaps"
        if strays := count(column.answered & rule.closed):
            note += f", {strays:,} stray answers kept"
        column.doubt("rule", "", closed, note)
    if others := np.count_nonzero(column.not_applicable & rule.opened):
        column.remarks.append(f"{others:,} more cells do not apply, for another reason")
    else:
        column.drop_doubts("undecided")  # the rule has shown them to be skips
