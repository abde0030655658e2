"""The loops over many small matrices that the random effects b_c ~ N(0, Psi) need."""

import math

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles3, Doubles4, Integers
from vbmi_cli.engine.kernels.jit.decorators import kernel, routine
from vbmi_cli.engine.kernels.rng import Stream, uniform
from vbmi_cli.engine.tuning import TUNING

_SLICE_SCANS = TUNING.fit.slice_scans
SLICE_TRIES = 40


@kernel
def invert_roots(stack: Doubles3, diagonal: float) -> bool:
    """Replace each A, (U, l, l), by the lower triangular K with K'K = (A + diagonal I)^-1.

    Returns whether all are positive definite. Elimination clears A's lower triangle, and K takes its place.
    """
    units, size, _ = stack.shape
    for unit in range(units):
        for k in range(size):
            pivot = stack[unit, k, k] + diagonal
            if not 0 < pivot < math.inf:
                return False
            stack[unit, k, k], scale = 1.0, 1 / math.sqrt(pivot)
            for j in range(size):
                stack[unit, k, j] *= scale
            for i in range(k + 1, size):
                multiple, stack[unit, i, k] = stack[unit, k, i], 0.0
                for j in range(size):
                    stack[unit, i, j] -= multiple * stack[unit, k, j]
            for j in range(k + 1, size):
                stack[unit, k, j] = 0.0
    return True


@kernel
def add_products(totals: Doubles3, places: Integers, left: Doubles3, right: Doubles3) -> None:
    """totals[places[u]] += left[u] right[u]."""
    for unit in range(len(places)):
        place = np.uint64(places[unit])
        for i in range(left.shape[1]):
            for k in range(left.shape[2]):
                multiple = left[unit, i, k]
                for j in range(right.shape[2]):
                    totals[place, i, j] += multiple * right[unit, k, j]


@kernel
def slice_sample(factors: Doubles3, blocks: Doubles4, scores: Doubles3, scale: float, stream: Stream) -> None:
    """Update each entry of the lower triangular `factors` (G, w, w) in place, by Neal's shrinking slice.

    For each of those G blocks of Psi, `blocks` (G, U, w, w) has N_c, and `scores` (G, U, w) has r_c.
    """
    groups, units, width = scores.shape
    widths, work = np.empty(width), np.empty((width + 1, width + 1))
    for group in range(groups):
        for i in range(width):
            squares = 0.0
            for j in range(i + 1):
                squares += factors[group, i, j] * factors[group, i, j]
            widths[i] = math.sqrt(squares) * (1 + 40 / math.sqrt(units))
        density = _log_posterior(factors, blocks, scores, group, scale, work)
        for _ in range(_SLICE_SCANS):
            for i in range(width):
                for j in range(i + 1):
                    start, height = factors[group, i, j], density + math.log(1 - uniform(stream))
                    low = start - widths[i] * uniform(stream)
                    high = low + widths[i]
                    for _ in range(SLICE_TRIES):
                        factors[group, i, j] = value = low + (high - low) * uniform(stream)
                        density = _log_posterior(factors, blocks, scores, group, scale, work)
                        if density >= height:
                            break
                        low, high = (value, high) if value < start else (low, value)


@routine
def _log_posterior(
    factors: np.ndarray, blocks: np.ndarray, scores: np.ndarray, group: int, scale: float, work: np.ndarray
) -> float:
    """sum_c (u_c' M_c^-1 u_c - ln|M_c|) / 2 - |F|^2 / (2 scale^2), with M_c = I + F'N_c F and u_c = F'r_c."""
    _, units, width = scores.shape
    squares, total, determinant = 0.0, 0.0, 1.0
    for i in range(width):
        for j in range(i + 1):
            squares += factors[group, i, j] * factors[group, i, j]
    for unit in range(units):
        if width == 1:  # the usual case
            pivot, score = 1 + squares * blocks[group, unit, 0, 0], scores[group, unit, 0]
            total, determinant = total + squares * score * score / pivot, determinant * pivot
        else:
            for i in range(width):  # row i of [M u], less the rows above it
                for j in range(i, width + 1):
                    entry = 1.0 if i == j else 0.0
                    for a in range(i, width):
                        inner = scores[group, unit, a] if j == width else 0.0
                        for b in range(j, width):
                            inner += blocks[group, unit, a, b] * factors[group, b, j]
                        entry += factors[group, a, i] * inner
                    for k in range(i):
                        entry -= work[k, i] * work[k, j] / work[k, k]
                    work[i, j] = entry
                total += work[i, width] * work[i, width] / work[i, i]
                determinant *= work[i, i]
        if determinant > 1e200:  # one logarithm serves many units
            total, determinant = total - math.log(determinant), 1.0
    return (total - math.log(determinant) - squares / (scale * scale)) / 2
