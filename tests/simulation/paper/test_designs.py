import json

import numpy as np
import pandas as pd
import pytest

from vbmi_cli.messages import InputError
from vbmi_cli.simulation.paper.design_loading import load_design, paper_design_path
from vbmi_cli.simulation.paper.generation import draw_parameters, draw_sample, three_peaks, true_shares
from vbmi_cli.simulation.paper.synthetic import synthetic_study

RANDOM = {"pattern": "random", "nonzero": 3}


def sample_of(design):
    rng = np.random.default_rng(0)
    parameters = draw_parameters(design, rng)
    return parameters, draw_sample(design, parameters, rng)


def test_three_peaks_has_the_sixteen_large_coefficients_of_the_paper():
    large = np.flatnonzero(three_peaks(100) >= 0.05) + 1
    assert list(large) == [*range(32, 36), *range(55, 60), *range(76, 83)]


@pytest.mark.parametrize(("study", "values"), [("continuous", 1000), ("binary", 2), ("categorical", 5)])
def test_the_designs_of_the_paper_have_its_sizes(study, values):
    parameters, sample = sample_of(load_design(paper_design_path(study)))
    assert (sample.x.shape, sample.z.shape) == ((1000, 100), (1000, 3))
    assert list(np.bincount(sample.clusters)) == [20] * 50
    assert len(np.unique(sample.y)) == values
    assert sample.x.std() == pytest.approx(3, rel=0.01)
    assert sample.missing.mean() == pytest.approx(0.27, abs=0.04)
    if study != "continuous":
        np.testing.assert_allclose(np.linalg.norm(parameters.beta[:10], axis=0), 1)
        assert not parameters.beta[10:].any()
        assert (len(sample.u), len(parameters.theta)) == (50, 20)


def test_a_sample_follows_its_design(design):
    predictors = {"count": 3, "sd": 2, "correlation": 0.6}
    changes = {"outcome": {"intercept": 5, "residual_sd": 0.5}, "random_effects": {"variance": 2}}
    _, sample = sample_of(design(clusters=4000, cluster_size=[2, 8], predictors=predictors, **changes))
    sizes = np.bincount(sample.clusters)
    assert (sizes.min(), sizes.max()) == (2, 8)
    np.testing.assert_allclose(np.cov(sample.x.T)[0], [4, 2.4, 1.44], rtol=0.06)
    noise = sample.y - sample.x @ [1, -0.5, 0]
    within = noise - (np.bincount(sample.clusters, noise) / sizes)[sample.clusters]
    assert noise.mean() == pytest.approx(5, abs=0.1)
    assert noise.var() == pytest.approx(2.25, rel=0.06)
    assert within @ within / (len(within) - 4000) == pytest.approx(0.25, rel=0.04)


@pytest.mark.parametrize(("mechanism", "on_x", "on_y"), [("mcar", 0, 0), ("mar", 1, 0), ("mnar", 0, 1)])
def test_deletion_depends_on_what_the_mechanism_says(design, mechanism, on_x, on_y):
    effects = {"pattern": "listed", "values": [0, 1]}
    _, sample = sample_of(
        design(clusters=3000, effects=effects, missing={"rate": 0.4, "mechanism": mechanism})
    )
    assert sample.missing.mean() == pytest.approx(0.4, abs=0.015)
    found = np.corrcoef([sample.missing, sample.x[:, 0], sample.y])[0, 1:]
    np.testing.assert_allclose(found, [0.41 * on_x, 0.41 * on_y], atol=0.03)


