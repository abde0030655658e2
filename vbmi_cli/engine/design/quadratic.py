"""The form that every likelihood is reduced to, so that one fit and one draw serve every type."""

import math
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.kernels.fit.cluster_terms import append_cluster_terms
from vbmi_cli.engine.kernels.fit.intercept_model import Arrays


class Curvature(NamedTuple):
    """Weighted cross-products of the fixed design X and the random design Z."""

    gram: np.ndarray  # G = X'WX, (q, q)
    cross: np.ndarray  # S_c = Z_c'W X_c, (C, l, q)
    blocks: np.ndarray  # N_c = Z_c'W Z_c, (C, l, l)

    def times(self, coefficients: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G beta + sum_c S_c'b_c, (q,), and S_c beta + N_c b_c, (C, l)."""
        cross = self.cross.reshape(effects.size, -1)
        random = cross.dot(coefficients).reshape(effects.shape) + each_times(self.blocks, effects)
        return self.gram.dot(coefficients) + effects.ravel().dot(cross), random

    def length(self, coefficients: np.ndarray, effects: np.ndarray) -> float:
        """The root of the weighted sum of squares of the linear predictor X beta + Z b."""
        mixed = effects.ravel().dot(self.cross.reshape(effects.size, -1).dot(coefficients))
        own = coefficients.dot(self.gram.dot(coefficients)) + np.vdot(
            effects, each_times(self.blocks, effects)
        )
        return math.sqrt(max(own + 2 * mixed, 0.0))


class Quadratic(NamedTuple):
    """sigma^2 log-likelihood = v'beta + sum_c t_c'b_c - length(beta, b)^2 / 2 + constant.

    That is exact for a linear model, and a second-order expansion with sigma = 1 for a categorical one.
    """

    curvature: Curvature
    linear: np.ndarray  # v, (q,)
    cluster_linear: np.ndarray  # t_c, (C, l)
    squares: float | None = None  # y'y, for a linear model only
    rows: int = 0
    means: np.ndarray | None = None  # the values of its cluster terms, (C, k)

    @classmethod
    def around(
        cls, curvature: Curvature, point: tuple[np.ndarray, ...], gradient: tuple[np.ndarray, ...]
    ) -> "Quadratic":
        """The expansion that has this `gradient` at `point`. Each starts with its fixed and random parts."""
        fixed, random = curvature.times(point[0], point[1])
        return cls(curvature, fixed + gradient[0], random + gradient[1])

    @property
    def arrays(self) -> Arrays:
        return *self.curvature, self.linear, self.cluster_linear

    def plus(self, other: "Quadratic") -> "Quadratic":
        """A linear model's, for its rows and the other's together."""
        assert self.squares is not None and other.squares is not None
        gram, cross, blocks, linear, scores = map(np.add, self.arrays, other.arrays)
        squares, count = self.squares + other.squares, self.rows + other.rows
        return Quadratic(Curvature(gram, cross, blocks), linear, scores, squares, count)

    def residual_squares(self, coefficients: np.ndarray, effects: np.ndarray) -> float:
        """|y - X beta - Z b|^2."""
        assert self.squares is not None
        fitted = coefficients @ self.linear + np.vdot(effects, self.cluster_linear)
        return max(float(self.squares - 2 * fitted + self.curvature.length(coefficients, effects) ** 2), 0.0)

    def cluster_scores(self, coefficients: np.ndarray) -> np.ndarray:
        """t_c - S_c beta, (C, l): what the fixed part leaves for each cluster's effects to explain."""
        cross = self.curvature.cross.reshape(self.cluster_linear.size, -1)
        return self.cluster_linear - (cross @ coefficients).reshape(self.cluster_linear.shape)


def each_times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A_c x_c for every cluster: (C, l, l) and (C, l) give (C, l)."""
    if vectors.shape[1] == 1:
        return matrices[:, 0] * vectors
    return np.einsum("cij,cj->ci", matrices, vectors)


def with_cluster_terms(rows: Quadratic, table: np.ndarray, intercepts: np.ndarray) -> Quadratic:
    """Append k terms that are constant within clusters, without expanding them to rows.

    Term j is u_cj = table[c, j] times the random design's column a = intercepts[j], so its cross-products
    are those of that column, weighted: sum_c u_cj S_c[a], u_cj N_c[:, a] and sum_c u_cj t_c[a].
    """
    if not len(intercepts):
        return rows
    (clusters, size, q), whole = rows.curvature.cross.shape, len(rows.linear) + len(intercepts)
    gram, cross, linear = np.zeros((whole, whole)), np.empty((clusters, size, whole)), np.zeros(whole)
    append_cluster_terms(rows.arrays, table, intercepts, gram, cross, linear)
    gram[:q, :q], gram[:q, q:], linear[:q] = rows.curvature.gram, gram[q:, :q].T, rows.linear
    return Quadratic(
        Curvature(gram, cross, rows.curvature.blocks),
        linear,
        rows.cluster_linear,
        rows.squares,
        rows.rows,
        table,
    )


def folded(
    effects: np.ndarray, table: np.ndarray, intercepts: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """The effects (C, l), with each cluster term times its coefficient added to its random intercept."""
    loadings = np.zeros((len(intercepts), effects.shape[1]))
    loadings[np.arange(len(intercepts)), intercepts] = coefficients
    return effects + table.dot(loadings)
