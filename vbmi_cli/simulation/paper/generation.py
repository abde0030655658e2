"""Synthetic data from a design: y depends on x'beta + z'b, and a second layer u on y."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, expit, softmax, xlog1py, xlogy

from vbmi_cli.simulation.deletion import draw_deletions, standardised
from vbmi_cli.simulation.paper.design import StudyDesign

# Weight and Beta density of each peak in the curve that the paper takes from Johnstone and Lu.
PEAKS = ((0.7 / 20, 1500, 3000), (0.5 / 20, 1200, 900), (0.5 / 20, 600, 160))
SHARE_DRAWS = 1_000_000


@dataclass(frozen=True)
class TrueParameters:
    """What every replicate of a study shares."""

    beta: np.ndarray  # (p, K): K = 1, or one column per category
    theta: np.ndarray  # the second layer's coefficients; empty without one


@dataclass(frozen=True)
class Replicate:
    """One replicate, sorted by cluster."""

    x: np.ndarray  # (n, p)
    z: np.ndarray  # (n, l): the whole random design, the intercept first if it has one
    clusters: np.ndarray  # (n,)
    y: np.ndarray  # (n,) before deletion: numbers, 0 and 1, or 1 to K
    missing: np.ndarray  # (n,) bool
    u: np.ndarray  # (n,) for a continuous y, else one per cluster; empty without a second layer

    @property
    def incomplete_y(self) -> np.ndarray:
        return np.where(self.missing, np.nan, self.y)


def three_peaks(count: int) -> np.ndarray:
    """beta_k = sum over the peaks of weight * Beta(k / p | a, b), for k = 1..p."""
    t = np.arange(1, count + 1) / count
    peaks = [w * np.exp(xlogy(a - 1, t) + xlog1py(b - 1, -t) - betaln(a, b)) for w, a, b in PEAKS]
    return np.sum(peaks, axis=0)


def outcome_levels(design: StudyDesign) -> np.ndarray:
    """The values that a binary or categorical y takes; empty for a continuous one."""
    levels = {"continuous": [], "binary": [0, 1], "categorical": range(1, design.outcome.categories + 1)}
    return np.array(levels[design.outcome.type], dtype=float)


def draw_parameters(design: StudyDesign, rng: np.random.Generator) -> TrueParameters:
    return TrueParameters(_draw_beta(design, rng), _draw_theta(design, rng))


def _draw_beta(design: StudyDesign, rng: np.random.Generator) -> np.ndarray:
    effects, count = design.effects, design.predictors.count
    beta = np.zeros((count, design.outcome.categories if design.outcome.type == "categorical" else 1))
    if effects.pattern == "three_peaks":
        beta[:, 0] = three_peaks(count)
    elif effects.pattern == "listed":
        beta[: len(effects.values), 0] = effects.values
    else:
        alpha = rng.standard_normal((effects.nonzero or count, beta.shape[1]))
        beta[: len(alpha)] = effects.norm * alpha / np.linalg.norm(alpha, axis=0)
    return beta


def _draw_theta(design: StudyDesign, rng: np.random.Generator) -> np.ndarray:
    layer = design.second_layer
    if layer is None:
        return np.empty(0)
    if design.outcome.type == "continuous":
        return np.array([layer.intercept, layer.slope])
    return layer.coefficient_sd * rng.standard_normal(design.cluster_size[0])


def draw_sample(design: StudyDesign, parameters: TrueParameters, rng: np.random.Generator) -> Replicate:
    sizes = rng.integers(design.cluster_size[0], design.cluster_size[-1] + 1, design.clusters)
    clusters = np.repeat(np.arange(design.clusters), sizes)
    x = _draw_predictors(design, len(clusters), rng)
    z = _draw_random_design(design, len(clusters), rng)
    b = _draw_random_effects(design, design.clusters, parameters.beta.shape[1], rng)
    eta = design.outcome.intercept + x @ parameters.beta + np.einsum("nl,nlk->nk", z, b[clusters])
    y = _draw_outcome(design, eta, rng)
    u = _draw_second_layer(design, parameters.theta, y, clusters, rng)
    return Replicate(x, z, clusters, y, _draw_missing(design, x, y, rng), u)


def _draw_predictors(design: StudyDesign, rows: int, rng: np.random.Generator) -> np.ndarray:
    """x (n, p) with Cov(x_j, x_k) = sd^2 * correlation^|j - k|."""
    rho = design.predictors.correlation
    x = rng.standard_normal((rows, design.predictors.count))
    if rho:
        for k in range(1, x.shape[1]):
            x[:, k] = rho * x[:, k - 1] + np.sqrt(1 - rho**2) * x[:, k]
    return design.predictors.sd * x


def predictor_covariance(design: StudyDesign, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The block of Cov(x) at the given predictors."""
    return design.predictors.sd**2 * design.predictors.correlation ** np.abs(rows[:, None] - columns)


