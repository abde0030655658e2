"""Ties between columns that the spec does not declare.

A follow-up has a value only after certain answers to its gate, so it predicts the gate perfectly. A near
function of another column, missing in the same rows, would hold both at their first fill. Alike items that
are missing together leave theirs slowly.
"""

from collections import Counter, defaultdict

import numpy as np

from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.structure.crosstabs import Crosstabs
from vbmi_cli.imputation.variables import ModelVariables
from vbmi_cli.messages import Notice, notice_of


class Dependence:
    def __init__(self, variables: ModelVariables) -> None:
        self.variables = variables
        # For a variable, those whose applicability depends on it; and whether just one answer opens each.
        self.follow_ups: dict[int, dict[int, bool]] = defaultdict(dict)
        self.partners: dict[int, set[int]] = defaultdict(set)  # near functions that share gaps
        self.alike: dict[int, set[int]] = defaultdict(set)  # correlated items that share gaps

        self.apart: dict[tuple[str, str], None] = {}  # never answered together, though both are asked

    def read(self, tables: Crosstabs) -> None:
        members, entries = tables.members, [self.variables[index] for index in tables.members]
        closing = Counter((gate, other) for gate, _, other in tables.closures(tables.not_applicable))
        for (gate, other), count in closing.items():
            if len(entries[gate].cells):
                single = len(entries[gate].variable.distinct) - count < 2
                self.follow_ups[members[gate]][members[other]] = single
        beside = np.add.reduceat(tables.counts[tables.blank] * tables.is_answer, tables.firsts, axis=1)
        apart = (tables.totals == 0) & (np.minimum(beside, beside.T) >= TUNING.structure.apart_rows)
        self.apart |= {
            (entries[a].name, entries[b].name): None for a, b in np.argwhere(np.triu(apart)).tolist()
        }
        for first, second in tables.near_functions():
            self.tie(members[first], members[second])

        together, strength = tables.shared_gaps, np.abs(tables.correlations())
        ordered = np.array([entry.variable.ordered and len(entry.cells) > 0 for entry in entries])
        alike = (strength >= TUNING.structure.battery_correlation) & (
            together > TUNING.structure.battery_shared_gaps * together.diagonal()[:, None]
        )
        for first, second in np.argwhere(alike & ordered & ordered[:, None]).tolist():
            if first != second:
                self.alike[members[first]].add(members[second])

    def tie(self, one: int, other: int) -> None:
        first, second = self.variables[one], self.variables[other]
        related = one in second.ancestors or other in first.ancestors
        if len(first.cells) and len(second.cells) and not related and first.level == second.level:
            self.partners[one].add(other)
            self.partners[other].add(one)

    def warnings(self) -> list[Notice]:
        return notice_of(
            "never_together",
            dict.fromkeys(name for pair in self.apart for name in pair),
            "No row answers both, so in the imputed files they are related only through the other "
            "columns: {}. Do not put such a pair in one analysis.",
            [" and ".join(pair) for pair in self.apart],
        )
