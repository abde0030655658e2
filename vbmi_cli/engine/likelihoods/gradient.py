"""The compiled pass that gives a categorical model its gradient."""

import numpy as np

from vbmi_cli.engine.compiled import kernel, subroutine
from vbmi_cli.engine.passes import BLOCK, Predictor, cluster_end, copy_rows, dot, predict_block

_ONE, _HALF = np.float32(1), np.float32(0.5)


@kernel
def score(
    design: np.ndarray,
    clusters: np.ndarray,
    predictor: Predictor,
    rows: np.ndarray,
    spread: np.ndarray,
    outcome: np.ndarray,
    classes: np.ndarray,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradient of a categorical log-likelihood, averaged over eta +- ln(spread[c]).

    With one linear predictor it is cumulative, and `edges` (K + 1,) has the cuts between two far ends.
    With more it is multinomial, and classes[0] is the reference. Rows in no class add nothing.
    Returns the gradients for the coefficients (q,), the effects (C, l) and the cuts (K + 1,), and the
    residuals (L, m), which are the gradient for eta.
    """
    features, outputs, _, random, effects = predictor
    count, length = spread.shape[1], min(len(rows), BLOCK) + 16
    gradient, cut_gradient = np.zeros(len(features)), np.zeros(len(edges))
    cluster_gradient = np.zeros(effects.shape)
    residual, block = np.empty((count, len(rows)), np.float32), np.empty((len(features), length), np.float32)
    factors, work = np.empty((count, length), np.float32), np.empty((4, length), np.float32)
    for start in range(0, len(rows), BLOCK):
        some = rows[start : start + BLOCK]
        stop, answers = start + len(some), work[3, : len(some)]
        copy_rows(design, features, some, block)
        predict_block(design, clusters, predictor, some, block, residual, start)
        for i in range(len(some)):
            answers[i] = outcome[some[i]]
        for output in range(count):
            for i in range(len(some)):
                factors[output, i] = spread[clusters[some[i]], output]
        if count == 1:
            _cumulative(residual[0, start:stop], factors[0], answers, classes, edges, work, cut_gradient)
        else:
            _multinomial(residual, start, factors, answers, classes, work)
        for k in range(len(features)):
            gradient[k] += dot(residual[outputs[k], start:stop], block[k])
        low = 0
        while low < len(some):
            high = cluster_end(clusters, some, low)
            for column in range(effects.shape[1]):
                values, errors = design[random[column % len(random)]], residual[column // len(random), start:]
                total = np.float32(0)
                for i in range(low, high):
                    total += errors[i] * values[some[i]] if column % len(random) else errors[i]
                cluster_gradient[clusters[some[low]], column] += total
            low = high
    return gradient, cluster_gradient, cut_gradient, residual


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
            total += above[i] * np.float32(outcome[i] == previous)
            total -= below[i] * np.float32(outcome[i] == level)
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
