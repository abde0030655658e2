"""The rough scores of products, squares, steps and hinges, which ignore the model's other terms."""

import numpy as np

from vbmi_cli.engine.kernels.rows.storage import Design
from vbmi_cli.engine.tuning import TUNING

_CELLS = 1 << 17  # worked on at a time, in cache


def product_scores(
    design: Design,
    factors: np.ndarray,
    centres: np.ndarray,
    anchors: int,
    rows: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """(factors, anchors + 1): |z| for the product of each factor with each earlier one of the first
    `anchors`, and last for its square. It is the largest over `residuals` and `weights`, (outputs, m).

    With the factors held within a limit and centred, a term u has z = sum r u / sqrt(sum s u^2), where s is
    the mean of the expected and the observed r^2. A square is centred too.
    """
    size, outputs, limit = len(factors), len(residuals), TUNING.search.factor_limit
    variances, step = (weights + residuals**2) / 2, max(_CELLS // size, 256)
    by_row = np.vstack([residuals, variances, np.ones_like(residuals[:1])])
    pairs, spreads = np.zeros((2, size, outputs * anchors))
    squares, fourths = np.zeros((size, len(by_row))), np.zeros((size, outputs))
    for some in (slice(start, start + step) for start in range(0, len(rows), step)):
        x = design.take(factors, rows[some])
        x.clip(-limit, limit, out=x)
        x -= centres[:, None]
        pairs += x @ (residuals[:, None, some] * x[:anchors]).reshape(outputs * anchors, -1).T
        x *= x
        spreads += x @ (variances[:, None, some] * x[:anchors]).reshape(outputs * anchors, -1).T
        squares += x @ by_row[:, some].T
        x *= x
        fourths += x @ variances[:, some].T
    products = _score(pairs, spreads).reshape(size, outputs, anchors).max(axis=1) * np.tri(size, anchors, -1)
    means, sums = squares[:, -1:] / len(rows), by_row.sum(axis=1, dtype=np.float64)
    own = _score(
        squares[:, :outputs] - means * sums[:outputs],
        fourths - 2 * means * squares[:, outputs:-1] + means**2 * sums[outputs:-1],
    )
    return np.column_stack([products, own.max(axis=1)])


def bend_scores(
    codes: np.ndarray,
    edges: np.ndarray,
    side: int,
    rows: np.ndarray,
    values: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """(2, bins): |z| for a step and for a hinge at each bin's lower edge, or -1 without `side` rows each way.

    `codes` (n,) has each row's bin. With f a shape's values in the bins, less its weighted regression on
    their mean `values` (m,), z = sum r f / sqrt(sum w f^2). It is the largest over r and w, (outputs, m).
    """
    bins, size = codes[rows].astype(np.intp), len(edges)
    counts = np.bincount(bins, minlength=size)
    x, below = np.bincount(bins, values, size) / np.maximum(counts, 1), counts.cumsum() - counts
    shapes = np.array([np.tri(size).T, np.maximum(x - edges[:, None], 0)])
    z = np.zeros((2, size))
    for by_row in zip(residuals, weights, strict=True):
        r, w = (np.bincount(bins, each, size) for each in by_row)
        shares = w / (w.sum() + 1e-30)
        centred = x - shares @ x
        slopes = shapes @ (w * centred) / (w @ centred**2 + 1e-30)
        bent = shapes - (shapes @ shares)[:, :, None] - slopes[:, :, None] * centred
        z = np.maximum(z, _score(bent @ r, bent**2 @ w + 1e-6))
    return np.where((counts > 0) & (side <= below) & (below <= len(rows) - side), z, -1)


def _score(total: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.abs(total) / np.sqrt(np.maximum(variance, 0) + 1e-9)
