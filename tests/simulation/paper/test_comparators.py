"""The Gibbs sampler against R's pan, and the lasso against glmnet, on one stored synthetic data set."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from vbmi_cli.simulation.paper.design import GibbsOptions
from vbmi_cli.simulation.paper.gibbs import fit_gibbs
from vbmi_cli.simulation.paper.lasso import fit_lasso

FOLDER = Path(__file__).parent / "reference"
REFERENCE = json.loads((FOLDER / "reference.json").read_text())
PAN = {name: np.array(value) for name, value in REFERENCE["pan"].items()}
DATA = pd.read_csv(FOLDER / "synthetic.csv")
X, Y = DATA.filter(regex=r"^x").to_numpy(), DATA["y"].to_numpy()
SEEN = ~np.isnan(Y)


def run_chain(y, m, iterations):
    z = np.column_stack([np.ones(len(DATA)), DATA["z"]])
    options = GibbsOptions(iterations=iterations, burn_in=1000)
    return fit_gibbs(X, y, DATA["cluster"].to_numpy() - 1, z, m, options, np.random.default_rng(0))


@pytest.fixture(scope="module")
def chain():
    return run_chain(Y, 2000, 41_000)


def test_gibbs_has_the_posterior_means_of_pan(chain):
    gaps = (np.append(chain.intercept, chain.coefficients) - PAN["beta"]) / PAN["beta_sd"]
    assert np.abs(gaps).max() < 0.06
    assert chain.residual_variance == pytest.approx(PAN["sigma"], rel=0.005)
    np.testing.assert_allclose(chain.random_covariance, PAN["psi"], rtol=0.02)


def test_gibbs_imputes_as_pan_does_even_in_a_cluster_with_no_response(chain):
    imputed = chain.completed[:, ~SEEN]
    # Each side has 2,000 draws, so a mean's Monte Carlo error is 0.03 sd and an sd's is 2.2%.
    assert np.abs((imputed.mean(axis=0) - PAN["imputed_mean"]) / PAN["imputed_sd"]).max() < 0.12
    np.testing.assert_allclose(imputed.std(axis=0), PAN["imputed_sd"], rtol=0.09)
    assert np.mean(imputed.std(axis=0) / PAN["imputed_sd"]) == pytest.approx(1, abs=0.01)
    assert (chain.completed[:, SEEN] == Y[SEEN]).all()


def plain_chain(x, y, clusters, z, iterations, rng):
    """beta, sigma^2 and Psi at each iteration, from the rows themselves and the same random numbers."""
    (rows, width), count, root = z.shape, DATA["cluster"].max(), np.linalg.cholesky(x.T @ x).T
    beta = np.linalg.lstsq(x, y, rcond=None)[0]
    variance = np.square(y - x @ beta).sum() / (rows - len(beta))
    prior, precision, b = 0.1 * variance, np.eye(width) / variance, np.zeros((count, width))
    for _ in range(iterations):
        for i in range(count):
            own, left = z[clusters == i], (y - x @ beta)[clusters == i]
            inverse = precision + own.T @ own / variance
            shock = np.linalg.solve(np.linalg.cholesky(inverse).T, rng.standard_normal(width))
            b[i] = np.linalg.solve(inverse, own.T @ left / variance) + shock
        bartlett = np.zeros((width, width))
        for j in range(width):
            bartlett[j, j] = rng.chisquare(width + count - j) ** 0.5
            bartlett[j + 1 :, j] = rng.standard_normal(width - j - 1)
        factor = np.linalg.solve(np.linalg.cholesky(b.T @ b + prior * np.eye(width)).T, bartlett)
        precision, rest = factor @ factor.T, y - (z * b[clusters]).sum(axis=1)
        variance = (prior + np.square(rest - x @ beta).sum()) / rng.chisquare(rows + 1)
        shock = np.linalg.solve(root, rng.standard_normal(len(beta)))
        beta = np.linalg.lstsq(x, rest, rcond=None)[0] + variance**0.5 * shock
        yield beta, variance, np.linalg.inv(precision)


def test_the_compiled_chain_is_the_plain_one():
    clusters, z = DATA["cluster"].to_numpy() - 1, np.column_stack([np.ones(len(DATA)), DATA["z"]])
    fit = fit_gibbs(X, Y, clusters, z, 2, GibbsOptions(iterations=30, burn_in=10), np.random.default_rng(0))
    x = np.column_stack([np.ones(len(X)), X])
    draws = list(plain_chain(x[SEEN], Y[SEEN], clusters[SEEN], z[SEEN], 30, np.random.default_rng(0)))
    found = np.append(fit.intercept, fit.coefficients), fit.residual_variance, fit.random_covariance
    for mean, each in zip(found, zip(*draws[10:], strict=True), strict=True):
        np.testing.assert_allclose(mean, np.mean(each, axis=0), rtol=1e-7)


def test_gibbs_does_not_depend_on_the_units_of_y():
    plain, rescaled = run_chain(Y, 2, 1100), run_chain(1000 * Y + 1e6, 2, 1100)
    np.testing.assert_allclose(rescaled.coefficients, 1000 * plain.coefficients, rtol=1e-5)
    np.testing.assert_allclose(rescaled.completed, 1000 * plain.completed + 1e6, rtol=1e-8)


def test_lasso_picks_the_coefficients_of_glmnet():
    pytest.importorskip("sklearn")
    beta = fit_lasso(X[SEEN], Y[SEEN], DATA["fold"].to_numpy()[SEEN])
    np.testing.assert_allclose(beta, REFERENCE["glmnet"]["beta"], atol=1e-4)
    assert list(beta == 0) == [value == 0 for value in REFERENCE["glmnet"]["beta"]]
