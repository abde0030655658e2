"""Compiled writes to some rows of the design, which keep its cluster sums up to date."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.basis import LAGS, Built
from vbmi_cli.engine.compiled import kernel

_OPERATIONS = ("product", "step", "above", "below", *LAGS)
_PRODUCT, _STEP, _ABOVE, _BELOW, _PREVIOUS, _NEXT, _EARLIER, _LATER = range(8)


class Recipes(NamedTuple):
    steps: np.ndarray  # (k, 4): the feature to write, its operation, and the two that it reads
    constants: np.ndarray  # (k,)

    @classmethod
    def of(cls, features: Sequence[tuple[int, Built]]) -> "Recipes":
        steps = [(index, _OPERATIONS.index(f.operation), f.first, f.second) for index, f in features]
        constants = np.array([feature.constant for _, feature in features], np.float32)
        return cls(np.array(steps, np.int64).reshape(-1, 4), constants)


@kernel
def store(
    design: np.ndarray,
    sums: np.ndarray,
    clusters: np.ndarray,
    features: np.ndarray,
    rows: np.ndarray,
    block: np.ndarray,
) -> None:
    """design[features][:, rows] = block, (k, m)."""
    for k in range(len(features)):
        feature = features[k]
        for i in range(len(rows)):
            sums[clusters[rows[i]], feature] += np.float64(block[k, i]) - design[feature, rows[i]]
            design[feature, rows[i]] = block[k, i]


@kernel
def build(
    design: np.ndarray,
    sums: np.ndarray,
    clusters: np.ndarray,
    steps: np.ndarray,
    constants: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Work out `Built` features in `rows`, in order. For a lag, `rows` must be whole clusters, ascending."""
    new, zero = np.empty(len(rows), np.float32), np.float32(0)
    for k in range(len(steps)):
        feature, operation, limit = steps[k, 0], steps[k, 1], constants[k]
        a, b = design[steps[k, 2]], design[steps[k, 3]]
        if operation == _PRODUCT:
            for i in range(len(rows)):
                new[i] = min(max(a[rows[i]], -limit), limit) * min(max(b[rows[i]], -limit), limit)
        elif operation < _PREVIOUS:
            for i in range(len(rows)):
                excess = limit - a[rows[i]] if operation == _BELOW else a[rows[i]] - limit
                new[i] = np.float32(2 * (excess >= 0)) if operation == _STEP else max(excess, zero)
        else:
            cluster, last, total, count = -1, 0.0, 0.0, 0
            for place in range(len(rows)):
                i = place if operation in (_PREVIOUS, _EARLIER) else len(rows) - 1 - place
                if clusters[rows[i]] != cluster:
                    cluster, last, total, count = clusters[rows[i]], 0.0, 0.0, 0
                new[i] = last if operation < _EARLIER else total / max(count, 1)
                last = np.float64(a[rows[i]])
                total, count = total + last, count + 1
        for i in range(len(rows)):
            sums[clusters[rows[i]], feature] += np.float64(new[i]) - design[feature, rows[i]]
            design[feature, rows[i]] = new[i]
