import numpy as np
import pandas as pd
import pyreadstat
import pytest

from vbmi_cli.drafting.inference import infer_other_columns
from vbmi_cli.spec.analyses import SurveyDesign
from vbmi_cli.spec.loading import load_spec
from vbmi_cli.tables.reading import table_from_frame

ROWS = 400


@pytest.mark.parametrize(
    "name", ["PERWT", "WTINT4YR", "hh_weight", "peso", "gewicht", "ponderador", "REPWTP7"]
)
def test_a_weight_in_whole_numbers_and_with_gaps_is_not_modelled(draft, rng, name):
    weights = np.where(rng.random(ROWS) < 0.05, np.nan, rng.lognormal(5, 0.7, ROWS).round())
    spec, text = draft(pd.DataFrame({"x": rng.normal(size=ROWS), name: weights}))
    assert (list(spec.variables), spec.survey.weight) == (["x"], name)
    prose = " ".join(text.replace("#", "").split())
    assert "will refuse the file" in prose and "does not run yet" in prose and "as it stands" not in prose


@pytest.mark.parametrize(("name", "mean"), [("weight", 70), ("peso", 70), ("wt", 160), ("birthwt", 3400)])
def test_a_body_weight_is_modelled(draft, rng, name, mean):
    assert list(draft(pd.DataFrame({name: rng.normal(mean, mean / 5, ROWS).round()}))[0].variables) == [name]


def test_a_long_label_names_a_weight_only_if_the_values_agree(draft, rng, tmp_path):
    frame = pd.DataFrame({"w": rng.lognormal(-0.1, 0.45, ROWS), "centile": rng.uniform(0, 100, ROWS)})
    labels = ["Weight according to strict eligibility", "Percentile of weight for age"]
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), column_labels=labels)
    spec = draft(tmp_path / "a.sav")[0]
    assert (list(spec.variables), spec.survey.weight) == (["centile"], "w")


def test_strata_that_are_the_cluster_stay_in_the_design(draft, rng):
    frame = pd.DataFrame({"VARSTR": rng.integers(1, 9, ROWS), "VARPSU": rng.integers(1, 3, ROWS)})
    _, text = draft(frame.assign(x=rng.normal(size=ROWS)), cluster="VARSTR")
    assert "\nsurvey: {strata: VARSTR, psu: VARPSU}" in text


@pytest.mark.parametrize(("strata", "psu"), [("CSTRATM", "CPSUM"), ("pstrat", "ppsu"), ("estrato", "upm")])
def test_strata_and_sampling_units_are_known_by_their_names(draft, rng, strata, psu):
    frame = pd.DataFrame(
        {name: rng.integers(1, 9, ROWS) for name in ("demonstrate", "frustrat", strata, psu)}
    )
    spec, _ = draft(frame)
    assert spec.survey == SurveyDesign(strata=strata, psu=psu)
    assert spec.variables.keys() == {"demonstrate", "frustrat"}


def test_strata_and_sampling_units_with_gaps_are_not_modelled(draft, rng):
    frame = pd.DataFrame(
        {"VARSTR": rng.integers(1, 9, ROWS), "VARPSU": rng.integers(1, 3, ROWS)}, dtype=float
    )
    frame.iloc[:5] = np.nan
    assert draft(frame.assign(x=rng.normal(size=ROWS)))[0].variables.keys() == {"x"}


@pytest.mark.parametrize(
    ("factors", "settings"),
    [
        ([0, 2], {"method": "brr"}),
        ([0.3, 1.7], {"method": "fay", "rho": 0.3}),
        ([1, 1, 0.293, 1.707], {"method": "sdr"}),
        ([0.87, 0.95, 1.05, 1.13, 0.25, 0.6, 1.4, 1.75, 0.2, 1.8], {"method": "sdr"}),  # once calibrated
        ([0, 0, 0, 1, 1, 1, 2, 3], {"method": "bootstrap"}),
        ([0] + [40 / 39] * 39, {"method": "jackknife"}),
        ([2] + [1] * 39, {"method": "jackknife", "scale": 1}),
        ([0, 2] + [1] * 38, {"method": "jackknife", "scale": 0.5}),
        ([0, 1.5, 1.5] + [1] * 37, {"method": "jackknife", "scale": 0.666667}),
    ],
)
def test_replicates_are_known_by_their_values(draft, rng, factors, settings):
    weights = rng.lognormal(5, 0.7, ROWS)
    replicates = weights[:, None] * rng.permuted(np.resize(factors, (ROWS, 40)), axis=1)
    frame = pd.DataFrame(replicates).add_prefix("r").assign(final_weight=weights, x=rng.normal(size=ROWS))
    spec, _ = draft(frame)
    assert (list(spec.variables), spec.ignore) == (["x"], ())
    assert spec.survey == SurveyDesign(weight="final_weight", replicates={"columns": "r*", **settings})


