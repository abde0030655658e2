"""A categorical log-likelihood's derivatives in the linear predictors of some rows.

They are averaged over eta +- spread[c], (C, L). With one linear predictor the model is cumulative, and the
terms in its free cuts alone are left out. With more it is multinomial, and classes[0] is the reference.
"""

from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles, Integers, Singles, Singles2
from vbmi_cli.engine.kernels.jit.decorators import long_kernel, routine
from vbmi_cli.engine.kernels.jit.simd import WIDE, Vector, fma, load, put, root, total, zeros
from vbmi_cli.engine.kernels.rows.cross_products import Weights
from vbmi_cli.engine.kernels.rows.storage import padded

_FAR = 1e6  # the cuts below the first class and above the last
_ANSWER, _SCALE = 0, 1


class Derivatives(NamedTuple):
    residuals: np.ndarray  # (L, padded rows): the gradient for eta
    weights: Weights  # minus the second derivatives; the extra columns are those by eta and each free cut
    by_cut: np.ndarray  # each free cut's gradient; or for a Hessian, its diagonal


def derivatives(
    eta: np.ndarray,
    cuts: np.ndarray,
    spread: np.ndarray,
    clusters: np.ndarray,
    rows: np.ndarray,
    outcome: np.ndarray,
    classes: np.ndarray,
    scales: np.ndarray | None = None,
) -> Derivatives:
    """For `eta` (L, m). With the rows' `scales` (m,), all of a Hessian's weights; without, their diagonal."""
    count, room, curved = len(eta), padded(len(rows)), scales is not None
    (residuals, factors, diagonal), by_row = (
        np.empty((3, count, room), np.float32),
        np.empty((2, room), np.float32),
    )
    by_row[_SCALE] = 1
    if scales is not None:
        by_row[_SCALE, : len(rows)] = scales
    lay_out(eta, np.exp(spread, dtype=np.float32), clusters, rows, outcome, residuals, factors, by_row)
    if count > 1:
        shares = np.empty((2 * count, room if curved else WIDE), np.float32)
        multinomial(residuals, factors, by_row, len(rows), classes, diagonal, shares, curved)
        return Derivatives(residuals, Weights(diagonal, shares), cuts)
    edges = np.concatenate([(-_FAR, 0), cuts, (_FAR,)], dtype=np.float32)
    extra, by_cut = np.empty((len(cuts) * curved, room), np.float32), np.zeros(len(cuts))
    cumulative(residuals, factors, by_row, len(rows), classes, edges, diagonal, extra, by_cut)
    return Derivatives(residuals, Weights(diagonal, extra=extra), by_cut)


@long_kernel
def lay_out(
    eta: Singles2,
    by_cluster: Singles2,
    clusters: Integers,
    rows: Integers,
    outcome: Singles,
    etas: Singles2,
    factors: Singles2,
    by_row: Singles2,
) -> None:
    """Each row's eta, exp(spread) and answer, in whole vectors. A lane in no class adds nothing."""
    for output in range(len(eta)):
        for i in range(np.uint64(len(rows))):
            etas[output, i] = eta[output, i]
            factors[output, i] = by_cluster[np.uint64(clusters[np.uint64(rows[i])]), output]
        put(etas, output, len(rows), zeros(WIDE))
        put(factors, output, len(rows), zeros(WIDE) + 1)
    for i in range(np.uint64(len(rows))):
        by_row[_ANSWER, i] = outcome[np.uint64(rows[i])]
    put(by_row, _ANSWER, len(rows), zeros(WIDE) - 1)


@routine
def _exp(x: Vector) -> Vector:
    """exp(x) to five digits for |x| <= 30, as (Taylor series at x / 64)^64."""
    t = min(max(x, -30), 30) * (1 / 64)
    y = fma(t, fma(t, fma(t, fma(t, 1 / 5040, 1 / 720), 1 / 120), 1 / 24), 1 / 6)
    y = fma(t, fma(t, fma(t, y, 1 / 2), 1), 1)
    for _ in range(6):
        y *= y
    return y


@routine
def _tail(x: Vector, factor: Vector) -> tuple[Vector, Vector]:
    """1 - F and F (1 - F) for the logistic curve F, each summed over x +- ln(factor)."""
    odds = _exp(x)
    more, less = odds * factor, odds / factor
    above, below = 1 / (1 + more), 1 / (1 + less)
    return above + below, fma(above * more, above, below * less * below)


