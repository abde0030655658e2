"""The default fit: selection with random effects and forced terms integrated out, then joint draws."""

import math
from typing import cast

import numpy as np

from vbmi_cli.engine.compiled import kernel, routine
from vbmi_cli.engine.effects import (
    conditional_effects,
    conditional_roots,
    draw_factor,
    normal_shocks,
    update_factor,
)
from vbmi_cli.engine.integration import Arrays, Marginal, descend, integrate, level_scores, uncertainties
from vbmi_cli.engine.matrices import add, factorise_precision, submatrix, substitute, whiten
from vbmi_cli.engine.nesting import Tree
from vbmi_cli.engine.posterior import Draw, Posterior, Prior
from vbmi_cli.engine.quadratic import Quadratic
from vbmi_cli.engine.spike_slab import Selection, SlabPrior, State, select

_MAX_ROUNDS = 200
_MIN_NOISE = 1e-6  # of the response's variance; an exact fit would leave no precision to factor
_MIN_NOISE_DF = 3.0
_FEW_CLUSTERS = 40
_SOLVES = cast(int, np.int64(8))  # for a plain 8, numba would compile `select` a second time


def fit(data: Quadratic, prior: Prior, start: Posterior, tolerance: float) -> Posterior:
    """Alternate selection and variance components until neither moves by `tolerance` standard errors."""
    state, factors, noise, noise_df = start.selection.state(), start.factors.copy(), start.mean.noise, np.inf
    problem = data.arrays, prior.precision, prior.selecting, prior.tree, prior.varying
    for _ in range(_MAX_ROUNDS):
        coefficients, effects, roots, fixed_df, effects_df, moved = _round(
            *problem, prior.effect_scale, prior.boundary, state, factors, noise, tolerance
        )
        if data.squares is not None:
            before, squares = noise, data.residual_squares(coefficients, effects)
            noise, noise_df = _noise(squares, data.count - fixed_df - effects_df)
            moved = max(moved, abs(noise / before - 1) * math.sqrt(noise_df / 2))
        if moved < tolerance:
            break
    mean = Draw(coefficients, effects, noise)
    return Posterior(Selection.from_state(state), mean, roots, factors, fixed_df, noise_df, moved < tolerance)


def _noise(squares: float, df: float) -> tuple[float, float]:
    """(RSS / df, df). Degrees of freedom that the rows cannot supply come with the response's variance."""
    lent = _MIN_NOISE_DF - min(max(df, 0.0), _MIN_NOISE_DF)
    df = max(df, _MIN_NOISE_DF)
    return max((squares + lent) / df, _MIN_NOISE), df


@kernel
def _round(
    data: Arrays,
    precision: np.ndarray,
    slab: SlabPrior,
    tree: Tree,
    varying: np.ndarray,
    scale: float,
    boundary: float,
    state: State,
    factors: np.ndarray,
    noise: float,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float]:
    """Update `state` and `factors` in place.

    Returns the mean coefficients and effects, the effects' roots, the degrees of freedom of the coefficients
    and of the effects, and how far Psi moved.
    """
    order, forced = _forced_first(precision)
    marginal = integrate(data, order, tree, factors, noise)
    beta, spread, fixed_df = _fit_terms(marginal, order, forced, slab, state, tolerance)
    units, size, _ = spread.shape
    own, effects = descend(marginal, tree, beta, np.zeros((units, size, 1)))
    sums, roots = uncertainties(marginal, tree, spread)
    moved = effects_df = 0.0
    for level in range(len(factors)):
        members = slice(tree.firsts[level], tree.firsts[level + 1])
        means = own[members].reshape(-1, size)
        squares = np.dot(means.T, means)
        for group in _groups(varying[level]):
            old = submatrix(factors[level], group, group)
            moments = submatrix(squares, group, group), submatrix(sums[level], group, group)
            new, df = update_factor(old, moments[0], moments[1], len(means), scale, boundary)
            moved = max(moved, _distance(old, new, marginal.roots[members], group))
            effects_df += df
            for i in range(len(group)):
                for j in range(len(group)):
                    factors[level, group[i], group[j]] = new[i, j]
    return _in_place(beta, order, len(order)), effects.reshape(-1, size), roots, fixed_df, effects_df, moved


