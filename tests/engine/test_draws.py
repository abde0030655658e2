import numpy as np
import pytest
from scipy import stats
from vbmi_cli.engine.linear_fit import fit_linear

from vbmi_cli.engine.effects import draw_factor
from vbmi_cli.engine.methods.normal import truncated_normal
from vbmi_cli.engine.methods.pmm import _stable_order
from vbmi_cli.engine.posterior import LINEAR_SLAB, Prior


@pytest.mark.parametrize(("low", "high"), [(-0.5, 1), (0, np.inf), (9, np.inf), (-np.inf, -40), (6, 6.2)])
def test_truncated_draws_have_the_truncated_distribution(rng, low, high):
    draws = truncated_normal(np.full(4000, low, float), np.full(4000, high, float), rng)
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 0.001


def test_the_radix_sort_is_a_stable_sort(rng):
    values = (rng.normal(size=5000).round(2) * 10.0 ** rng.integers(-3, 4, 5000) + 0.0).astype(np.float32)
    np.testing.assert_array_equal(_stable_order(values), np.argsort(values, kind="stable"))


def test_draws_of_the_cluster_variance_follow_its_posterior(rng):
    sizes = rng.integers(2, 30, 12).astype(float)
    scores = sizes * rng.normal(0, 0.6, 12) + rng.normal(0, np.sqrt(sizes))
    grid = np.linspace(0, 4, 2000)[:, None]
    inflation = 1 + sizes * grid**2
    density = np.exp(
        ((grid * scores) ** 2 / inflation - np.log(inflation)).sum(axis=1) / 2 - grid[:, 0] ** 2 / 2
    )
    mean = np.average(grid[:, 0], weights=density)
    deviation = np.average((grid[:, 0] - mean) ** 2, weights=density) ** 0.5

    prior, start = Prior(LINEAR_SLAB, np.ones(1), 1, 1.0), np.full((1, 1), mean)
    draws = np.abs(
        [draw_factor(start, sizes[:, None, None], scores[:, None], prior, rng).item() for _ in range(3000)]
    )
    assert draws.mean() == pytest.approx(mean, rel=0.03)
    assert draws.std() == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize("preset", ["default", "published"])
def test_one_fit_recovers_a_sparse_model_in_the_datas_units(rng, preset):
    clusters, coefficients = rng.integers(80, size=2000), np.r_[0.4, 0, -0.2, np.zeros(37)]
    predictors, random = rng.normal(5, 3, (2000, 40)), rng.normal(0, 2, (2000, 2))
    mean = 7 + predictors @ coefficients + (random * rng.normal(0, [1, 0.5], (80, 2))[clusters]).sum(axis=1)
    y = np.where(rng.random(2000) < 0.25, np.nan, mean + rng.normal(size=2000))
    fit, missing = fit_linear(predictors, y, clusters, random, preset), np.isnan(y)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=0.04)
    draws = np.array([fit.draw(rng)[missing] for _ in range(100)])
    assert np.std(draws.mean(axis=0) - mean[missing]) < 0.5
    assert np.std(draws - draws.mean(axis=0)) == pytest.approx(1.05, abs=0.12)
