"""Integrating nested random effects out of a quadratic log-likelihood, one level at a time.

A unit with the effects b ~ N(0, Psi), beneath units whose effects add up to u, has the log-likelihood
t'(b + u) - (b + u)'S beta - (b + u)'N (b + u) / 2, besides terms in beta alone. With V = (N + Psi^-1)^-1,
integrating b out takes S'V S from the Hessian of beta and S'V t from its linear term. What is left has the
same form in u, with (I - N V) S, (I - N V) N and (I - N V) t, which the unit above sums over its own.

Here t is a last column of S, the linear term is a last column of the Hessian, and beta ends in -1. The U
units of all the levels are numbered together, as in `Tree`. Effects and scores are columns, (U, l, 1).
"""

from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.compiled import routine
from vbmi_cli.engine.effects import conditional_effects, conditional_roots
from vbmi_cli.engine.matrices import add, add_each_product, each_product, each_transpose, factorise
from vbmi_cli.engine.nesting import Tree

# A Quadratic's G, S, N, v and t.
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Marginal(NamedTuple):
    """What remains of beta's log-likelihood, and each unit's terms with its inner levels integrated out."""

    hessian: np.ndarray  # (q + 1, q + 1)
    cross: np.ndarray  # S, (U, l, q + 1)
    blocks: np.ndarray  # N, (U, l, l)
    roots: np.ndarray  # K with K K' = V, (U, l, l)
    loadings: np.ndarray  # K'S, (U, l, q + 1)


@routine
def integrate(data: Arrays, terms: np.ndarray, tree: Tree, factors: np.ndarray, noise: float) -> Marginal:
    """For the model of some `terms`, in that order. `factors` (levels, l, l) are Psi's Cholesky factors."""
    hessian, cross, blocks = _scaled(data, terms, len(tree.parents), 1 / noise)
    roots, loadings, width = np.zeros(blocks.shape), np.zeros(cross.shape), len(hessian)
    for level in range(len(factors) - 1, -1, -1):
        own = slice(tree.firsts[level], tree.firsts[level + 1])
        add(roots[own].ravel(), conditional_roots(blocks[own], factors[level]).ravel(), 1.0)
        add_each_product(loadings[own], each_transpose(roots[own]), cross[own], 1.0)
        stacked = loadings[own].reshape(-1, width)
        add(hessian.ravel(), np.dot(stacked.T, stacked).ravel(), -1.0)
        if level:
            gain, parents = each_product(blocks[own], roots[own]), tree.parents[own]
            _pass_up(cross, add_each_product(cross[own].copy(), gain, loadings[own], -1.0), parents)
            _pass_up(blocks, add_each_product(blocks[own].copy(), gain, each_transpose(gain), -1.0), parents)
    return Marginal(hessian, cross, blocks, roots, loadings)


@routine
def _scaled(
    data: Arrays, terms: np.ndarray, units: int, scale: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    gram, own_cross, own_blocks, linear, scores = data
    (clusters, size), q = scores.shape, len(terms)
    hessian = np.zeros((q + 1, q + 1))
    cross, blocks = np.zeros((units, size, q + 1)), np.zeros((units, size, size))
    for i in range(q):
        hessian[i, q] = scale * linear[terms[i]]
        for j in range(q):
            hessian[i, j] = scale * gram[terms[i], terms[j]]
    for c in range(clusters):
        for i in range(size):
            cross[units - clusters + c, i, q] = scale * scores[c, i]
            for j in range(q):
                cross[units - clusters + c, i, j] = scale * own_cross[c, i, terms[j]]
    add(blocks[units - clusters :].ravel(), own_blocks.ravel(), scale)
    return hessian, cross, blocks


@routine
def _pass_up(totals: np.ndarray, parts: np.ndarray, parents: np.ndarray) -> None:
    for unit in range(len(parts)):
        for i in range(parts.shape[1]):
            for j in range(parts.shape[2]):
                totals[parents[unit], i, j] += parts[unit, i, j]


@routine
def inherit(outer: np.ndarray, tree: Tree, level: int) -> np.ndarray:
    """What the units of the level outside have, for each unit of this one."""
    first, start = tree.firsts[level], tree.firsts[level - 1]
    inner = np.empty((tree.firsts[level + 1] - first, outer.shape[1], outer.shape[2]))
    for unit in range(len(inner)):
        for i in range(outer.shape[1]):
            for j in range(outer.shape[2]):
                inner[unit, i, j] = outer[tree.parents[first + unit] - start, i, j]
    return inner


@routine
def level_scores(
    marginal: Marginal, tree: Tree, level: int, beta: np.ndarray, outer: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """t - S beta - N u for a level's units, and their u, from the summed effects of the level outside."""
    own = slice(tree.firsts[level], tree.firsts[level + 1])
    cross = marginal.cross[own]
    scores = np.zeros((len(cross), cross.shape[1], 1))
    inherited = inherit(outer, tree, level) if level else scores.copy()
    add(scores.ravel(), np.dot(cross.reshape(-1, len(beta)), beta), -1.0)
    return add_each_product(scores, marginal.blocks[own], inherited, -1.0), inherited


@routine
def descend(
    marginal: Marginal, tree: Tree, beta: np.ndarray, shocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's effects given beta, and their sum by cluster: means, or with normal `shocks` a draw."""
    effects, totals = np.zeros(shocks.shape), shocks
    for level in range(len(tree.firsts) - 1):
        own = slice(tree.firsts[level], tree.firsts[level + 1])
        scores, totals = level_scores(marginal, tree, level, beta, totals)
        add(effects[own].ravel(), conditional_effects(marginal.roots[own], scores, shocks[own]).ravel(), 1.0)
        add(totals.ravel(), effects[own].ravel(), 1.0)
    return effects, totals


@routine
def uncertainties(marginal: Marginal, tree: Tree, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each level's sum of Var(b), (levels, l, l); and a root of each cluster's Var(summed effects | beta).

    `spread` is K'S times a root of Var(beta). With G = V N, a unit's b is V t - V S beta - G u + K z. So if u
    has the covariance W given beta and the loadings D on it, b has V + G W G' and V S - G D.
    """
    depth, size = len(tree.firsts) - 1, spread.shape[1]
    sums, covariance, total = np.zeros((depth, size, size)), spread, spread
    for level in range(depth):
        own = slice(tree.firsts[level], tree.firsts[level + 1])
        roots = marginal.roots[own]
        loadings, variance = each_product(roots, spread[own]), each_product(roots, each_transpose(roots))
        if level:
            gain, outer = each_product(variance, marginal.blocks[own]), inherit(covariance, tree, level)
            total, moved = inherit(total, tree, level), each_product(gain, outer)
            add_each_product(loadings, gain, total, -1.0)
            add(total.ravel(), loadings.ravel(), 1.0)
            add_each_product(variance, moved, each_transpose(gain), 1.0)
            covariance = outer  # (I - G) W (I - G)' + V
            add(covariance.ravel(), variance.ravel(), 1.0)
            add(covariance.ravel(), moved.ravel(), -1.0)
            add(covariance.ravel(), each_transpose(moved).ravel(), -1.0)
        else:
            covariance, total = variance, loadings
        columns = (each_transpose(loadings) if size > 1 else loadings).reshape(-1, size)
        add(sums[level].ravel(), np.dot(columns.T, columns).ravel(), 1.0)
        _pass_up(sums, variance, np.full(len(variance), level))
    nothing = np.zeros(size)
    for cluster in range(len(covariance)):
        factorise(covariance[cluster], nothing)
    return sums, each_transpose(covariance)
