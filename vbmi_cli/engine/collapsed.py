"""The default fit: selection with random effects and forced terms integrated out, then joint draws."""

import math

import numpy as np

from vbmi_cli.engine.compiled import long_kernel, routine
from vbmi_cli.engine.effects import (
    groups_of,
    update_factor,
)
from vbmi_cli.engine.integration import covariances, integrate, level_scores, loadings
from vbmi_cli.engine.joint import draw_jointly
from vbmi_cli.engine.matrices import (
    add,
    dot,
    factorise_precision,
    row_products,
    scaled,
    scattered,
    submatrix,
    substitute,
    whiten,
)
from vbmi_cli.engine.nesting import Tree
from vbmi_cli.engine.posterior import Draw, Posterior, Prior
from vbmi_cli.engine.quadratic import Arrays, Curvature, Quadratic, norm
from vbmi_cli.engine.spike_slab import Selection, SlabPrior, State, select
from vbmi_cli.engine.stacks import each_cholesky, each_product, each_submatrix, transpose
from vbmi_cli.engine.stream import new_stream

# A Prior's precision, slab, tree, varying effects, their scale and the boundary's weight.
Model = tuple[np.ndarray, SlabPrior, Tree, np.ndarray, float, float]

_MAX_ROUNDS = 200
_REACH = 0.7  # of a lengthened step for Psi; halved after a round that gains nothing
_MIN_NOISE = 1e-6  # of the response's variance; an exact fit would leave no precision to factor
_MIN_NOISE_DF = 3.0
_SOLVES = 8


def fit(data: Quadratic, prior: Prior, start: Posterior, tolerance: float) -> Posterior:
    """Alternate selection and variance components until neither moves by `tolerance` standard errors."""
    state, factors = start.selection.state(), start.factors.copy()
    squares = math.nan if data.squares is None else data.squares
    model = prior.precision, prior.selecting, prior.tree, prior.varying, prior.effect_scale, prior.boundary
    coefficients, effects, roots, noise, fixed_df, noise_df, converged = _fit(
        data.arrays, squares, data.rows, model, state, factors, start.mean.noise, tolerance, _MAX_ROUNDS
    )
    mean = Draw(coefficients, effects, noise)
    return Posterior(Selection.from_state(state), mean, roots, factors, fixed_df, noise_df, converged)


@long_kernel
def _fit(
    data: Arrays,
    squares: float,
    rows: int,
    model: Model,
    state: State,
    factors: np.ndarray,
    noise: float,
    tolerance: float,
    rounds: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float, bool]:
    """`squares` is y'y, or NaN for a model without sigma^2."""
    reach, last, noise_df = _REACH, math.inf, math.inf
    while True:
        beta, effects, roots, fixed_df, effects_df, moved = _round(
            data, model, state, factors, noise, tolerance, reach
        )
        if squares == squares:
            fitted = dot(data[3], beta) + dot(data[4].ravel(), effects.ravel())
            left = squares - 2 * fitted + norm(Curvature(data[0], data[1], data[2]), beta, effects)
            before, (noise, noise_df) = noise, _noise(max(left, 0.0), rows - fixed_df - effects_df)
            moved = max(moved, abs(noise / before - 1) * math.sqrt(noise_df / 2))
        rounds -= 1
        if moved < tolerance or not rounds:
            return beta, effects, roots, noise, fixed_df, noise_df, moved < tolerance
        reach, last = reach / 2 if moved > last else reach, moved


@routine
def _noise(squares: float, df: float) -> tuple[float, float]:
    """(RSS / df, df). Degrees of freedom that the rows cannot supply come with the response's variance."""
    lent = _MIN_NOISE_DF - min(max(df, 0.0), _MIN_NOISE_DF)
    df = max(df, _MIN_NOISE_DF)
    return max((squares + lent) / df, _MIN_NOISE), df


@routine
def _round(
    data: Arrays,
    model: Model,
    state: State,
    factors: np.ndarray,
    noise: float,
    tolerance: float,
    reach: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float]:
    """Update `state` and `factors` in place.

    Returns the mean coefficients and effects, the effects' roots, the degrees of freedom of the coefficients
    and of the effects, and how far Psi moved.
    """
    precision, slab, tree, varying, scale, boundary = model
    (order, forced), q, size = _forced_first(precision), len(precision), factors.shape[1]
    hessian, levels = integrate(data, tree, scaled(factors, noise**-0.5))
    root = _reordered(hessian, order, 1 / noise)
    ordered, deviations, fixed_df = _fit_terms(root, order, forced, slab, state, tolerance)
    beta = scattered(ordered, order[:q], q)
    totals, covariance = np.zeros((size, 1, 1)), np.zeros((size, size, 1))
    moved = effects_df = 0.0
    for depth, level in enumerate(levels):
        scores, totals = level_scores(level, beta, totals)
        own = each_product(level.variances, scores)
        add(totals.ravel(), own.ravel(), 1.0)
        variances, covariance = covariances(level, covariance)
        means, units = own.reshape(size, -1), own.shape[2]
        squares = row_products(means)
        slopes, share = loadings(levels, depth)
        uncertainty = _from_terms(slopes, order[:q], root, len(forced), scaled(deviations, share**0.5))
        for i in range(size):
            for j in range(size):
                for unit in range(units):
                    uncertainty[i, j] += noise * variances[i, j, unit]
        for group in groups_of(varying[depth]):
            old = submatrix(factors[depth], group, group)
            given = scaled(each_submatrix(level.variances, group, group), noise)
            moments = submatrix(squares, group, group), submatrix(uncertainty, group, group)
            new, df, distance = update_factor(old, moments[0], moments[1], given, scale, boundary, reach)
            moved, effects_df = max(moved, distance), effects_df + df
            for i in range(len(group)):
                for j in range(len(group)):
                    factors[depth, group[i], group[j]] = new[i, j]
    each_cholesky(covariance)
    roots = transpose(scaled(covariance, noise**0.5).reshape(size * size, -1)).reshape(-1, size, size)
    return beta, transpose(totals.reshape(size, -1)), roots, fixed_df, effects_df, moved


