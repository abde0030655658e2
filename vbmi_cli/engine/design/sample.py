"""The data as one model sees them, and the cross-products of a linear model."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from vbmi_cli.engine.design.nesting import Nesting
from vbmi_cli.engine.design.quadratic import Curvature, Quadratic
from vbmi_cli.engine.kernels.rows.cross_products import Weights, cross_products
from vbmi_cli.engine.kernels.rows.storage import Design

# Relative to the diagonal: more than float32 sums are out by, so a Gram matrix stays positive definite.
_RIDGE = 1e-6
_RUN = 16


@dataclass(frozen=True)
class Sample:
    design: Design
    nesting: Nesting
    sums: np.ndarray  # (C, P) cluster sums of the design
    outcome: np.ndarray  # (n,) the target's values, NaN in the rows that the fit leaves out

    @property
    def clusters(self) -> np.ndarray:
        return self.nesting.clusters

    @cached_property
    def fit_rows(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.outcome))

    def rest(self, rows: np.ndarray) -> np.ndarray:
        """The fit's other rows."""
        others = ~np.isnan(self.outcome)
        others[rows] = False
        return np.flatnonzero(others)

    def means(self, features: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(C, k): for each cluster, each feature's mean over the unit of its level that holds the cluster."""
        sums, sizes = self.sums.take(features, axis=1), self.sums[:, :1]
        table = sums / sizes
        for level in range(self.nesting.depth - 1):
            means = self.nesting.totals(level, sums[:, levels == level]) / self.nesting.totals(level, sizes)
            table[:, levels == level] = self.nesting.spread(level, means)
        return table

    def linear_model(
        self, features: np.ndarray, random: np.ndarray, response: int, rows: np.ndarray, weights: np.ndarray
    ) -> Quadratic:
        """The weighted cross-products of X = `features`, Z = `random` and y = `response`. Z is part of X."""
        columns, q = np.append(features, response), len(features)
        gram, cross = cross_products(
            self.design, self.clusters, columns, 0 * columns, random, rows, Weights.of(weights)
        )
        gram = symmetric(gram, _RIDGE)
        blocks = cross.take(features.searchsorted(random), axis=2)
        curvature = Curvature(gram[:q, :q].copy(), cross[:, :, :q].copy(), blocks)
        return Quadratic(curvature, gram[q, :q], cross[:, :, q].copy(), float(gram[q, q]), len(rows))


def thin(rows: np.ndarray, size: float) -> np.ndarray:
    """At least `size` of the rows, evenly spread. They come in runs, since neighbours cost little to read."""
    step = int(len(rows) / size)
    if step < 2:
        return rows
    runs = rows[: len(rows) // _RUN * _RUN].reshape(-1, _RUN)
    return runs[spread_rows(len(runs), len(runs) // step)].ravel()


def symmetric(lower: np.ndarray, ridge: float) -> np.ndarray:
    """From a lower triangle with zeros above it, and with the diagonal raised by a share of itself."""
    whole = lower + lower.T
    whole.reshape(-1)[:: len(whole) + 1] *= (1 + ridge) / 2
    return whole


@lru_cache(maxsize=256)
def spread_rows(count: int, size: int) -> np.ndarray:
    """At most `size` of 0 to count - 1, ascending: one from each of `size` equal stretches.

    Every k-th would fall in step with the waves of a balanced panel, so the place in a stretch is scrambled.
    """
    if count <= size:
        return np.arange(count)
    firsts = np.arange(size + 1) * count // size
    return firsts[:-1] + np.random.default_rng(0).integers(np.diff(firsts))
