"""The kernels that read and write the design, each beside a plain version."""

import numpy as np
import pandas as pd
import pytest

from vbmi_cli.engine.design.features import Basis, Built, recipes_of
from vbmi_cli.engine.design.nesting import Nesting
from vbmi_cli.engine.design.quadratic import Quadratic, folded, with_cluster_terms
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.kernels.rows.counting import overlaps, overlaps_between
from vbmi_cli.engine.kernels.rows.cross_products import cluster_sums
from vbmi_cli.engine.kernels.rows.encoding import evaluate, replace_cells, store
from vbmi_cli.engine.kernels.rows.matvec import combine, predict, scores
from vbmi_cli.engine.kernels.rows.storage import Design

GRIDS = np.array([[0, 1], [0, 0], [37, 1 / 64], [0, 0], [200, 0.01], [0, 0], [0, 0], [3, 0.5]])


def values_for(rng, feature, size):
    zero, step = GRIDS[feature]
    return ((rng.integers(256, size=size) - zero) * step if step else rng.normal(size=size)).astype(
        np.float32
    )


@pytest.fixture
def matrix(rng):
    return np.array([np.ones(2000), *(values_for(rng, feature, 2000) for feature in range(1, 8))])


@pytest.fixture
def sample(rng, matrix):
    """Coded and plain features, clusters that straddle the blocks, and fitted rows scattered and in runs."""
    starts, design = np.cumsum([0, 700, 1, 30, 1100, 169]), Design.blank(GRIDS, 2000, room=1)
    for feature, values in enumerate(matrix):
        design.write(feature, values)
    lost = rng.random(2000) < np.select([np.arange(2000) < 400, np.arange(2000) < 1000], [0.9, 0.4], 0.01)
    lost[[700, 1999]] = False
    sums = np.add.reduceat(matrix, starts[:-1], axis=1).T.copy()
    return Sample(design, Nesting((starts,)), sums, np.where(lost, np.nan, 0).astype(np.float32))


def sums_by(clusters, values):
    return pd.DataFrame(values.T.astype(float)).groupby(clusters).sum().to_numpy()


def row_sets(sample, rng):
    """The fit's rows, the last alone, none, and some in no order and with repeats."""
    return sample.fit_rows, np.array([1999]), np.zeros(0, int), rng.integers(2000, size=700).repeat(2)


def test_a_design_gives_back_what_was_written(sample, matrix, cells, rng):
    np.testing.assert_allclose(cells(sample.design), matrix, atol=1e-5)
    features = np.array([4, 0, 1, 2, 4])
    for rows in row_sets(sample, rng):
        np.testing.assert_array_equal(
            sample.design.take(features, rows), cells(sample.design)[features][:, rows]
        )


def test_a_longer_design_shares_the_old_features(sample, matrix, cells):
    longer = sample.design.extended(np.array([[0, 0], [0, 2]]))
    np.testing.assert_allclose(cells(longer), [*matrix, *np.zeros((2, 2000))], atol=1e-5)
    assert np.shares_memory(longer.numbers, sample.design.numbers)


@pytest.mark.parametrize("levels", [2, 3, 7, 129, 256])
def test_a_byte_holds_every_level_and_not_applying(levels, cells):
    basis = Basis(0, "line", centre=0.37 * (levels - 1), scale=1.3).coded(levels - 1)
    values = basis(np.append(np.arange(levels), np.nan))
    design = Design.blank(np.array([[0, 0], basis.grid]), len(values))
    design.write(1, values)
    assert len(design.codes) == 1 and basis.centre == pytest.approx(0.37 * (levels - 1), abs=levels / 250)
    np.testing.assert_allclose(cells(design)[1], values, rtol=1e-6)


def test_too_many_levels_for_a_byte_stay_numbers():
    assert Basis(0, "line", centre=100.3).coded(256).grid == (0, 0)


