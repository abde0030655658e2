"""One linear mixed model on plain arrays, outside SHRIMP's loop: what the paper's simulations study."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine import collapsed, factorised
from vbmi_cli.engine.balance import balancing_score
from vbmi_cli.engine.posterior import LINEAR_SLAB, PUBLISHED_SLAB, Posterior, Prior
from vbmi_cli.engine.sample import Sample

_TOLERANCE = 0.03


class LinearFit(NamedTuple):
    coefficients: np.ndarray  # (p,) posterior means, in the data's units
    draw: Callable[[np.random.Generator], np.ndarray]  # y with its gaps filled


def fit_linear(
    predictors: np.ndarray, y: np.ndarray, clusters: np.ndarray, random: np.ndarray | None, preset: str
) -> LinearFit:
    """Fit y = intercept + X beta + Z b_c + e with X = `predictors` (n, p) and Z = `random` (n, l).

    y is NaN where missing. Z is the whole random design; None means a random intercept.
    """
    random = np.ones((len(y), 1)) if random is None else random
    (n, p), width, missing = predictors.shape, random.shape[1], np.isnan(y)
    centres, scales = predictors.mean(axis=0), predictors.std(axis=0)
    scales[scales == 0] = 1
    random_scales = np.sqrt((random**2).mean(axis=0))
    centre, scale = float(y[~missing].mean()), float(y[~missing].std()) or 1.0

    # Rows of the design: the intercept, X, the balancing score, Z, y.
    design = np.zeros((p + width + 3, n), np.float32)
    design[0], design[1 : p + 1] = 1, ((predictors - centres) / scales).T
    design[p + 2 : -1], design[-1] = (random / random_scales).T, np.nan_to_num((y - centre) / scale)
    weights = np.zeros(p)
    if preset != "published" and missing.any():
        score = balancing_score(
            design[: p + 1], np.arange(1, p + 1), np.flatnonzero(~missing), np.flatnonzero(missing)
        )
        design[p + 1], weights = score.values, score.direction[1:]

    codes = np.unique(clusters, return_inverse=True)[1]
    order, count = np.argsort(codes, kind="stable"), codes.max() + 1
    starts = codes[order].searchsorted(np.arange(count + 1))
    sample = Sample(design.take(order, axis=1), starts, codes[order], np.zeros((count, 0)), y[order])
    data = sample.linear_model(np.arange(p + 2), np.arange(p + 2, p + 2 + width), len(design) - 1)

    inference, slab = (factorised, PUBLISHED_SLAB) if preset == "published" else (collapsed, LINEAR_SLAB)
    prior = Prior(slab, np.concatenate([[1e-6], np.zeros(p), [2.5**-2]]), width, 1.0)
    posterior = inference.fit(data, prior, Posterior.start(prior, count, width), _TOLERANCE)

    def draw(rng: np.random.Generator) -> np.ndarray:
        drawn, completed = inference.draw(data, prior, posterior, rng), y.copy()
        eta = design[: p + 2, missing].T @ drawn.coefficients
        eta += (design[p + 2 : -1, missing].T * drawn.effects[codes[missing]]).sum(axis=1)
        completed[missing] = rng.normal(centre + scale * eta, scale * np.sqrt(drawn.noise))
        return completed

    standardised = posterior.mean.coefficients
    return LinearFit((standardised[1:-1] + standardised[-1] * weights) * scale / scales, draw)
