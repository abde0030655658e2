"""The default fit and draw, compiled whole for the usual model: at most one random intercept, at one level.

`model.collapsed` and `model.integration` give the method, and do the same for any model with NumPy. Here Psi
is one number, F^2, and so is each cluster's N_c and V_c.
"""

import math

import numpy as np

from vbmi_cli.engine.kernels.fit.coordinate_ascent import SlabPrior, State, ascend
from vbmi_cli.engine.kernels.fit.effects import SLICE_TRIES
from vbmi_cli.engine.kernels.fit.elimination import SPAN, blank, factorise, substitute, subtract
from vbmi_cli.engine.kernels.jit.arrays import Doubles, Doubles2, Doubles3
from vbmi_cli.engine.kernels.jit.decorators import kernel, long_kernel, routine
from vbmi_cli.engine.kernels.jit.simd import double, fma, load, put, total, zeros
from vbmi_cli.engine.kernels.rng import Stream, uniform
from vbmi_cli.engine.tuning import TUNING

Arrays = tuple[Doubles2, Doubles3, Doubles3, Doubles, Doubles2]  # a Quadratic's G, S, N, v and t
SOLVES = 8
ENOUGH_UNITS = 512

_MAX_PSI_STEP, _DAMPING = TUNING.fit.max_psi_step, TUNING.fit.psi_damping
_MIN_NOISE, _MIN_NOISE_DF = TUNING.fit.min_noise, TUNING.fit.min_noise_df
_SLICE_SCANS = TUNING.fit.slice_scans
_BLOCK = 64  # clusters that stay in the cache together


