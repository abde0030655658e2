"""Compiled passes over some rows of the design: float32 for the rows, float64 for what is summed from them.

The design is (P, n), so that a feature is contiguous. A model reads it through `features` and `outputs`
(q,), which say what each coefficient multiplies and which linear predictor it joins, and through
`random` (width,), the features with a random effect. Effects are (C, L * width). `rows` (m,) ascend
wherever a pass sums within clusters. Each pass copies a block of them out, and works on that in cache.
"""

import numpy as np

from vbmi_cli.engine.compiled import kernel, subroutine

BLOCK = 512
_RUN = 12  # neighbouring rows that are quicker to copy together than one by one

# (features, outputs, coefficients, random, effects)
Predictor = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def gather(design: np.ndarray, features: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """design[features][:, rows], (q, m)."""
    block = np.empty((len(features), len(rows)), np.float32)
    copy_rows(design, features, rows, block)
    return block


@kernel
def add_cluster_sums(
    block: np.ndarray, weights: np.ndarray, clusters: np.ndarray, totals: np.ndarray
) -> None:
    """totals[c, k] += sum of weights[i] * block[k, i] over the rows i of cluster c. `clusters` is sorted."""
    start = 0
    while start < len(clusters):
        stop = start + 1
        while stop < len(clusters) and clusters[stop] == clusters[start]:
            stop += 1
        own = weights[start:stop]
        for k in range(len(block)):
            values, total = block[k, start:stop], 0.0
            for i in range(len(own)):
                total += np.float64(own[i]) * values[i]
            totals[clusters[start], k] += total
        start = stop


@kernel
def predict(design: np.ndarray, clusters: np.ndarray, predictor: Predictor, rows: np.ndarray) -> np.ndarray:
    """The linear predictors, (L, m) in single precision."""
    features, outputs, coefficients, random, effects = predictor
    used = np.nonzero(coefficients[: len(features)])[0]
    features, outputs, coefficients = features[used], outputs[used], coefficients[used]
    sparse = features, outputs, coefficients, random, effects
    eta = np.empty((effects.shape[1] // len(random), len(rows)), np.float32)
    block = np.empty((len(features), min(len(rows), BLOCK) + 16), np.float32)
    for start in range(0, len(rows), BLOCK):
        some = rows[start : start + BLOCK]
        copy_rows(design, features, some, block)
        predict_block(design, clusters, sparse, some, block, eta, start)
    return eta


@kernel
def cross_products(
    design: np.ndarray,
    clusters: np.ndarray,
    layout: tuple[np.ndarray, np.ndarray, np.ndarray],
    rows: np.ndarray,
    weights: np.ndarray,
    extra: np.ndarray,
    gram: np.ndarray,
    cross: np.ndarray,
) -> None:
    """Add X'WX to the lower triangle of `gram` (q + k, q + k), and Z_c'W X_c to `cross` (C, l, q + k).

    `layout` is (features, outputs, random), and `weights` (L, L, m) has each row's W. The k `extra` columns
    (k, m) are weighted already: their products with one another are left out.
    """
    features, outputs, random = layout
    q, size, length = len(features), len(gram), min(len(rows), BLOCK) + 16
    block, weighted = np.empty((size, length), np.float32), np.empty((size, length), np.float32)
    factors, products = np.empty((len(random), length), np.float32), np.zeros((size, size), np.float32)
    for start in range(0, len(rows), BLOCK):
        some, first = rows[start : start + BLOCK], 0
        copy_rows(design, features, some, block)
        copy_rows(design, random, some, factors)
        for output in range(len(weights)):
            for k in range(size):
                source = weights[output, outputs[k], start:] if k < q else extra[k - q, start:]
                values, product = block[k], weighted[k]
                for i in range(len(some)):
                    product[i] = source[i] * values[i] if k < q else source[i]
            last = first
            while last < size and (last >= q or outputs[last] == output):
                last += 1
            # With one linear predictor W is a number in each row, so it can go with the extra columns.
            left, right = (weighted, block) if size > q else (block, weighted)
            _lower_products(left, right, first, last, q, len(some), products)
            first, low = last, 0
            while low < len(some):
                high = cluster_end(clusters, some, low)
                for z in range(len(random)):
                    totals = cross[clusters[some[low]], output * len(random) + z]
                    factor = factors[z, low:high]
                    for k in range(size):
                        totals[k] += dot(factor, weighted[k, low:high])
                low = high
        for j in range(size):
            for k in range(min(j + 1, q)):
                gram[j, k] += products[j, k]


@subroutine
def _lower_products(
    left: np.ndarray, right: np.ndarray, first: int, last: int, q: int, length: int, products: np.ndarray
) -> None:
    """products[j, k] = left[j] . right[k] for first <= j < last and k <= min(j, q - 1), eight at a time."""
    for j0 in range(first, last, 4):
        j1, j2, j3 = min(j0 + 1, last - 1), min(j0 + 2, last - 1), min(j0 + 3, last - 1)
        a, b, c, d = left[j0], left[j1], left[j2], left[j3]
        for k0 in range(0, min(j3 + 1, q), 2):
            k1 = min(k0 + 1, q - 1)
            x, y = right[k0], right[k1]
            ax = bx = cx = dx = ay = by = cy = dy = np.float32(0)
            for i in range(length):
                ax, bx, cx, dx = ax + a[i] * x[i], bx + b[i] * x[i], cx + c[i] * x[i], dx + d[i] * x[i]
                ay, by, cy, dy = ay + a[i] * y[i], by + b[i] * y[i], cy + c[i] * y[i], dy + d[i] * y[i]
            products[j0, k0], products[j1, k0], products[j2, k0], products[j3, k0] = ax, bx, cx, dx
            products[j0, k1], products[j1, k1], products[j2, k1], products[j3, k1] = ay, by, cy, dy


@subroutine
def copy_rows(design: np.ndarray, features: np.ndarray, rows: np.ndarray, block: np.ndarray) -> None:
    """block[:q, :m] = design[features][:, rows], by runs of neighbouring rows where those are long."""
    ends, count = np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        ends[count] = i + 1
        count += i + 1 == len(rows) or rows[i + 1] != rows[i] + 1
    for k in range(len(features)):
        source, destination, start = design[features[k]], block[k], 0
        if count * _RUN > len(rows):
            for i in range(len(rows)):
                destination[i] = source[np.uint64(rows[i])]
            continue
        for run in range(count):
            first, place = np.uint64(rows[start]), np.uint64(start)
            for step in range(np.uint64(ends[run] - start)):
                destination[place + step] = source[first + step]
            start = ends[run]


@subroutine
def cluster_end(clusters: np.ndarray, rows: np.ndarray, start: int) -> int:
    """The position of the first row after `start` that is in another cluster."""
    stop = start + 1
    while stop < len(rows) and clusters[rows[stop]] == clusters[rows[start]]:
        stop += 1
    return stop


@subroutine
def predict_block(
    design: np.ndarray,
    clusters: np.ndarray,
    predictor: Predictor,
    rows: np.ndarray,
    block: np.ndarray,
    eta: np.ndarray,
    start: int,
) -> None:
    """eta[:, start:] for these rows, whose features are in `block`."""
    features, outputs, coefficients, random, effects = predictor
    for column in range(effects.shape[1]):
        total, values = eta[column // len(random), start:], design[random[column % len(random)]]
        for i in range(len(rows)):
            effect = np.float32(effects[clusters[rows[i]], column])
            total[i] = total[i] + effect * values[rows[i]] if column % len(random) else effect
    k = 0
    while k < len(features):
        total = eta[outputs[k], start : start + len(rows)]
        if k + 4 <= len(features) and outputs[k + 3] == outputs[k]:
            a, b = np.float32(coefficients[k]), np.float32(coefficients[k + 1])
            c, d = np.float32(coefficients[k + 2]), np.float32(coefficients[k + 3])
            w, x, y, z = block[k], block[k + 1], block[k + 2], block[k + 3]
            for i in range(len(total)):
                total[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]
            k += 4
        else:
            a, w = np.float32(coefficients[k]), block[k]
            for i in range(len(total)):
                total[i] += a * w[i]
            k += 1


@subroutine
def dot(left: np.ndarray, right: np.ndarray) -> np.float32:
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
