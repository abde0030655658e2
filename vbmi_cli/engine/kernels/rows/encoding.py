"""Compiled writes to some rows of the design, which keep its cluster sums up to date."""

from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles, Doubles2, Integers, Singles2
from vbmi_cli.engine.kernels.jit.decorators import kernel
from vbmi_cli.engine.kernels.jit.simd import WIDE, load, put
from vbmi_cli.engine.kernels.rows.storage import MAX_CODE, Design, gather, padded

OPERATIONS = ("product", "step", "above", "below", "previous", "next", "earlier", "later")
_PRODUCT, _STEP, _ABOVE, _BELOW, _PREVIOUS, _NEXT, _EARLIER, _LATER = range(8)


class Recipes(NamedTuple):
    """How k features are computed from others. `design.features.Built` describes the operations."""

    steps: np.ndarray  # (k, 4): the feature to write, its operation, and the two that it reads
    constants: np.ndarray  # (k,)


def store(
    design: Design,
    sums: np.ndarray,
    clusters: np.ndarray,
    features: np.ndarray,
    rows: np.ndarray,
    block: np.ndarray,
    recipes: Recipes,
    affected: np.ndarray,
) -> None:
    """Write `block` (k, m) to the features' `rows`, and work out `Built` features in the rows of `affected`.

    For a lag, those must be whole clusters, ascending.
    """
    write(design, sums, clusters, features, rows, block)
    for step, constant in zip(recipes.steps, recipes.constants.tolist(), strict=True):
        factors = np.empty((2, padded(len(affected))), np.float32)
        gather(design, step[2:], affected, factors)
        combine_factors(factors, step[1], constant, clusters, affected)
        write(design, sums, clusters, step[:1], affected, factors)


def evaluate(
    design: Design, clusters: np.ndarray, features: np.ndarray, recipes: Recipes, rows: np.ndarray
) -> np.ndarray:
    """Some features and then some `Built` ones in m rows, as `copy_rows` leaves them. Nothing is written."""
    block = np.empty((len(features) + len(recipes.steps) + 1, padded(len(rows))), np.float32)
    gather(design, features, rows, block)
    for k, (step, constant) in enumerate(zip(recipes.steps, recipes.constants.tolist(), strict=True)):
        factors = block[len(features) + k :]
        gather(design, step[2:], rows, factors)
        combine_factors(factors, step[1], constant, clusters, rows)
    return block[:-1]


@kernel
def write(
    design: Design, sums: Doubles2, clusters: Integers, features: Integers, rows: Integers, block: Singles2
) -> None:
    for k in range(len(features)):
        feature = features[k]
        place, zero, step = design.places[feature], design.grids[feature, 0], design.grids[feature, 1]
        inverse, change = 1 / step, 0.0
        for i in range(len(rows)):
            row, new = np.uint64(rows[i]), block[k, i]
            if step:
                before = design.codes[place, row]
                code = np.uint8(min(max(new * inverse + zero + 0.5, 0), MAX_CODE))
                old, new = (np.float32(before) - zero) * step, (np.float32(code) - zero) * step
                design.codes[place, row] = code
            else:
                old, design.numbers[place, row] = design.numbers[place, row], new
            change += np.float64(new) - old
            if i + 1 == len(rows) or clusters[np.uint64(rows[i + 1])] != clusters[row]:
                sums[np.uint64(clusters[row]), feature] += change
                change = 0.0


@kernel
def combine_factors(
    factors: Singles2, operation: int, constant: float, clusters: Integers, rows: Integers
) -> None:
    """Replace the first of the two `factors` by their `Built` feature."""
    a, limit = factors[0], np.float32(constant)
    if operation == _PRODUCT:
        for i in range(0, len(rows), WIDE):
            first, second = load(factors, 0, i, WIDE), load(factors, 1, i, WIDE)
            put(factors, 0, i, min(max(first, -limit), limit) * min(max(second, -limit), limit))
    elif operation < _PREVIOUS:
        for i in range(len(rows)):
            excess = limit - a[i] if operation == _BELOW else a[i] - limit
            a[i] = 2 * (excess >= 0) if operation == _STEP else max(excess, 0)
    else:
        cluster, last, total, count = -1, 0.0, 0.0, 0
        for place in range(len(rows)):
            i = place if operation in (_PREVIOUS, _EARLIER) else len(rows) - 1 - place
            if clusters[rows[i]] != cluster:
                cluster, last, total, count = clusters[rows[i]], 0.0, 0.0, 0
            a[i], last = last if operation < _EARLIER else total / max(count, 1), np.float64(a[i])
            total, count = total + last, count + 1


@kernel
def replace_cells(
    cells: Doubles, gaps: Integers, positions: Integers, values: Doubles
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """cells[positions] = values. Returns the positions that this changes, their rows and their values."""
    size = len(positions)
    changed, rows, kept, count = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), 0
    for i in range(len(positions)):
        position, new = np.uint64(positions[i]), values[i]
        old, cells[position] = cells[position], new
        changed[count], rows[count], kept[count] = positions[i], gaps[position], new
        count += (new != old) & ((new == new) | (old == old))
    return changed[:count], rows[:count], kept[:count]
