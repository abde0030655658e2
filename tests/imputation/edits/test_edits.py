"""Imputed cells contradict nothing in their row: edit rules, bounds and totals."""

import numpy as np
import pytest
from scipy import stats

CATEGORIES = {"cover": "nominal", "plan": "nominal"}


@pytest.fixture
def insurance(sites):
    """Cover 0 never goes with plan 2, and the other combinations are equally likely."""
    s = sites(20, 100)
    cover, plan = np.divmod(s.rng.choice([0, 1, 3, 4, 5, 6, 7, 8], 2000), 3)
    return s.frame(x=s.noise(), cover=s.hide(cover), plan=s.hide(plan))


def clashes(run):
    return sum(((each.cover == 0) & (each.plan == 2)).sum() for each in run.completed)


def test_a_combination_that_never_occurs_is_learned_listed_and_kept(insurance, impute):
    run = impute(insurance, CATEGORIES)
    rule = run.combinations.loc["not (cover == 0 and plan == 2)"]
    assert rule.tolist() == ["data", len(insurance.dropna()), 0]
    assert clashes(run) == 0


def test_the_learning_can_be_turned_off(insurance, impute):
    run = impute(insurance, CATEGORIES, engine={"combinations": "any"})
    assert run.combinations.empty
    assert clashes(run) > 0


def test_a_combination_that_is_merely_rare_is_not_barred(sites, impute):
    s = sites(20, 100)
    a, b = s.event(-3), s.event(-3)
    frame = s.frame(a=s.hide(a), b=s.hide(b * (1 - a)))
    assert impute(frame, {"a": "binary", "b": "binary"}, m=2).combinations.empty


def test_keeping_an_ordering_does_not_push_the_values_away_from_it(sites, impute):
    s = sites(30, 100)
    age = s.rng.integers(2, 18, 3000)
    onset = s.rng.binomial(age, s.rng.beta(3, 1, 3000)).astype(float)
    frame = s.frame(age=age, onset=s.hide(onset))
    run = impute(frame, {"age": "count", "onset": "count"})
    assert (run.cells["onset"] <= age[frame.onset.isna()]).all()
    assert run.cells["onset"].mean() == pytest.approx(onset[frame.onset.isna()].mean(), abs=0.15)


def test_an_ordering_is_learned_and_kept(sites, impute):
    s = sites(20, 100)
    age = s.rng.integers(1, 18, 2000)
    run = impute(s.frame(age=s.hide(age), onset=s.hide(s.rng.integers(age + 1))))
    assert "onset <= age" in run.combinations.index
    assert all((each.onset <= each.age).all() for each in run.completed)


@pytest.mark.parametrize("preset", ["default", "published"])
def test_a_required_rule_binds_the_gaps_and_leaves_observed_cells(sites, impute, preset):
    s = sites(20, 50)
    low = s.noise()
    frame = s.frame(
        low=s.hide(low), high=s.hide(low + np.exp(s.noise())), flag=s.hide(s.event(0) * (low < 1))
    )
    frame.loc[0, ["low", "high", "flag"]] = 0.5, 0.25, 0
    rules = ["low < high", "not (flag == 1 and low >= 1)"]
    run = impute(frame, {"flag": "binary"}, require=rules, engine={"preset": preset})
    assert run.combinations.loc[rules].broken_by_imputed.tolist() == [0, 0]
    for each in run.completed:
        assert each.query("low >= high or (flag == 1 and low >= 1)").index.tolist() == [0]


def test_rows_that_no_value_can_satisfy_get_one_warning(sites, impute):
    s = sites(20, 50)
    size = s.rng.integers(3, size=1000)
    frame = s.frame(a=s.event(0) * (size > 0), b=s.event(0) * (size == 0), size=s.hide(size))
    frame.loc[[7, 8, 9], ["a", "b", "size"]] = 1, 1, np.nan
    rules = ["not (a == 1 and size == 0)", "not (b == 1 and size > 0)"]
    run = impute(frame, {"a": "binary", "b": "binary", "size": "ordinal"}, require=rules)
    (warning,) = (each for each in run.warnings if each.code == "unsatisfiable")
    assert "In 3 rows" in warning
    assert not np.isnan(run.cells["size"]).any()


