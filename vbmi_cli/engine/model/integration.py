"""Integrating nested random effects out of a quadratic log-likelihood, one level at a time.

A unit with the effects b ~ N(0, Psi), beneath units whose effects add up to u, has the log-likelihood
t'(b + u) - (b + u)'S beta - (b + u)'N (b + u) / 2, besides terms in beta alone. With V = (N + Psi^-1)^-1,
integrating b out takes S'V S from the Hessian of beta and S'V t from its linear term. What is left has the
same form in u, with (I - N V) S, (I - N V) N and (I - N V) t, which the unit above sums over its own.

The residual variance is 1 here. A linear term is carried as one more column of its matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vbmi_cli.engine.design.nesting import Tree
from vbmi_cli.engine.design.quadratic import Curvature, Quadratic
from vbmi_cli.engine.kernels.fit.intercept_model import ENOUGH_UNITS
from vbmi_cli.engine.model.systems import each_inverse_root, each_product, each_sandwich, summed_products

_ROWS = 2048  # of K'S at a time, so that no second array is as large as S


@dataclass(frozen=True)
class Level:
    """The terms of a level's U units, with the levels inside them integrated out."""

    cross: np.ndarray  # [S t], (U, l, q + 1)
    blocks: np.ndarray  # N, (U, l, l)
    roots: np.ndarray  # K with K K' = V, (U, l, l)
    parents: np.ndarray  # (U,) in the level outside

    @cached_property
    def variances(self) -> np.ndarray:
        """V, (U, l, l)."""
        return each_product(self.roots, self.roots.mT)

    def scores(self, point: np.ndarray, inherited: np.ndarray | None) -> np.ndarray:
        """t - S beta - N u, (U, l, 1), for `point` = (-beta, 1) and the `inherited` u, if there is any."""
        scores = self.cross.reshape(-1, len(point)).dot(point).reshape(len(self.cross), -1, 1)
        return scores if inherited is None else scores - each_product(self.blocks, inherited)

    def covariances(self, outer: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Var(b | beta) and Var(b + u | beta), from the latter in the level outside, W.

        With G = V N, b is V t - V S beta - G u + K z. So they are V + G W G' and V + (I - G) W (I - G)'.
        """
        if outer is None:
            return self.variances, self.variances
        gain, inherited = each_product(self.variances, self.blocks), outer[self.parents]
        moved = each_product(gain, inherited)
        own = self.variances + each_product(moved, gain.mT)
        return own, own + inherited - moved - moved.mT


def bordered(data: Quadratic, terms: np.ndarray) -> Curvature:
    """Some terms' [[G v] [v' y'y]], [S t] and N."""
    (gram, cross, blocks), q = data.curvature, len(terms)
    places = np.append(terms, 0)
    gram, cross = gram.take(places, axis=0).take(places, axis=1), cross.take(places, axis=2)
    gram[q, :q] = gram[:q, q] = data.linear[terms]
    gram[q, q], cross[:, :, q] = data.squares or 0.0, data.cluster_linear
    return Curvature(gram, cross, blocks)


def conditional_roots(blocks: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """K_c with K_c K_c' = V_c = (N_c + Psi^-1)^-1, (U, l, l). Psi = F F' may be singular.

    K_c = F L_c'^-1, with L_c L_c' = I + F'N_c F.
    """
    scales = factor.diagonal()
    if len(scales) > 1 and np.count_nonzero(factor) == np.count_nonzero(scales):  # as a nominal variable's is
        return scales[:, None] * each_inverse_root(scales[:, None] * blocks * scales, 1.0).mT
    return each_product(factor, each_inverse_root(each_sandwich(factor.T, blocks), 1.0).mT)


def levels_of(system: Curvature, tree: Tree, factors: np.ndarray) -> list[Level]:
    """Outermost first; none if there are no effects. `factors` (levels, l, l) are Psi's Cholesky factors."""
    (_, cross, blocks), levels = system, list[Level]()
    for depth in reversed(range(len(factors) if np.count_nonzero(factors) else 0)):
        levels.insert(0, Level(cross, blocks, conditional_roots(blocks, factors[depth]), tree[depth]))
        if depth:
            kept = np.eye(blocks.shape[1]) - each_product(blocks, levels[0].variances)
            cross, blocks = (summed_products(kept, each, tree[depth]) for each in (cross, blocks))
    return levels


def integrate(gram: np.ndarray, levels: list[Level]) -> np.ndarray:
    """The `bordered` Hessian of beta, (q + 1, q + 1): G less the sum of S'V S over all units. O(U l q^2)."""
    for level in reversed(levels):
        step = _ROWS // level.blocks.shape[1] + 1
        for start in range(0, len(level.cross), step):
            some = slice(start, start + step)
            turned = each_product(level.roots[some].mT, level.cross[some]).reshape(-1, len(gram))
            gram = gram - turned.T.dot(turned)
    return gram


def loadings(levels: list[Level], depth: int) -> tuple[np.ndarray, float]:
    """D, (units, l, q + 1), and k, with k sum_c D_c Var(beta) D_c' what beta adds to a level's sum of Var(b).

    D is V (S - N E), with E the sum of the D of the units above. That sum is worth at most q degrees of
    freedom, so a level of thousands is represented by evenly spaced units, which k scales up.
    """
    count = len(levels[depth].cross)
    lineage: list[np.ndarray | slice] = [slice(None, None, max(count // ENOUGH_UNITS, 1))]
    for level in levels[depth:0:-1]:
        lineage.insert(0, level.parents[lineage[0]])
    own = total = each_product(levels[0].variances[lineage[0]], levels[0].cross[lineage[0]])
    for level, units in zip(levels[1:], lineage[1:], strict=False):
        rest = level.cross[units] - each_product(level.blocks[units], total)
        own = each_product(level.variances[units], rest)
        total = total + own
    return own, count / len(own)
