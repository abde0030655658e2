"""The default fit: selection with random effects and forced terms integrated out, then joint draws."""

import math

import numpy as np

from vbmi_cli.engine.compiled import kernel, long_kernel, routine
from vbmi_cli.engine.effects import (
    conditional_effects,
    conditional_roots,
    draw_factor,
    normal_shocks,
    update_factor,
)
from vbmi_cli.engine.integration import covariances, integrate, level_scores, loadings
from vbmi_cli.engine.matrices import (
    add,
    dot,
    factorise_precision,
    row_products,
    scaled,
    submatrix,
    substitute,
    whiten,
)
from vbmi_cli.engine.nesting import Tree
from vbmi_cli.engine.posterior import Draw, Posterior, Prior
from vbmi_cli.engine.quadratic import Arrays, Curvature, Quadratic, norm
from vbmi_cli.engine.spike_slab import Selection, SlabPrior, State, select
from vbmi_cli.engine.stacks import each_cholesky, each_product, each_submatrix, transpose
from vbmi_cli.engine.stream import Stream, new_stream, normals, uniform

# A Prior's precision, slab, tree, varying effects, their scale and the boundary's weight.
Model = tuple[np.ndarray, SlabPrior, Tree, np.ndarray, float, float]

_MAX_ROUNDS = 200
_REACH = 0.7  # of a lengthened step for Psi; halved after a round that gains nothing
_MIN_NOISE = 1e-6  # of the response's variance; an exact fit would leave no precision to factor
_MIN_NOISE_DF = 3.0
_FEW_CLUSTERS = 40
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
    hessian, levels = integrate(data, tree, scaled(factors.ravel(), noise**-0.5).reshape(factors.shape))
    root = _reordered(hessian, order, 1 / noise)
    ordered, deviations, fixed_df = _fit_terms(root, order, forced, slab, state, tolerance)
    beta = _in_place(ordered, order[:q], q)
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
        for group in _groups(varying[depth]):
            old, given = (
                submatrix(factors[depth], group, group),
                each_submatrix(level.variances, group, group),
            )
            moments = submatrix(squares, group, group), submatrix(uncertainty, group, group)
            given = scaled(given.ravel(), noise).reshape(given.shape)
            new, df, distance = update_factor(old, moments[0], moments[1], given, scale, boundary, reach)
            moved, effects_df = max(moved, distance), effects_df + df
            for i in range(len(group)):
                for j in range(len(group)):
                    factors[depth, group[i], group[j]] = new[i, j]
    each_cholesky(covariance)
    roots = transpose(scaled(covariance.ravel(), noise**0.5).reshape(size * size, -1)).reshape(-1, size, size)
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
            matrix[i, j] = (
                scale * upper[np.uint64(min(order[i], order[j])), np.uint64(max(order[i], order[j]))]
            )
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
                sums[i, k] = sums[k, i] = sums[i, k] + deviations[j] ** 2 * dot(
                    by_effect[j, i], by_effect[j, k]
                )
    return sums


@routine
def _groups(varying: np.ndarray) -> np.ndarray:
    """(blocks, their width): the effects in each block of a level's Psi."""
    groups, count = np.empty(varying.size, np.int64), 0
    for effect, varies in enumerate(varying.ravel()):
        groups[count], count = effect, count + varies
    blocks = len(varying) if count else 0
    return groups[:count].reshape(blocks, count // len(varying))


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
    slab, levels = (
        selection.shared.shape / selection.shared.rate,
        (prior.tree, prior.varying, prior.effect_scale),
    )
    terms = selection.inclusion, prior.precision, slab
    return Draw(*_draw(data.arrays, *terms, *levels, posterior.factors, noise, new_stream(rng)), noise)


@kernel
def _draw(
    data: Arrays,
    inclusion: np.ndarray,
    precision: np.ndarray,
    slab: float,
    tree: Tree,
    varying: np.ndarray,
    scale: float,
    factors: np.ndarray,
    noise: float,
    stream: Stream,
) -> tuple[np.ndarray, np.ndarray]:
    """`slab` is a candidate's prior precision. The included terms are drawn in units of sigma."""
    (gram, cross, blocks, linear, scores), sigma = data, math.sqrt(noise)
    terms, priors, shifts, q = (
        np.empty(len(linear), np.int64),
        np.empty(len(linear)),
        np.empty(len(linear)),
        0,
    )
    for k in range(len(linear)):
        terms[q], priors[q], shifts[q] = k, noise * (precision[k] or slab), linear[k] / sigma
        q += uniform(stream) < inclusion[k]
    own = (
        submatrix(gram, terms[:q], terms[:q]),
        submatrix(cross.reshape(scores.size, -1), np.arange(scores.size), terms[:q]).reshape(
            *scores.shape, q
        ),
        blocks,
        shifts[:q],
        scaled(scores.ravel(), 1 / sigma).reshape(scores.shape),
    )
    factors = scaled(factors.ravel(), 1 / sigma).reshape(factors.shape)
    beta, effects = _draw_included(own, priors[:q], tree, varying, scale / sigma, factors, stream)
    return _in_place(scaled(beta, sigma), terms[:q], len(linear)), scaled(effects.ravel(), sigma).reshape(
        effects.shape
    )


@routine
def _draw_included(
    data: Arrays,
    precision: np.ndarray,
    tree: Tree,
    varying: np.ndarray,
    scale: float,
    factors: np.ndarray,
    stream: Stream,
) -> tuple[np.ndarray, np.ndarray]:
    q, size, exchanges = len(precision), factors.shape[1], 0
    for depth in range(len(factors) - 1, -1, -1):
        if len(_groups(varying[depth])):  # with few units, beta and Psi are bound closely enough to need two
            exchanges = 1 + (tree.firsts[depth + 1] - tree.firsts[depth] < _FEW_CLUSTERS)
    solution = np.full(q + 1, -1.0)
    beta, totals = solution[:q], np.zeros((size, 1, 1))
    for left in range(exchanges, -1, -1):
        hessian, levels = integrate(data, tree, factors)
        factorise_precision(hessian, precision)
        for k, shock in enumerate(normals(stream, q)):
            hessian[k, q] += shock
        substitute(hessian, solution, q)
        totals = np.zeros((size, 1, 1))
        for depth, level in enumerate(levels):
            (scores, totals), roots = level_scores(level, beta, totals), level.roots
            if left:
                draw_factor(factors[depth], level.blocks, scores, _groups(varying[depth]), scale, stream)
                if depth + 1 == len(levels):
                    break
                roots = conditional_roots(level.blocks, factors[depth])
            shocks = normal_shocks(size, len(level.cross), stream)
            add(totals.ravel(), conditional_effects(roots, scores, shocks).ravel(), 1.0)
    return beta, transpose(totals.reshape(size, -1))
