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


def test_gibbs_does_not_depend_on_the_units_of_y():
    plain, rescaled = run_chain(Y, 2, 1100), run_chain(1000 * Y + 1e6, 2, 1100)
    np.testing.assert_allclose(rescaled.coefficients, 1000 * plain.coefficients, rtol=1e-5)
    np.testing.assert_allclose(rescaled.completed, 1000 * plain.completed + 1e6, rtol=1e-8)


def test_lasso_picks_the_coefficients_of_glmnet():
    pytest.importorskip("sklearn")
    beta = fit_lasso(X[SEEN], Y[SEEN], DATA["fold"].to_numpy()[SEEN])
    np.testing.assert_allclose(beta, REFERENCE["glmnet"]["beta"], atol=1e-4)
    assert list(beta == 0) == [value == 0 for value in REFERENCE["glmnet"]["beta"]]
