import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from vbmi_cli.messages import InputError
from vbmi_cli.survey.cluster_level import is_cluster_level
from vbmi_cli.survey.gaps import unmodelled_gaps
from vbmi_cli.survey.sentinels import suspect_codes

NAN = np.nan


def test_two_kinds_of_blank(read_text, typed):
    table = read_text("id,x\n1,5\n2,\n3,NA\n4,nan\n5,.\n6,.M\n7,-9.0\n8,skip\n")
    column = typed(
        table, {"x": {"type": "count", "missing": -9}}, missing=".m", not_applicable="SKIP"
    ).columns["x"]
    assert_array_equal(column.missing, [0, 1, 1, 1, 1, 1, 1, 0])
    assert_array_equal(column.not_applicable, [0, 0, 0, 0, 0, 0, 0, 1])


def test_a_columns_own_words_beat_the_files(typed):
    variables = {
        "a": {"type": "nominal", "levels": [1, 9]},
        "b": {"type": "count", "not_applicable": 9},
        "c": "count",
    }
    columns = typed(dict.fromkeys("abc", (1, 9)), variables, missing=9).columns
    assert (columns["a"].values[1], columns["b"].not_applicable[1], columns["c"].missing[1]) == (
        1,
        True,
        True,
    )


def test_undeclared_marks_are_missing_with_one_warning(stored, typed):
    survey = typed(stored("lettered.dta"), {"smoker": "binary", "packs": "continuous"}, missing=".m")
    assert_array_equal(survey.columns["packs"].missing, [0, 1, 1, 1, 1, 0])
    assert survey.columns["smoker"].level_labels == ("Yes", "No")
    [warning] = survey.warnings
    assert "packs (.l)" in warning


@pytest.mark.parametrize(
    ("cells", "declared", "levels", "values"),
    [
        (["1", "1.0", "10", "2"], None, ("1", "2", "10"), [0, 0, 2, 1]),
        (["b", " b ", "A", "B"], None, ("A", "b"), [1, 1, 0, 1]),
        (["a", "A", "a", "A"], ["a", "A"], ("a", "A"), [0, 1, 0, 1]),
        (["02", "01", "02", ""], None, ("01", "02"), [1, 0, 1, NAN]),
        (["02", "01", "1", "1"], ["01", "1", "02"], ("01", "1", "02"), [2, 0, 1, 1]),
        (["YES", "no", "NA", "None"], ["yes", "no", "NA", "None"], ("yes", "no", "NA", "None"), [0, 1, 2, 3]),
        (["yes", "no", "no", "no"], [True, False], ("yes", "no"), [0, 1, 1, 1]),
        ([2.0, NAN, 1.0, 2.0], [2, 1, 3], ("2", "1", "3"), [0, NAN, 1, 0]),
        (np.float32([0.1, 0.2, 0.1, 0.1]), [0.2, 0.1], ("0.2", "0.1"), [1, 0, 1, 1]),
        ([True, None, False, True], ["yes", "no"], ("yes", "no"), [0, NAN, 1, 0]),
        ([2**60, 2**60 + 1] * 2, [2**60 + 1, 2**60], (str(2**60 + 1), str(2**60)), [1, 0, 1, 0]),
    ],
)
def test_levels(typed, cells, declared, levels, values):
    column = typed({"x": cells}, {"x": {"type": "nominal", "levels": declared}}).columns["x"]
    assert column.levels == levels
    assert_array_equal(column.values, values)


def test_an_ordered_category_gives_its_order(typed):
    cells = pd.Categorical(["low", "high", "mid"], ["low", "mid", "high"], ordered=True)
    assert typed({"x": cells}, {"x": "ordinal"}).columns["x"].levels == ("low", "mid", "high")


def test_design_codes(typed):
    data = {
        "s": ["a", "a", "b", "b"],
        "p": [7, 8, 7, 7],
        "w": [1, 2, 0, 4],
        "g": [9, 3, 9, 10],
        "x": [1, 2, 3, 4],
    }
    survey = typed(
        data, {"x": "count"}, cluster="g", missing=9, survey={"strata": "s", "psu": "p", "weight": "w"}
    )
    assert [list(codes) for codes in (survey.clusters, survey.strata, survey.psus, survey.weights)] == [
        [0, 1, 0, 2],
        [0, 0, 1, 1],
        [0, 1, 2, 2],
        [1, 2, 0, 4],
    ]


@pytest.mark.parametrize("word", ["n/a", "#DIV/0!", "NULL", "inf", ".m"])
def test_a_blank_by_another_name_is_no_id(typed, word):
    with pytest.raises(InputError, match="every row needs a cluster id, but in 'g' row 2"):
        typed({"g": ["1", word], "x": [1, 2]}, {"x": "count"}, cluster="g")


def test_one_id_in_several_spellings(typed):
    ids = ["1", "1.0", " 1", "\uff11", "01", "Zo\u00eb", "Zoe\u0308"]
    survey = typed({"g": ids, "x": range(7)}, {"x": "count"}, cluster="g")
    assert_array_equal(survey.clusters, [0, 0, 0, 0, 1, 2, 2])