@long_kernel
def fit_intercept_model(
    data: Arrays,
    squares: float,
    rows: int,
    precision: Doubles,
    slab: SlabPrior,
    effect_prior: tuple[float, float],
    state: State,
    start: tuple[float, float],
    tolerance: float,
    rounds: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float, float, float, float]:
    """`squares` is y'y, or NaN for a model without sigma^2. `start` is F and sigma^2. `state` is updated.

    Returns beta, the effects and their roots; F and sigma^2; the degrees of freedom of beta and of sigma^2;
    and how far the last round moved, or NaN if a precision is not positive definite.
    """
    (factor, noise), (scale, boundary), (every, shared), blocks = start, effect_prior, state, data[2]
    q, clusters, f = len(precision), len(blocks), 0
    order, diagonal, free = np.empty(q, np.int64), np.empty(q), np.empty(q)
    for k in range(q):
        if precision[k] > 0:
            order[f], diagonal[f], f = k, precision[k], f + 1
    own, c = np.empty((3, q - f)), 0
    for k in range(q):
        if precision[k] == 0:
            order[f + c], free[c], own[0, c], own[1, c], own[2, c] = (
                k,
                0,
                every[0, k],
                every[1, k],
                every[2, k],
            )
            c += 1
    gram, cross = _bordered(data, order, q, squares)
    stride = max(clusters // ENOUGH_UNITS, 1)
    units = (clusters + stride - 1) // stride
    root, rest, system, spread = (
        blank(q + 1, q + 1),
        blank(c + 1, c + 1),
        blank(c + 1, c + 1),
        blank(q, units + f),
    )
    point, means, raised, linear = blank(1, q + 1), np.empty(c + 1), np.empty(c), np.empty(c)
    beta, effects, roots = np.empty(q), np.empty((clusters, 1)), np.empty((clusters, 1, 1))
    max_step, last, moved, fixed_df, noise_df = _MAX_PSI_STEP, math.inf, math.nan, 0.0, math.inf
    for _ in range(rounds):
        psi, moved = factor * factor / noise, math.nan
        _integrate(gram, cross, blocks, psi, 1 / noise, root)
        if not factorise(root, diagonal, f):
            break

        settled = c == 0  # the candidates, as in `model.spike_slab.select`
        for i in range(c):
            linear[i], settled = root[f + i, q], settled or own[1, i] != 0
            for j in range(i, c):
                rest[i, j] = rest[j, i] = root[f + i, f + j]
        for _ in range(SOLVES):
            if not settled:
                for i in range(c):
                    theta, tau0 = max(own[0, i], 1e-12), shared[2] / shared[3]
                    for j in range(0, rest.shape[1], SPAN):
                        put(system, i, j, load(rest, i, j, SPAN))
                    raised[i], system[i, c] = tau0 + (1 - theta) / theta * (abs(rest[i, i]) + tau0), linear[i]
                if not factorise(system, raised, c):
                    return beta, effects, roots, factor, noise, fixed_df, noise_df, math.nan
                means[c] = -1
                substitute(system, means, c)
                for i in range(c):
                    own[1, i] = means[i] / max(own[0, i], 1e-12)
            settled = ascend(rest, linear, free, slab, (own, shared), tolerance)
            if settled:
                break
        for i in range(c):
            point[0, f + i] = own[0, i] * own[1, i]
        point[0, q] = -1
        substitute(root, point[0], f)

        # Whitened, the columns V_c S_c give what beta adds to Var(b), and the priors' roots the shrinkage.
        fixed_df, from_beta = float(f), 0.0
        for i in range(q):
            for unit in range(units):
                spread[i, unit] = cross[unit * stride, i] * psi / (1 + psi * blocks[unit * stride, 0, 0])
            for k in range(f):
                spread[i, units + k] = math.sqrt(diagonal[k]) if i == k else 0.0
            subtract(spread, i, root, spread, min(i, f), 0 if psi else units)
            variance = 1.0
            if i < f:
                for j in range(0, spread.shape[1], SPAN):
                    put(spread, i, j, load(spread, i, j, SPAN) * (1 / root[i, i]))
                for k in range(i + 1):
                    fixed_df -= spread[i, units + k] * spread[i, units + k]
            else:
                theta, mu = own[0, i - f], own[1, i - f]
                variance = theta * (own[2, i - f] + (1 - theta) * mu * mu)
                fixed_df += variance * rest[i - f, i - f]
            for unit in range(units):
                from_beta += variance * spread[i, unit] * spread[i, unit]

        left = seen = reliability = information = 0.0
        for unit in range(clusters):
            block, score = blocks[unit, 0, 0], -_times(cross, unit, point)
            variance, share = psi / (1 + psi * block), psi * block / (1 + psi * block)
            effect = effects[unit, 0] = variance * score
            roots[unit, 0, 0], left = variance, left + effect * (block * effect - 2 * score)
            seen, reliability, information = (
                seen + effect * effect,
                reliability + share,
                information + share * share,
            )
        moved = effects_df = 0.0
        if factor:  # as in `model.variance_components.update_factors`
            effects_df = reliability - from_beta * clusters / units / (factor * factor)
            step = (seen / (factor * factor) + boundary) / max(
                effects_df + factor * factor / (scale * scale), 0.5
            ) - 1
            stretch = max(min(reliability / (_DAMPING + information), max_step / abs(step)), 1.0)
            moved = abs(step) * math.sqrt(1 + information / 2)
            factor = math.sqrt(factor * factor * (1 + step * stretch) + 1e-14)
        if not math.isnan(squares):
            for i in range(q + 1):
                left += point[0, i] * _times(gram, i, point)
            df, before = rows - fixed_df - effects_df, noise
            noise_df = max(df, _MIN_NOISE_DF)
            noise = max((max(left, 0.0) + noise_df - max(df, 0.0)) / noise_df, _MIN_NOISE)
            moved = max(moved, abs(noise / before - 1) * math.sqrt(noise_df / 2))
        if moved < tolerance:
            break
        max_step, last = max_step / 2 if moved > last else max_step, moved
    for k in range(q):
        beta[order[k]] = point[0, k]
    for i in range(c):
        every[0, order[f + i]], every[1, order[f + i]], every[2, order[f + i]] = (
            own[0, i],
            own[1, i],
            own[2, i],
        )
    for unit in range(clusters):
        roots[unit, 0, 0] = math.sqrt(noise * roots[unit, 0, 0])
    return beta, effects, roots, factor, noise, fixed_df, noise_df, moved


@kernel
def draw_intercept_model(
    data: Arrays,
    inclusion: Doubles,
    precision: Doubles,
    slab: float,
    scale: float,
    factor: float,
    noise: float,
    exchanges: int,
    shocks: Doubles,
    stream: Stream,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """beta and the effects, and whether the precision was positive definite.

    `slab` is a candidate's prior precision. `shocks` are standard normal: (exchanges + 1) q, and then C.
    """
    size, blocks, sigma, q = len(precision), data[2], math.sqrt(noise), 0
    terms, diagonal, beta = np.empty(size, np.int64), np.empty(size), np.empty(size)
    for k in range(size):
        terms[q], diagonal[q], beta[k] = k, noise * (precision[k] if precision[k] else slab), 0
        q += uniform(stream) < inclusion[k]
    gram, cross = _bordered(data, terms, q, 0.0)
    root, point, effects = blank(q + 1, q + 1), blank(1, q + 1), np.empty((len(blocks), 1))
    factor, scale, point[0, q] = factor / sigma, scale / sigma, -1
    for exchange in range(exchanges + 1):
        _integrate(gram, cross, blocks, factor * factor, 1.0, root)
        if not factorise(root, diagonal, q):
            return beta, effects, False
        for k in range(q):
            root[k, q] += sigma * shocks[exchange * size + k]
        substitute(root, point[0], q)
        for unit in range(len(blocks)):  # for now its score, in units of sigma
            effects[unit, 0] = -_times(cross, unit, point) / sigma
        if exchange < exchanges:  # as in `effects.slice_sample`
            width = abs(factor) * (1 + 40 / math.sqrt(len(blocks)))
            density = _log_posterior(factor, blocks, effects, scale)
            for _ in range(_SLICE_SCANS):
                start, height = factor, density + math.log(1 - uniform(stream))
                low = start - width * uniform(stream)
                high = low + width
                for _ in range(SLICE_TRIES):
                    factor = low + (high - low) * uniform(stream)
                    density = _log_posterior(factor, blocks, effects, scale)
                    if density >= height:
                        break
                    low, high = (factor, high) if factor < start else (low, factor)
    for k in range(q):
        beta[terms[k]] = point[0, k]
    for unit in range(len(blocks)):
        root_of = factor / math.sqrt(1 + factor * factor * blocks[unit, 0, 0])
        effects[unit, 0] = (
            sigma * root_of * (root_of * effects[unit, 0] + shocks[(exchanges + 1) * size + unit])
        )
    return beta, effects, True


@routine
def _bordered(data: Arrays, terms: np.ndarray, q: int, squares: float) -> tuple[np.ndarray, np.ndarray]:
    """The first q of the terms' [[G v] [v' y'y]] and [S t]."""
    old_gram, old_cross, _, linear, scores = data
    gram, cross = blank(q + 1, q + 1), blank(len(scores), q + 1)
    for i in range(q):
        gram[i, q] = gram[q, i] = linear[terms[i]]
        for j in range(q):
            gram[i, j] = old_gram[np.uint64(terms[i]), np.uint64(terms[j])]
    gram[q, q] = squares
    for unit in range(len(scores)):
        cross[unit, q] = scores[unit, 0]
        for j in range(q):
            cross[unit, j] = old_cross[unit, 0, np.uint64(terms[j])]
    return gram, cross


@routine
def _integrate(
    gram: np.ndarray, cross: np.ndarray, blocks: np.ndarray, psi: float, scale: float, hessian: np.ndarray
) -> None:
    """hessian = scale (gram - sum_c V_c cross_c' cross_c)."""
    turned = np.empty((_BLOCK, gram.shape[1]))
    for i in range(len(gram)):
        for j in range(0, gram.shape[1], SPAN):
            put(hessian, i, j, scale * load(gram, i, j, SPAN))
    for first in range(0, len(cross) if psi else 0, _BLOCK):
        count = min(_BLOCK, len(cross) - first)
        for unit in range(count):
            root = math.sqrt(scale * psi / (1 + psi * blocks[first + unit, 0, 0]))
            for j in range(0, gram.shape[1], SPAN):
                put(turned, unit, j, root * load(cross, first + unit, j, SPAN))
        for i in range(len(gram)):
            subtract(hessian, i, turned, turned, count, i)


@routine
def _times(matrix: np.ndarray, i: int, point: np.ndarray) -> float:
    """matrix[i] . point[0]."""
    sums = double(zeros(SPAN))
    for j in range(0, matrix.shape[1], SPAN):
        sums = fma(load(matrix, i, j, SPAN), load(point, 0, j, SPAN), sums)
    return total(sums)


@routine
def _log_posterior(factor: float, blocks: np.ndarray, scores: np.ndarray, scale: float) -> float:
    psi = factor * factor
    sums, determinant = -psi / (scale * scale), 1.0
    for unit in range(len(blocks)):
        pivot = 1 + psi * blocks[unit, 0, 0]
        sums, determinant = sums + psi * scores[unit, 0] * scores[unit, 0] / pivot, determinant * pivot
        if determinant > 1e200:
            sums, determinant = sums - math.log(determinant), 1.0
    return (sums - math.log(determinant)) / 2