def test_products_with_the_design(sample, matrix, rng):
    weights, coefficients = rng.normal(size=(3, 2000)).astype(np.float32), rng.normal(size=5)
    np.testing.assert_allclose(sample.design.products(weights, 5), weights @ matrix[:5].T, atol=1e-3)
    np.testing.assert_allclose(
        combine(sample.design, np.arange(5), coefficients), coefficients @ matrix[:5], atol=1e-4
    )


def test_predict(sample, matrix, rng):
    features, outputs, random = np.r_[0:8, 0, 2, 3], np.repeat([0, 1], [8, 3]), np.array([0, 2, 3])
    coefficients, effects = rng.normal(size=11) * (np.arange(11) != 4), rng.normal(size=(5, 6))
    plain = np.einsum("ilw,wi->li", effects[sample.clusters].reshape(-1, 2, 3), matrix[random])
    np.add.at(plain, outputs, coefficients[:, None] * matrix[features])
    for rows in row_sets(sample, rng):
        found = predict(
            sample.design, sample.clusters, (features, outputs, coefficients, random, effects), rows
        )
        np.testing.assert_allclose(found, plain[:, rows], atol=1e-4)


def test_scores(sample, matrix, rng):
    features, outputs, random = np.r_[0:8, 0, 2, 3], np.repeat([0, 1], [8, 3]), np.array([0, 2, 3])
    predictor = features, outputs, np.zeros(11), random, np.zeros((5, 6))
    for rows in row_sets(sample, rng):
        residuals = rng.normal(size=(2, len(rows))).astype(np.float32)
        fixed, by_cluster = scores(sample.design, sample.clusters, predictor, rows, residuals)
        plain = np.einsum(
            "li,wi,ic->clw", residuals, matrix[random][:, rows], np.eye(5)[sample.clusters[rows]]
        )
        np.testing.assert_allclose(
            fixed, (residuals[outputs] * matrix[features][:, rows]).sum(axis=1), atol=3e-3
        )
        np.testing.assert_allclose(by_cluster, plain.reshape(5, 6), atol=1e-3)


@pytest.mark.parametrize("starts", [[0, 700, 701, 731, 1024, 1831, 2000], range(0, 2001, 2), [0, 2000]])
def test_cluster_sums(sample, cells, starts):
    expected = np.add.reduceat(cells(sample.design), list(starts)[:-1], axis=1).T
    np.testing.assert_allclose(cluster_sums(sample.design, np.array(starts)), expected, atol=1e-9)


def test_cross_products(sample, matrix, rng):
    rows, random = sample.fit_rows, np.array([0, 2])
    weights, design = rng.uniform(0.5, 2, len(rows)), matrix[:, rows]
    data = sample.linear_model(np.arange(6), random, 6, rows, weights)
    gram = design * weights @ design.T
    cross = np.stack([sums_by(sample.clusters[rows], design * z * weights) for z in design[random]], axis=1)
    plain = gram[:6, :6], cross[:, :, :6], cross[:, :, random], gram[6, :6], cross[:, :, 6]
    for found, expected in zip(data.arrays, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-3)


def test_cluster_terms_are_as_if_they_were_columns(sample, matrix, make_sample, linear_model, rng):
    table, (x, y) = rng.normal(size=(5, 2)), matrix[[1, 3]]
    short, long = (
        linear_model(
            make_sample([*columns, y], sample.clusters, sample.outcome), np.ones(len(columns) + 1), 2
        )[0]
        for columns in ([x], [x, *table[sample.clusters].T])
    )
    for found, expected in zip(
        with_cluster_terms(short, table, np.zeros(2, int)).arrays, long.arrays, strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-3)


def test_cluster_terms_fold_into_their_intercepts(rng):
    effects, table, coefficients = rng.normal(size=(5, 4)), rng.normal(size=(5, 3)), rng.normal(size=3)
    intercepts = np.array([0, 2, 2])
    expected = effects + table * coefficients @ np.eye(4)[intercepts]
    np.testing.assert_allclose(folded(effects, table, intercepts, coefficients), expected)


