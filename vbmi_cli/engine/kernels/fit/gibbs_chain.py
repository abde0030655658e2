"""The compiled chain of the Gibbs sampler that `vbmi simulate` compares with. `simulation.paper.gibbs` gives
the model.
"""

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles, Doubles2, Doubles3, Integers
from vbmi_cli.engine.kernels.jit.decorators import kernel, routine

PRIOR_SCALE = 0.1


@kernel
def run_chain(
    qy: Doubles,
    zq: Doubles2,
    zz: Doubles3,
    zy: Doubles2,
    yy: float,
    rows: int,
    burn_in: int,
    kept: Integers,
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
