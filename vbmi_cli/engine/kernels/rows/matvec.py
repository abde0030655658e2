"""Compiled products of the design with a vector, X beta and X'r, in some rows. They read it where it lies.

A model reads the design through `features` and `outputs` (q,), which say what each coefficient multiplies and
which linear predictor it joins, and through `random` (width,), the features with a random effect. Effects are
(C, L * width). Rows are covered by windows of LANES neighbours, and a lane that is no wanted row is ignored.
"""

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles, Doubles2, Integers, Singles2
from vbmi_cli.engine.kernels.jit.decorators import long_kernel, routine
from vbmi_cli.engine.kernels.jit.simd import LANES, fma, load, put, single, total, zeros
from vbmi_cli.engine.kernels.rows.storage import BLOCK, Design

# (features, outputs, coefficients, random, effects)
Predictor = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_TOGETHER = 4  # features that one loop over the windows reads
_FILLED, _OUTPUT = 4, 5  # after its terms, a group has their number and their linear predictor


def predict(design: Design, clusters: np.ndarray, predictor: Predictor, rows: np.ndarray) -> np.ndarray:
    """The linear predictors, (L, m) in single precision."""
    features, outputs, coefficients, random, effects = predictor
    eta = np.empty((effects.shape[1] // len(random), len(rows)), np.float32)
    write_predictions(design, clusters, rows, features, outputs, coefficients, random, effects, eta)
    return eta


def combine(design: Design, features: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """X beta in all the rows, (n,)."""
    predictor = features, np.zeros_like(features), coefficients, np.zeros(1, np.int64), np.zeros((1, 1))
    return predict(design, np.zeros(design.rows, np.int64), predictor, np.arange(design.rows))[0]


def scores(
    design: Design, clusters: np.ndarray, predictor: Predictor, rows: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """X'r, as long as the coefficients, and Z_c'r, (C, l), for the rows' `residuals` (L, m or more)."""
    features, outputs, coefficients, random, effects = predictor
    fixed, by_cluster = np.zeros(len(coefficients)), np.zeros(effects.shape)
    add_scores(design, clusters, rows, features, outputs, random, residuals, fixed, by_cluster)
    return fixed, by_cluster


@long_kernel
def write_predictions(
    design: Design,
    clusters: Integers,
    rows: Integers,
    features: Integers,
    outputs: Integers,
    coefficients: Doubles,
    random: Integers,
    effects: Doubles2,
    eta: Singles2,
) -> None:
    codes, numbers, places, grids = design
    size, width = min(len(rows), BLOCK), len(random)
    windows, by_lane = np.empty((2, size), np.int64), np.empty((1, size * LANES), np.float32)
    groups, weights = np.empty((len(features), _TOGETHER + 2), np.int64), np.empty((1, _TOGETHER), np.float32)
    last = _group_terms(grids, features, outputs, coefficients, groups)
    for start in range(0, len(rows), BLOCK):
        length, group = min(BLOCK, len(rows) - start), 0
        count = _cover(rows, start, length, windows)
        for output in range(len(eta)):
            for window in range(count):
                put(by_lane, 0, window * LANES, zeros(LANES))
            constant = 0.0
            while group <= last and groups[group, _OUTPUT] == output:
                for slot in range(_TOGETHER):
                    term = groups[group, slot]
                    zero, step = grids[features[term], 0], grids[features[term], 1]
                    weights[0, slot] = (
                        coefficients[term] * (step if step else 1) * (slot < groups[group, _FILLED])
                    )
                    constant -= np.float64(weights[0, slot]) * zero
                w, x = places[features[groups[group, 0]]], places[features[groups[group, 1]]]
                y, z = places[features[groups[group, 2]]], places[features[groups[group, 3]]]
                a, b, c, d = weights[0, 0], weights[0, 1], weights[0, 2], weights[0, 3]
                for window in range(count):
                    row, sums = windows[0, window], load(by_lane, 0, window * LANES, LANES)
                    if step:
                        sums = fma(single(load(codes, w, row, LANES)), a, sums)
                        sums = fma(single(load(codes, x, row, LANES)), b, sums)
                        sums = fma(single(load(codes, y, row, LANES)), c, sums)
                        sums = fma(single(load(codes, z, row, LANES)), d, sums)
                    else:
                        sums = fma(load(numbers, w, row, LANES), a, sums)
                        sums = fma(load(numbers, x, row, LANES), b, sums)
                        sums = fma(load(numbers, y, row, LANES), c, sums)
                        sums = fma(load(numbers, z, row, LANES), d, sums)
                    put(by_lane, 0, window * LANES, sums)
                group += 1
            for i in range(np.uint64(length)):
                at = np.uint64(start) + i
                effect = effects[np.uint64(clusters[np.uint64(rows[at])]), np.uint64(output * width)]
                eta[np.uint64(output), at] = by_lane[0, np.uint64(windows[1, i])] + (effect + constant)
    for slope in range(1, width):
        place, zero, step = places[random[slope]], grids[random[slope], 0], grids[random[slope], 1]
        for i in range(len(rows)):
            row = np.uint64(rows[i])
            value = (codes[place, row] - zero) * step if step else numbers[place, row]
            for output in range(len(eta)):
                eta[output, i] += value * effects[np.uint64(clusters[row]), output * width + slope]


@long_kernel
def add_scores(
    design: Design,
    clusters: Integers,
    rows: Integers,
    features: Integers,
    outputs: Integers,
    random: Integers,
    residuals: Singles2,
    fixed: Doubles,
    by_cluster: Doubles2,
) -> None:
    codes, numbers, places, grids = design
    size, width = min(len(rows), BLOCK), len(random)
    windows, by_lane = np.empty((2, size), np.int64), np.empty((1, size * LANES), np.float32)
    groups, sums = np.empty((len(features), _TOGETHER + 2), np.int64), np.empty((1, _TOGETHER), np.float32)
    last = _group_terms(grids, features, outputs, fixed[:0], groups)
    for start in range(0, len(rows), BLOCK):
        length, group = min(BLOCK, len(rows) - start), 0
        count = _cover(rows, start, length, windows)
        for window in range(count):
            put(by_lane, 0, window * LANES, zeros(LANES))
        for output in range(len(residuals)):
            whole, run, owner = 0.0, 0.0, clusters[rows[start]]
            for i in range(np.uint64(length)):
                at = np.uint64(start) + i
                cluster, residual = clusters[np.uint64(rows[at])], residuals[np.uint64(output), at]
                if cluster != owner:
                    by_cluster[owner, output * width] += run
                    whole, run, owner = whole + run, 0.0, cluster
                by_lane[0, np.uint64(windows[1, i])], run = residual, run + residual
            by_cluster[owner, output * width] += run
            while group <= last and groups[group, _OUTPUT] == output:
                w, x = places[features[groups[group, 0]]], places[features[groups[group, 1]]]
                y, z = places[features[groups[group, 2]]], places[features[groups[group, 3]]]
                a = b = c = d = zeros(LANES)
                is_coded = grids[features[groups[group, 0]], 1] != 0
                for window in range(count):
                    row, r = windows[0, window], load(by_lane, 0, window * LANES, LANES)
                    if is_coded:
                        a = fma(single(load(codes, w, row, LANES)), r, a)
                        b = fma(single(load(codes, x, row, LANES)), r, b)
                        c = fma(single(load(codes, y, row, LANES)), r, c)
                        d = fma(single(load(codes, z, row, LANES)), r, d)
                    else:
                        a, b = (
                            fma(load(numbers, w, row, LANES), r, a),
                            fma(load(numbers, x, row, LANES), r, b),
                        )
                        c, d = (
                            fma(load(numbers, y, row, LANES), r, c),
                            fma(load(numbers, z, row, LANES), r, d),
                        )
                sums[0, 0], sums[0, 1], sums[0, 2], sums[0, 3] = total(a), total(b), total(c), total(d)
                for slot in range(groups[group, _FILLED]):
                    term = groups[group, slot]
                    zero, step = grids[features[term], 0], grids[features[term], 1]
                    fixed[term] += (sums[0, slot] - zero * (whole + run)) * (step if step else 1)
                group += 1
    for slope in range(1, width):
        place, zero, step = places[random[slope]], grids[random[slope], 0], grids[random[slope], 1]
        for i in range(len(rows)):
            row = np.uint64(rows[i])
            value = (codes[place, row] - zero) * step if step else numbers[place, row]
            for output in range(len(residuals)):
                by_cluster[np.uint64(clusters[row]), output * width + slope] += value * residuals[output, i]


@routine
def _group_terms(
    grids: np.ndarray, features: np.ndarray, outputs: np.ndarray, coefficients: np.ndarray, groups: np.ndarray
) -> int:
    """Put the terms in groups that share a store and a linear predictor. Returns the last group's place.

    A group is filled up with repeats. A term whose coefficient is given, and is 0, is left out.
    """
    last = coded = plain = -1  # the last two are the places of the groups that are being filled
    for k in range(len(features)):
        if len(coefficients) and coefficients[k] == 0:
            continue
        is_coded = grids[features[k], 1] != 0
        group = coded if is_coded else plain
        if group < 0 or groups[group, _FILLED] == _TOGETHER or groups[group, _OUTPUT] != outputs[k]:
            group = last = last + 1
            groups[group, _FILLED], groups[group, _OUTPUT] = 0, outputs[k]
            coded, plain = (group, plain) if is_coded else (coded, group)
        for slot in range(groups[group, _FILLED], _TOGETHER):
            groups[group, slot] = k
        groups[group, _FILLED] += 1
    return last


@routine
def _cover(rows: np.ndarray, start: int, length: int, windows: np.ndarray) -> int:
    """Put each window's first row in windows[0], and each row's lane in windows[1]. Returns their number."""
    window, source, previous = -1, -LANES, -1
    for i in range(np.uint64(length)):
        row = rows[np.uint64(start) + i]
        is_new = (row >= source + LANES) | (row <= previous)
        window, source, previous = window + is_new, row if is_new else source, row
        windows[0, np.uint64(window)], windows[1, i] = source, window * LANES + row - source
    return window + 1
