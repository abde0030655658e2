from itertools import islice, product

import numpy as np
import pytest
from scipy.special import betaln, digamma, expit, softmax

from vbmi_cli.engine.model import mean_field
from vbmi_cli.engine.model.posterior import LINEAR_SLAB, PUBLISHED_SLAB, Posterior
from vbmi_cli.engine.model.spike_slab import Selection, Shared, prior_bound, select


def regression(rng, coefficients, rows=200, correlation=0.0):
    design = rng.normal(size=(rows, len(coefficients))) + correlation * rng.normal(size=(rows, 1))
    return design, design @ coefficients + rng.normal(size=rows)


def plain_sweep(hessian, linear, precision, slab, unseen, theta, mu, s2, shared):
    tau0, free = shared.shape / shared.rate, precision == 0
    for k in range(len(linear)):
        others = np.delete(hessian[k] * theta * mu, k).sum()
        s2[k] = 1 / (hessian[k, k] + (tau0 if free[k] else precision[k]))
        mu[k] = s2[k] * (linear[k] - others + free[k] * tau0 * shared.centre)
        logit = digamma(shared.included) - digamma(shared.excluded)
        logit += (digamma(shared.shape) - np.log(shared.rate) + np.log(s2[k]) + mu[k] ** 2 / s2[k]) / 2
        logit -= tau0 * (shared.centre**2 + shared.centre_variance) / 2
        theta[k] = expit(logit) if free[k] else 1
    t, m, s = theta[free], mu[free], s2[free]
    v0 = slab.free_mean / (1 + tau0 * t.sum())
    m0 = v0 * tau0 * t @ m
    rate = slab.rate + t @ ((m - m0) ** 2 + v0 + s) / 2
    return Shared(1 + t.sum(), 1 + unseen + (1 - t).sum(), 1 + t.sum() / 2, rate, m0, v0)


@pytest.mark.parametrize("slab", [PUBLISHED_SLAB, LINEAR_SLAB])
def test_compiled_sweep_equals_a_plain_one(rng, slab):
    design, y = regression(rng, [0.5, 0, 0.15, 0, -0.3, 0, 0.1], correlation=0.7)
    hessian, linear, precision = design.T @ design, design.T @ y, np.array([0.2, 0, 0, 0, 0, 0, 0])
    plain, shared = np.array([np.full(7, 0.5), np.full(7, 0.1), np.ones(7)]), Shared()
    state = plain.copy(), np.array(shared)
    for _ in range(12):
        shared = plain_sweep(hessian, linear, precision, slab, 3, *plain, shared)
    select(hessian, linear, precision, (*slab, 3.0), state, 0.0, 1)
    np.testing.assert_allclose(state[0], plain, rtol=1e-8)
    np.testing.assert_allclose(state[1], shared, rtol=1e-8)


def enumerate_models(hessian, linear, slab):
    """Exact inclusion probabilities and log evidence: every model, with the slab's variance on a grid."""
    p, step = len(linear), 0.1
    variances = np.exp(np.arange(-12, 8, step))
    log_prior = np.log(slab.rate / variances * step) - slab.rate / variances  # IG(1, rate), in ln variance
    models = np.array(list(product([False, True], repeat=p)))
    weights = np.zeros((len(models), len(variances)))
    for model, row in zip(models, weights, strict=True):
        h, v, k = hessian[np.ix_(model, model)], linear[model], model.sum()
        covariance = variances[:, None, None] * np.eye(k) + slab.free_mean
        inner = np.eye(k) + covariance @ h
        row += (np.linalg.solve(inner, covariance) @ v @ v - np.linalg.slogdet(inner)[1]) / 2
        row += log_prior + betaln(1 + k, 1 + p - k)
    return softmax(weights).sum(axis=1) @ models, np.logaddexp.reduce(weights.ravel())


@pytest.mark.parametrize("slab", [PUBLISHED_SLAB, LINEAR_SLAB])
def test_inclusion_probabilities_agree_with_enumeration(rng, slab):
    design, y = regression(rng, [0.8, -0.6, 0.7, 0.13, 0.1, 0, 0, 0], rows=600)
    hessian, linear, free = design.T @ design, design.T @ y, np.zeros(8)
    state = Selection.empty(free).state()
    select(hessian, linear, free, (*slab, 0.0), state, 1e-8, 50)
    fitted = Selection.from_state(state)
    exact, evidence = enumerate_models(hessian, linear, slab)
    np.testing.assert_allclose(fitted.inclusion, exact, atol=0.1)  # q is an approximation
    assert ((exact > 0.1) & (exact < 0.9)).any()

    mean = fitted.coefficient_mean
    likelihood = (
        linear @ mean - (mean @ hessian @ mean + hessian.diagonal() @ fitted.coefficient_variance) / 2
    )
    assert evidence - 1 < likelihood + prior_bound(fitted, free, slab, 0) < evidence


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("predictors", [12, 150])
def test_elbo_never_falls(rng, make_sample, linear_model, width, predictors):
    clusters = np.repeat(np.arange(15), 8)
    design, y = regression(rng, np.r_[1, -0.7, 0.3, np.zeros(predictors - 3)], rows=120, correlation=1.5)
    y += rng.normal(size=15)[clusters] + rng.normal(size=15)[clusters] * design[:, 0] / 2
    sample = make_sample([*design.T, y], clusters, np.where(rng.random(120) < 0.25, np.nan, y))
    data, prior = linear_model(sample, np.r_[1e-6, np.zeros(predictors)], width, PUBLISHED_SLAB)
    rounds = islice(mean_field.iterate(data, prior, Posterior.start(prior), 1e-3), 80)
    gains = np.diff([mean_field.elbo(data, prior, posterior) for posterior in rounds])
    assert gains.min() > -1e-7
    assert gains.sum() > 1
