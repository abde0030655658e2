"""Resampling a user's survey and deleting values from it."""

import numpy as np
import pytest

from vbmi_cli.simulation.own_data.masking import make_masker
from vbmi_cli.simulation.own_data.resampling import make_resampler

VARIABLES = {"age": "continuous", "score": "continuous", "sport": "binary"}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def masked(typed, rng):
    """Delete from `complete` as `incomplete` lost its values. Returns the gaps, and the masker."""

    def mask(incomplete, complete, rate=None, variables=VARIABLES):
        survey, population = (
            typed(frame, cluster="school", variables=variables) for frame in (incomplete, complete)
        )
        masker = make_masker(survey, population, rate)
        sample = masker.mask(population, rng)
        for name, column in sample.columns.items():
            kept = ~column.missing
            np.testing.assert_array_equal(column.values[kept], population.columns[name].values[kept])
            assert np.isnan(column.values[~kept]).all()
        return {name: column.missing for name, column in sample.columns.items()}, masker

    return mask


def test_clusters_are_drawn_whole_and_each_copy_is_a_new_cluster(typed, pupils, rng):
    sample = make_resampler(typed(pupils, cluster="school", variables=VARIABLES), 2000).draw(rng)
    assert list(np.bincount(sample.clusters)) == [50] * 40
    drawn = [tuple(ages) for ages in sample.columns["age"].values.reshape(40, 50)]
    assert set(drawn) < {tuple(ages) for ages in pupils["age"].to_numpy().reshape(40, 50)}


def test_a_smaller_sample_keeps_the_number_of_clusters(typed, pupils, rng):
    sample = make_resampler(typed(pupils, cluster="school", variables=VARIABLES), 600).draw(rng)
    assert sample.clusters.max() == 39
    assert sample.rows == pytest.approx(600, abs=70)


def test_psus_are_drawn_within_strata_and_the_weights_keep_their_total(typed, pupils, rng):
    frame = pupils.assign(
        region=pupils["school"] // 10, home=np.arange(2000) // 2, weight=1 + pupils["school"] // 10
    )
    design = {"weight": "weight", "strata": "region", "psu": "home"}
    population = typed(frame, cluster="school", survey=design, variables=VARIABLES)
    sample = make_resampler(population, 400).draw(rng)
    assert list(np.bincount(sample.strata)) == [100] * 4
    assert list(np.bincount(sample.psus)) == [2] * 200
    assert sample.clusters.max() < 40
    assert sample.weights.sum() == pytest.approx(frame["weight"].sum())


def test_deletion_copies_the_patterns_rates_and_cause_in_the_file(masked, pupils, rng):
    incomplete = pupils.copy()
    lost = rng.random(2000) < 1 / (1 + np.exp(1.5 + 1.5 * pupils["age"]))
    incomplete.loc[lost, "score"] = np.nan
    incomplete.loc[lost & (rng.random(2000) < 0.5), "sport"] = np.nan
    gaps, masker = masked(incomplete, pupils)
    assert list(masker.mechanism.drivers) == ["age"]
    assert not gaps["age"].any()
    assert gaps["score"].mean() == pytest.approx(lost.mean(), abs=0.03)
    assert gaps["sport"].mean() == pytest.approx(lost.mean() / 2, abs=0.03)
    assert not (gaps["sport"] & ~gaps["score"]).any()
    assert pupils["age"][gaps["score"]].mean() < -0.5
    # At random: given age, the deleted scores are like the others.
    assert (pupils["score"] - pupils["age"])[gaps["score"]].mean() == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("rate", [0.02, 0.5])
def test_a_rate_applies_to_each_variable_that_has_gaps(masked, pupils, rng, rate):
    gaps, _ = masked(pupils.assign(score=pupils["score"].mask(rng.random(2000) < 0.1)), pupils, rate)
    assert gaps["score"].mean() == pytest.approx(rate, abs=3 * np.sqrt(rate / 2000))
    assert not (gaps["age"] | gaps["sport"]).any()


def test_a_complete_file_loses_values_in_all_variables_but_one(masked, pupils):
    gaps, masker = masked(pupils, pupils, 0.3)
    assert list(masker.mechanism.drivers) == ["score"]
    assert [round(gaps[name].mean(), 1) for name in VARIABLES] == [0.3, 0, 0.3]


def test_without_a_complete_variable_the_fullest_is_spared(masked, pupils, rng):
    shares = {"age": 0.2, "score": 0.3, "sport": 0.02}
    incomplete = pupils.assign(
        **{name: pupils[name].mask(rng.random(2000) < p) for name, p in shares.items()}
    )
    gaps, _ = masked(incomplete, pupils)
    assert [round(gaps[name].mean(), 1) for name in VARIABLES] == [0.2, 0.3, 0]


def test_follow_ups_and_derived_columns_go_with_their_sources(masked, pupils, rng):
    complete = pupils.assign(
        hours=np.where(pupils["sport"] == 1, rng.normal(5, 1, 2000), -1), high=(pupils["score"] > 0) * 1.0
    )
    variables = VARIABLES | {
        "hours": {"type": "continuous", "applies_if": "sport == 1", "not_applicable": -1},
        "high": {"type": "binary", "derive": "score > 0"},
    }
    incomplete = complete.copy()
    incomplete.loc[rng.random(2000) < 0.1, ["sport", "hours"]] = np.nan
    incomplete.loc[rng.random(2000) < 0.1, ["score", "high"]] = np.nan
    incomplete.loc[(rng.random(2000) < 0.3) & (complete["sport"] == 1), "hours"] = np.nan
    gaps, _ = masked(incomplete, complete, variables=variables)
    asked = (complete["sport"] == 1).to_numpy()
    assert (gaps["high"] == gaps["score"]).all()
    assert (gaps["hours"][~asked] == gaps["sport"][~asked]).all()
    assert gaps["hours"][gaps["sport"]].all()
    assert gaps["hours"][asked].mean() == pytest.approx(incomplete["hours"][asked].isna().mean(), abs=0.04)


