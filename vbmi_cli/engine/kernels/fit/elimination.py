"""Cholesky's method on a small matrix, where calls to LAPACK would cost more than the work.

A matrix has its upper triangle, and rows that are a whole number of vectors long.
"""

import math

import numpy as np

from vbmi_cli.engine.kernels.jit.decorators import routine
from vbmi_cli.engine.kernels.jit.simd import fma, load, put

RIDGE = 1e-10  # relative to the diagonal; it covers rounding when columns are exact duplicates
SPAN = 16  # numbers in a vector


@routine
def blank(rows: int, columns: int) -> np.ndarray:
    return np.zeros((rows, (columns + SPAN - 1) // SPAN * SPAN))


@routine
def subtract(matrix: np.ndarray, i: int, left: np.ndarray, right: np.ndarray, count: int, start: int) -> None:
    """matrix[i, j] -= the sum of left[k, i] right[k, j] over k < count, for j >= start and a few before."""
    for j in range(start - start % SPAN, matrix.shape[1], SPAN):
        sums = load(matrix, i, j, SPAN)
        for k in range(np.uint64(count)):
            sums = fma(load(right, k, j, SPAN), -left[k, np.uint64(i)], sums)
        put(matrix, i, j, sums)


@routine
def factorise(matrix: np.ndarray, diagonal: np.ndarray, count: int) -> bool:
    """The first k = `count` steps, in place. Returns whether A = matrix[:k, :k] + diag(diagonal) is definite.

    With B beside A, the first k rows become R and R'^-1 B, where R'R = A, and the rest loses B'A^-1 B.
    """
    for i in range(len(matrix)):
        raised = RIDGE * matrix[i, i] + diagonal[i] if i < count else 0.0
        subtract(matrix, i, matrix, matrix, min(i, count), i)
        if i < count:
            matrix[i, i] += raised
            if not 0 < matrix[i, i] < math.inf:
                return False
            scale = 1 / math.sqrt(matrix[i, i])
            for j in range(i - i % SPAN, matrix.shape[1], SPAN):
                put(matrix, i, j, scale * load(matrix, i, j, SPAN))
    return True


@routine
def substitute(root: np.ndarray, solution: np.ndarray, count: int) -> None:
    """Set the first `count` entries of x = `solution` so that `factorise`'s first rows times x are 0.

    If the matrix's last column was v and x ends in -1, they solve A x = v, given the entries between.
    """
    for k in range(count - 1, -1, -1):
        total = 0.0
        for j in range(np.uint64(k + 1), np.uint64(len(root))):
            total += root[k, j] * solution[j]
        solution[k] = -total / root[k, k]
