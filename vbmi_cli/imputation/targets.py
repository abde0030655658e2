"""The models that fill each variable's gaps, in the order of a sweep."""

from dataclasses import replace
from functools import partial

import numpy as np

from vbmi_cli.engine.model.likelihoods import LIKELIHOODS
from vbmi_cli.engine.model.likelihoods.hazard import ProportionalHazards
from vbmi_cli.engine.problem import Redraw, Target, no_indices, with_sequels
from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.edits.follow_ups import GateEvidence
from vbmi_cli.imputation.edits.rule_book import RuleBook
from vbmi_cli.imputation.predictors.budget import indices
from vbmi_cli.imputation.predictors.submodels import (
    Submodel,
    split_answered,
    split_beyond,
    split_by_pattern,
    split_censored,
    split_marked,
)
from vbmi_cli.imputation.predictors.terms import Predictors
from vbmi_cli.imputation.structure.batteries import skipped_with_battery
from vbmi_cli.imputation.structure.censoring import normalising_scale
from vbmi_cli.imputation.structure.equalities import often_equal
from vbmi_cli.imputation.structure.markers import Markers
from vbmi_cli.imputation.structure.visit_order import connected, visiting_order
from vbmi_cli.imputation.variables import ModelVariable

_MATCHING = ("lrd", "pmm")


def choose_method(entry: ModelVariable, published: bool) -> str:
    if entry.settings.method != "auto":
        return entry.settings.method
    if entry.column.categorical:
        return "calibrate" if published else "logistic"
    return "normal" if published else "lrd"


