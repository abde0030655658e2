"""The random effects b_c ~ N(0, Psi): their conditional posterior, and the estimate and draw of Psi."""

import math

import numpy as np

from vbmi_cli.engine.compiled import routine
from vbmi_cli.engine.matrices import (
    add,
    add_each_product,
    each_product,
    each_transpose,
    factorise_precision,
    submatrix,
    whiten,
)

# A slice sampler started at the mode has 96% of a normal posterior's variance after three scans.
_SLICE_SCANS = 3
_SLICE_TRIES = 40


@routine
def conditional_roots(blocks: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """K_c with K_c K_c' = V_c = (N_c + Psi^-1)^-1, as (C, l, l). Psi = F F' may be singular.

    K_c = F R^-1, where R'R = I + F'N_c F.
    """
    size, roots = len(factor), np.zeros(blocks.shape)
    if size == 1:
        for c in range(len(blocks)):
            roots[c, 0, 0] = factor[0, 0] / math.sqrt(1 + blocks[c, 0, 0] * factor[0, 0] ** 2)
        return roots
    halves = each_transpose(np.dot(blocks.reshape(-1, size), factor).reshape(blocks.shape))
    whitened, ones = np.dot(halves.reshape(-1, size), factor).reshape(blocks.shape), np.ones(size)
    for c in range(len(blocks)):
        factorise_precision(whitened[c], ones)
        add(roots[c].ravel(), factor.ravel(), 1.0)
        whiten(roots[c], whitened[c], size)
    return roots


@routine
def conditional_effects(roots: np.ndarray, scores: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """b_c = V_c r_c + K_c z_c, (C, l, 1): the mean given the scores r, or with standard normal z a draw."""
    return each_product(roots, add_each_product(shocks.copy(), each_transpose(roots), scores, 1.0))


@routine
def normal_shocks(units: int, size: int, rng: np.random.Generator) -> np.ndarray:
    shocks = np.empty(units * size)
    for i in range(len(shocks)):
        shocks[i] = rng.standard_normal()
    return shocks.reshape(units, size, 1)


@routine
def update_factor(
    old: np.ndarray, squares: np.ndarray, uncertainty: np.ndarray, units: int, scale: float, boundary: float
) -> tuple[np.ndarray, float]:
    """A step to the REML estimate of one block of Psi = F F'; and the effects' degrees of freedom.

    In units where Psi = I, the estimate solves A = B, with A = C I - sum Var(b_c) + F'F / scale^2 and
    B = sum b_c b_c' + boundary I. The step Psi <- A^-1/2 B A^-1/2 (MacKay's) needs far fewer rounds than EM.
    `squares` is sum b_c b_c' and `uncertainty` is sum Var(b_c).
    """
    width, df = len(old), 0.0
    whitening = whiten(np.eye(width), old.T.copy(), width)
    informed, spread = _sandwich(uncertainty, whitening), _sandwich(squares, whitening)
    pull = np.dot(old.T, old)
    for i in range(width):
        df += units - informed[i, i]
        spread[i, i] += boundary
        for j in range(width):
            informed[i, j] = units * (i == j) - informed[i, j] + pull[i, j] / scale**2
    psi = _sandwich(_sandwich(spread, _inverse_root(informed)), old.T.copy())
    factorise_precision(psi, np.full(width, 1e-14))
    return psi.T.copy(), df


@routine
def _sandwich(filling: np.ndarray, bread: np.ndarray) -> np.ndarray:
    return np.dot(bread.T, np.dot(filling, bread))


@routine
def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix, with its eigenvalues raised to at least a half."""
    values, vectors = np.linalg.eigh(matrix)
    diagonal = np.zeros(matrix.shape)
    for i in range(len(values)):
        diagonal[i, i] = 1 / math.sqrt(max(values[i], 0.5))
    return _sandwich(diagonal, vectors.T.copy())


@routine
def draw_factor(
    factor: np.ndarray,
    blocks: np.ndarray,
    scores: np.ndarray,
    groups: np.ndarray,
    scale: float,
    rng: np.random.Generator,
) -> None:
    """Draw the factor of Psi given beta, in place: each block with its own effects integrated out.

    `blocks` is N_c / sigma^2, `scores` is (t_c - S_c beta) / sigma^2, and `groups` has each block's effects.
    """
    (units, size, _), width = blocks.shape, groups.shape[1]
    effects = np.zeros(scores.shape)
    if len(groups) > 1:
        roots = conditional_roots(blocks, factor)
        effects = conditional_effects(roots, scores, normal_shocks(units, size, rng))
    remainder = add_each_product(scores.copy(), blocks, effects, -1.0)
    own_blocks, own_scores = np.empty((units, width, width)), np.empty((units, width))
    for own in groups:
        for c in range(units):
            for i in range(width):
                own_scores[c, i] = remainder[c, own[i], 0]
                for j in range(width):
                    own_blocks[c, i, j] = blocks[c, own[i], own[j]]
                    own_scores[c, i] += own_blocks[c, i, j] * effects[c, own[j], 0]
        block = submatrix(factor, own, own)
        _slice_sample(block, own_blocks, own_scores, scale, rng)
        for i in range(width):
            for j in range(width):
                factor[own[i], own[j]] = block[i, j]


@routine
def _slice_sample(
    factor: np.ndarray, blocks: np.ndarray, scores: np.ndarray, scale: float, rng: np.random.Generator
) -> None:
    """Update each entry of the lower triangular `factor` in place, by Neal's shrinking slice."""
    width = len(factor)
    reach = np.zeros(width)
    for i in range(width):
        for j in range(i + 1):
            reach[i] += factor[i, j] ** 2
        reach[i] = math.sqrt(reach[i]) * (1 + 40 / math.sqrt(len(blocks)))
    density = _log_posterior(factor, blocks, scores, scale)
    for _ in range(_SLICE_SCANS):
        for i in range(width):
            for j in range(i + 1):
                start, height = factor[i, j], density + math.log(1 - rng.random())
                low = start - reach[i] * rng.random()
                high = low + reach[i]
                for _ in range(_SLICE_TRIES):
                    factor[i, j] = low + (high - low) * rng.random()
                    density = _log_posterior(factor, blocks, scores, scale)
                    if density >= height:
                        break
                    if factor[i, j] < start:
                        low = factor[i, j]
                    else:
                        high = factor[i, j]


@routine
def _log_posterior(factor: np.ndarray, blocks: np.ndarray, scores: np.ndarray, scale: float) -> float:
    """sum_c (u_c' M_c^-1 u_c - ln|M_c|) / 2 - |F|^2 / (2 scale^2), with M_c = I + F'N_c F and u_c = F'r_c."""
    width = len(factor)
    root, solved = np.empty((width, width)), np.empty(width)
    total, determinant = 0.0, 1.0
    for i in range(width):
        for j in range(i + 1):
            total -= (factor[i, j] / scale) ** 2
    for c in range(len(blocks)):
        for i in range(width):
            u = 0.0
            for a in range(i, width):
                u += factor[a, i] * scores[c, a]
            for j in range(i + 1):
                entry = 1.0 if i == j else 0.0
                for a in range(i, width):
                    for b in range(j, width):
                        entry += factor[a, i] * blocks[c, a, b] * factor[b, j]
                for k in range(j):
                    entry -= root[i, k] * root[j, k]
                if j < i:
                    root[i, j] = entry / root[j, j]
                    u -= root[i, j] * solved[j]
                else:
                    root[i, i] = math.sqrt(entry)
                    determinant *= entry
            solved[i] = u / root[i, i]
            total += solved[i] ** 2
            if determinant > 1e200:  # one logarithm serves many clusters
                total -= math.log(determinant)
                determinant = 1.0
    return (total - math.log(determinant)) / 2
