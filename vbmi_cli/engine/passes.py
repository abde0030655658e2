"""Compiled passes over the rows of the design: float32 for the rows, float64 for what is summed from them.

The design is (P, n), so that a feature is contiguous. A model reads it through `features` and `outputs`
(q,), which say what each coefficient multiplies and which linear predictor it joins, and through
`random` (width,), the features with a random effect. Effects are (C, L * width).
"""

import numpy as np

from vbmi_cli.engine.compiled import kernel, subroutine

_BLOCK = 1024  # rows whose features stay in cache from the prediction to the gradient
_ONE, _HALF = np.float32(1), np.float32(0.5)

# (features, outputs, coefficients, random, effects)
Predictor = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def gather(design: np.ndarray, features: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """design[features][:, rows], (q, m)."""
    block = np.empty((len(features), len(rows)), np.float32)
    for k in range(len(features)):
        source, destination = design[features[k]], block[k]
        for i in range(len(rows)):
            destination[i] = source[np.uint64(rows[i])]
    return block


@kernel
def add_cluster_sums(
    block: np.ndarray, weights: np.ndarray, clusters: np.ndarray, totals: np.ndarray
) -> None:
    """totals[c, k] += sum of weights[i] * block[k, i] over the rows i of cluster c. `clusters` is sorted."""
    start = 0
    while start < len(clusters):
        stop = start + 1
        while stop < len(clusters) and clusters[stop] == clusters[start]:
            stop += 1
        own = weights[start:stop]
        for k in range(len(block)):
            values, total = block[k, start:stop], 0.0
            for i in range(len(own)):
                total += np.float64(own[i]) * values[i]
            totals[clusters[start], k] += total
        start = stop


@kernel
def variances(design: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each feature's variance over the rows where `used` is 1, (P,); exactly 0 for a constant."""
    first, count = 0, 0.0
    for i in range(len(used)):
        count += used[i]
    while used[first] == 0:
        first += 1
    result = np.empty(len(design))
    for k in range(len(design)):
        values, origin = design[k], design[k, first]
        total = squares = np.float32(0)
        for i in range(len(used)):
            shifted = (values[i] - origin) * used[i]
            total += shifted
            squares += shifted * shifted
        result[k] = max(float(squares / count - (total / count) ** 2), 0.0)
    return result


@kernel
def predict_rows(
    design: np.ndarray, clusters: np.ndarray, predictor: Predictor, rows: np.ndarray
) -> np.ndarray:
    """The linear predictors of some rows, (L, m)."""
    features, outputs, coefficients, random, effects = predictor
    eta = np.zeros((effects.shape[1] // len(random), len(rows)))
    for k in range(len(features)):
        if coefficients[k] != 0:
            values, total = design[features[k]], eta[outputs[k]]
            for i in range(len(rows)):
                total[i] += coefficients[k] * values[np.uint64(rows[i])]
    for column in range(effects.shape[1]):
        values, total = design[random[column % len(random)]], eta[column // len(random)]
        for i in range(len(rows)):
            total[i] += effects[clusters[rows[i]], column] * values[rows[i]]
    return eta


@kernel
def predict_all(design: np.ndarray, starts: np.ndarray, predictor: Predictor) -> np.ndarray:
    """The linear predictors of every row, (L, n)."""
    eta = np.empty((predictor[4].shape[1] // len(predictor[3]), design.shape[1]), np.float32)
    cluster = 0
    for start in range(0, design.shape[1], _BLOCK):
        while starts[cluster + 1] <= start:
            cluster += 1
        _predict_block(design, starts, cluster, predictor, start, min(start + _BLOCK, design.shape[1]), eta)
    return eta


@kernel
def score(
    design: np.ndarray,
    starts: np.ndarray,
    predictor: Predictor,
    spread: np.ndarray,
    outcome: np.ndarray,
    classes: np.ndarray,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradient of a categorical log-likelihood, averaged over eta +- ln(spread[c]), in one pass.

    With one linear predictor it is cumulative, and `edges` (K + 1,) has the cuts between two far ends.
    With more it is multinomial, and classes[0] is the reference. Rows in no class add nothing.
    Returns the gradients for the coefficients (q,), the effects (C, l) and the cuts (K + 1,), and the
    residuals (L, n), which are the gradient for eta.
    """
    features, outputs, _, random, effects = predictor
    rows, count = design.shape[1], spread.shape[1]
    gradient, cluster_gradient = np.zeros(len(features)), np.zeros(effects.shape)
    cut_gradient = np.zeros(len(edges))
    residual = np.empty((count, rows), np.float32)
    factors, work = np.empty((count, _BLOCK), np.float32), np.empty((3, _BLOCK), np.float32)
    first = 0
    for start in range(0, rows, _BLOCK):
        stop = min(start + _BLOCK, rows)
        while starts[first + 1] <= start:
            first += 1
        last = first + 1
        while starts[last] < stop:
            last += 1
        _predict_block(design, starts, first, predictor, start, stop, residual)
        for c in range(first, last):
            for output in range(count):
                own = factors[output, max(starts[c], start) - start : min(starts[c + 1], stop) - start]
                for i in range(len(own)):
                    own[i] = spread[c, output]
        if count == 1:
            _cumulative(
                residual[0, start:stop], factors[0], outcome[start:stop], classes, edges, work, cut_gradient
            )
        else:
            _multinomial(residual, start, factors, outcome[start:stop], classes, work)
        for k in range(len(features)):
            gradient[k] += _dot(design[features[k], start:stop], residual[outputs[k], start:stop])
        for c in range(first, last):
            low, high = max(starts[c], start), min(starts[c + 1], stop)
            for column in range(effects.shape[1]):
                values = design[random[column % len(random)], low:high]
                cluster_gradient[c, column] += _dot(values, residual[column // len(random), low:high])
    return gradient, cluster_gradient, cut_gradient, residual


@subroutine
def _predict_block(
    design: np.ndarray,
    starts: np.ndarray,
    cluster: int,
    predictor: Predictor,
    start: int,
    stop: int,
    eta: np.ndarray,
) -> None:
    features, outputs, coefficients, random, effects = predictor
    for output in range(len(eta)):
        total = eta[output, start:stop]
        for i in range(len(total)):
            total[i] = 0
    k = 0
    while k < len(features):
        total = eta[outputs[k], start:stop]
        if k + 8 <= len(features) and outputs[k + 7] == outputs[k]:
            _add_eight(total, coefficients[k : k + 8], design, features[k : k + 8], start, stop)
            k += 8
        else:
            _add_multiple(total, coefficients[k], design[features[k], start:stop])
            k += 1
    while starts[cluster] < stop:
        low, high = max(starts[cluster], start), min(starts[cluster + 1], stop)
        for column in range(effects.shape[1]):
            values = design[random[column % len(random)], low:high]
            _add_multiple(eta[column // len(random), low:high], effects[cluster, column], values)
        cluster += 1


@subroutine
def _add_multiple(total: np.ndarray, multiple: float, values: np.ndarray) -> None:
    single = np.float32(multiple)
    if single != 0:
        for i in range(len(total)):
            total[i] += single * values[i]


@subroutine
def _add_eight(
    total: np.ndarray, multiples: np.ndarray, design: np.ndarray, features: np.ndarray, start: int, stop: int
) -> None:
    """`_add_multiple` for eight features: the pass waits on memory, and eight streams wait together."""
    single = np.float32
    a, b, c, d = single(multiples[0]), single(multiples[1]), single(multiples[2]), single(multiples[3])
    e, f, g, h = single(multiples[4]), single(multiples[5]), single(multiples[6]), single(multiples[7])
    x0, x1 = design[features[0], start:stop], design[features[1], start:stop]
    x2, x3 = design[features[2], start:stop], design[features[3], start:stop]
    x4, x5 = design[features[4], start:stop], design[features[5], start:stop]
    x6, x7 = design[features[6], start:stop], design[features[7], start:stop]
    for i in range(len(total)):
        half = total[i] + a * x0[i] + b * x1[i] + c * x2[i] + d * x3[i]
        total[i] = half + e * x4[i] + f * x5[i] + g * x6[i] + h * x7[i]


@subroutine
def _dot(left: np.ndarray, right: np.ndarray) -> np.float32:
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@subroutine
def _exp(x: np.float32) -> np.float32:
    """exp(x) to five digits for |x| <= 30, as (Taylor series at x / 64)^64. Unlike libm's, it vectorises."""
    t = min(max(x, np.float32(-30)), np.float32(30)) * np.float32(1 / 64)
    y = np.float32(1 / 720) + t * np.float32(1 / 5040)
    y = np.float32(1 / 6) + t * (np.float32(1 / 24) + t * (np.float32(1 / 120) + t * y))
    y = _ONE + t * (_ONE + t * (_HALF + t * y))
    for _ in range(6):
        y *= y
    return y


@subroutine
def _cumulative(
    eta: np.ndarray,
    factor: np.ndarray,
    outcome: np.ndarray,
    classes: np.ndarray,
    edges: np.ndarray,
    work: np.ndarray,
    cut_gradient: np.ndarray,
) -> None:
    """Replace eta by (1 - F(eta - cut_k)) - F(eta - cut_{k+1}) for a row in class k, F the logistic curve."""
    below, above = work[0], work[1]
    for i in range(len(eta)):
        below[i] = above[i] = 0
    for k in range(len(classes)):
        level, low, high = classes[k], edges[k], edges[k + 1]
        for i in range(len(eta)):
            member = np.float32(outcome[i] == level)
            below[i] += member * low
            above[i] += member * high
    for i in range(len(eta)):
        half = _HALF * np.float32(outcome[i] >= 0)
        low, high = _exp(eta[i] - below[i]), _exp(above[i] - eta[i])
        low = half * (_ONE / (_ONE + low * factor[i]) + factor[i] / (factor[i] + low))
        high = half * (_ONE / (_ONE + high * factor[i]) + factor[i] / (factor[i] + high))
        below[i], above[i], eta[i] = low, high, low - high
    for k in range(2, len(classes)):
        level, previous, total = classes[k], classes[k - 1], np.float32(0)
        for i in range(len(eta)):
            total += above[i] * np.float32(outcome[i] == previous) - below[i] * np.float32(
                outcome[i] == level
            )
        cut_gradient[k] += total


@subroutine
def _multinomial(
    eta: np.ndarray,
    start: int,
    factors: np.ndarray,
    outcome: np.ndarray,
    classes: np.ndarray,
    work: np.ndarray,
) -> None:
    """Replace eta_k by [y = class k + 1] - exp(eta_k) / (1 + sum_j exp(eta_j)), in the block from `start`."""
    more, less, top, size = work[0], work[1], work[2], len(outcome)
    for i in range(size):
        top[i] = 0
    for k in range(len(eta)):
        odds = eta[k, start : start + size]
        for i in range(size):
            top[i] = _HALF * (top[i] + odds[i] + abs(top[i] - odds[i]))  # the larger, without a branch
    for i in range(size):
        more[i] = less[i] = _exp(-top[i])
    for k in range(len(eta)):
        odds, factor = eta[k, start : start + size], factors[k]
        for i in range(size):
            odds[i] = _exp(odds[i] - top[i])
            more[i] += odds[i] * factor[i]
            less[i] += odds[i] / factor[i]
    for k in range(len(eta)):
        odds, factor, level = eta[k, start : start + size], factors[k], classes[k + 1]
        for i in range(size):
            share = _HALF * odds[i] * (factor[i] / more[i] + _ONE / (factor[i] * less[i]))
            odds[i] = np.float32(outcome[i] == level) - share * np.float32(outcome[i] >= 0)
