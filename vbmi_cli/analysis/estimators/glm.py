"""Linear, logistic and Poisson regression, with the model's own variance or a design's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from vbmi_cli.analysis.collinearity import Orthonormal, find_basis
from vbmi_cli.analysis.estimate import Coefficients, FitError
from vbmi_cli.analysis.sampling import SamplingDesign
from vbmi_cli.spec.analyses import Family

MAX_ITERATIONS = 100
CONVERGED = 1e-5  # the largest move of any row's linear predictor; the error left is about its square
SAFE_MOVE = 0.5  # within it no row's variance doubles, so a Newton step cannot lower the likelihood
SATURATED = 1e-8  # a fitted value this near an outcome of 0 (or 1) predicts it perfectly


class NotConvergedError(FitError):
    def __init__(self, column: int) -> None:
        super().__init__("the fit did not converge")
        self.column = column  # the coefficient that was still moving most


class _Link(NamedTuple):
    """A canonical link: the log likelihood is y eta - cumulant(eta)."""

    start: Callable[[np.ndarray], np.ndarray]
    mean: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[np.ndarray], np.ndarray]
    cumulant: Callable[[np.ndarray], np.ndarray]


def _softplus(eta: np.ndarray) -> np.ndarray:
    return np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))


_LINKS = {
    "binomial": _Link(lambda y: 2 * y - 1, special.expit, lambda mean: mean * (1 - mean), _softplus),
    "poisson": _Link(lambda y: np.log((y + (y.mean() or 1)) / 2), np.exp, lambda mean: mean, np.exp),
}


def fit_glm(
    X: np.ndarray,
    y: np.ndarray,
    family: Family = "gaussian",
    design: SamplingDesign | None = None,
    rows: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> Coefficients:
    """Solve X' W (y - mean(X b)) = 0 for (n, p) X. `rows` places the n rows in the design (default: all).

    With H the information, the covariance is the design's for the totals of H^-1 x_i w_i (y_i - mean_i), on
    PSUs - strata + 1 - p df, as in R's svyglm. Without a design it is dispersion * H^-1, on n - p df.
    `start` may give the coefficients of a fit to nearly the same data, which saves iterations.
    """
    rows = np.arange(len(y)) if rows is None else rows
    weights = np.ones(len(y)) if design is None else design.weights[rows] / design.weights[rows].mean()
    basis = find_basis(X)
    rank = len(basis.kept)
    if len(y) <= rank or rank == 0:
        raise FitError(f"{len(y)} rows are too few for {X.shape[1]} coefficients")
    df = len(y) - rank
    if design is not None:
        psus, strata = design.reach(rows)
        if psus < 2:
            raise FitError("its rows all lie in one cluster or PSU, which leaves no way to measure variance")
        df = psus - strata + 1 - rank

    aliased, separated = basis.aliased, set[int]()
    while basis.kept:
        Q = basis.apply(X)
        link = _LINKS.get(family)
        guess = None if start is None or separated else X @ np.nan_to_num(start)
        solution = _newton(Q, y, weights, link, basis, guess) if link else _least_squares(Q, y, weights)
        if isinstance(solution, _Solution):
            covariance = _covariance(solution, Q, design, rows, family)
            coefficients, covariance = basis.restore(solution.coefficients, covariance)
            break
        # The likelihood's supremum fits those rows exactly; the others determine what can still be known.
        X, y, weights, rows = X[~solution], y[~solution], weights[~solution], rows[~solution]
        basis = find_basis(X)
        independent = [column for column in range(basis.width) if column not in aliased]
        separated = {independent[i] for i in find_basis(X[:, independent]).entangled}
    else:
        coefficients, covariance = basis.restore(np.empty(0), np.empty((0, 0)))
    lost = sorted(separated)
    coefficients[lost] = covariance[lost, :] = covariance[:, lost] = np.nan
    return Coefficients(coefficients, covariance, np.full(X.shape[1], float(df)), aliased, tuple(lost))


class _Solution(NamedTuple):
    coefficients: np.ndarray
    information: np.ndarray
    weighted_residuals: np.ndarray


def _least_squares(Q: np.ndarray, y: np.ndarray, weights: np.ndarray) -> _Solution:
    weighted = Q.T * weights
    information = weighted @ Q
    coefficients = np.linalg.solve(information, weighted @ y)
    return _Solution(coefficients, information, weights * (y - Q @ coefficients))


def _newton(
    Q: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    link: _Link,
    basis: Orthonormal,
    guess: np.ndarray | None,
) -> _Solution | np.ndarray:
    """The maximum by Newton's method; if there is none, a mask of the separated rows."""
    usable = guess is not None and np.abs(guess).max() < -np.log(SATURATED) / 2
    coefficients = Q.T @ (guess if usable else link.start(y))
    eta, root = Q @ coefficients, np.empty_like(Q.T)
    change, saturated_before = np.inf, 0
    for _ in range(MAX_ITERATIONS):
        mean = link.mean(eta)
        variance = link.variance(mean)
        np.multiply(Q.T, np.sqrt(weights * variance), out=root)
        information, residuals = root @ root.T, weights * (y - mean)
        if change < CONVERGED:
            return _Solution(coefficients, information, residuals)
        saturated = np.maximum(variance, np.abs(y - mean)) < SATURATED * (y.mean() or 1)
        if saturated.sum() > saturated_before:
            saturated_before = saturated.sum()
            if _loses_rank(Q[~saturated]):
                return saturated
        step = np.linalg.lstsq(information, Q.T @ residuals, rcond=None)[0]
        move = Q @ step
        change = np.abs(move).max()
        fraction = _safe_fraction(eta, move, y, weights, link) if change > SAFE_MOVE else 1.0
        coefficients, eta = coefficients + fraction * step, eta + fraction * move
    standardized = np.abs(basis.transform @ step) / np.linalg.norm(basis.transform, axis=1)
    raise NotConvergedError(basis.kept[int(standardized.argmax())])


def _safe_fraction(
    eta: np.ndarray, move: np.ndarray, y: np.ndarray, weights: np.ndarray, link: _Link
) -> float:
    """Halve a move until the likelihood does not fall."""

    def log_likelihood(eta: np.ndarray) -> float:
        with np.errstate(over="ignore"):
            return float(weights @ (y * eta - link.cumulant(eta)))

    height, fraction = log_likelihood(eta), 1.0
    while log_likelihood(eta + fraction * move) < height - 1e-10 * abs(height):
        fraction /= 2
    return fraction


def _loses_rank(part: np.ndarray) -> bool:
    """Whether these rows of a matrix with orthonormal columns leave a direction undetermined."""
    return bool(np.linalg.eigvalsh(part.T @ part)[0] < 1e-13)


def _covariance(
    solution: _Solution, Q: np.ndarray, design: SamplingDesign | None, rows: np.ndarray, family: Family
) -> np.ndarray:
    bread = np.linalg.inv(solution.information)
    residuals = solution.weighted_residuals
    if design is not None:
        return bread @ design.covariance(Q * residuals[:, None], rows) @ bread
    if family == "gaussian":
        return bread * (residuals @ residuals) / (Q.shape[0] - Q.shape[1])
    return bread