@pytest.mark.parametrize("kind", ["mean bootstrap", "unequal strata"])
def test_replicates_whose_multiplier_is_open_are_not_named(draft, rng, kind):
    factors = rng.poisson(25, (ROWS, 40)) / 25
    if kind == "unequal strata":
        patterns = [[0, 2] + [1] * 38, [0] + [1.25] * 4 + [1] * 35]
        factors = rng.permuted(np.resize(patterns, (ROWS, 40)), axis=1)
    weights = rng.lognormal(5, 0.7, ROWS)
    frame = pd.DataFrame(weights[:, None] * factors).add_prefix("r")
    spec, text = draft(frame.assign(final_weight=weights, x=rng.normal(size=ROWS)))
    assert (list(spec.variables), spec.survey) == (["x"], SurveyDesign(weight="final_weight"))
    assert "40 replicate weights" in " ".join(text.replace("#", "").split())


def test_the_weight_of_the_whole_sample_is_chosen(draft, rng):
    weights = rng.lognormal(5, 0.7, ROWS)
    frame = pd.DataFrame({"WTMEC2YR": weights * (rng.random(ROWS) < 0.9), "WTINT2YR": weights})
    spec, text = draft(frame.assign(x=rng.normal(size=ROWS)))
    assert (spec.survey.weight, spec.ignore) == ("WTINT2YR", ("WTMEC2YR",))
    assert "The weight could be WTMEC2YR" in text


@pytest.mark.parametrize(
    ("name", "scale", "spread", "digits"),
    [("total", 8, 1.5, 6), ("weight", -1, 0.2, 2), ("harvest_weight", 5, 1, 0)],
)
def test_a_doubtful_weight_does_not_weight_the_estimates(draft, rng, name, scale, spread, digits):
    frame = pd.DataFrame({name: rng.lognormal(scale, spread, ROWS).round(digits), "x": rng.normal(size=ROWS)})
    spec, text = draft(frame)
    assert (spec.survey, f"The weight could be {name}" in text) == (None, True)


def test_beside_strata_a_weight_is_known_by_its_values_alone(draft, rng):
    frame = pd.DataFrame({"fwc": rng.lognormal(7, 1.2, ROWS), "stratum": rng.integers(1, 3, ROWS)})
    assert draft(frame.assign(x=rng.normal(size=ROWS)))[0].survey == SurveyDesign(
        weight="fwc", strata="stratum"
    )


def test_inferring_at_run_time_uses_the_weight_too(rng):
    table = table_from_frame(pd.DataFrame({"PERWT": rng.lognormal(5, 0.7, ROWS), "x": rng.normal(size=ROWS)}))
    assert infer_other_columns(table, load_spec({"other_columns": "infer"}))[0].survey.weight == "PERWT"
    assert (
        infer_other_columns(table, load_spec({"other_columns": "infer", "survey": {}}))[0].survey.weight
        is None
    )


def test_numbered_ratings_are_not_replicates(draft, rng):
    ratings = pd.DataFrame(rng.integers(0, 3, (ROWS, 12))).add_prefix("q")
    assert len(draft(ratings.assign(final_weight=rng.lognormal(0, 0.2, ROWS)))[0].variables) == 12


def test_sampling_units_numbered_within_strata_are_found_by_their_label(draft, rng, tmp_path):
    frame = pd.DataFrame(
        {"s": rng.integers(1, 30, ROWS), "p": rng.integers(1, 3, ROWS), "x": rng.normal(size=ROWS)}
    )
    labels = ["Variance stratum", "Annual primary sampling unit", ""]
    numbered = {"p": {1: "1", 2: "2"}}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), column_labels=labels, variable_value_labels=numbered)
    assert draft(tmp_path / "a.sav")[0].survey == SurveyDesign(strata="s", psu="p")


def test_a_persons_weight_comes_before_a_households(draft, rng, tmp_path):
    person = rng.uniform(1000, 4000, 900).round(2)
    frame = pd.DataFrame({"h": np.repeat(person[::3], 3), "p": person, "x": rng.normal(size=900)})
    labels = [f"Annual Social and Economic Supplement {whose}Weight" for whose in ("Household ", "")]
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), column_labels=[*labels, ""])
    spec, _ = draft(tmp_path / "a.sav")
    assert (spec.survey.weight, spec.ignore) == ("p", ("h",))