@long_kernel
def cumulative(
    etas: Singles2,
    factors: Singles2,
    by_row: Singles2,
    length: int,
    classes: Singles,
    edges: Singles,
    diagonal: Singles2,
    extra: Singles2,
    by_cut: Doubles,
) -> None:
    """A row in class k has the residual (1 - F(eta - cut_k)) - F(eta - cut_{k+1}), and W is the sum of
    F (1 - F) at those two. Each part also goes to its own cut. The residuals take the place of `etas`.
    """
    for i in range(0, length, WIDE):
        eta, answer, factor = (
            load(etas, 0, i, WIDE),
            load(by_row, _ANSWER, i, WIDE),
            load(factors, 0, i, WIDE),
        )
        lower = upper = half = zeros(WIDE)
        for k in range(len(classes)):
            member = answer == classes[k]
            lower, upper = fma(member, edges[k], lower), fma(member, edges[k + 1], upper)
            half = fma(member, 0.5, half)
        low, low_weight = _tail(eta - lower, factor)
        high, high_weight = _tail(upper - eta, factor)
        put(etas, 0, i, half * (low - high))
        half *= load(by_row, _SCALE, i, WIDE)
        put(diagonal, 0, i, half * (low_weight + high_weight))
        for cut in range(len(by_cut)):
            over, under = half * (answer == classes[cut + 2]), half * (answer == classes[cut + 1])
            if len(extra):
                mixed = fma(low_weight, over, high_weight * under)
                put(extra, cut, i, 0 - mixed)
                by_cut[cut] += total(mixed)
            else:
                by_cut[cut] += total(high * under - low * over)


@long_kernel
def multinomial(
    etas: Singles2,
    factors: Singles2,
    by_row: Singles2,
    length: int,
    classes: Singles,
    diagonal: Singles2,
    shares: Singles2,
    curved: bool,
) -> None:
    """With p_k = exp(eta_k) / (1 + sum_j exp(eta_j)), the residual is [y = class k + 1] - p_k, and W is
    diag(p) - p p'. The residuals take the place of `etas`. Unless `curved`, `shares` is only room to work in.
    """
    count = len(etas)
    for i in range(0, length, WIDE):
        answer, scale, top = load(by_row, _ANSWER, i, WIDE), load(by_row, _SCALE, i, WIDE), zeros(WIDE)
        counted, at, half = answer == classes[0], i * curved, root(0.5 * scale)
        for k in range(count):
            top, counted = max(top, load(etas, k, i, WIDE)), counted + (answer == classes[k + 1])
        all_more = all_less = _exp(0 - top)
        for k in range(count):
            odds, factor = _exp(load(etas, k, i, WIDE) - top), load(factors, k, i, WIDE)
            more, less = odds * factor, odds / factor
            put(shares, k, at, more)
            put(shares, count + k, at, less)
            all_more, all_less = all_more + more, all_less + less
        all_more, all_less = counted / all_more, counted / all_less
        for k in range(count):
            p, r = load(shares, k, at, WIDE) * all_more, load(shares, count + k, at, WIDE) * all_less
            put(shares, k, at, half * p)
            put(shares, count + k, at, half * r)
            put(etas, k, i, (answer == classes[k + 1]) - 0.5 * (p + r))
            put(diagonal, k, i, scale * max(0.5 * fma(p, 1 - p, r * (1 - r)), 0))


@long_kernel
def thinned_rows(rows: Integers, residuals: Singles2, size: int) -> tuple[np.ndarray, np.ndarray]:
    """About `size` of the rows for a rough Hessian, systematically drawn, and their weights: 1 / chance.

    Half of a row's chance follows its residuals (L, padded rows), which keeps the rare answers and the rows
    like them.
    """
    chances = np.empty(residuals.shape[1], np.float32)
    for i in range(0, len(rows), WIDE):
        put(chances, 0, i, zeros(WIDE) + size / (2 * len(rows)))
    for k in range(len(residuals)):
        sizes = zeros(WIDE) + 1e-20
        for i in range(0, len(rows), WIDE):
            sizes += max(load(residuals, k, i, WIDE), 0 - load(residuals, k, i, WIDE))
        scale = size / (2 * len(residuals) * total(sizes))
        for i in range(0, len(rows), WIDE):
            own = load(residuals, k, i, WIDE)
            put(chances, 0, i, fma(max(own, 0 - own), scale, load(chances, 0, i, WIDE)))
    kept, weights = np.empty(size + 2, np.int64), np.empty(size + 2, np.float32)
    reached, count = 0.0, 0
    for i in range(len(rows)):
        chance = min(float(chances[i]), 1.0)
        kept[count], weights[count] = rows[i], 1 / chance
        reached += chance
        count = min(int(reached), size + 1)
    return kept[:count], weights[:count]
