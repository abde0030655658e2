"""A model's drawn cluster effects, extended to clusters that it was not fitted to."""

from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.design.nesting import Nesting
from vbmi_cli.engine.design.quadratic import each_times, folded
from vbmi_cli.engine.design.sample import Sample, thin
from vbmi_cli.engine.model.fit import Parameters
from vbmi_cli.engine.sampler.methods.visit import Visit

_RIDGE = 1e-9  # an effect that does not vary has no precision
_ROWS = 4000  # enough for a variance
_SMALL_UNIT = 0.1  # the quantile of the sizes below which a new unit is taken for a part of one


class _Means(NamedTuple):
    """The cluster terms of one level, for each of its units: weights * its own means + rest."""

    columns: np.ndarray
    weights: np.ndarray  # (units, k)
    rest: np.ndarray


class ExtendedEffects:
    """A known unit keeps its effect and its means. A new one gets a draw, within the units that hold it.

    `known` has, for each level of `nesting`, a mask of the units that `fitted` has too, in the same order.
    """

    def __init__(
        self, fitted: Visit, nesting: Nesting, known: list[np.ndarray], rng: np.random.Generator
    ) -> None:
        self.drawn, self.terms = fitted.drawn, fitted.fit.terms
        self.places = np.where(known[-1], known[-1].cumsum() - 1, -1)
        means = fitted.sample.means(self.terms.mean_features, self.terms.mean_levels)
        own = self._with_means(self.drawn.effects, -means)
        self.effects = _with_new_units(
            own, fitted.sample.nesting, fitted.fit.posterior.factors, nesting, known, rng
        )
        self.means = {
            level: _unit_means(fitted, means, level, np.diff(nesting.starts[level]), known[level], rng)
            for level in np.unique(self.terms.mean_levels).tolist()
        }

    def parameters(self, sample: Sample) -> Parameters:
        """With the new units' means as they now stand."""
        means, nesting = sample.means(self.terms.mean_features, self.terms.mean_levels), sample.nesting
        for level, (columns, weights, rest) in self.means.items():
            means[:, columns] = nesting.spread(level, weights) * means[:, columns] + nesting.spread(
                level, rest
            )
        return self.drawn._replace(effects=self._with_means(self.effects, means))

    def _with_means(self, effects: np.ndarray, means: np.ndarray) -> np.ndarray:
        if not len(self.drawn.contextual):
            return effects
        return folded(effects, means, self.terms.intercepts, self.drawn.contextual)


def _unit_means(
    fitted: Visit,
    means: np.ndarray,
    level: int,
    sizes: np.ndarray,
    known: np.ndarray,
    rng: np.random.Generator,
) -> _Means:
    """One row of a new district is not that district's mean, so a random known unit makes up the rest.

    With V the variance of the known units' means, s^2 that within them and N the size of a small one, a
    unit of n rows gets k times its own mean and sqrt(1 - k) times the other's, both centred, where
    k = V / (V + s^2 max(1 / n - 1 / N, 0)).
    """
    sample, terms = fitted.sample, fitted.fit.terms
    columns, rows = np.flatnonzero(terms.mean_levels == level), thin(np.arange(sample.nesting.rows), _ROWS)
    by_unit = means[sample.nesting.groups[level][:-1]][:, columns]
    deviations = (
        sample.design.take(terms.mean_features[columns], rows).T - means[sample.clusters[rows]][:, columns]
    )
    lacking = np.maximum(1 / sizes - 1 / np.quantile(np.diff(sample.nesting.starts[level]), _SMALL_UNIT), 0)
    between, centre = by_unit.var(axis=0) + _RIDGE, by_unit.mean(axis=0)
    weights = between / (between + np.outer(lacking, np.square(deviations).mean(axis=0)))
    others = by_unit[rng.integers(len(by_unit), size=len(sizes))] - centre
    rest = (1 - weights) * centre + np.sqrt(1 - weights) * others
    weights[known], rest[known] = 0, by_unit
    return _Means(columns, weights, rest)


def _with_new_units(
    effects: np.ndarray,
    fitted: Nesting,
    factors: np.ndarray,
    nesting: Nesting,
    known: list[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """The effects (C, l) of every cluster, summed over the levels, given those of the known ones.

    From the outermost level in, each unit draws u* ~ N(its parent's u, Psi). A known one, whose clusters say
    that u ~ N(m, V), moves that by Psi (Psi + V)^-1 (m + V^(1/2) z - u*).
    """
    size = effects.shape[1]
    psis = factors @ factors.swapaxes(1, 2) + _RIDGE * np.eye(size)
    evidence, drawn = _evidence(effects, fitted, psis), np.zeros((1, size))
    for level, starts in enumerate(nesting.starts):
        parents = drawn[nesting.units(level - 1, starts[:-1])] if level else drawn
        drawn = parents + rng.standard_normal((len(starts) - 1, size)) @ factors[level].T
        if level in evidence:
            means, variances = evidence[level]
            seen = means + each_times(np.linalg.cholesky(variances), rng.standard_normal(means.shape))
            gains = psis[level] @ np.linalg.inv(psis[level] + variances)
            drawn[known[level]] += each_times(gains, seen - drawn[known[level]])
    drawn[known[-1]] = effects
    return drawn


def _evidence(
    effects: np.ndarray, nesting: Nesting, psis: np.ndarray
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each outer level, m (units, l) and V (units, l, l): V^-1 sums the children's (V + Psi)^-1."""
    found, means, variances = {}, effects, np.zeros((1, *psis[0].shape))
    for level in range(nesting.depth - 1, 0, -1):
        precisions = np.broadcast_to(np.linalg.inv(variances + psis[level]), (len(means), *psis[0].shape))
        firsts = nesting.starts[level].searchsorted(nesting.starts[level - 1][:-1])
        variances = np.linalg.inv(np.add.reduceat(precisions, firsts))
        means = each_times(variances, np.add.reduceat(each_times(precisions, means), firsts))
        found[level - 1] = means, variances
    return found
