"""Positive definite systems: one large one by LAPACK, or a stack of small ones."""

import math

import numpy as np
from scipy.linalg import lapack

from vbmi_cli.engine.kernels.fit.effects import add_products, invert_roots
from vbmi_cli.engine.kernels.fit.elimination import RIDGE

_SMALL = 6  # rows of a matrix for which a call to BLAS costs more than its product


def cholesky(matrix: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
    """The lower triangular L with L L' = matrix + diag(diagonal)."""
    lower, fault = lapack.dpotrf(_raised(matrix, diagonal).T, lower=True, overwrite_a=True)
    if fault or not math.isfinite(lower.trace()):
        raise np.linalg.LinAlgError("a precision is not positive definite")
    return lower


def substituted(lower: np.ndarray, right: np.ndarray, shocks: np.ndarray | float = 0.0) -> np.ndarray:
    """L'^-1 (L^-1 right + shocks): for normal shocks, a draw from N(P^-1 right, P^-1), P = L L'."""
    if not len(right):  # LAPACK takes no empty matrix
        return right
    return lapack.dtrtrs(lower, lapack.dtrtrs(lower, right, lower=True)[0] + shocks, lower=True, trans=1)[0]


def inverse_root(matrix: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
    """The lower triangular K with K'K = (matrix + diag(diagonal))^-1."""
    return (
        lapack.dtrtri(cholesky(matrix, diagonal), lower=True, overwrite_c=True)[0] if len(matrix) else matrix
    )


def solve(matrix: np.ndarray, diagonal: np.ndarray | float, right: np.ndarray) -> np.ndarray:
    """(matrix + diag(diagonal))^-1 right, even if single precision has left it slightly indefinite."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("a sum of products is not finite")
    return np.linalg.solve(_raised(matrix, diagonal), right)


def _raised(matrix: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
    total = np.array(matrix, np.float64, order="C")
    entries = total.reshape(-1)[:: len(total) + 1]
    entries += RIDGE * entries + diagonal
    return total


def each_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, for stacks."""
    if left.shape[-1] == right.shape[-1] == 1:
        return left * right
    if left.shape[-1] > _SMALL or left.ndim != 3 or right.ndim != 3:
        return left @ right
    return summed_products(left, right, np.arange(len(left)))


def summed_products(left: np.ndarray, right: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """The sum of left[u] @ right[u] over each parent's units. `parents` (U,) ascend."""
    totals = np.zeros((parents[-1] + 1, left.shape[1], right.shape[2]))
    add_products(totals, parents, np.ascontiguousarray(left), np.ascontiguousarray(right))
    return totals


def each_sandwich(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """A B A'."""
    return outer * outer * inner if inner.shape[-1] == 1 else outer @ inner @ outer.mT


def each_inverse_root(stack: np.ndarray, diagonal: float) -> np.ndarray:
    """`inverse_root` for (U, l, l)."""
    if not invert_roots(roots := stack.copy(), diagonal):
        raise np.linalg.LinAlgError("the effects' precision is not positive definite")
    return roots
