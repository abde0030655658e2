"""Compiled sums of products over some rows of the design: float32 for the rows, float64 for the sums.

`rows` ascend. Each pass copies a block of them out, and works on that in cache.
"""

from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles2, Doubles3, Integers, Singles2
from vbmi_cli.engine.kernels.jit.decorators import long_kernel, routine
from vbmi_cli.engine.kernels.jit.simd import LANES, WIDE, double, fma, load, put, total, zeros
from vbmi_cli.engine.kernels.rows.storage import BLOCK, Design, copy_rows, padded

_NO_ROWS = np.zeros((0, 0), np.float32)


class Weights(NamedTuple):
    """Each row's W, (L, L), as arrays (..., padded rows) that are 0 after the rows."""

    diagonal: Singles2  # (L)
    shares: Singles2 = _NO_ROWS  # (2 L): p and then r, with W[j, k] = -p_j p_k - r_j r_k off the diagonal
    extra: Singles2 = _NO_ROWS  # (k): more columns of W X, where L is 1

    @classmethod
    def of(cls, weights: np.ndarray) -> "Weights":
        """For one linear predictor, from (m,)."""
        diagonal = np.zeros((1, padded(len(weights))), np.float32)
        diagonal[0, : len(weights)] = weights
        return cls(diagonal)


def cluster_sums(design: Design, starts: np.ndarray) -> np.ndarray:
    """(C, P). `starts` has each cluster's first row, then n."""
    sums, rows = np.zeros((len(starts) - 1, design.size)), np.arange(starts[-1])
    values = np.empty((design.size, padded(min(len(rows), BLOCK))), np.float32)
    add_cluster_sums(design, np.arange(design.size), rows, starts, values, sums)
    return sums


@long_kernel
def add_cluster_sums(
    design: Design, features: Integers, rows: Integers, starts: Integers, values: Singles2, sums: Doubles2
) -> None:
    first = 0
    for start in range(0, len(rows), BLOCK):
        stop = min(start + BLOCK, len(rows))
        copy_rows(design, features, rows[start:stop], values)
        while first < len(sums) and starts[first] < stop:
            low, high = max(starts[first] - start, 0), min(starts[first + 1], stop) - start
            middle = high - (high - low) % LANES
            for k in range(len(features)):
                lanes = double(zeros(LANES))
                for i in range(low, middle, LANES):
                    lanes += double(load(values, k, i, LANES))
                result = total(lanes)
                for i in range(middle, high):
                    result += values[k, np.uint64(i)]
                sums[first, k] += result
            if starts[first + 1] > stop:
                break
            first += 1


def cross_products(
    design: Design,
    clusters: np.ndarray,
    features: np.ndarray,
    outputs: np.ndarray,
    random: np.ndarray,
    rows: np.ndarray,
    weights: Weights,
) -> tuple[np.ndarray, np.ndarray]:
    """The lower triangle of X'WX, (q + k, q + k), and Z_c'W X_c, (C, l, q + k).

    `outputs` (q,) ascend, and say which linear predictor each term joins. The products of the k extra columns
    with one another are left out.
    """
    wanted, size = np.concatenate([random, features]), len(features) + len(weights.extra)
    distinct = np.flatnonzero(np.bincount(wanted))  # a feature that several terms share is read once
    slots = distinct.searchsorted(wanted)
    gram = np.zeros((size, size))
    cross = np.zeros((clusters[-1] + 1, len(weights.diagonal) * len(random), size))
    terms = distinct, slots[: len(random)], slots[len(random) :], outputs
    add_cross_products(design, clusters, rows, terms, weights, gram, cross)
    return gram, cross


