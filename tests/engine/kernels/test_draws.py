from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import stats

from vbmi_cli.engine.design.ecdf import Ecdf
from vbmi_cli.engine.kernels.fit.effects import slice_sample
from vbmi_cli.engine.kernels.rng import new_stream, uniform
from vbmi_cli.engine.kernels.rows.donors import match, rank_donors
from vbmi_cli.engine.kernels.rows.probabilities import pick
from vbmi_cli.engine.model import collapsed
from vbmi_cli.engine.model.posterior import Posterior
from vbmi_cli.engine.sampler.methods.normal import truncated_normal


@pytest.mark.parametrize(("low", "high"), [(-0.5, 1), (0, np.inf), (9, np.inf), (-np.inf, -40), (6, 6.2)])
def test_truncated_draws_have_the_truncated_distribution(rng, low, high):
    draws = truncated_normal(np.full(4000, low, float), np.full(4000, high, float), rng)
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 0.001


@numba.njit
def streamed(stream, count):
    return [uniform(stream) for _ in range(count)]


def test_a_stream_is_splitmix64():
    words = [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]  # the reference code's, from this seed
    assert streamed(np.array([1234567], np.uint64), 3) == [(word >> 11) / 2**53 for word in words]


def test_picking_a_class_inverts_its_distribution_function(rng):
    shares, uniforms, classes = (
        rng.dirichlet(np.ones(4), 500).T.copy(),
        rng.random(500),
        np.float32([7, 1, 2, 5]),
    )
    expected = classes[(shares.cumsum(axis=0)[:-1] < uniforms).sum(axis=0)]
    np.testing.assert_array_equal(pick(shares, classes, uniforms), expected)


def test_an_ecdf_stands_for_the_sorted_cells(rng):
    cells = np.append(rng.poisson(3, 200), np.nan)
    ecdf, ordered = Ecdf.of(cells), np.sort(cells)[:-1]
    np.testing.assert_array_equal([ecdf.cells(), ecdf.at(np.arange(200))], [ordered, ordered])
    np.testing.assert_array_equal(ecdf.without(2).cells(), ordered[ordered != 2])
    assert ecdf.at(np.array([200])) == ordered[-1]


@pytest.fixture
def donors(rng):
    """Means of either sign and of many sizes, with ties."""
    means = (rng.normal(size=900).round(2) * 10.0 ** rng.integers(-3, 2, 900) + 0.0).astype(np.float32)
    responses, ratios = (
        means + rng.normal(size=900).astype(np.float32),
        rng.normal(size=900).astype(np.float32),
    )
    given = (
        means,
        responses,
        responses.round().astype(float),
        ratios,
        rng.standard_exponential(900, np.float32),
    )
    return given, rank_donors(means.argsort(kind="stable"), *given, means[:0], 10, 0.05)


def test_ranking_donors(donors):
    (means, responses, values, ratios, weights), ranked = donors
    order, tickets = np.argsort(means, kind="stable"), (16 * weights).astype(int) + 1
    residuals, ends, means = (
        (responses - means)[order],
        np.append(0, tickets.cumsum()),
        means[order].astype(float),
    )
    np.testing.assert_array_equal(ranked[:4], [means, residuals, values[order], ratios[order]])
    np.testing.assert_array_equal(ranked.holders[: ends[-1]], np.repeat(np.arange(900), tickets))
    first, last = means.searchsorted(means - 0.05), means.searchsorted(means + 0.05, "right")
    start = np.clip((first + last - 10) // 2, 0, 890)
    np.testing.assert_array_equal(ranked.low, ends[np.minimum(first, start)])
    np.testing.assert_array_equal(ranked.high, ends[np.maximum(last, start + 10)])
    line = np.polyfit(means, (tickets / tickets.mean() - 1) * residuals, 1)
    np.testing.assert_allclose([ranked.slope, ranked.level], line, rtol=1e-6)


def test_a_pool_grows_where_gaps_would_crowd_it(donors):
    given, plain = donors
    crowded = rank_donors(given[0].argsort(kind="stable"), *given, np.full(600, 1000, np.float32), 10, 0.05)
    assert crowded.holders[crowded.low[-1]] == 900 - 200
    np.testing.assert_array_equal(crowded.low[:880], plain.low[:880])


@pytest.mark.parametrize("tries", [1, 8])
def test_matching(donors, rng, tries):
    ranked, (wanted, ratios) = donors[1], rng.normal(0, [[9], [1]], (2, 300)).astype(np.float32)
    stream = new_stream(rng)
    uniforms = np.reshape(streamed(stream.copy(), 300 * tries), (-1, 300)).T
    values, scores, shifts = match(ranked, wanted, ratios, tries, stream)
    for i in range(300):
        nearest = np.abs(ranked.means - wanted[i]).argmin()
        low, high = ranked.low[nearest], ranked.high[nearest]
        tried = ranked.holders[low + ((high - low) * uniforms[i]).astype(int)]
        donor = tried[np.abs(ranked.log_ratios[tried] - ratios[i]).argmin()]
        mean, residual = ranked.means[donor], ranked.residuals[donor]
        score = wanted[i] + np.exp((ratios[i] - ranked.log_ratios[donor]) / 2) * residual
        score -= ranked.level + ranked.slope * mean
        expected = ranked.values[donor], score, score - mean - residual
        assert (values[i], scores[i], shifts[i]) == pytest.approx(expected, abs=1e-5)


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


def test_the_slice_sampler_keeps_the_posterior_of_two_effects(rng):
    """Against importance sampling of the marginal likelihood, written out."""
    roots = rng.normal(size=(12, 2, 2))
    scores = (roots @ rng.normal(0, 1.5, (12, 2, 1)))[:, :, 0].copy()
    blocks, proposals = roots @ roots.mT, np.tril(rng.normal(size=(40_000, 1, 2, 2)))
    whitened, turned = np.eye(2) + proposals.mT @ blocks @ proposals, proposals.mT @ scores[:, :, None]
    logs = (
        (turned * np.linalg.solve(whitened, turned)).sum(axis=(2, 3)) - np.linalg.slogdet(whitened)[1]
    ).sum(1) / 2
    expected = np.average(proposals @ proposals.mT, axis=0, weights=np.exp(logs - logs.max()))
    factors, draws = np.eye(2)[None].copy(), []
    for _ in range(6000):
        slice_sample(factors, blocks[None], scores[None], 1.0, new_stream(rng))
        draws.append(factors @ factors.mT)
    np.testing.assert_allclose(np.mean(draws, axis=0), expected, rtol=0.08, atol=0.08)