def _draw_random_design(design: StudyDesign, rows: int, rng: np.random.Generator) -> np.ndarray:
    random = design.random_effects
    return np.hstack([np.ones((rows, int(random.intercept))), rng.standard_normal((rows, random.slopes))])


def _draw_random_effects(
    design: StudyDesign, clusters: int, scores: int, rng: np.random.Generator
) -> np.ndarray:
    """b (clusters, l, K), or (clusters, l, 1) when the categories share theirs."""
    random = design.random_effects
    shape = (clusters, random.intercept + random.slopes, scores if random.by_category else 1)
    return np.sqrt(random.variance) * rng.standard_normal(shape)


def _draw_outcome(design: StudyDesign, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if design.outcome.type == "continuous":
        return eta[:, 0] + design.outcome.residual_sd * rng.standard_normal(len(eta))
    if design.outcome.type == "binary":
        return (rng.random(len(eta)) < expit(eta[:, 0])).astype(float)
    # The largest of eta + Gumbel noise is a draw from softmax(eta).
    return np.argmax(eta + rng.gumbel(size=eta.shape), axis=1) + 1.0


def _draw_second_layer(
    design: StudyDesign, theta: np.ndarray, y: np.ndarray, clusters: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """u = theta_0 + theta_1 y + v_cluster + e for a continuous y; else u = Y theta + e, by cluster."""
    layer = design.second_layer
    if layer is None:
        return np.empty(0)
    if design.outcome.type == "continuous":
        mean = theta[0] + theta[1] * y + layer.cluster_sd * rng.standard_normal(design.clusters)[clusters]
    else:
        mean = y.reshape(design.clusters, -1) @ theta
    return mean + layer.residual_sd * rng.standard_normal(len(mean))


def _draw_missing(design: StudyDesign, x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    missing = design.missing
    cause = {"mcar": np.zeros(len(y)), "mar": x[:, missing.predictor - 1], "mnar": y}[missing.mechanism]
    return draw_deletions(missing.strength * standardised(cause), missing.rate, rng)


def true_shares(design: StudyDesign, beta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """P(y = level) for each level, averaged over a million draws of the linear predictor."""
    active = np.flatnonzero(beta.any(axis=1))
    covariance = beta[active].T @ predictor_covariance(design, active, active) @ beta[active]
    total, batches = np.zeros(len(outcome_levels(design))), 20
    for _ in range(batches):
        rows = SHARE_DRAWS // batches // 2
        eta = rng.multivariate_normal(np.zeros(len(covariance)), covariance, rows)
        b = _draw_random_effects(design, rows, beta.shape[1], rng)
        eta += np.einsum("nl,nlk->nk", _draw_random_design(design, rows, rng), b)
        # Mirrored draws halve the work, and make a symmetric design's shares exact.
        eta = design.outcome.intercept + np.vstack([eta, -eta])
        if design.outcome.type == "binary":
            eta = np.hstack([np.zeros_like(eta), eta])
        total += softmax(eta, axis=1).mean(axis=0)
    return total / batches
