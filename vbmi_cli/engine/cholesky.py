"""Cholesky factors straight from LAPACK: at these sizes the usual wrappers cost more than the work."""

import numpy as np
from scipy.linalg import lapack

# Relative to the diagonal. It covers rounding when columns are exact duplicates.
_RIDGE = 1e-10


def cholesky(matrix: np.ndarray, diagonal: np.ndarray | float = 0.0) -> np.ndarray:
    """The lower triangular R with R R' = matrix + diag(diagonal)."""
    total = np.array(matrix, order="C")
    entries = total.reshape(-1)[:: len(total) + 1]
    entries += _RIDGE * entries + diagonal
    factor, failed = lapack.dpotrf(total.T, lower=1, overwrite_a=1)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("the posterior precision is not positive definite")
    return factor


def solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(R R')^-1 right."""
    return lapack.dpotrs(factor, right, lower=1)[0]


def inverse(factor: np.ndarray) -> np.ndarray:
    """R^-1."""
    return lapack.dtrtri(factor, lower=1)[0]
