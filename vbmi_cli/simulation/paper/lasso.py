"""The cross-validated lasso, set up as glmnet's defaults are, on scikit-learn's solver."""

from importlib.util import find_spec

import numpy as np

FOLDS = 10
PENALTIES = 100


def lasso_installed() -> bool:
    return find_spec("sklearn") is not None


def fit_lasso(x: np.ndarray, y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Minimise |y - a - X beta|^2 / 2n + lambda * sum(sd_k |beta_k|), at the lambda that predicts best.

    x (n, p); y (n,); `folds` (n,) gives each row's cross-validation fold. Returns beta (p,).
    """
    largest = np.max(np.abs((y - y.mean()) @ x) / x.std(axis=0)) / len(y)
    penalties = largest * np.geomspace(1, 1e-4 if len(y) > x.shape[1] else 1e-2, PENALTIES)
    squares = np.zeros(PENALTIES)
    for fold in np.unique(folds):
        held = folds == fold
        intercepts, path = _path(x[~held], y[~held], penalties)
        squares += np.sum((y[held, None] - intercepts - x[held] @ path) ** 2, axis=0)
    return _path(x, y, penalties[: np.argmin(squares) + 1])[1][:, -1]


def draw_folds(rows: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(rows) % FOLDS


def _path(x: np.ndarray, y: np.ndarray, penalties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Intercepts (k,) and coefficients (p, k) in the data's units, standardising on these rows alone."""
    from sklearn.linear_model import lasso_path

    centre, spread = x.mean(axis=0), x.std(axis=0)
    scaled = np.asfortranarray((x - centre) / spread)
    # Unchecked, since the checks would be repeated at every penalty and cost more than the fit.
    products = (
        {"precompute": scaled.T @ scaled, "Xy": scaled.T @ y}
        if len(y) > len(centre)
        else {"precompute": False}
    )
    path = lasso_path(scaled, y - y.mean(), alphas=penalties, max_iter=10_000, check_input=False, **products)[
        1
    ]
    path /= spread[:, None]
    return y.mean() - centre @ path, path
