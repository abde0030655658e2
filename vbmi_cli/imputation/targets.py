"""The models that fill each variable's gaps, in the order of a sweep."""

from dataclasses import replace

import numpy as np

from vbmi_cli.engine.likelihoods import LIKELIHOODS
from vbmi_cli.engine.problem import MethodName, Target, no_indices
from vbmi_cli.imputation.catalogue import Entry
from vbmi_cli.imputation.evidence import gather_evidence
from vbmi_cli.imputation.features import is_skewed
from vbmi_cli.imputation.predictors import Predictors
from vbmi_cli.imputation.sequence import split_by_pattern, visiting_order
from vbmi_cli.spec.schema import VariableSpec


def make_targets(predictors: Predictors) -> tuple[Target, ...]:
    builder = _Targets(predictors)
    drawn = [index for index, entry in enumerate(predictors.catalogue.entries) if len(entry.cells)]
    order = visiting_order(predictors.catalogue, {index: builder.partners(index) for index in drawn})
    for position, index in enumerate(order):
        builder.add_variable(index, order[position + 1 :])
    return tuple(builder.targets)


def choose_method(entry: Entry, settings: VariableSpec, published: bool) -> MethodName:
    if settings.method != "auto":
        return settings.method
    if entry.column.categorical:
        return "calibrate" if published else "logistic"
    if published:
        return "normal"
    observed = entry.observed
    return "pmm" if (observed == np.round(observed)).all() or is_skewed(observed) else "normal"


class _Targets:
    def __init__(self, predictors: Predictors) -> None:
        self.predictors, self.catalogue, self.features = predictors, predictors.catalogue, predictors.features
        self.needs, self.dependence = predictors.congeniality.of, predictors.dependence
        self.targets: list[Target] = []

    def outcomes(self, index: int) -> list[int]:
        """The outcomes whose own models take part in this variable's draws."""
        needs, catalogue = self.needs[index], self.catalogue
        return [
            outcome
            for outcome in sorted(needs.outcomes - needs.excluded - self.dependence.follow_ups[index])
            if index not in catalogue[outcome].ancestors | self.needs[outcome].excluded
            and outcome not in catalogue[index].ancestors
            and not (catalogue.is_cluster_level(index) or catalogue.is_cluster_level(outcome))
            and len(np.unique(catalogue[outcome].observed)) > 1
        ]

    def partners(self, index: int) -> set[int]:
        if self.predictors.published or self.outcomes(index):
            return set()
        return {other for other in self.dependence.partners[index] if not self.outcomes(other)}

    def add_variable(self, index: int, later: list[int]) -> None:
        if outcomes := self.outcomes(index):
            # p(x | rest) p(y1 | x, rest) p(y2 | x, y1, rest): each factor leaves out the outcomes after it.
            models = (self._target(y, no_indices(), outcomes[k + 1 :]) for k, y in enumerate(outcomes))
            positions = tuple(self._append(replace(model, auxiliary=True)) for model in models)
            self._add(replace(self._target(index, self.catalogue[index].cells, outcomes), outcomes=positions))
        else:
            for cells, hidden in split_by_pattern(self.catalogue, index, self.partners(index), later):
                self._add(self._target(index, cells, hidden))

    def _add(self, target: Target) -> None:
        mass = self.features.masses.get(target.variable)
        if mass is not None and target.method == "pmm" and not target.cluster_level:
            target = replace(target, mass=mass)
            member = replace(target, method="logistic", classes=np.arange(2), delta=0.0, auxiliary=True)
            member = replace(member, likelihood=LIKELIHOODS["cumulative"])
            target = replace(target, at_mass=self._append(member))
        self._append(target)

    def _append(self, target: Target) -> int:
        self.targets.append(target)
        return len(self.targets) - 1

    def _target(self, index: int, cells: np.ndarray, hidden: list[int]) -> Target:
        entry, cluster_level = self.catalogue[index], self.catalogue.is_cluster_level(index)
        settings = self.catalogue.survey.spec.variables.get(entry.name) or VariableSpec(
            type=entry.column.type
        )
        method = choose_method(entry, settings, self.predictors.published)
        classes = no_indices()
        if entry.column.categorical:
            classes = np.flatnonzero(np.bincount(entry.observed.astype(np.int64)))
        categorical = "cumulative" if entry.variable.ordered or len(classes) == 2 else "multinomial"
        target = Target(
            index,
            method,
            LIKELIHOODS[categorical if method == "logistic" else "linear"],
            cells,
            self.features.response(index, method, two_part=bool(len(cells)) and not cluster_level),
            classes=classes,
            cluster_level=cluster_level,
            delta=settings.delta,
            evidence=gather_evidence(self.catalogue, index, cells),
        )
        return self.predictors.equip(target, hidden)
