"""Which features one model must hold, which it may select, and which it may not see."""

from dataclasses import replace

import numpy as np

from vbmi_cli.engine.design.features import INTERCEPT, Given
from vbmi_cli.engine.problem import Target, no_indices
from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.predictors.budget import Claim, indices, ration
from vbmi_cli.imputation.predictors.congeniality import Congeniality
from vbmi_cli.imputation.predictors.features import Features
from vbmi_cli.imputation.predictors.panel import Panel
from vbmi_cli.imputation.predictors.submodels import Submodel
from vbmi_cli.imputation.structure.associations import between_score
from vbmi_cli.imputation.structure.dependence import Dependence
from vbmi_cli.imputation.variables import ModelVariables
from vbmi_cli.messages import InputError, Notice, shown

_ROW = 99  # as a level, inside all the others


class Predictors:
    """The published preset gets no cluster means, no balancing score and only the forced terms asked for."""

    def __init__(
        self, variables: ModelVariables, congeniality: Congeniality, dependence: Dependence, published: bool
    ) -> None:
        self.variables, self.congeniality, self.dependence = variables, congeniality, dependence
        self.published, self.searches = published, variables.survey.spec.engine.searches_terms
        self.features = features = Features(variables, not published, congeniality.splines)
        self.panel = None if published or variables.time is None else Panel(features, variables.time)
        self.warnings: list[Notice] = []
        self._between: dict[int, list[int]] = {}
        design = variables.survey.spec.survey
        weight = variables.index.get(design.weight) if design and design.weight and not published else None
        sources = dict.fromkeys([*variables.modelled, *(i for i in (weight,) if i is not None)])
        owned = [(f, i, self.level_of(f)) for i in sources if variables.is_usable(i) for f in features.of(i)]
        self.candidates, self.owners, self.levels = np.array(sorted(owned), np.int64).reshape(-1, 3).T
        self.gap_shares = (
            np.array([len(entry.open_gaps) for entry in variables.entries]) / variables.survey.rows
        )
        conditioned = [
            any(congeniality.of[s].outcomes for s in variables.sources(i)) for i in self.owners.tolist()
        ]
        self.steady = self.gap_shares[self.owners] <= np.where(conditioned, 0, TUNING.balance.max_gaps)
        kinds = np.array([features.kind(f) for f in self.candidates.tolist()], str)
        self.is_factor = ~np.isin(kinds, ["at_least", "power", "spline"])
        mains = {
            f
            for i in sources
            if variables.is_usable(i)
            for f in features.main(i)
            if features.kind(f) != "at_least"
        }
        self.is_main = np.isin(self.candidates, list(mains))
        # A number's log, or else its line. Two shapes of one number make a curve.
        logged = np.isin(self.owners, self.owners[kinds == "power"])
        self.is_straight = (kinds != "curve") & ~(logged & (kinds == "line"))
        self.is_absence = kinds == "absent"

    def level_of(self, feature: int) -> int:
        level = self.features.level(feature)
        return _ROW if level is None else level

    def with_predictors(self, target: Target, part: Submodel) -> Target:
        """`target` with the predictors that suit one part of its variable's gaps."""
        variables, entry = self.variables, self.variables[target.variable]
        barred, allowed = self._allowed(target.variable, part)
        fitted = ~np.isnan(target.part(entry.variable.training_values))
        own_level = _ROW if target.level is None else target.level
        depth = min(variables.nesting.depth, own_level) if variables.nesting.clustered else 0
        units = [
            int(variables.nesting.has_any(level, fitted).sum()) for level in range(variables.nesting.depth)
        ]
        size = int(fitted.sum()) if target.level is None else units[target.level]
        slopes = self._slopes(target, barred, units[:depth], size)
        required = self._required(target, barred, [f for own in slopes for f in own])

        # What has one value in the units of an outer level is a term of that level: its own mean.
        outer = [f for f in required if self.level_of(f) < depth]
        forced = [f for f in required if f not in outer]
        traits = allowed & (self.levels < depth)
        offered, factors = self.candidates[allowed & ~traits], self.candidates[allowed & self.is_factor]
        if target.level is not None:
            own = [f for f in forced if self.level_of(f) == target.level]
            peers = self.candidates[allowed & (self.levels == target.level)].tolist()
            clustered = [f for f in self._clustered(target.level) if f in offered]
            trends = (
                self.panel.slopes(barred)
                if self.panel and target.level == variables.nesting.depth - 1
                else []
            )
            others = [forced] if self.published else [peers, forced, clustered, trends]
            offered, forced = indices(offered, forced, trends), _ration_by_unit(own, others, size).tolist()
            factors = self.candidates[allowed & self.is_factor & (self.levels <= target.level)]
        forced_means, offered_means = [], []
        for level in range(depth):
            own = [f for f in outer if self.level_of(f) == level]
            here = self.candidates[allowed & (self.levels == level)].tolist()
            others = [] if self.published else [here, [f for f in required if self.level_of(f) > level]]
            forced_means.append(_ration_by_unit(own, others, units[level]))
            means = here if self.published else self.candidates[allowed & (self.levels >= level)]
            offered_means.append(indices(means, own, *others))
        random = [[INTERCEPT, *own] for own in slopes]
        if self.published:  # the paper's model has one level
            random[:-1] = [[] for _ in random[:-1]]

        target = replace(
            target,
            offered=offered,
            forced=indices(forced),
            offered_means=tuple(offered_means),
            forced_means=tuple(forced_means),
            random=tuple(map(indices, random)) or (no_indices(),),
            factors=factors if self.searches and not part.extrapolated else no_indices(),
        )
        if self.published:
            return target
        tuning = TUNING.terms
        cases = _information(target, target.part(entry.variable.values)[fitted], size) // target.outputs
        target = replace(
            target, may_force=min(cases // tuning.rows_per_forced * target.outputs, tuning.max_undeclared)
        )
        if target.level is None:
            claims: list[Claim] = []
            if self.panel:
                target, claims = self.panel.add_terms(
                    target, part, barred, self._gated_by(target.variable, barred), self.searches
                )
            if target.share >= tuning.narrow_share:
                mains = self.candidates[allowed & ~traits & self.is_main].tolist()
                claims.append(Claim(mains, tuning.rows_per_main_effect, tuning.narrow_terms / target.outputs))
            target = replace(target, forced=indices(target.forced, ration(claims, cases)))
        return self._with_score(target, allowed & (self.levels <= own_level))

    def _allowed(self, index: int, part: Submodel) -> tuple[set[int], np.ndarray]:
        """The variables that are barred, and a mask of the candidates that are not.

        Barred are the variable, its follow-ups and what it derives; the hidden and excluded ones, and theirs;
        and a bound that is given only for its gaps.
        """
        variables, entry = self.variables, self.variables[index]
        follow_ups = self.dependence.follow_ups[index]
        dependents = variables.with_descendants({index, *(f for f, single in follow_ups.items() if single)})
        for other in entry.settings.always_include:
            if variables.index[other] in dependents:
                text = (
                    f"{shown(other)} is left out of the model of {shown(entry.name)}, because it is a "
                    "follow-up to it or derived from it. Remove it from `always_include`."
                )
                self.warnings.append(Notice("follow_up_predictor", (entry.name, other), text))
        bounds = {i for text in entry.settings.row_bounds if text for i in variables.bind(text).inputs}
        bounds = {i for i in bounds if variables[i].is_observed[entry.is_observed].mean() < 0.5}
        left_out = variables.with_descendants({*part.hidden, *bounds, *self.congeniality.of[index].excluded})
        barred = (dependents - part.revealed) | left_out
        allowed = ~np.isin(self.owners, list(barred))
        allowed &= ~(self.is_absence & np.isin(self.owners, list(follow_ups)))
        return barred, (allowed & self.is_straight) if part.extrapolated else allowed

    def _gated_by(self, index: int, barred: set[int]) -> list[int]:
        """The follow-ups that are barred only because they give this row's value away."""
        variables, excluded = self.variables, self.congeniality.of[index].excluded
        asked = (
            k for k in variables.modelled if k in barred - excluded and variables[k].variable.formula is None
        )
        return [k for k in asked if index in variables[k].ancestors and variables[k].level is None]

    def _clustered(self, level: int) -> list[int]:
        """The features from beneath a level whose means clearly differ between its units.

        Only these can be related to a trait of the units, and few units give selection too little to go by.
        """
        if level not in self._between:
            features, training = self.features, self.variables.training
            nesting = self.variables.nesting.of_rows(training)
            beneath = np.unique(self.owners[self.levels > level]).tolist()
            self._between[level] = [
                feature
                for index in beneath
                for feature in features.minimal(index)
                for values in [self.variables[index].variable.values[training]]
                if between_score(features.basis(feature)(values), nesting.starts[level][:-1])
                > TUNING.terms.clustered_z
            ]
        return self._between[level]

    def _slopes(self, target: Target, barred: set[int], units: list[int], rows: int) -> list[list[int]]:
        """For each level, the features with a random slope."""
        slopes: list[list[int]] = [[] for _ in units]
        for variable, level in sorted(self.congeniality.of[target.variable].slopes):
            level = len(units) - 1 if self.published else level
            if variable not in barred and 0 <= level < len(units):
                slopes[level] += [f for f in self.features.sloped(variable) if self.level_of(f) > level]
        for own, count in zip(slopes, units, strict=True):
            if own and not _supports(len(own), count, rows):
                raise InputError(
                    f"{shown(self.variables[target.variable].name)} has more random slopes ({len(own)}) than "
                    f"its {rows:,} observed rows in {count:,} clusters can support: that takes at least "
                    f"{(len(own) + 1) * (len(own) + 2) // 2} clusters, with more than {len(own) + 1} rows "
                    "each on average. Remove some from `random_slopes` or from the formula."
                )
        if self.panel and target.level is None and target.outputs == 1:
            trend = list(dict.fromkeys([*slopes[-1], self.panel.time]))
            slopes[-1] = trend if _supports(len(trend), units[-1], rows) else slopes[-1]
        return slopes

    def _required(self, target: Target, barred: set[int], slopes: list[int]) -> list[int]:
        """The features that the spec forces in."""
        features, needs = self.features, self.congeniality.of[target.variable]
        required = [
            f
            for v in sorted(needs.forced.union(v for v, _ in needs.slopes) - barred)
            for f in features.main(v)
        ]
        for term in sorted(needs.products):
            required += features.products(self._stand_in(target, term, barred))
        required = list(dict.fromkeys(required + slopes))
        if len(required) * target.outputs > TUNING.terms.max_forced:
            name = self.variables[target.variable].name
            text = (
                f"The analyses and `always_include` would put {len(required) * target.outputs:,} terms in "
                f"the model of {shown(name)}, and only the first "
                f"{TUNING.terms.max_forced:,} are kept from selection. Merge rare levels, or declare less."
            )
            self.warnings.append(Notice("too_many_terms", [name], text))
        return required[: TUNING.terms.max_forced // target.outputs]

    def _stand_in(self, target: Target, term: tuple[int, ...], barred: set[int]) -> tuple[int, ...]:
        """An interaction as this model can hold it, or nothing.

        A cluster-level factor g of g:x shows in its clusters' slopes of y on x, so its model gets x:y.
        """
        if barred.isdisjoint(term):
            return term
        outcomes = sorted(self.congeniality.of[target.variable].outcomes - barred)
        if target.level is not None and target.variable in term and outcomes:
            return tuple({*term, outcomes[0]} - barred)
        return ()

    def _with_score(self, target: Target, allowed: np.ndarray) -> Target:
        """The score is fixed before any gap is filled, so it reads only what is known in the rows to fill."""
        if not len(target.cells) or self.variables.survey.earlier_rows:  # it would learn from new rows
            return target
        entry = self.variables[target.variable]
        excess = self.variables.gap_shares(entry.variable.gaps[target.cells]) - self.gap_shares
        balanced = self.candidates[
            allowed & self.steady & (excess[self.owners] <= TUNING.balance.max_excess_gaps)
        ]
        mains = np.intersect1d(balanced, self.candidates[self.is_main])
        if not len(balanced) or not (target.follow_ups or len(np.setdiff1d(mains, target.forced))):
            return target  # a model that holds all the score's terms is balanced already
        scores = [self.features.add("balancing score", Given())]
        return replace(target, balanced=balanced, scores=np.array(scores))


def _information(target: Target, observed: np.ndarray, size: int) -> int:
    """About how many rows a model can learn from. Of a category's, those of its rarer levels count."""
    if not len(target.classes):
        return size
    return min(size, 2 * (len(observed) - int(np.bincount(observed.astype(np.int64)).max())))


def _supports(slopes: int, units: int, rows: int) -> bool:
    return (slopes + 1) * (slopes + 2) // 2 <= units and units * (slopes + 1) < rows


def _ration_by_unit(declared: list[int], others: list[list[int]], units: int) -> np.ndarray:
    """Few units give selection too little to go by, so terms are held while most units are left free."""
    claims = [Claim(terms, TUNING.terms.units_per_forced) for terms in others]
    return ration([Claim(declared, TUNING.terms.units_per_declared, np.inf), *claims], units)