def test_a_curvature_times_a_point(sample, matrix, rng):
    rows, beta, effects = sample.fit_rows, rng.normal(size=3), rng.normal(size=(5, 2))
    data = sample.linear_model(np.arange(3), np.arange(2), 3, rows, np.ones(len(rows)))
    x, clusters = matrix[:3, rows], sample.clusters[rows]
    eta = beta @ x + (effects[clusters].T * x[:2]).sum(axis=0)
    _, fixed, random, *_ = Quadratic.around(data.curvature, (beta, effects), (np.ones(3), np.ones((5, 2))))
    np.testing.assert_allclose(fixed, 1 + x @ eta, rtol=1e-4)
    np.testing.assert_allclose(random, 1 + sums_by(clusters, x[:2] * eta), rtol=1e-4)
    assert data.residual_squares(beta, effects) == pytest.approx(np.square(matrix[3, rows] - eta).sum(), 1e-4)


def test_store(sample, matrix, cells, rng):
    rows, features = sample.fit_rows, np.array([5, 2])
    matrix[np.ix_(features, rows)] = block = np.array([values_for(rng, k, len(rows)) for k in features])
    store(sample.design, sample.sums, sample.clusters, features, rows, block, recipes_of([]), rows)
    np.testing.assert_allclose(cells(sample.design), matrix, atol=1e-5)
    np.testing.assert_allclose(sample.sums, sums_by(sample.clusters, matrix), atol=1e-4)


def test_replacing_cells_reports_those_that_change():
    cells, values = np.array([1, np.nan, 3, np.nan, 5, 6]), np.array([np.nan, np.nan, 3, 4, 0])
    positions, rows, kept = replace_cells(cells, 10 * np.arange(6), np.array([0, 1, 2, 3, 5]), values)
    np.testing.assert_array_equal(cells, [np.nan, np.nan, 3, 4, 5, 0])
    np.testing.assert_array_equal([positions, rows, kept], [[0, 3, 5], [0, 30, 50], [np.nan, 4, 0]])


PLAIN = {
    "product": lambda a, b: a.clip(-0.5, 0.5) * b.clip(-0.5, 0.5),
    "step": lambda a, b: 2.0 * (a >= 0.5),
    "above": lambda a, b: (a - 0.5).clip(0),
    "below": lambda a, b: (0.5 - a).clip(0),
    "previous": lambda a, b: a.shift(1),
    "next": lambda a, b: a.shift(-1),
    "earlier": lambda a, b: a.expanding().mean().shift(1),
    "later": lambda a, b: a[::-1].expanding().mean()[::-1].shift(-1),
}


@pytest.mark.parametrize("operation", PLAIN)
def test_built_features(sample, matrix, cells, operation):
    frame, rows, nothing = pd.DataFrame(matrix.T), np.arange(2000), np.zeros(0, int)
    expected = pd.concat([PLAIN[operation](own[1], own[2]) for _, own in frame.groupby(sample.clusters)])
    matrix[6], recipes = expected.fillna(0), recipes_of([(6, Built(operation, 1, 2, 0.5))])
    block = evaluate(sample.design, sample.clusters, np.array([4]), recipes, rows)
    np.testing.assert_allclose(block[:, :2000], matrix[[4, 6]], atol=1e-5)
    store(sample.design, sample.sums, sample.clusters, nothing, nothing, block[:0], recipes, rows)
    np.testing.assert_allclose(cells(sample.design), matrix, atol=1e-5)
    np.testing.assert_allclose(sample.sums, sums_by(sample.clusters, matrix), atol=1e-4)


@pytest.mark.parametrize("rows", [1, 64, 1003])
def test_overlaps(rng, rows):
    masks = rng.random((7, rows)) < np.linspace(0, 1, 7)[:, None]
    np.testing.assert_array_equal(overlaps([masks[:3], masks[:0], masks[3:]]), 1 * masks @ masks.T)


def test_overlaps_between_two_sets_of_masks(rng):
    first, second = rng.random((3, 130)) < 0.4, rng.random((5, 130)) < 0.4
    np.testing.assert_array_equal(overlaps_between([first], [second]), first.astype(int) @ second.T)
