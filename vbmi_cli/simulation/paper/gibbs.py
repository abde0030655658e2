"""A Gibbs sampler for the mixed model of R's pan with one response: every predictor in, no selection.

    y_i = X_i beta + Z_i b_i + e_i,   b_i ~ N(0, Psi),   e_i ~ N(0, sigma^2 I)

beta is flat, 1 / sigma^2 ~ Wishart(1, 1 / s) and Psi^-1 ~ Wishart(l, I / s), where s is a tenth of the
least-squares residual variance. Rows without a response add nothing to the posterior, so the chain runs
on the others' cross-products, with X = Q R and gamma = R beta: an iteration costs O(p * clusters * l).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from vbmi_cli.engine.compiled import kernel, routine
from vbmi_cli.simulation.paper.design import GibbsOptions

PRIOR_SCALE = 0.1


@dataclass(frozen=True)
class GibbsFit:
    """Posterior means, and imputations from evenly spaced iterations."""

    intercept: float
    coefficients: np.ndarray  # (p,)
    residual_variance: float
    random_covariance: np.ndarray  # (l, l)
    completed: np.ndarray  # (m, n): y with its gaps drawn


def fit_gibbs(
    x: np.ndarray,
    y: np.ndarray,
    clusters: np.ndarray,
    z: np.ndarray,
    m: int,
    options: GibbsOptions,
    rng: np.random.Generator,
) -> GibbsFit:
    """Run one chain. x (n, p) gets an intercept; y (n,) is NaN where missing; z (n, l); clusters from 0."""
    seen = ~np.isnan(y)
    fixed = np.column_stack([np.ones(len(y)), x])
    if seen.sum() <= fixed.shape[1]:
        raise ValueError("fewer observed responses than coefficients")
    centre = y[seen].mean()
    lower = np.linalg.cholesky(fixed[seen].T @ fixed[seen])
    q = solve_triangular(lower, fixed[seen].T, lower=True).T
    products = _cross_products(q, y[seen] - centre, z[seen], clusters[seen], clusters.max() + 1)
    kept = np.linspace(options.burn_in, options.iterations - 1, m + 1)[1:].round().astype(np.int64)
    gamma_mean, variances, precisions, gammas, effects = _run_chain(
        *products, int(seen.sum()), options.burn_in, kept, rng
    )
    betas = solve_triangular(lower.T, np.vstack([gamma_mean, gammas]).T).T
    betas[:, 0] += centre

    completed = np.tile(y, (m, 1))
    gaps = ~seen
    means = betas[1:] @ fixed[gaps].T + np.einsum("nl,mnl->mn", z[gaps], effects[:, clusters[gaps]])
    completed[:, gaps] = means + np.sqrt(variances[kept])[:, None] * rng.standard_normal(means.shape)
    settled = slice(options.burn_in, None)
    covariance = np.linalg.inv(precisions[settled]).mean(axis=0)
    return GibbsFit(betas[0, 0], betas[0, 1:], variances[settled].mean(), covariance, completed)


def _cross_products(
    q: np.ndarray, y: np.ndarray, z: np.ndarray, clusters: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Q'y (p,); for each cluster Z'Q (count * l, p), Z'Z (count, l, l) and Z'y (count, l); y'y."""
    columns = np.column_stack([q, z, y])
    sums = np.stack([z[clusters == i].T @ columns[clusters == i] for i in range(count)])
    p = q.shape[1]
    zq, zz, zy = (np.ascontiguousarray(part) for part in (sums[..., :p], sums[..., p:-1], sums[..., -1]))
    return q.T @ y, zq.reshape(-1, p), zz, zy, float(y @ y)


