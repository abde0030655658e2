"""A feature whose slope differs between the units of some level."""

import numpy as np

from vbmi_cli.engine.search.clues import Clues, Found, evident

_TRIED = 24
_CELLS = 100_000  # worked on at a time
_MAX_EFFECTS = 8  # of one cluster, over all its linear predictors
_MAX_SLOPES = 3
_UNITS_PER_VARIANCE = 3
# Imputing without the slope hides about this share of the variance of its estimate, or more.
_MATERIAL = 0.04


def find_slope(clues: Clues) -> list[Found]:
    """The most evident slope, at the innermost level that has one."""
    target, sample, terms = clues.target, clues.sample, clues.fit.terms
    width = len(terms.random) + 1
    if target.share < _MATERIAL or width > _MAX_SLOPES + 1 or width * target.outputs > _MAX_EFFECTS:
        return []
    features, rows = clues.factors[clues.ranked[:_TRIED]], sample.fit_rows
    residuals, weights = clues.fit.likelihood.residuals(sample, clues.fit, rows)
    threshold = evident(len(features) * len(clues.outputs) * sample.nesting.depth)
    for level in reversed(range(sample.nesting.depth)):
        firsts = np.flatnonzero(np.diff(sample.nesting.units(level, rows), prepend=-1))
        own = len(target.random[level]) + 1
        too_few = len(firsts) < _UNITS_PER_VARIANCE * own * (own + 1) // 2
        if own == 1 or too_few or own * len(firsts) > len(rows):
            continue
        z = np.zeros(len(features))
        step = max(_CELLS // len(rows), 1)
        for some in (slice(first, first + step) for first in range(0, len(features), step)):
            block = sample.design.take(features[some], rows)
            for output in clues.outputs:
                ratio, scores = slope_scores(block, residuals[output], weights[output], firsts)
                material = target.share * (ratio - 1) > _MATERIAL * ratio
                z[some] = np.maximum(z[some], material * scores)
        z[np.isin(features, target.random[level])] = 0
        if z.max() > threshold:
            return [Found("random_slope", int(features[z.argmax()]), float(z.max()), level)]
    return []


def slope_scores(
    block: np.ndarray, residuals: np.ndarray, weights: np.ndarray, firsts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's ratio of variances, and its z score. `firsts` has each unit's first row.

    With x centred in each unit, u = sum r x has the variance v = sum w x^2 if the slopes are equal. The ratio
    sum u^2 / sum v is then a scaled chi-square, which Wilson and Hilferty's cube root makes normal.
    """
    means = np.add.reduceat(block * weights, firsts, axis=1) / (np.add.reduceat(weights, firsts) + 1e-20)
    x = block - np.repeat(means, np.diff(firsts, append=len(weights)), axis=1)
    u = np.add.reduceat(x * residuals, firsts, axis=1, dtype=np.float64)
    v = np.add.reduceat(x * x * weights, firsts, axis=1, dtype=np.float64)
    total, own = v.sum(axis=1) + 1e-6 * weights.sum(), np.square(x * residuals, dtype=np.float64)
    u -= v * (u.sum(axis=1) / total)[:, None]
    df = 2 * total**2 / (2 * np.square(v).sum(axis=1) + np.square(own).sum(axis=1) + 1e-30)
    ratio = np.square(u).sum(axis=1) / np.maximum(total, own.sum(axis=1))
    variance = 2 / (9 * np.clip(df, 1, len(firsts)))
    return ratio, (np.cbrt(ratio) - 1 + variance) / np.sqrt(variance)