@routine
def _forced_first(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms in that order, and the forced ones' precisions."""
    order, forced, count = np.empty(len(precision), np.int64), np.empty(len(precision)), 0
    for k in range(len(precision)):
        if precision[k] > 0:
            order[count], forced[count], count = k, precision[k], count + 1
    place = count
    for k in range(len(precision)):
        if precision[k] == 0:
            order[place], place = k, place + 1
    return order, forced[:count]


@routine
def _fit_terms(
    marginal: Marginal, order: np.ndarray, forced: np.ndarray, slab: SlabPrior, state: State, tolerance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """E[beta], the loadings times a root of Var(beta), and the effective number of coefficients.

    With R'R = H_EE + prior on the forced terms E and B = R'^-1 H_E., the candidates see H - B'B.
    """
    root, f, q = marginal.hessian, len(forced), len(order)
    factorise_precision(root, forced)
    hessian, linear = np.empty((q - f, q - f)), np.empty(q - f)
    for i in range(q - f):
        linear[i] = root[f + i, q]
        for j in range(i, q - f):
            hessian[i, j] = hessian[j, i] = root[f + i, f + j]
    own = submatrix(state[0], np.arange(3), order[f:])
    select(hessian, linear, np.zeros(q - f), slab, (own, state[1]), tolerance, _SOLVES)

    beta, deviations, shrinkage, df = np.full(q + 1, -1.0), np.ones(q + 1), np.zeros((f, f)), float(f)
    for i in range(q - f):
        theta, mu, s2 = own[0, i], own[1, i], own[2, i]
        state[0][0, order[f + i]], state[0][1, order[f + i]], state[0][2, order[f + i]] = theta, mu, s2
        beta[f + i], deviations[f + i] = theta * mu, math.sqrt(theta * (s2 + (1 - theta) * mu**2))
        df += deviations[f + i] ** 2 * hessian[i, i]
    substitute(root, beta, f)
    for k in range(f):
        shrinkage[k, k] = math.sqrt(forced[k])
    flat = whiten(shrinkage, root, f).ravel()
    deviations[q] = 0
    spread = whiten(marginal.loadings.reshape(-1, q + 1), root, f)
    for i in range(len(spread)):
        for j in range(q + 1):
            spread[i, j] *= deviations[j]
    return beta, marginal.loadings, df - np.dot(flat, flat)


@routine
def _groups(varying: np.ndarray) -> np.ndarray:
    """(blocks, their width): the effects in each block of a level's Psi."""
    groups, count = np.empty(varying.size, np.int64), 0
    for effect, varies in enumerate(varying.ravel()):
        groups[count], count = effect, count + varies
    blocks = len(varying) if count else 0
    return groups[:count].reshape(blocks, count // len(varying))


@routine
def _distance(old: np.ndarray, new: np.ndarray, roots: np.ndarray, group: np.ndarray) -> float:
    """The largest change in Psi, in rough standard errors: sqrt(2 / sum_c reliability_c^2) of itself."""
    before, after, scales, largest = np.dot(old, old.T), np.dot(new, new.T), np.ones(len(old)), 0.0
    for i in range(len(old)):
        for c in range(len(roots)):
            variance = 0.0
            for j in range(roots.shape[2]):
                variance += roots[c, group[i], j] ** 2
            scales[i] += (1 - variance / before[i, i]) ** 2 / 2
        scales[i] = scales[i] ** 0.25 / math.sqrt(before[i, i])
        for j in range(i + 1):
            largest = max(largest, abs(after[i, j] - before[i, j]) * scales[i] * scales[j])
    return largest


@routine
def _in_place(beta: np.ndarray, terms: np.ndarray, size: int) -> np.ndarray:
    coefficients = np.zeros(size)
    for k in range(len(terms)):
        coefficients[terms[k]] = beta[k]
    return coefficients


def draw(data: Quadratic, prior: Prior, posterior: Posterior, rng: np.random.Generator) -> Draw:
    """One joint draw:

    1. which terms are in, from q(gamma)
    2. sigma^2 = its estimate * df / chi^2(df)
    3. each level's Psi, given a provisional beta and the effects of the levels outside it
    4. the included coefficients together, from N(P^-1 v, P^-1) with P = H + their prior precision
    5. the effects given those, from the outermost level in
    """
    selection, noise = posterior.selection, posterior.draw_noise(rng)
    included = (rng.random(len(prior.precision)) < selection.inclusion).nonzero()[0]
    precision = np.where(prior.precision > 0, prior.precision, selection.shared.shape / selection.shared.rate)
    levels = prior.tree, prior.varying, prior.effect_scale, posterior.factors.copy()
    return Draw(*_draw(data.arrays, included, precision[included], *levels, noise, rng), noise)


@kernel
def _draw(
    data: Arrays,
    included: np.ndarray,
    precision: np.ndarray,
    tree: Tree,
    varying: np.ndarray,
    scale: float,
    factors: np.ndarray,
    noise: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    q, size, exchanges = len(included), factors.shape[1], 0
    for level in range(len(factors) - 1, -1, -1):
        if len(_groups(varying[level])):  # with few units, beta and Psi are bound closely enough to need two
            exchanges = 1 + (tree.firsts[level + 1] - tree.firsts[level] < _FEW_CLUSTERS)
    beta = np.full(q + 1, -1.0)
    while True:
        marginal = integrate(data, included, tree, factors, noise)
        factorise_precision(marginal.hessian, precision)
        for k in range(q):
            marginal.hessian[k, q] += rng.standard_normal()
        substitute(marginal.hessian, beta, q)
        if not exchanges:
            effects = descend(marginal, tree, beta, normal_shocks(len(tree.parents), size, rng))[1]
            return _in_place(beta, included, len(data[3])), effects.reshape(-1, size)
        exchanges, totals = exchanges - 1, marginal.roots
        for level in range(len(factors)):
            scores, totals = level_scores(marginal, tree, level, beta, totals)
            blocks = marginal.blocks[tree.firsts[level] : tree.firsts[level + 1]]
            draw_factor(factors[level], blocks, scores, _groups(varying[level]), scale, rng)
            if level + 1 < len(factors):
                roots = conditional_roots(blocks, factors[level])
                shocks = normal_shocks(len(blocks), size, rng)
                add(totals.ravel(), conditional_effects(roots, scores, shocks).ravel(), 1.0)