@kernel
def _run_chain(
    qy: np.ndarray,
    zq: np.ndarray,
    zz: np.ndarray,
    zy: np.ndarray,
    yy: float,
    rows: int,
    burn_in: int,
    kept: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean of gamma; sigma^2 and Psi^-1 at every iteration; gamma and b at the `kept` ones."""
    count, width = zy.shape
    iterations = kept[-1] + 1
    gamma, b = qy.copy(), np.zeros((count, width))
    variance = (yy - np.dot(qy, qy)) / (rows - len(qy))
    prior = PRIOR_SCALE * variance
    precision = np.eye(width) / variance
    gamma_sum = np.zeros(len(qy))
    variances, precisions = np.empty(iterations), np.empty((iterations, width, width))
    gammas, effects = np.empty((len(kept), len(qy))), np.empty((len(kept), count, width))
    for step in range(iterations):
        zr = zy - np.dot(zq, gamma).reshape(count, width)
        squares = yy + np.dot(gamma, gamma - 2 * qy) + _draw_effects(b, zr, zz, precision, variance, rng)
        precision = _draw_precision(b, prior, rng)
        variance = (prior + squares) / rng.chisquare(rows + 1.0)
        # gamma ~ N(Q'(y - Z b), sigma^2 I)
        gamma = qy - np.dot(b.ravel(), zq)
        for k in range(len(gamma)):
            gamma[k] += np.sqrt(variance) * rng.standard_normal()
        variances[step], precisions[step] = variance, precision
        if step >= burn_in:
            gamma_sum += gamma
        for slot in range(len(kept)):
            if kept[slot] == step:
                gammas[slot], effects[slot] = gamma, b
    return gamma_sum / (iterations - burn_in), variances, precisions, gammas, effects


@routine
def _draw_effects(
    b: np.ndarray,
    zr: np.ndarray,
    zz: np.ndarray,
    precision: np.ndarray,
    variance: float,
    rng: np.random.Generator,
) -> float:
    """b_i ~ N(V Z'r / sigma^2, V), V^-1 = Psi^-1 + Z'Z / sigma^2, in place; r = y - X beta.

    Returns what b adds to the residual sum of squares: the sum of b'Z'Z b - 2 b'Z'r.
    """
    count, width = b.shape
    lower, draw = np.empty((width, width)), np.empty(width)
    added = 0.0
    for i in range(count):
        for j in range(width):
            for k in range(j + 1):
                lower[j, k] = precision[j, k] + zz[i, j, k] / variance
        _factor(lower)
        for j in range(width):
            draw[j] = zr[i, j] / variance
            for k in range(j):
                draw[j] -= lower[j, k] * draw[k]
            draw[j] /= lower[j, j]
        for j in range(width):
            draw[j] += rng.standard_normal()
        _solve_transposed(lower, draw)
        for j in range(width):
            b[i, j] = draw[j]
            added -= 2 * draw[j] * zr[i, j]
            for k in range(width):
                added += draw[j] * zz[i, j, k] * draw[k]
    return added


@routine
def _draw_precision(b: np.ndarray, prior: float, rng: np.random.Generator) -> np.ndarray:
    """Psi^-1 ~ Wishart(l + clusters, (prior I + b'b)^-1), by Bartlett's decomposition."""
    count, width = b.shape
    lower = np.dot(b.T, b) + prior * np.eye(width)
    _factor(lower)
    root = np.zeros((width, width))
    for j in range(width):
        root[j, j] = np.sqrt(rng.chisquare(float(width + count - j)))
        for k in range(j + 1, width):
            root[j, k] = rng.standard_normal()
        _solve_transposed(lower, root[j])
    return np.dot(root.T, root)


@routine
def _factor(matrix: np.ndarray) -> None:
    """Overwrite the lower triangle with its Cholesky factor. At this size LAPACK's call costs more."""
    for j in range(len(matrix)):
        for k in range(j + 1):
            rest = matrix[j, k]
            for t in range(k):
                rest -= matrix[j, t] * matrix[k, t]
            matrix[j, k] = np.sqrt(rest) if j == k else rest / matrix[k, k]


@routine
def _solve_transposed(lower: np.ndarray, vector: np.ndarray) -> None:
    """vector <- L'^-1 vector."""
    for j in range(len(vector) - 1, -1, -1):
        for k in range(j + 1, len(vector)):
            vector[j] -= lower[k, j] * vector[k]
        vector[j] /= lower[j, j]