@pytest.mark.parametrize("role", ["cluster", "level"])
@pytest.mark.parametrize(("usual", "last"), [(["Nord", "West"], "nord."), (["1", "2"], "about 1")])
def test_a_likely_slip_gets_a_warning(typed, role, usual, last):
    data = {"g": [*usual * 10, last], "x": range(21)}
    survey = typed(data, {"x": "count"}, cluster="g") if role == "cluster" else typed(data, {"g": "nominal"})
    [warning] = survey.warnings
    assert f"g ('{last}')" in warning


def test_unmodelled_columns_that_the_spec_reads(typed):
    data = {"y": [1, 2, 3], "age": [5, 6, None], "sex": [1, 2, 1], "town": ["a", "b", "a"], "idle": [1, 2, 3]}
    analyses = [{"name": "a", "formula": "y ~ age + town"}, {"name": "b", "mean": "y", "by": "sex"}]
    context = typed(data, {"y": "continuous"}, analyses=analyses).context
    assert {name: c.type for name, c in context.items()} == {
        "age": "continuous",
        "town": "nominal",
        "sex": "nominal",
    }


def test_gaps_left_in_unmodelled_columns(stored, typed):
    table = stored("lettered.dta")
    assert unmodelled_gaps(table, typed(table, {"smoker": "binary"}, not_applicable=".l")) == {
        "packs": 2,
        "born": 1,
    }


def test_broken_rules_get_one_warning(typed):
    data = {"gate": [1, 2, 2, None], "follow": [5, 6, None, 7], "twice": [10, 12, None, 15]}
    variables = {
        "gate": "binary",
        "follow": {"type": "count", "applies_if": "gate == 1"},
        "twice": {"type": "count", "derive": "2 * follow"},
    }
    [warning] = typed(data, variables).warnings
    assert "`applies_if` of follow (1, first in row 2), `derive` of twice (1, first in row 4)" in warning


def test_rounding_error_in_a_score_near_zero_breaks_no_rule(typed):
    variables = {"x": "continuous", "score": {"type": "continuous", "derive": "x - 5"}}
    assert not typed({"x": [1.5, 5.01, 9], "score": [-3.5, 0.010002, 4]}, variables).warnings


@pytest.mark.parametrize(
    ("cells", "keys", "draws", "stored"),
    [
        (pd.array([1, 2], "Int8"), {}, [1.4, 500, -500, NAN], [1, 127, -128, NAN]),
        ([1, 2], {"missing": [97, 98, 99]}, [97.2, 98.9, 96.4], [96, 100, 96]),
        ([1, 2], {"missing": 99, "bounds": [0.5, 99]}, [0, 99.4], [1, 98]),
        ([1.5, 2.0], {"missing": 0, "bounds": [0, None]}, [-1.0], [5e-324]),
        (
            np.float32([0.05, 0.0]),
            {"bounds": [0, 0.1]},
            [0.2],
            [np.nextafter(np.float32(0.1), np.float32(0))],
        ),
    ],
)
def test_draws_are_stored_within_bounds_and_off_the_codes(typed, cells, keys, draws, stored):
    column = typed({"x": cells}, {"x": {"type": "continuous", **keys}}).columns["x"]
    once = column.storable(np.array(draws, float))
    assert_array_equal(once, stored)
    assert_array_equal(column.storable(once), once)


def test_draws_avoid_a_user_missing_range(stored, typed):
    column = typed(stored("user_missing.sav"), {"packs": "continuous"}).columns["packs"]
    low, high = column.storable(np.array([97.5, 98.5]))
    assert 96.99 < low < 97
    assert 99 < high < 99.01


@pytest.mark.parametrize(
    ("answers", "extra", "expected"),
    [
        (range(18, 81), [99] * 9, [99]),
        (range(1, 16), [77] * 4 + [99] * 3, [77, 99]),
        (range(0, 90000, 700), [-9] * 5, [-9]),
        (range(1, 6), [-9, -8, -8, 999], [-9, -8, 999]),
        (range(99), [99] * 50, []),
        (range(77), [77] * 50, []),
        (range(-8, 9), [-9], []),
        (range(4), [-1] * 20, []),
        ([0, 1, 2, 3, 5, 8, 20, 45, 70], [99], []),
    ],
)
def test_far_off_sentinels(answers, extra, expected):
    assert suspect_codes(*np.unique(np.array([*answers, *extra], float), return_counts=True)) == expected


def test_cluster_level_detection():
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(30), 4)
    values = rng.integers(0, 2, 30).astype(float)[clusters]
    values[rng.random(120) < 0.2] = NAN
    assert is_cluster_level(values, clusters)
    values[:2] = 0, 1
    assert not is_cluster_level(values, clusters)
    assert not is_cluster_level(np.ones(120), clusters)
    assert not is_cluster_level(rng.normal(size=120), np.arange(120))


@pytest.mark.parametrize(("size", "share"), [(2, 0.01), (2, 0.5), (3, 0.02)])
@pytest.mark.parametrize("count", [3, 20, 300])
def test_chance_agreement_in_tiny_clusters_is_not_cluster_level(size, share, count):
    rng = np.random.default_rng(1)
    clusters = np.repeat(np.arange(count), size)
    for _ in range(200):
        values = np.where(rng.random(len(clusters)) < 0.4, NAN, rng.random(len(clusters)) < share)
        assert not is_cluster_level(values, clusters)
