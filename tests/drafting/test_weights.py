import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

ROWS = 400


@pytest.mark.parametrize(
    "name", ["PERWT", "WTINT4YR", "hh_weight", "peso", "gewicht", "ponderador", "REPWTP7"]
)
def test_a_weight_in_whole_numbers_and_with_gaps_is_not_modelled(draft, rng, name):
    weights = np.where(rng.random(ROWS) < 0.05, np.nan, rng.lognormal(5, 0.7, ROWS).round())
    spec, text = draft(pd.DataFrame({"x": rng.normal(size=ROWS), name: weights}))
    assert spec.ignore == (name,)
    assert "# survey:" not in text  # a design needs a weight in every row


@pytest.mark.parametrize(("name", "mean"), [("weight", 70), ("peso", 70), ("wt", 160), ("birthwt", 3400)])
def test_a_body_weight_is_modelled(draft, rng, name, mean):
    assert list(draft(pd.DataFrame({name: rng.normal(mean, mean / 5, ROWS).round()}))[0].variables) == [name]


def test_a_long_label_names_a_weight_only_if_the_values_agree(draft, rng, tmp_path):
    frame = pd.DataFrame({"w": 1 + rng.lognormal(1, 1, ROWS), "centile": rng.uniform(0, 100, ROWS)})
    labels = ["Weight according to strict eligibility", "Percentile of weight for age"]
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), column_labels=labels)
    assert draft(tmp_path / "a.sav")[0].ignore == ("w",)


def test_strata_that_are_the_cluster_stay_in_the_design(draft, rng):
    frame = pd.DataFrame({"VARSTR": rng.integers(1, 9, ROWS), "VARPSU": rng.integers(1, 3, ROWS)})
    _, text = draft(frame.assign(x=rng.normal(size=ROWS)), cluster="VARSTR")
    assert "# survey: {strata: VARSTR, psu: VARPSU}" in text


def test_strata_and_sampling_units_with_gaps_are_not_modelled(draft, rng):
    frame = pd.DataFrame(
        {"VARSTR": rng.integers(1, 9, ROWS), "VARPSU": rng.integers(1, 3, ROWS)}, dtype=float
    )
    frame.iloc[:5] = np.nan
    assert draft(frame.assign(x=rng.normal(size=ROWS)))[0].ignore == ("VARSTR", "VARPSU")


@pytest.mark.parametrize(
    ("factors", "settings"),
    [
        ([0, 2], {"method": "brr"}),
        ([0.3, 1.7], {"method": "fay", "rho": 0.3}),
        ([1, 1, 0.293, 1.707], {"method": "sdr"}),
        ([0, 0, 0, 1, 1, 1, 2, 3], {"method": "bootstrap"}),
        ([0] + [40 / 39] * 39, {"method": "jackknife"}),
    ],
)
def test_replicates_are_known_by_their_values(draft, rng, factors, settings):
    weights = rng.lognormal(5, 0.7, ROWS)
    replicates = weights[:, None] * rng.permuted(np.resize(factors, (ROWS, 40)), axis=1)
    frame = pd.DataFrame(replicates).add_prefix("r").assign(final_weight=weights, x=rng.normal(size=ROWS))
    spec, text = draft(frame)
    assert list(spec.variables) == ["x"]
    (line,) = [line for line in text.splitlines() if line.startswith("# survey:")]
    design = {"weight": "final_weight", "replicates": {"columns": "r*", **settings}}
    assert yaml.safe_load(line[2:]) == {"survey": design}


def test_numbered_ratings_are_not_replicates(draft, rng):
    ratings = pd.DataFrame(rng.integers(0, 3, (ROWS, 12))).add_prefix("q")
    assert draft(ratings.assign(final_weight=rng.lognormal(0, 0.2, ROWS)))[0].ignore == ("final_weight",)


def test_a_households_weight_is_known_by_being_its_heads(draft, rng):
    person = rng.uniform(1000, 4000, 900).round(2)
    frame = pd.DataFrame({"ASECWTH": np.repeat(person[::3], 3), "ASECWT": person})
    frame["income"] = rng.uniform(1000, 4000, 900).round(2)
    spec, text = draft(frame)
    assert spec.ignore == ("ASECWTH", "ASECWT")
    assert "{weight: ASECWT}" in text
