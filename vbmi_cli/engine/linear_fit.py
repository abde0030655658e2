"""One linear mixed model on plain arrays, outside SHRIMP's loop: what the paper's simulations study."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from vbmi_cli.engine import collapsed, factorised
from vbmi_cli.engine.balance import balancing_score
from vbmi_cli.engine.posterior import LINEAR_SLAB, PUBLISHED_SLAB, Draw, Posterior, Prior
from vbmi_cli.engine.quadratic import Quadratic
from vbmi_cli.engine.sample import Sample

_TOLERANCE = 0.03


@dataclass(frozen=True)
class LinearFit:
    """The fit in the data's units, and what it takes to draw from it."""

    coefficients: np.ndarray  # (p,) posterior means
    intercept: float
    inclusion: np.ndarray  # (p,)
    residual_variance: float
    random_covariance: np.ndarray  # (l, l)
    posterior: Posterior
    _inference: ModuleType
    _data: Quadratic
    _prior: Prior
    _y: np.ndarray
    _gaps: tuple[np.ndarray, np.ndarray, np.ndarray]  # the missing rows' X, Z and clusters, standardised
    _units: tuple[float, float]  # y's centre and scale

    def _predict(self, parameters: Draw) -> np.ndarray:
        fixed, random, clusters = self._gaps
        eta = fixed @ parameters.coefficients + (random * parameters.effects[clusters]).sum(axis=1)
        return self._units[0] + self._units[1] * eta

    @property
    def missing_means(self) -> np.ndarray:
        """The means of q(y_mis), in row order. Its variance is `residual_variance`."""
        return self._predict(self.posterior.mean)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """y with its gaps filled: the parameters from their posterior, then the values."""
        drawn = self._inference.draw(self._data, self._prior, self.posterior, rng)
        completed = self._y.copy()
        completed[np.isnan(self._y)] = rng.normal(self._predict(drawn), self._units[1] * np.sqrt(drawn.noise))
        return completed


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

    standardised = posterior.mean.coefficients
    coefficients = (standardised[1:-1] + standardised[-1] * weights) * scale / scales
    at_centres = standardised[0] + standardised[-1] * design[p + 1].mean()
    factor = posterior.factor * scale / random_scales[:, None]
    gaps = design[: p + 2, missing].T, design[p + 2 : -1, missing].T, codes[missing]
    return LinearFit(
        coefficients,
        float(centre + scale * at_centres - centres @ coefficients),
        posterior.selection.inclusion[1:-1],
        posterior.mean.noise * scale**2,
        factor @ factor.T,
        posterior,
        inference,
        data,
        prior,
        y,
        gaps,
        (centre, scale),
    )
