from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, softmax

from vbmi_cli.engine.kernels.rows.derivatives import thinned_rows
from vbmi_cli.engine.kernels.rows.storage import Design
from vbmi_cli.engine.model import fitting
from vbmi_cli.engine.model.fit import Parameters
from vbmi_cli.engine.model.likelihoods import LIKELIHOODS
from vbmi_cli.engine.model.newton import measure_step
from vbmi_cli.engine.problem import Target, no_indices
from vbmi_cli.engine.selection.working_set import screen_together

MODELS = pytest.mark.parametrize(("levels", "ordered"), [(2, True), (5, True), (4, False)])


def target_for(levels, ordered, **more):
    likelihood = LIKELIHOODS["cumulative" if ordered else "multinomial"]
    return Target(0, "logistic", likelihood, no_indices(), 0, classes=np.arange(levels), **more)


@pytest.fixture
def model(rng, make_sample, screen, levels, ordered):
    """A model with a random slope, at arbitrary parameters. Its clusters straddle the kernels' blocks."""
    clusters = np.repeat(np.arange(4), [700, 3, 1500, 400])
    outcome = np.where(rng.random(2603) < 0.2, np.nan, rng.integers(levels, size=2603))
    sample = make_sample(rng.normal(size=(2, 2603)), clusters, outcome)
    fit = screen(target_for(levels, ordered, offered=np.array([2]), random=(np.arange(2),)), sample).start()
    size = fit.terms.row_size
    vector = np.r_[fit.estimate.coefficients, fit.estimate.effects.ravel()]
    vector += rng.uniform(-0.2, 0.2, len(vector))
    spread = rng.uniform(-1, 1, (4, fit.estimate.effects.shape[1] // 2))

    def point(vector):
        return Parameters(vector[:size], vector[size:].reshape(4, -1))

    return sample, fit, point, vector, spread


def differences(function, vector, step):
    shifts = step * np.eye(len(vector))
    return np.array([function(vector + shift) - function(vector - shift) for shift in shifts]) / (2 * step)


def linear_predictors(terms, point, sample, rows):
    design, effects = sample.design.numbers[:, rows].astype(float), point.effects[sample.clusters[rows]]
    eta = np.einsum("ilw,wi->li", effects.reshape(len(rows), -1, len(terms.random)), design[terms.random])
    np.add.at(eta, terms.outputs, point.coefficients[: len(terms.features), None] * design[terms.features])
    return eta


def probabilities(eta, cuts):
    if len(eta) > 1:
        return softmax(np.vstack([0 * eta[0], eta]), axis=0)
    return -np.diff(expit(eta - np.sort(cuts)[:, None]), axis=0, prepend=1, append=0)


@MODELS
def test_compiled_probabilities_equal_plain_ones(model):
    sample, fit, point, vector, _ = model
    vector[len(fit.terms.features) : fit.terms.row_size] *= [1, -1, 0.1][
        : fit.terms.cuts
    ]  # drawn cuts may cross
    eta = linear_predictors(fit.terms, point(vector), sample, sample.fit_rows)
    found = fit.likelihood.probabilities(sample, fit, point(vector), sample.fit_rows)
    np.testing.assert_allclose(found, probabilities(eta, fit.terms.cut_points(point(vector))), atol=1e-5)


@MODELS
def test_a_rows_residual_and_information_are_its_derivatives(model):
    sample, fit, point, vector, _ = model
    fit, rows = replace(fit, estimate=point(vector)), sample.fit_rows[::3].copy()
    eta, cuts = linear_predictors(fit.terms, fit.estimate, sample, rows), fit.terms.cut_points(fit.estimate)
    own = sample.outcome[rows] == fit.classes[:, None]
    below, middle, above = (
        np.array(
            [
                (np.log(probabilities(eta + step * unit[:, None], cuts)) * own).sum(axis=0)
                for unit in np.eye(len(eta))
            ]
        )
        for step in (-1e-3, 0, 1e-3)
    )
    residuals, information = fit.likelihood.residuals(sample, fit, rows)
    np.testing.assert_allclose(residuals, (above - below) / 2e-3, atol=1e-4)
    np.testing.assert_allclose(information, (2 * middle - above - below) / 1e-6, atol=1e-4)


def gradient_of(model):
    sample, fit, point, _, spread = model

    def gradient(vector):
        fixed, random, _ = fit.likelihood.gradient(sample, fit, point(vector), spread, sample.fit_rows, True)
        return np.r_[fixed, random.ravel()]

    return gradient


@MODELS
def test_compiled_gradient_is_that_of_the_probabilities(model):
    sample, fit, point, vector, spread = model
    rows = sample.fit_rows

    def log_likelihood(vector):
        eta, shift = (
            linear_predictors(fit.terms, point(vector), sample, rows),
            spread[sample.clusters[rows]].T,
        )
        shares = [probabilities(eta + s, fit.terms.cut_points(point(vector))) for s in (shift, -shift)]
        return np.log(shares)[:, sample.outcome[rows] == fit.classes[:, None]].sum() / 2

    np.testing.assert_allclose(
        gradient_of(model)(vector), differences(log_likelihood, vector, 1e-5), atol=0.01
    )


@MODELS
def test_hessian_is_the_gradients_derivative(model):
    sample, fit, point, vector, spread = model
    curvature = fit.likelihood.curvature(sample, fit, point(vector), spread)
    columns = (curvature.times(*point(unit)[:2]) for unit in np.eye(len(vector)))
    hessian = np.array([np.r_[fixed, random.ravel()] for fixed, random in columns])
    np.testing.assert_allclose(hessian, -differences(gradient_of(model), vector, 0.01), rtol=2e-3, atol=0.2)


@pytest.mark.parametrize("ordered", [True, False])
def test_an_outcome_that_its_predictors_decide_does_not_run_away(rng, make_sample, screen, ordered):
    level = rng.integers(6, size=3000)
    steps = [2.0 * (level >= k) - 1 for k in range(1, 6)]
    sample = make_sample([*steps, *steps, level / 2], np.repeat(np.arange(30), 100), level)
    candidates = screen(target_for(6, ordered, offered=np.arange(1, 12), random=(np.array([0]),)), sample)
    fit = candidates.finish(*screen_together([candidates.explore()], sample.design, sample.design.size))
    fit = fit.likelihood.refit(sample, fit, fitting.VISIT)[0]
    shares = fit.likelihood.probabilities(sample, fit, fit.estimate, sample.fit_rows)
    assert fit.converged
    assert np.abs(fit.estimate.coefficients[: len(fit.terms.features)][fit.terms.features > 0]).max() < 15
    assert shares[level == fit.classes[:, None]].mean() > 0.97


def test_a_fit_that_stopped_short_still_draws_its_parameters(rng, make_sample, screen):
    x = rng.normal(size=2000)
    sample = make_sample([x], np.zeros(2000, int), rng.logistic(3 * x) > 0)
    fit = screen(target_for(2, True, forced=np.array([1])), sample).start()
    fit, data = fit.likelihood.refit(sample, fit, fitting.VISIT._replace(steps=1))
    draws = np.array([fitting.draw(fit, data, rng).coefficients for _ in range(400)])
    assert not fit.converged
    np.testing.assert_allclose(draws.mean(axis=0), fit.estimate.coefficients, atol=0.01)
    np.testing.assert_allclose(draws.std(axis=0), np.sqrt(4 / 2000), rtol=0.15)


@MODELS
def test_codes_give_the_derivatives_that_their_numbers_do(model, rng, cells):
    sample, fit, point, vector, spread = model
    coded = Design.blank(np.array([[0, 1], [100, 1 / 50], [0, 0]]), 2603)
    for feature, values in enumerate(cells(sample.design)):
        coded.write(feature, values.clip(-2, 2))
    samples = replace(sample, design=coded), replace(sample, design=Design.of(cells(coded)))
    gradients = [
        fit.likelihood.gradient(each, fit, point(vector), spread, sample.fit_rows) for each in samples
    ]
    curvatures = [fit.likelihood.curvature(each, fit, point(vector), spread) for each in samples]
    gradients = [(*each[:2], each.residuals[:, : len(sample.fit_rows)]) for each in gradients]
    for found, expected in (*zip(*gradients, strict=True), *zip(*curvatures, strict=True)):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=2e-3)


@MODELS
def test_a_row_of_weight_two_counts_twice_in_a_hessian(model):
    sample, fit, point, vector, spread = model
    rows, ones = sample.fit_rows[::5].copy(), np.ones(len(sample.fit_rows[::5]), np.float32)
    weighted, doubled = (
        fit.likelihood.curvature(sample, fit, point(vector), spread, thinned)
        for thinned in ((rows, 2 * ones), (rows.repeat(2), ones.repeat(2)))
    )
    for found, expected in zip(weighted, doubled, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


@MODELS
def test_a_steps_measures(model, rng):
    sample, fit, point, vector, spread = model
    curvature = fit.likelihood.curvature(sample, fit, point(vector), spread)
    anchor, end = vector + rng.uniform(-0.1, 0.1, (2, len(vector)))

    def length(step):
        return np.sqrt(step @ np.concatenate([each.ravel() for each in curvature.times(*point(step)[:2])]))

    information, step = (
        np.sqrt(curvature.blocks.diagonal(axis1=1, axis2=2)[:, ::2].sum()),
        point(end - vector),
    )
    jump = max(np.abs(step.coefficients).max(), np.abs(step.effects).max() / 2)
    before, after = (np.diff(fit.terms.cut_points(point(each))) for each in (vector, end))
    room = 2 / 3 / (1 - after / before).max(initial=1e-9)
    found = measure_step(fit, curvature, *map(point, (vector, anchor, end)))
    np.testing.assert_allclose(
        found, [information, length(end - vector), length(end - anchor) / information, jump, room], rtol=1e-6
    )


def test_thinning_is_a_systematic_draw_that_favours_surprises(rng):
    residuals, rows = rng.standard_cauchy((2, 9000)).astype(np.float32), 3 * np.arange(9000)
    surprise = np.abs(residuals, dtype=float)
    chances = np.minimum(250 * ((surprise / surprise.sum(axis=1, keepdims=True)).mean(axis=0) + 1 / 9000), 1)
    expected = chances.cumsum().searchsorted(np.arange(1, int(chances.sum()) + 1))
    kept, weights = thinned_rows(rows, np.pad(residuals, ((0, 0), (0, 64))), 500)
    assert len(kept) == len(expected) and np.mean(kept == rows[expected]) > 0.98  # but for rounding
    np.testing.assert_allclose(weights, 1 / chances[kept // 3], rtol=1e-4)
