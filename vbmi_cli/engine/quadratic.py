"""The form that every likelihood is reduced to, so that one fit and one draw serve every type."""

from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.compiled import kernel, routine
from vbmi_cli.engine.matrices import add, dot

# A Quadratic's G, S, N, v and t.
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_BLOCK = 32  # clusters that stay in the cache together


class Curvature(NamedTuple):
    """Weighted cross-products of the fixed design X and the random design Z."""

    gram: np.ndarray  # G = X'WX, (q, q)
    cross: np.ndarray  # S_c = Z_c'W X_c, (C, l, q)
    blocks: np.ndarray  # N_c = Z_c'W Z_c, (C, l, l)


class Quadratic(NamedTuple):
    """sigma^2 log-likelihood = v'beta + sum_c t_c'b_c - norm(beta, b) / 2 + constant.

    That is exact for a linear model, and a second-order expansion with sigma = 1 for a categorical one.
    """

    curvature: Curvature
    linear: np.ndarray  # v, (q,)
    cluster_linear: np.ndarray  # t_c, (C, l)
    squares: float | None = None  # y'y, for a linear model only
    rows: int = 0
    means: np.ndarray | None = None  # the values of its cluster terms, (C, k)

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
        fixed, random = plus_curved(
            self.curvature, coefficients, effects, -2 * self.linear, -2 * self.cluster_linear
        )
        return max(float(self.squares + coefficients @ fixed + np.vdot(effects, random)), 0.0)

    def cluster_scores(self, coefficients: np.ndarray) -> np.ndarray:
        """t_c - S_c beta, (C, l): what the fixed part leaves for each cluster's effects to explain."""
        cross = self.curvature.cross.reshape(self.cluster_linear.size, -1)
        return self.cluster_linear - (cross @ coefficients).reshape(self.cluster_linear.shape)


@kernel
def plus_curved(
    curvature: Curvature, coefficients: np.ndarray, effects: np.ndarray, fixed: np.ndarray, random: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """fixed + G beta + sum_c S_c'b_c, (q,), and random + S_c beta + N_c b_c, (C, l)."""
    fixed, random = fixed.copy(), random.copy()
    _add_curved(curvature, coefficients, effects, fixed, random)
    return fixed, random


@routine
def _add_curved(
    curvature: Curvature, coefficients: np.ndarray, effects: np.ndarray, fixed: np.ndarray, random: np.ndarray
) -> None:
    (gram, cross, blocks), (clusters, size) = curvature, effects.shape
    for k in range(len(fixed)):
        fixed[k] += dot(gram[k], coefficients)
    for c in range(clusters):
        for i in range(size):
            add(fixed, cross[c, i], effects[c, i])
            random[c, i] += dot(cross[c, i], coefficients) + dot(blocks[c, i], effects[c])


@routine
def norm(curvature: Curvature, coefficients: np.ndarray, effects: np.ndarray) -> float:
    """The weighted sum of squares of the linear predictor X beta + Z b."""
    fixed, random = np.zeros(len(coefficients)), np.zeros(effects.shape)
    _add_curved(curvature, coefficients, effects, fixed, random)
    return dot(coefficients, fixed) + dot(effects.ravel(), random.ravel())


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
    (clusters, size, q), k = rows.curvature.cross.shape, len(intercepts)
    cross = np.empty((clusters, size, q + k))  # NumPy asks for huge pages, which are far quicker to touch
    gram, linear = _extended(rows.arrays, table, intercepts, cross)
    curvature = Curvature(gram, cross, rows.curvature.blocks)
    return Quadratic(curvature, linear, rows.cluster_linear, rows.squares, rows.rows, table)


@kernel
def _extended(
    rows: tuple[np.ndarray, ...], table: np.ndarray, intercepts: np.ndarray, cross: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    old_gram, old_cross, blocks, old_linear, scores = rows
    (clusters, size, q), k = old_cross.shape, len(intercepts)
    gram, linear = np.zeros((q + k, q + k)), np.zeros(q + k)
    for start in range(0, clusters, _BLOCK):
        stop = min(start + _BLOCK, clusters)
        for c in range(start, stop):
            for i in range(size):
                for j in range(q):
                    cross[c, i, j] = old_cross[c, i, j]
                for j in range(k):
                    cross[c, i, q + j] = blocks[c, i, np.uint64(intercepts[j])] * table[c, j]
        for j in range(k):
            own = np.uint64(intercepts[j])
            for c in range(start, stop):
                linear[q + j] += table[c, j] * scores[c, own]
            for c in range(start, stop - 3, 4):
                w, x, y, z = table[c, j], table[c + 1, j], table[c + 2, j], table[c + 3, j]
                for i in range(q + k):
                    gram[q + j, i] += (
                        w * cross[c, own, i] + x * cross[c + 1, own, i] + y * cross[c + 2, own, i]
                    ) + z * cross[c + 3, own, i]
            for c in range(stop - (stop - start) % 4, stop):
                for i in range(q + k):
                    gram[q + j, i] += table[c, j] * cross[c, own, i]
    for i in range(q):
        linear[i] = old_linear[i]
        for j in range(q + k):
            gram[i, j] = old_gram[i, j] if j < q else gram[j, i]
    return gram, linear


@kernel
def folded(
    effects: np.ndarray, table: np.ndarray, intercepts: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """The effects (C, l), with each cluster term times its coefficient added to its random intercept."""
    effects = effects.copy()
    for c in range(len(effects)):
        for j in range(len(intercepts)):
            effects[c, np.uint64(intercepts[j])] += table[c, j] * coefficients[j]
    return effects
