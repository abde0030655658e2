import numpy as np
import pytest

from vbmi_cli.engine import fitting
from vbmi_cli.engine.likelihoods import LIKELIHOODS
from vbmi_cli.engine.model import Parameters
from vbmi_cli.engine.problem import Target, no_indices
from vbmi_cli.engine.warm_up import together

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
    design, effects = sample.design[:, rows].astype(float), point.effects[sample.clusters[rows]]
    eta = np.einsum("ilw,wi->li", effects.reshape(len(rows), -1, len(terms.random)), design[terms.random])
    np.add.at(eta, terms.outputs, point.coefficients[: len(terms.features), None] * design[terms.features])
    return eta


@MODELS
def test_compiled_predictions_equal_plain_ones(model):
    sample, fit, point, vector, _ = model
    arguments = point(vector), sample, sample.fit_rows
    np.testing.assert_allclose(
        fit.terms.predict(*arguments), linear_predictors(fit.terms, *arguments), atol=1e-5
    )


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
        shares = [
            fit.likelihood.probabilities(eta + s, fit.terms.cut_points(point(vector)))
            for s in (shift, -shift)
        ]
        return np.log(shares)[:, sample.outcome[rows] == fit.classes[:, None]].sum() / 2

    np.testing.assert_allclose(
        gradient_of(model)(vector), differences(log_likelihood, vector, 1e-5), atol=0.01
    )


@MODELS
def test_hessian_is_the_gradients_derivative(model):
    sample, fit, point, vector, spread = model
    curvature = fit.likelihood.curvature(sample, fit, point(vector), spread)
    columns = (curvature.times(point(unit).coefficients, point(unit).effects) for unit in np.eye(len(vector)))
    hessian = np.array([np.r_[fixed, random.ravel()] for fixed, random in columns])
    np.testing.assert_allclose(hessian, -differences(gradient_of(model), vector, 0.01), rtol=2e-3, atol=0.2)


@pytest.mark.parametrize("ordered", [True, False])
def test_an_outcome_that_its_predictors_decide_does_not_run_away(rng, make_sample, screen, ordered):
    level = rng.integers(6, size=3000)
    steps = [2.0 * (level >= k) - 1 for k in range(1, 6)]
    sample = make_sample([*steps, *steps, level / 2], np.repeat(np.arange(30), 100), level)
    candidates = screen(target_for(6, ordered, offered=np.arange(1, 12), random=(np.array([0]),)), sample)
    fit = candidates.finish(*together([candidates.explore(candidates.start(), 4)], sample.design))
    fit = fit.likelihood.refit(sample, fit, fitting.VISIT)[0]
    shares = fit.likelihood.probabilities(
        fit.terms.predict(fit.estimate, sample, sample.fit_rows), fit.terms.cut_points(fit.estimate)
    )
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