@pytest.mark.parametrize("outcome", [{"type": "binary", "intercept": -2}, {"type": "categorical"}])
def test_true_shares_are_those_of_a_large_sample(design, outcome):
    large = design(clusters=40_000, cluster_size=2, effects=RANDOM | {"norm": 2}, outcome=outcome)
    parameters, sample = sample_of(large)
    shares = true_shares(large, parameters.beta, np.random.default_rng(1))
    np.testing.assert_allclose(np.unique(sample.y, return_counts=True)[1] / len(sample.y), shares, atol=0.006)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clusters": 1}, "line 2: clusters"),
        ({"clusters": 10**7}, "clusters: .* pass the limit"),
        ({"clusters": 4}, "clusters: leaves about 17 observed"),
        ({"cluster_size": [9, 3]}, "cluster_size: expected one size"),
        ({"cluster_size": []}, "cluster_size: expected one size"),
        ({"cluster_size": 1}, "cluster_size: clusters of one row"),
        ({"clustres": 5}, "clustres: unknown key. Did you mean 'clusters'"),
        ({"missing": {"rate": 27}}, "missing.rate: should be less than 1"),
        ({"missing": {"rate": 0.95}}, "missing.rate: leaves about 9 observed"),
        ({"missing": {"rate": 0.001}}, "missing.rate: deletes less than one"),
        ({"missing": {"rate": 0.2, "predictor": 6}}, "missing.predictor: goes past the 5"),
        ({"missing": {"rate": 0.2, "mechanism": "mcar", "strength": 1}}, "missing.strength: has no use"),
        ({"effects": {"pattern": "listed"}}, "effects.values: is required"),
        ({"effects": {"pattern": "listed", "values": [1] * 6}}, "effects.values: has 6 values for 5"),
        ({"effects": RANDOM | {"nonzero": 9}}, "effects.nonzero: goes past"),
        ({"outcome": {"type": "categorical"}}, "effects.pattern: .* cancel"),
        ({"outcome": {"type": "binary", "categories": 4}}, "outcome.categories: has no use"),
        ({"outcome": {"residual_sd": -1}}, "outcome.residual_sd"),
        ({"random_effects": {"intercept": False}}, "random_effects: needs an intercept or slopes"),
        (
            {"outcome": {"type": "binary"}, "second_layer": {}, "cluster_size": [3, 6]},
            "second_layer: .* one size",
        ),
        ({"outcome": {"type": "binary"}, "second_layer": {}, "cluster_size": 29}, "second_layer: fits 30"),
        ({"methods": ["pan"]}, r"methods\[1\]: 'pan' is not a choice"),
        ({"random_effects": {"slopes": 4}}, "random_effects.slopes: needs 15 clusters"),
        ({"methods": []}, "methods: is empty"),
        ({"methods": "lasso", "outcome": {"type": "binary"}}, "methods: lasso needs a continuous"),
        ({"methods": "gibbs_rounded"}, "methods: gibbs_rounded needs"),
        ({"methods": "gibbs", "predictors": {"count": 200}}, "methods: gibbs keeps every predictor"),
        ({"methods": "gibbs", "gibbs": {"iterations": 100}}, "gibbs.iterations: must pass burn_in"),
        ({"name": "../up"}, "name: names a folder"),
        ({"variables": {"age": "continuous"}}, "is a spec for a data file"),
    ],
)
def test_a_senseless_design_is_refused_with_its_key(design, changes, message):
    with pytest.raises(InputError, match=message):
        design(**changes)


@pytest.mark.parametrize("preset", ["default", "published"])
def test_the_continuous_study_scores_the_coefficients_that_impute_reports(vbmi, design, tmp_path, preset):
    study = synthetic_study(design(), 2)
    sample = study.draw(np.random.default_rng(0))
    scored = study.estimate(preset, sample, np.random.default_rng(1)).coefficients

    frame = pd.DataFrame(sample.x, columns=[f"x{k}" for k in range(1, 6)]).assign(y=sample.incomplete_y)
    spec = {"cluster": "g", "variables": {name: {"type": "continuous", "level": "row"} for name in frame}}
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    frame.assign(g=sample.clusters).to_parquet(tmp_path / "data.parquet")
    flags = ("--preset", preset, "--seed", np.random.default_rng(1).integers(2**31), "-m", 2, "-j", 1)
    vbmi("impute", tmp_path / "data.parquet", "-c", tmp_path / "spec.yaml", "-o", tmp_path / "run", *flags)
    reported = pd.read_csv(tmp_path / "run/diagnostics/selection.csv", index_col="predictor")["coefficient"]
    np.testing.assert_allclose(scored, reported.reindex(frame.columns[:5], fill_value=0), atol=1e-9)
    np.testing.assert_allclose(scored, [1, -0.5, 0, 0, 0], atol=0.35)