def test_brackets_hold_and_the_open_one_gets_a_long_tail(sites, impute):
    s = sites(30, 100)
    x = s.noise()
    income, edges = np.exp(10 + 0.4 * x + s.noise(0.7)).round(), np.array([0, 15e3, 30e3, 60e3, np.nan])
    bracket = edges.searchsorted(income, "right") - 1
    withheld = (bracket == 3) | (s.event(-1.5) == 1)
    low, high = (np.where(withheld, edges[bracket + end], np.nan) for end in (0, 1))
    frame = s.frame(x=x, income=np.where(withheld, np.nan, income), low=low, high=high)
    variables = {"income": {"type": "continuous", "bounds": ["low", "high"]}, "low": None, "high": None}
    drawn = impute(frame, variables).cells["income"]
    assert not ((drawn < low[withheld]) | (drawn > high[withheld])).any()
    assert drawn[:, bracket[withheld] == 3].mean() == pytest.approx(income[bracket == 3].mean(), rel=0.1)


def test_values_below_a_detection_limit_count_in_the_fit(sites, impute):
    s = sites(30, 80)
    x = s.noise()
    y = x + s.noise()
    frame = s.frame(x=x, y=np.where(y < -0.3, np.nan, y), limit=np.where(y < -0.3, -0.3, np.nan))
    run = impute(frame, {"y": {"type": "continuous", "bounds": [None, "limit"]}, "limit": None})
    assert run.cells["y"].max() <= -0.3 and run.terms.empty
    assert run.cells["y"].mean() == pytest.approx(y[y < -0.3].mean(), abs=0.12)
    assert np.mean([np.polyfit(x, each.y, 1)[0] for each in run.completed]) == pytest.approx(1, abs=0.08)


def test_an_observed_category_bounds_the_number_that_it_is_derived_from(sites, impute):
    s = sites(30, 80)
    bmi = 26 + s.noise(4)
    frame = s.frame(x=s.noise(), bmi=np.where(bmi >= 30, np.nan, bmi), obese=(bmi >= 30) * 1.0)
    drawn = impute(frame, {"obese": {"type": "binary", "derive": "bmi >= 30"}}).cells["bmi"]
    assert drawn.min() >= 30
    assert stats.ks_2samp(drawn.ravel(), bmi[bmi >= 30]).statistic < 0.12


def test_imputed_parts_add_up_to_an_observed_total(sites, impute):
    s = sites(20, 50)
    parts = {name: np.exp(4 + s.noise(0.6)).round().astype(int) for name in "abc"}
    frame = s.frame(**{name: s.hide(values) for name, values in parts.items()}, total=sum(parts.values()))
    variables = dict.fromkeys("abc", "count") | {"total": {"type": "count", "derive": "a + b + c"}}
    for each in impute(frame, variables).completed:
        np.testing.assert_array_equal(each.a + each.b + each.c, each.total)
        assert each[["a", "b", "c"]].min().min() >= 0


def test_an_observed_ratio_gives_its_one_missing_source(sites, impute):
    s = sites(20, 50)
    height, bmi = 1.7 + s.noise(0.1), 26 + s.noise(4)
    frame = s.frame(height=height, weight=s.hide(bmi * height**2), bmi=bmi.round(1))
    for each in impute(frame, {"bmi": {"type": "continuous", "derive": "weight / height^2"}}, m=2).completed:
        np.testing.assert_allclose(each.weight / height**2, frame.bmi, atol=0.0501)


def test_bounds_on_a_derived_column_bind_its_sources(sites, impute):
    s = sites(20, 50)
    work, sleep = 24 * s.rng.dirichlet([4, 4, 0.5], 1000).T[:2]
    frame = s.frame(work=s.hide(work), sleep=s.hide(sleep)).eval("both = work + sleep")
    run = impute(frame, {"both": {"type": "continuous", "derive": "work + sleep", "bounds": [0, 24]}})
    assert 23.9 < run.cells["both"].max() <= 24
    for each in run.completed:
        np.testing.assert_allclose(each.work + each.sleep, each.both)


@pytest.mark.parametrize(("require", "lowest"), [([], 0.01), (["housing <= debts"], 0)])
def test_a_rule_takes_an_amount_past_its_limits_only_if_declared_and_no_further(
    sites, impute, require, lowest
):
    s = sites(1, 1200)
    housing = 0.02 + s.rng.gamma(4, 0.06, 1200)
    frame = s.frame(debts=housing + s.rng.exponential(0.08, 1200), housing=s.hide(housing))
    frame.loc[:9, ["debts", "housing"]] = 0, np.nan
    drawn = impute(frame, cluster=None, require=require).cells["housing"][:, :10]
    assert drawn.min() >= lowest and (drawn.max() == 0) == bool(require)
