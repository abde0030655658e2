from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from vbmi_cli.engine import collapsed
from vbmi_cli.engine.methods.normal import truncated_normal
from vbmi_cli.engine.methods.pmm import _stable_order
from vbmi_cli.engine.posterior import Posterior


@pytest.mark.parametrize(("low", "high"), [(-0.5, 1), (0, np.inf), (9, np.inf), (-np.inf, -40), (6, 6.2)])
def test_truncated_draws_have_the_truncated_distribution(rng, low, high):
    draws = truncated_normal(np.full(4000, low, float), np.full(4000, high, float), rng)
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 0.001


def test_the_radix_sort_is_a_stable_sort(rng):
    values = (rng.normal(size=5000).round(2) * 10.0 ** rng.integers(-3, 4, 5000) + 0.0).astype(np.float32)
    np.testing.assert_array_equal(_stable_order(values), np.argsort(values, kind="stable"))


def test_draws_of_the_cluster_variance_follow_its_posterior(rng, make_sample, linear_model):
    """Clusters with no answer say nothing of the variance, and their effects show each draw of it."""
    clusters = np.r_[np.repeat(np.arange(12), rng.integers(2, 30, 12)), np.arange(12, 400)]
    y = rng.normal(0, 0.6, 400)[clusters] + rng.normal(size=len(clusters))
    data, prior = linear_model(make_sample([y], clusters, np.where(clusters < 12, y, np.nan)), [1e9], 1)
    posterior = replace(collapsed.fit(data, prior, Posterior.start(prior), 0.01), noise_df=np.inf)
    sizes, scores = (np.bincount(clusters, each)[:12] / posterior.mean.noise for each in (None, y))
    grid = np.linspace(0, 4, 2000)
    inflation = 1 + np.outer(grid**2, sizes)
    density = np.exp(
        ((np.outer(grid, scores) ** 2 / inflation - np.log(inflation)).sum(axis=1) - grid**2) / 2
    )
    mean = np.average(grid, weights=density)

    draws = [collapsed.draw(data, prior, posterior, rng).effects[12:].std() for _ in range(3000)]
    assert np.mean(draws) == pytest.approx(mean, rel=0.03)
    assert np.std(draws) == pytest.approx(np.average((grid - mean) ** 2, weights=density) ** 0.5, rel=0.1)