@long_kernel
def add_cross_products(
    design: Design,
    clusters: Integers,
    rows: Integers,
    terms: tuple[Integers, Integers, Integers, Integers],
    weights: Weights,
    gram: Doubles2,
    cross: Doubles3,
) -> None:
    """`terms` has the distinct features; the places there of the random and fixed ones; and their outputs."""
    room = padded(min(len(rows), BLOCK))  # numba aligns its own arrays to whole vectors, and NumPy does not
    values, weighted = np.empty((len(terms[0]), room), np.float32), np.empty((len(gram), room), np.float32)
    (distinct, random, slots, outputs), (diagonal, shares, extra) = terms, weights
    count, owners, ends = len(diagonal), np.empty(BLOCK, np.int64), np.empty(BLOCK, np.int64)
    entry = np.empty((1, BLOCK), np.float32)  # of W, in each row
    for start in range(0, len(rows), BLOCK):
        length, runs, previous, first = min(BLOCK, len(rows) - start), -1, -1, 0
        copy_rows(design, distinct, rows[start : start + length], values)
        for i in range(length):
            cluster = clusters[np.uint64(rows[start + i])]
            runs, previous = runs + (cluster != previous), cluster
            owners[np.uint64(runs)], ends[np.uint64(runs)] = cluster, i + 1
        for k in range(len(extra)):
            for i in range(0, length, WIDE):
                put(weighted, len(slots) + k, i, load(extra, k, start + i, WIDE))
        for output in range(count):
            last = first
            for k in range(len(slots)):
                other = outputs[k]
                last += other == output
                for i in range(0, length if k == 0 or other != outputs[k - 1] else 0, WIDE):
                    at = start + i
                    if other == output:
                        weight = load(diagonal, output, at, WIDE)
                    else:
                        weight = 0 - load(shares, output, at, WIDE) * load(shares, other, at, WIDE)
                        weight -= load(shares, count + output, at, WIDE) * load(
                            shares, count + other, at, WIDE
                        )
                    put(entry, 0, i, weight)
                slot = slots[k]
                for i in range(0, length, WIDE):
                    put(weighted, k, i, load(entry, 0, i, WIDE) * load(values, slot, i, WIDE))
            _add_lower_products(weighted, values, slots, first, last, length, gram)
            first, low = last, 0
            for run in range(runs + 1):
                cluster, high = np.uint64(owners[run]), ends[run]
                for z in range(len(random)):
                    for k in range(len(weighted)):
                        cross[cluster, output * len(random) + z, k] += dot(
                            values, random[z], weighted, k, low, high
                        )
                low = high


@routine
def _add_lower_products(
    left: np.ndarray,
    right: np.ndarray,
    slots: np.ndarray,
    first: int,
    last: int,
    length: int,
    gram: np.ndarray,
) -> None:
    """gram[j, k] += left[j] . right[slots[k]] for first <= k < last and j >= k, twelve at a time."""
    sums, size = np.empty((4, 3), np.float32), len(left)
    for k in range(first, last, 3):
        k0, k1, k2 = slots[k], slots[min(k + 1, last - 1)], slots[min(k + 2, last - 1)]
        for j in range(k, size, 4):
            j1, j2, j3 = min(j + 1, size - 1), min(j + 2, size - 1), min(j + 3, size - 1)
            ax = ay = az = bx = by = bz = cx = cy = cz = dx = dy = dz = zeros(LANES)
            for i in range(0, length, LANES):
                x, y, z = load(right, k0, i, LANES), load(right, k1, i, LANES), load(right, k2, i, LANES)
                a = load(left, j, i, LANES)
                ax, ay, az = fma(a, x, ax), fma(a, y, ay), fma(a, z, az)
                b = load(left, j1, i, LANES)
                bx, by, bz = fma(b, x, bx), fma(b, y, by), fma(b, z, bz)
                c = load(left, j2, i, LANES)
                cx, cy, cz = fma(c, x, cx), fma(c, y, cy), fma(c, z, cz)
                d = load(left, j3, i, LANES)
                dx, dy, dz = fma(d, x, dx), fma(d, y, dy), fma(d, z, dz)
            sums[0, 0], sums[0, 1], sums[0, 2] = total(ax), total(ay), total(az)
            sums[1, 0], sums[1, 1], sums[1, 2] = total(bx), total(by), total(bz)
            sums[2, 0], sums[2, 1], sums[2, 2] = total(cx), total(cy), total(cz)
            sums[3, 0], sums[3, 1], sums[3, 2] = total(dx), total(dy), total(dz)
            for row in range(min(4, size - j)):
                for column in range(min(3, last - k, j + row - k + 1)):
                    gram[np.uint64(j + row), np.uint64(k + column)] += sums[row, column]


@routine
def dot(left: np.ndarray, j: int, right: np.ndarray, k: int, start: int, stop: int) -> np.float32:
    """left[j, start:stop] . right[k, start:stop]."""
    result = np.float32(0)
    if stop - start >= LANES:
        many, few = zeros(WIDE), zeros(LANES)
        while start + WIDE <= stop:
            many, start = fma(load(left, j, start, WIDE), load(right, k, start, WIDE), many), start + WIDE
        while start + LANES <= stop:
            few, start = fma(load(left, j, start, LANES), load(right, k, start, LANES), few), start + LANES
        result = total(many) + total(few)
    for i in range(np.uint64(start), np.uint64(stop)):
        result += left[np.uint64(j), i] * right[np.uint64(k), i]
    return result