@routine
def _forced_first(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms in that order, then the place of the linear term; and the forced ones' precisions."""
    order, forced, count = np.arange(len(precision) + 1), np.empty(len(precision)), 0
    for k in range(len(precision)):
        if precision[k] > 0:
            order[count], forced[count], count = k, precision[k], count + 1
    place = count
    for k in range(len(precision)):
        if precision[k] == 0:
            order[place], place = k, place + 1
    return order, forced[:count]


@routine
def _reordered(upper: np.ndarray, order: np.ndarray, scale: float) -> np.ndarray:
    """The upper triangle of a symmetric matrix, in another order and scaled."""
    matrix = np.zeros(upper.shape)
    for i in range(np.uint64(len(order))):
        for j in range(i, np.uint64(len(order))):
            row, column = min(order[i], order[j]), max(order[i], order[j])
            matrix[i, j] = scale * upper[np.uint64(row), np.uint64(column)]
    return matrix


@routine
def _fit_terms(
    root: np.ndarray, order: np.ndarray, forced: np.ndarray, slab: SlabPrior, state: State, tolerance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """E[beta], the candidates' standard deviations, and the effective number of coefficients.

    With R'R = H_EE + prior on the forced terms E and B = R'^-1 H_E., the candidates see H - B'B. `root`
    comes as H, in `order`, and its first rows are left as R and B.
    """
    f, q = len(forced), len(order) - 1
    factorise_precision(root, forced)
    hessian, linear = np.empty((q - f, q - f)), np.empty(q - f)
    for i in range(q - f):
        linear[i] = root[f + i, q]
        for j in range(i, q - f):
            hessian[i, j] = hessian[j, i] = root[f + i, f + j]
    own = submatrix(state[0], np.arange(3), order[f:q])
    select(hessian, linear, np.zeros(q - f), slab, (own, state[1]), tolerance, _SOLVES)

    beta, deviations, shrinkage, df = np.full(q + 1, -1.0), np.ones(q), np.zeros((f, f)), float(f)
    for i in range(q - f):
        theta, mu, s2 = own[0, i], own[1, i], own[2, i]
        state[0][0, order[f + i]], state[0][1, order[f + i]], state[0][2, order[f + i]] = theta, mu, s2
        beta[f + i], deviations[f + i] = theta * mu, math.sqrt(theta * (s2 + (1 - theta) * mu**2))
        df += deviations[f + i] ** 2 * hessian[i, i]
    substitute(root, beta, f)
    for k in range(f):
        shrinkage[k, k] = math.sqrt(forced[k])
    flat = whiten(shrinkage, root, f).ravel()
    return beta, deviations, df - dot(flat, flat)


@routine
def _from_terms(
    slopes: np.ndarray, order: np.ndarray, root: np.ndarray, forced: int, deviations: np.ndarray
) -> np.ndarray:
    """sum_c D_c Var(beta) D_c', (l, l), for D = `slopes` (units, l, q) and what `_fit_terms` left."""
    units, size, q = slopes.shape
    spread, sums = np.empty((q, size * units)), np.zeros((size, size))
    for j in range(q):
        term = np.uint64(order[j])
        for i in range(size):
            for unit in range(units):
                spread[j, np.uint64(i * units + unit)] = slopes[unit, i, term]
    by_effect = whiten(spread, root, forced).reshape(q, size, units)
    for j in range(q):
        for i in range(size):
            for k in range(i + 1):
                sums[i, k] += deviations[j] ** 2 * dot(by_effect[j, i], by_effect[j, k])
                sums[k, i] = sums[i, k]
    return sums


def draw(data: Quadratic, prior: Prior, posterior: Posterior, rng: np.random.Generator) -> Draw:
    """One joint draw:

    1. which terms are in, from q(gamma)
    2. sigma^2 = its estimate * df / chi^2(df)
    3. each level's Psi, given a provisional beta and the effects of the levels outside it
    4. the included coefficients together, from N(P^-1 v, P^-1) with P = H + their prior precision
    5. the effects given those, from the outermost level in
    """
    selection, noise = posterior.selection, posterior.draw_noise(rng)
    slab = selection.shared.shape / selection.shared.rate
    model = selection.inclusion, prior.precision, slab, prior.tree, prior.varying, prior.effect_scale
    return Draw(*draw_jointly(data.arrays, *model, posterior.factors, noise, new_stream(rng)), noise)