class Targets:
    def __init__(
        self, predictors: Predictors, book: RuleBook, gates: list[GateEvidence], markers: Markers
    ) -> None:
        self.predictors, self.variables, self.features = predictors, predictors.variables, predictors.features
        self.congeniality, self.dependence = predictors.congeniality, predictors.dependence
        self.constrained, self.gates, self.markers = book.constrained, gates, markers
        self.targets: list[Target] = []
        self._scales: dict[int, int] = {}
        self.equal = {} if predictors.published else often_equal(self.variables)
        self.cells = list(map(self.variables.cells_to_draw, range(len(self.variables.entries))))
        drawn = [index for index, cells in enumerate(self.cells) if len(cells)]
        self.outcomes = {index: self._outcomes(index) for index in drawn}
        self.partners = {index: self.dependence.partners[index] & set(drawn) for index in drawn}
        for index in drawn:
            for outcome in self.partners.keys() & self.outcomes[index]:
                self.partners[index].add(outcome)
                self.partners[outcome].add(index)
        self.numbers = {index for index in drawn if not self.variables[index].variable.categorical}
        self.near_functions = {
            index for index in self.numbers if self.dependence.partners[index] & self.numbers
        }
        groups = {index: set() if predictors.published else set(own) for index, own in self.partners.items()}
        parts = {index for total in book.totals for index in total.free}
        for total in () if predictors.published else book.totals:
            for index in total.free.keys() & groups.keys():
                groups[index] |= total.free.keys() & groups.keys()
        leads = {
            index: 2 * (index in parts)
            + bool(index in self.constrained or self.outcomes[index] or self._gates(index))
            for index in drawn
        }
        self.groups, self.order = groups, visiting_order(self.variables, groups, leads)
        for position, index in enumerate(self.order):
            self._add_variable(index, self.order[position + 1 :])

    def redraws(self) -> tuple[Redraw, ...]:
        """The gaps of a skipped battery, and what follows from them."""
        targets, skipped = self.targets, partial(skipped_with_battery, self.dependence)
        variables = [entry.variable for entry in self.variables.entries]
        found = with_sequels(targets, variables, lambda k: skipped(targets[k].variable, targets[k].cells))
        return () if self.predictors.published else tuple(found) * TUNING.sampler.battery_redraws

    def _outcomes(self, index: int) -> list[int]:
        """The outcomes whose own models take part in this variable's draws."""
        needs, variables = self.congeniality.of, self.variables
        return [
            outcome
            for outcome in sorted(needs[index].outcomes - self.dependence.follow_ups[index].keys())
            if needs[index].excluded.isdisjoint(self._read_by(outcome))
            and index not in variables[outcome].ancestors | needs[outcome].excluded
            and outcome not in variables[index].ancestors
            and variables[index].level is variables[outcome].level is None
            and len(variables[outcome].variable.distinct) > 1
        ]

    def _read_by(self, outcome: int) -> list[int]:
        """The variables that an outcome's model explains. A Cox model has its time beside its event."""
        if (survival := self.congeniality.survivals.get(outcome)) is None:
            return [outcome]
        return sorted(self.variables.sources(outcome) | self.variables.sources(survival.time))

    def _add_variable(self, index: int, later: list[int]) -> None:
        entry, auxiliary = self.variables[index], dict[tuple[int, frozenset[int]], int]()
        explained = [each for outcome in self.outcomes[index] for each in self._read_by(outcome)]
        for part in self._submodels(index, later):
            # p(x | rest) p(y1 | x, rest) p(y2 | x, y1, rest): each factor leaves out the outcomes after it.
            # One that is itself drawn from x in these rows says nothing of x.
            outcomes = [y for y in self.outcomes[index] if set(part.hidden).isdisjoint(self._read_by(y))]
            positions = []
            for place, outcome in enumerate(outcomes):
                after = [each for y in outcomes[place + 1 :] for each in self._read_by(y)]
                key = outcome, frozenset(self.partners[index].intersection(part.hidden).union(after))
                if key not in auxiliary:
                    share = len(entry.cells) / len(entry.variable.values)
                    auxiliary[key] = self._append(self._outcome_model(outcome, sorted(key[1]), share))
                positions.append(auxiliary[key])
            read = [each for outcome in outcomes for each in self._read_by(outcome)]
            terms = indices(
                f for each in read if self.variables.is_usable(each) for f in self.features.main(each)
            )
            sequels, part = tuple(part.hidden), replace(part, hidden=part.hidden + explained)
            target = self.predictors.with_predictors(self._target(index, part), part)
            if len(part.cells) and self._is_two_part(index, part):
                target = replace(target, mass=self.features.masses[index])
            elif len(part.cells) and (source := self._equal_in(target, part)) is not None:
                target = replace(target, mass=self.variables[source].variable.values, mass_source=source)
            if target.mass is not None:
                member = replace(target, method="logistic", classes=np.arange(2), auxiliary=True, scales=())
                target = replace(
                    target, at_mass=self._append(replace(member, likelihood=LIKELIHOODS["cumulative"]))
                )
            self._append(replace(target, outcomes=tuple(positions), outcome_terms=terms, sequels=sequels))

    def _submodels(self, index: int, later: list[int]) -> list[Submodel]:
        variables, entry, panel = self.variables, self.variables[index], self.predictors.panel
        parts = [Submodel(self.cells[index])]
        if self.predictors.published:
            return parts
        if choose_method(entry, False) in _MATCHING:
            parts = split_censored(variables, index, parts[0])
        parts = [
            each for part in parts for each in split_answered(variables, index, part, self._gates(index))
        ]
        if panel and entry.level is None and not self.outcomes[index]:
            parts = [each for part in parts for each in panel.split(index, part)]
        markers = self.markers.used.get(index, [])
        parts = [each for part in parts for each in split_marked(variables, index, part, markers)]
        if not entry.variable.categorical and entry.level is None:
            unread = {index, *self.congeniality.of[index].excluded}
            parts = [each for part in parts for each in split_beyond(variables, index, part, unread)]
        partners = connected(index, self.groups) | self._may_decide(index)
        parts = [each for part in parts for each in split_by_pattern(variables, index, part, partners, later)]
        # A panel's mixed model is fitted even if it fills nothing, since it gives the shares of the variance.
        return [Submodel(no_indices()), *parts] if parts[0].lags else parts

    def _may_decide(self, index: int) -> set[int]:
        """The numbers that may nearly decide this one, though no test of a pair shows it.

        So little is left of a near function that any number can settle it, as a z score does a weight.
        """
        return (
            self.numbers
            if index in self.near_functions
            else self.near_functions
            if index in self.numbers
            else set()
        )

    def _outcome_model(self, outcome: int, hidden: list[int], share: float) -> Target:
        part = Submodel(no_indices(), hidden=hidden)
        model, variable = (
            replace(self._target(outcome, part), auxiliary=True, share=share),
            self.variables[outcome].variable,
        )
        counts = np.diff(variable.ecdf.below)
        if survival := self.congeniality.survivals.get(outcome):
            times, events, strata = survival.arrays(self.variables)
            part = replace(part, hidden=hidden + self._read_by(outcome))
            hazards = ProportionalHazards(times, events, strata)
            model = replace(model, likelihood=hazards, rows=~np.isnan(times), classes=no_indices())
        elif not variable.categorical and counts.max() >= TUNING.outcomes.heaped_share * counts.sum():
            ranks = np.arange(1, TUNING.outcomes.classes) * counts.sum() // TUNING.outcomes.classes
            edges = np.unique(np.minimum(variable.ecdf.at(ranks), variable.distinct[-2]))
            model = replace(
                model, likelihood=LIKELIHOODS["cumulative"], edges=edges, classes=np.arange(len(edges) + 1)
            )
        return self.predictors.with_predictors(model, part)

    def _gates(self, index: int) -> list[GateEvidence]:
        return [gate for gate in self.gates if index in gate.sources]

    def _is_two_part(self, index: int, part: Submodel) -> bool:
        entry, mass = self.variables[index], self.features.masses.get(index)
        if mass is None or entry.level is not None or choose_method(entry, False) not in _MATCHING:
            return False
        values = entry.observed if part.rows is None else entry.variable.values[part.rows & entry.teaches]
        rest = values[values != mass]
        return 0 < len(rest) < len(values) and bool(np.ptp(rest))

    def _equal_in(self, target: Target, part: Submodel) -> int | None:
        """The number that this one often equals, if its model reads that and has rows of both kinds."""
        source, entry = self.equal.get(target.variable), self.variables[target.variable]
        if (
            source is None
            or choose_method(entry, False) not in _MATCHING
            or self.features.line(source) not in target.offered
        ):
            return None
        differences = target.part(entry.variable.training_values) - self.variables[source].variable.values
        fewest = min(np.count_nonzero(differences == 0), np.count_nonzero(np.abs(differences) > 0))
        return source if fewest >= TUNING.terms.rows_beside_step else None

    def _append(self, target: Target) -> int:
        self.targets.append(target)
        return len(self.targets) - 1

    def _target(self, index: int, part: Submodel) -> Target:
        """A model that has no predictors yet."""
        entry, variable = self.variables[index], self.variables[index].variable
        method = "normal" if part.censored else choose_method(entry, self.predictors.published)
        fitted = entry.teaches if part.rows is None else entry.teaches & part.rows
        classes = no_indices()
        if variable.categorical:
            classes = np.flatnonzero(np.bincount(variable.values[fitted].astype(np.int64)))
        categorical = "cumulative" if variable.ordered or len(classes) == 2 else "multinomial"
        constrained = no_indices()
        if index in self.constrained:
            constrained = entry.cells[self.constrained[index][entry.cells]]
        # The gaps may be selected by an outcome, so a model that leaves it out has to count them all.
        augmented = entry.cells if len(part.cells) and self.outcomes[index] else constrained
        if part.rows is not None and variable.categorical and len(classes) < len(variable.distinct):
            constrained = augmented = no_indices()  # its draws may be of levels that these rows lack
        scales = self._scales_of(
            index, method, constrained, len(part.cells) > 0 and self._is_two_part(index, part)
        )
        gaps, gates = variable.gaps, self._gates(index) if entry.level is None else []
        # However few gaps a number's model has, a curve that it lacks could make one of them absurd.
        at_stake = len(part.cells if variable.categorical or not len(part.cells) else entry.cells)
        share = at_stake / (at_stake + int(fitted.sum()))
        if earlier := self.variables.survey.earlier_rows:  # what is at stake is an estimate from the new rows
            share = max(share, len(part.cells) / (self.variables.survey.rows - earlier))
        return Target(
            index,
            method,
            LIKELIHOODS[categorical if method == "logistic" else "linear"],
            part.cells,
            scales[0],
            tuple(scales) if len(scales) > 1 and len(part.cells) else (),
            classes=classes,
            level=entry.level,
            rows=part.rows,
            constrained=constrained,
            augmented=augmented,
            share=share,
            stages=part.stages,
            follow_ups=tuple(gate.at(gaps) for gate in gates if gate.blank[gaps[part.cells]].any()),
        )

    def _scales_of(self, index: int, method: str, censored: np.ndarray, two_part: bool) -> list[int]:
        """A censored number's tail is unseen, so its scale is a power's and not its observed values' own."""
        entry = self.variables[index]
        if entry.variable.limits is None or self.predictors.published or entry.settings.method == "normal":
            return (
                self.features.scales(index, two_part) if method in _MATCHING else [self.features.line(index)]
            )
        if index not in self._scales:
            mass = self.features.masses.get(index) if two_part else None
            self._scales[index] = self.features.add(
                entry.name, normalising_scale(index, entry.variable, censored, mass)
            )
        return [self._scales[index]]