def test_a_cluster_level_variable_is_lost_by_whole_clusters(masked, pupils, rng):
    complete = pupils.assign(budget=rng.normal(size=40)[pupils["school"]])
    incomplete = complete.assign(budget=complete["budget"].mask(pupils["school"] % 4 == 0))
    gaps, _ = masked(incomplete, complete, variables=VARIABLES | {"budget": "continuous"})
    by_school = gaps["budget"].reshape(40, 50).mean(axis=1)
    assert set(by_school) == {0, 1}
    assert 3 <= by_school.sum() <= 18


def test_a_derived_follow_up_goes_with_its_gate_and_its_source(masked, pupils, rng):
    complete = pupils.assign(double=np.where(pupils["sport"] == 1, 2 * pupils["score"], -99))
    double = {"type": "continuous", "derive": "2 * score", "applies_if": "sport == 1", "not_applicable": -99}
    incomplete = complete.copy()
    for name in ("sport", "score"):
        incomplete.loc[rng.random(2000) < 0.2, [name, "double"]] = np.nan
    gaps, _ = masked(incomplete, complete, variables=VARIABLES | {"double": double})
    assert (gaps["sport"] & ~gaps["score"]).any()
    assert (gaps["double"] == gaps["sport"] | gaps["score"]).all()


def test_a_total_stays_known_as_often_as_in_the_file(masked, pupils, rng):
    complete = pupils.assign(total=pupils["age"] + pupils["score"])
    lost = rng.random(2000) < 0.3
    incomplete = complete.assign(
        score=complete["score"].mask(lost), total=complete["total"].mask(lost & (rng.random(2000) < 0.25))
    )
    total = {"type": "continuous", "derive": "age + score"}
    gaps, _ = masked(incomplete, complete, variables=VARIABLES | {"total": total})
    assert not (gaps["total"] & ~gaps["score"]).any()
    assert gaps["total"][gaps["score"]].mean() == pytest.approx(0.25, abs=0.08)


def test_nested_units_are_copied_thinned_and_lost_whole(typed, pupils, rng):
    home = np.arange(2000) // 2
    complete = pupils.assign(home=home % 25, rent=rng.normal(size=1000)[home])
    incomplete = complete.assign(rent=complete["rent"].mask(home % 3 == 0))
    survey, population = (
        typed(frame, cluster=["school", "home"], variables=VARIABLES | {"rent": "continuous"})
        for frame in (incomplete, complete)
    )
    sample = make_resampler(population, 1000).draw(rng)
    assert sample.units[0].max() == 39 and set(np.bincount(sample.units[1])) == {2}
    gaps = make_masker(survey, population, None).mask(sample, rng).columns["rent"].missing
    lost = np.bincount(sample.units[1], gaps)
    assert set(lost) == {0, 2} and lost.mean() / 2 == pytest.approx(1 / 3, abs=0.07)


@pytest.mark.parametrize("design", [None, {}], ids=["clustered", "independent rows"])
def test_a_panel_keeps_its_waves_and_its_drop_out(typed, pupils, rng, design):
    person, wave = np.divmod(np.arange(2000), 5)
    complete = pupils.assign(person=person, wave=wave)
    incomplete = complete.assign(score=complete["score"].mask(wave >= rng.integers(1, 9, 400)[person]))
    spec = {"cluster": "person", "time": "wave", "survey": design, "variables": VARIABLES | {"wave": "count"}}
    survey, population = (typed(f.sample(frac=1, random_state=0), **spec) for f in (incomplete, complete))
    sample = make_masker(survey, population, None).mask(make_resampler(population, 1500).draw(rng), rng)
    order = np.lexsort((sample.time, sample.units[-1]))
    assert (sample.time[order].reshape(300, 5) == np.arange(5)).all()
    gaps = sample.columns["score"].missing[order].reshape(300, 5)
    assert (gaps[:, 1:] >= gaps[:, :-1]).all()
    np.testing.assert_allclose(gaps.mean(axis=0), np.arange(5) / 8, atol=0.09)


def test_a_deleted_value_names_its_bracket(typed, pupils, rng):
    withheld, low = (
        rng.random(2000) < 0.15 + 0.3 * (pupils["score"] > 0),
        np.floor(pupils["score"]).clip(-2, 2),
    )
    complete = pupils.assign(low=low.where(withheld & (low > -2)), high=(low + 1).where(withheld & (low < 2)))
    variables = VARIABLES | {"score": {"type": "continuous", "bounds": ["low", "high"]}}
    survey, population = (
        typed(frame, variables=variables)
        for frame in (complete.assign(score=complete["score"].mask(withheld)), complete)
    )
    sample = make_masker(survey, population, None).mask(population, rng)
    gaps = sample.columns["score"].missing
    assert gaps.mean() == pytest.approx(withheld.mean(), abs=0.04)
    np.testing.assert_array_equal(sample.context["low"].values, low.where(gaps & (low > -2)))
    np.testing.assert_array_equal(sample.context["high"].values, (low + 1).where(gaps & (low < 2)))
