"""The fit and draw beside the whole mixed model, written out."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import ks_2samp

from vbmi_cli.engine.design.nesting import Nesting
from vbmi_cli.engine.design.quadratic import Curvature, Quadratic
from vbmi_cli.engine.model import collapsed
from vbmi_cli.engine.model.posterior import LOGIT_SLAB, Posterior, Prior
from vbmi_cli.engine.model.systems import each_inverse_root, inverse_root


class Dense:
    """A mixed model with three levels, written out whole: y = [X Z] u + e, with one normal prior for u."""

    def __init__(self, rng, width):
        rows = np.sort(rng.choice(600, 240, replace=False))
        self.units = [np.unique(rows // size, return_inverse=True)[1] for size in (100, 30, 10)]
        self.x, self.width = np.stack([np.ones(240), rng.normal(size=240).astype(np.float32)]), width
        self.units[1] = np.unique(self.units[0] * 100 + self.units[1], return_inverse=True)[1]
        blocks = [
            np.eye(units[-1] + 1)[units][:, :, None] * self.x[:width].T[:, None] for units in self.units
        ]
        self.design = np.hstack([self.x.T, *(block.reshape(240, -1) for block in blocks)])
        self.y = (self.design @ rng.normal(0, 0.8, self.design.shape[1]) + rng.normal(size=240)).astype(
            np.float32
        )

    def posterior(self, factors, noise):
        """The mean and covariance of u, and the restricted log-likelihood."""
        inverses = [np.linalg.inv(factor @ factor.T) for factor in factors]
        effects = [
            np.kron(np.eye(units[-1] + 1), each) for units, each in zip(self.units, inverses, strict=True)
        ]
        prior = block_diag(1e-9 * np.eye(2), *effects)
        covariance = np.linalg.inv(self.design.T @ self.design / noise + prior)
        mean = covariance @ self.design.T @ self.y / noise
        determinants = np.linalg.slogdet(prior)[1] + np.linalg.slogdet(covariance)[1] - 240 * np.log(noise)
        return mean, covariance, (determinants - self.y @ (self.y - self.design @ mean) / noise) / 2

    def predict(self, draw):
        return draw.coefficients @ self.x + (draw.effects[self.units[-1]].T * self.x[: self.width]).sum(
            axis=0
        )


@pytest.fixture
def nested(rng, make_sample, linear_model):
    def fit(width):
        dense = Dense(rng, width)
        sample = make_sample([dense.x[1], dense.y], dense.units[-1], dense.y, dense.units[:-1])
        data, prior = linear_model(sample, [1e-9, 1e-9], width, effect_scale=1e6, boundary=0.0)
        return dense, data, prior, collapsed.fit(data, prior, Posterior.start(prior), 1e-6)

    return fit


@pytest.mark.parametrize("width", [1, 2])
def test_integrating_level_by_level_gives_the_whole_models_mean(nested, width):
    dense, _, _, posterior = nested(width)
    mean = dense.posterior(posterior.factors + 1e-6 * np.eye(width), posterior.mean.noise)[0]
    np.testing.assert_allclose(dense.predict(posterior.mean), dense.design @ mean, atol=2e-3)


def test_the_variances_of_three_levels_are_reml(nested):
    dense, _, _, posterior = nested(1)
    best = minimize(
        lambda v: -dense.posterior(v[:3, None, None], v[3])[2], np.ones(4), bounds=[(0.01, 5)] * 4
    )
    np.testing.assert_allclose([*posterior.factors.ravel(), posterior.mean.noise], best.x, rtol=0.01)


def test_thousands_of_small_units_get_the_analysis_of_variance_in_few_rounds(rng, make_sample, linear_model):
    """With units of one size, REML is the analysis of variance."""
    y = (0.5 * rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 2))).astype(np.float32)
    sample = make_sample([y.ravel()], np.repeat(np.arange(4000), 2), y.ravel())
    data, prior = linear_model(sample, [1e-9], 1, effect_scale=1e6, boundary=0.0)
    posterior, within = (
        collapsed.fit(data, prior, Posterior.start(prior), 0.01, 16),
        y.var(axis=1, ddof=1).mean(),
    )
    expected = y.mean(axis=1).var(ddof=1) - within / 2, within
    assert posterior.converged
    np.testing.assert_allclose([posterior.factors.item() ** 2, posterior.mean.noise], expected, rtol=0.004)


@pytest.mark.parametrize("units", [80, 3000])
def test_a_few_outlying_units_among_uninformative_ones_do_not_stop_the_fit_converging(rng, units):
    """As with a rare answer that is common in a few places."""
    information, scores = np.full(units, 0.05), rng.normal(0, 0.2, units)
    information[:3], scores[:3] = 4.0, [30.0, -25.0, 20.0]
    blocks = information.reshape(-1, 1, 1)
    curvature = Curvature(information.sum().reshape(1, 1), blocks, blocks)
    data = Quadratic(curvature, scores.sum(keepdims=True), scores[:, None])
    tree = Nesting((np.arange(units + 1),)).tree
    prior = Prior(LOGIT_SLAB, np.full(1, 0.01), tree, np.ones((1, 1, 1), bool), 1.5)
    assert collapsed.fit(data, prior, Posterior.start(prior), 0.1).converged


@pytest.mark.parametrize("width", [1, 2])
def test_draws_with_known_variances_have_the_whole_models_covariance(nested, rng, width):
    dense, data, prior, posterior = nested(width)
    factors = np.array([0.8 * np.eye(width)] * 3)
    prior, posterior = (
        replace(prior, varying=0 * prior.varying > 0),
        replace(posterior, factors=factors, noise_df=np.inf),
    )
    mean, covariance, _ = dense.posterior(factors, posterior.mean.noise)
    draws = np.array([dense.predict(collapsed.draw(data, prior, posterior, rng)) for _ in range(3000)])
    np.testing.assert_allclose(draws.mean(axis=0), dense.design @ mean, atol=0.07)
    np.testing.assert_allclose(
        np.cov(draws.T), dense.design @ covariance @ dense.design.T, rtol=0.12, atol=0.05
    )


@pytest.mark.parametrize("size", [1, 2, 7, 43])
def test_inverse_roots_are_the_inverses_of_choleskys(rng, size):
    block = rng.normal(size=(3, size, size))
    stack = block @ block.mT
    expected = np.linalg.inv(np.linalg.cholesky(stack + 0.5 * np.eye(size)))
    np.testing.assert_allclose(each_inverse_root(stack, 0.5), expected, atol=1e-10)
    np.testing.assert_allclose(inverse_root(stack[0], 0.5), expected[0], atol=1e-7)


@pytest.mark.parametrize("entry", [-9.0, np.nan, np.inf])
def test_a_precision_that_is_not_positive_definite_is_an_error(entry):
    for invert, matrix in (
        (inverse_root, np.diag([1, entry])),
        (each_inverse_root, np.diag([1, entry])[None]),
    ):
        with pytest.raises(np.linalg.LinAlgError):
            invert(matrix, 1.0)


@pytest.fixture(params=[(1, True), (30, True), (30, False), (1300, True)])
def usual(request, rng, make_sample, linear_model):
    """Three forced terms among 21, with or without clusters and sigma^2."""
    (count, is_linear), x = request.param, rng.normal(size=(20, 2600)) + rng.normal(size=2600)
    clusters = np.sort(np.r_[:count, rng.integers(count, size=2600 - count)])
    y = 0.3 * x[1] + 0.06 * x[7] - 0.2 * x[8] + 0.5 * rng.normal(size=count)[clusters] + rng.normal(size=2600)
    data, prior = linear_model(make_sample([*x, y], clusters, y), np.isin(np.arange(21), [0, 5, 9]) * 9.0, 1)
    return data if is_linear else data._replace(squares=None), replace(
        prior, varying=prior.varying & (count > 1)
    )


@pytest.mark.parametrize("rounds", [1, 50])
def test_the_compiled_fit_of_the_usual_model_is_the_general_one(usual, rounds, monkeypatch):
    data, prior = usual
    start = Posterior.start(prior)
    assert collapsed.is_usual(prior, start)
    compiled = collapsed.fit(data, prior, start, 0.01, rounds)
    monkeypatch.setattr(collapsed, "is_usual", lambda *_: False)
    (selection, mean, *rest, _), (plain_selection, plain_mean, *plain_rest, _) = (
        astuple(each) for each in (compiled, collapsed.fit(data, prior, start, 0.01, rounds))
    )
    for found, expected in zip(
        [*selection, *mean, *rest], [*plain_selection, *plain_mean, *plain_rest], strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_the_compiled_draws_of_the_usual_model_are_like_the_general_ones(usual, rng, monkeypatch):
    data, prior = usual
    posterior = collapsed.fit(data, prior, Posterior.start(prior), 0.01)

    def draws():
        each = (collapsed.draw(data, prior, posterior, rng) for _ in range(800))
        return np.array(
            [[*one.coefficients[[0, 2, 5, 8]], one.effects[0, 0], one.effects.std()] for one in each]
        ).T

    compiled = draws()
    monkeypatch.setattr(collapsed, "is_usual", lambda *_: False)
    assert min(ks_2samp(*pair).pvalue for pair in zip(compiled, draws(), strict=True)) > 0.001
