"""Which features one model must hold, which it may select, and which it may not see."""

from dataclasses import replace

import numpy as np

from vbmi_cli.engine.problem import Target
from vbmi_cli.imputation.catalogue import Catalogue, Entry
from vbmi_cli.imputation.congeniality import Congeniality
from vbmi_cli.imputation.dependence import Dependence
from vbmi_cli.imputation.features import Features
from vbmi_cli.messages import InputError, Notice, shown

MAX_FORCED_TERMS = 1500
_CLUSTERS_PER_FORCED_TERM = 4
_BALANCED_GAPS = 0.1  # a column with a larger share of gaps stays out of the balancing scores


class Predictors:
    """The published preset gets no cluster means, no balancing score and only the forced terms asked for."""

    def __init__(
        self, catalogue: Catalogue, congeniality: Congeniality, dependence: Dependence, published: bool
    ) -> None:
        self.catalogue, self.congeniality, self.dependence = catalogue, congeniality, dependence
        self.published = published
        self.features = Features(catalogue, shapes=not published)
        self.warnings: list[Notice] = []
        modelled = [index for index, entry in enumerate(catalogue.entries) if entry.modelled]
        owned = [(feature, index) for index in modelled for feature in self.features.of(index)]
        self.candidates, self.owners = np.array(owned, np.int64).reshape(-1, 2).T
        self.between = np.isin(self.owners, list(filter(catalogue.is_cluster_level, modelled)))
        self.steady = np.isin(self.owners, [] if published else list(filter(self._is_steady, modelled)))

    def _is_steady(self, index: int) -> bool:
        """Whether a score that is fixed before any gap is filled may use this variable."""
        entry = self.catalogue[index]
        conditioned = any(self.congeniality.of[source].outcomes for source in self.catalogue.sources(index))
        return len(entry.open_gaps) <= (0 if conditioned else _BALANCED_GAPS * len(entry.variable.values))

    def equip(self, target: Target, hidden: list[int]) -> Target:
        """`target` with its predictors, none of which comes from the `hidden` variables."""
        catalogue, entry = self.catalogue, self.catalogue[target.variable]
        barred = self._barred(target.variable, hidden)
        allowed = ~np.isin(self.owners, list(barred))
        slopes, required = self._required(target, barred)
        if not catalogue.clustered:
            offered, balanced = self.candidates[allowed], self.candidates[allowed & self.steady]
            return replace(target, offered=offered, forced=_indices(required), balanced=balanced)

        clusters = int((~np.isnan(np.fmax.reduceat(entry.variable.values, catalogue.starts[:-1]))).sum())
        _check_slopes(entry, len(slopes), clusters)
        between = [f for f in required if all(map(catalogue.is_cluster_level, self.features.variables_in(f)))]
        within = [f for f in required if f not in between]
        traits, own = self.candidates[allowed & self.between], self.candidates[allowed & ~self.between]
        groups = [between] if self.published else [between, traits.tolist(), within]
        forced_means = _while_few(groups, clusters)
        offered_means = np.union1d(traits if self.published else self.candidates[allowed], _indices(*groups))
        if target.cluster_level:  # its rows are the clusters, so the means are its ordinary predictors
            balanced = self.candidates[allowed & self.steady & self.between]
            forced = _while_few([between, within], clusters) if self.published else forced_means
            return replace(target, offered=np.union1d(own, offered_means), forced=forced, balanced=balanced)
        return replace(
            target,
            offered=own,
            offered_means=offered_means,
            forced=_indices(within),
            forced_means=forced_means,
            slopes=_indices(slopes),
            balanced=self.candidates[allowed & self.steady],
        )

    def _barred(self, index: int, hidden: list[int]) -> set[int]:
        """The variable, its follow-ups and what it derives; the hidden and excluded ones, and theirs."""
        catalogue, name = self.catalogue, self.catalogue[index].name
        dependents = catalogue.with_descendants({index, *self.dependence.follow_ups[index]})
        settings = catalogue.survey.spec.variables.get(name)
        for other in settings.always_include if settings else ():
            if catalogue.index[other] in dependents:
                text = (
                    f"{shown(other)} is left out of the model of {shown(name)}, because it is a follow-up "
                    "to it or derived from it. Remove it from `always_include`."
                )
                self.warnings.append(Notice("follow_up_predictor", (name, other), text))
        return dependents | catalogue.with_descendants({*hidden, *self.congeniality.of[index].excluded})

    def _required(self, target: Target, barred: set[int]) -> tuple[list[int], list[int]]:
        """The features with a random slope, and all those forced in."""
        catalogue, features, needs = self.catalogue, self.features, self.congeniality.of[target.variable]
        sloped = [] if target.cluster_level else sorted(needs.slopes - barred)
        slopes = [f for v in sloped if not catalogue.is_cluster_level(v) for f in features.sloped(v)]
        required = [f for v in sorted(needs.forced.union(sloped) - barred) for f in features.main(v)]
        for term in sorted(needs.products):
            required += features.products(self._stand_in(target, term, barred))
        required = list(dict.fromkeys(required))
        if len(required) * target.outputs > MAX_FORCED_TERMS:
            text = (
                f"The analyses and `always_include` would put {len(required) * target.outputs:,} terms in "
                f"the model of {shown(catalogue[target.variable].name)}, and only the first "
                f"{MAX_FORCED_TERMS:,} are kept from selection. Merge rare levels, or declare less."
            )
            self.warnings.append(Notice("too_many_terms", [catalogue[target.variable].name], text))
        return slopes, required[: MAX_FORCED_TERMS // target.outputs]

    def _stand_in(self, target: Target, term: tuple[int, ...], barred: set[int]) -> tuple[int, ...]:
        """An interaction as this model can hold it, or nothing.

        A cluster-level factor g of g:x shows in its clusters' slopes of y on x, so its model gets x:y.
        """
        if barred.isdisjoint(term):
            return term
        outcomes = sorted(self.congeniality.of[target.variable].outcomes - barred)
        if target.cluster_level and target.variable in term and outcomes:
            return tuple({*term, outcomes[0]} - barred)
        return ()


def _indices(*groups: list[int]) -> np.ndarray:
    return np.array([feature for group in groups for feature in group], np.int64)


def _check_slopes(entry: Entry, slopes: int, clusters: int) -> None:
    variances, rows = (slopes + 1) * (slopes + 2) // 2, len(entry.observed)
    if slopes and (variances > clusters or clusters * (slopes + 1) >= rows):
        raise InputError(
            f"{shown(entry.name)} has more random slopes ({slopes}) than its {rows:,} observed rows in "
            f"{clusters:,} clusters can support: that takes at least {variances} clusters, with more than "
            f"{slopes + 1} rows each on average. Remove some from `random_slopes` or from the formula."
        )


def _while_few(groups: list[list[int]], clusters: int) -> np.ndarray:
    """The groups of cluster terms, in order of need, that leave most clusters free to estimate Psi.

    The first group is the analysis's own, and may take up to half the clusters.
    """
    chosen: dict[int, None] = {}
    for rank, group in enumerate(groups):
        extended = chosen | dict.fromkeys(group)
        if len(extended) * (_CLUSTERS_PER_FORCED_TERM if rank else 2) <= clusters:
            chosen = extended
    return _indices(list(chosen))
