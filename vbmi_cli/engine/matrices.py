"""Compiled arithmetic on small matrices, where a call to NumPy would cost more than the work."""

import math

import numpy as np

from vbmi_cli.engine.compiled import routine

RIDGE = 1e-10  # relative to the diagonal; it covers rounding when columns are exact duplicates


@routine
def add(total: np.ndarray, part: np.ndarray, scale: float) -> None:
    """total += scale * part, for vectors."""
    for i in range(len(total)):
        total[i] += scale * part[i]


@routine
def scaled(vector: np.ndarray, scale: float) -> np.ndarray:
    product = np.zeros(len(vector))
    add(product, vector, scale)
    return product


@routine
def submatrix(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    part = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            part[i, j] = matrix[rows[i], columns[j]]
    return part


@routine
def factorise(matrix: np.ndarray, diagonal: np.ndarray) -> bool:
    """The first k = len(diagonal) steps of Cholesky's method, on the upper triangle, in place.

    With A = matrix[:k, :k] + diag(diagonal) and B beside it, the first k rows become R and R'^-1 B, where
    R'R = A, and the rest loses B'A^-1 B. Returns whether A is positive definite.
    """
    definite = True
    for k in range(len(diagonal)):
        matrix[k, k] += RIDGE * matrix[k, k] + diagonal[k]
    for k in range(len(diagonal)):
        positive = 0 < matrix[k, k] < math.inf
        scale, definite = 1 / math.sqrt(matrix[k, k]) if positive else 0.0, definite and positive
        for j in range(len(matrix)):
            matrix[k, j] *= scale * (j >= k)
        for i in range(k + 1, len(matrix)):
            multiple, start = matrix[k, i], np.uint64(i & -4)  # whole vectors are quicker than part of one
            for place in range(start, np.uint64(len(matrix))):
                matrix[i, place] -= multiple * matrix[k, place]
    return definite


@routine
def factorise_precision(matrix: np.ndarray, diagonal: np.ndarray) -> None:
    if not factorise(matrix, diagonal):
        raise np.linalg.LinAlgError("the posterior precision is not positive definite")


@routine
def whiten(rows: np.ndarray, root: np.ndarray, count: int) -> np.ndarray:
    """Each row a, in place, after `count` steps of elimination by `factorise`'s rows: at last a R^-1."""
    for i in range(len(rows)):
        for k in range(count):
            multiple = rows[i, k] / root[k, k]
            for j in range(np.uint64(k + 1), np.uint64(rows.shape[1])):
                rows[i, j] -= multiple * root[k, j]
            rows[i, k] = multiple
    return rows


@routine
def substitute(root: np.ndarray, solution: np.ndarray, count: int) -> None:
    """Set the first `count` entries of x = `solution` so that `factorise`'s first rows times x are 0.

    If the matrix's last column was v and x ends in -1, they solve A x = v, given the entries between.
    """
    for k in range(count - 1, -1, -1):
        total = 0.0
        for j in range(k + 1, len(solution)):
            total -= root[k, j] * solution[j]
        solution[k] = total / root[k, k]
