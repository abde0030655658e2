"""The one way to draw a number keeps its shape, and is never absurd."""

import numpy as np
import pytest

from vbmi_cli.engine.design.ecdf import Ecdf
from vbmi_cli.engine.design.support import Support, fences
from vbmi_cli.imputation.imputer import warm_up


def test_a_heap_among_fine_values_keeps_its_share(sites, impute):
    s = sites(10, 200)
    x = s.noise()
    change = np.where(s.event(-0.8), 0, (0.3 * x + s.noise(3)).round(2))
    cells = impute(s.frame(x=x, change=s.hide(change))).cells["change"]
    assert (cells == 0).mean() == pytest.approx((change == 0).mean(), abs=0.04)
    np.testing.assert_allclose(cells, cells.round(2))


def test_a_line_is_followed_past_the_donors_on_the_columns_own_grid(sites, impute):
    s = sites(10, 200)
    x = s.noise()
    pay = 50 * np.round(40 + 6 * x + s.noise(2))
    frame = s.frame(x=x, pay=np.where(x > 0.5, np.nan, pay))
    cells = impute(frame).cells["pay"]
    assert cells.mean() == pytest.approx(pay[x > 0.5].mean(), abs=25)
    assert cells.max() > frame.pay.max() + 200 and not (cells % 50).any()
    matched = impute(frame, {"pay": {"type": "continuous", "method": "pmm"}}).cells["pay"]
    assert set(matched.ravel()) <= set(frame.pay)


def test_a_slip_makes_no_giant_and_is_given_to_no_gap(sites, impute):
    s = sites(10, 60)
    length = (50 + s.noise(3)).round(1)
    mass = (3.4 + 0.1 * (length - 50) + s.noise(0.3)).round(2)
    frame = s.frame(length=length, mass=s.hide(mass))
    frame.loc[0, ["length", "mass"]] = 510, np.nan
    frame.loc[1, "mass"] = 3400
    cells = impute(frame, m=10).cells["mass"]
    assert 1.5 < cells.min() <= cells.max() < 5.5


def test_amounts_that_multiply_are_modelled_as_logarithms(sites, impute):
    s = sites(10, 80)
    price, count = np.exp(s.noise(0.5)), np.exp(2 + s.noise(0.5))
    frame = s.frame(price=price, count=count, cost=s.hide(price * count))
    cells = impute(frame).cells["cost"]
    assert np.quantile(np.abs(cells / (price * count)[frame.cost.isna()] - 1), 0.95) < 0.02


def test_clusters_keep_their_own_spread(sites, impute):
    s = sites(16, 100)
    quiet = s.site % 2 == 0
    frame = s.frame(x=s.noise(), y=s.hide(s.effect() + np.where(quiet, 0.5, 2) * s.noise()))
    spread = np.mean([each.groupby("site").y.std()[::2].mean() for each in impute(frame).completed])
    assert spread == pytest.approx(0.5, rel=0.15)


def test_the_support_of_a_top_coded_positive_number():
    values = np.append(np.arange(2.5, 40, 0.5), [40] * 9)
    assert Support.of(Ecdf.of(values))[1:4] == (0.5, 1.5, 40)


def test_only_a_value_further_out_than_the_rest_span_is_fenced_in():
    values = np.arange(100.0, 200)
    assert fences(Ecdf.of(np.append(values, 290)))[1] > 290
    assert fences(Ecdf.of(np.append(values, 1500)))[1] == 199
    assert fences(Ecdf.of(np.append(values, -5)))[0] == 100


def test_a_number_that_often_equals_another_keeps_doing_so(sites, impute):
    s = sites(1, 2000)
    relapsed, followed = s.event(0), s.rng.integers(100, 4000, 2000)
    relapse = np.where(relapsed, np.round(followed * s.rng.beta(2, 1, 2000)), followed)
    frame = s.frame(relapsed=relapsed, relapse=relapse, followed=s.hide(followed))
    gaps = frame.followed.isna()
    cells = impute(frame, {"relapsed": "binary"}).cells["followed"]
    assert (cells == relapse[gaps])[:, relapsed[gaps] == 0].mean() > 0.97
    assert (cells >= relapse[gaps]).all() and cells.mean() == pytest.approx(followed[gaps].mean(), abs=50)


def test_a_skewed_number_follows_its_line_below_the_rows_that_have_it(sites, impute):
    """As where height is measured only from some age."""
    s = sites(1, 4000)
    age = s.rng.uniform(0, 60, 4000)
    weight = 70 * (1 - np.exp(-(age + 1) / 9)) * np.exp(s.noise(0.1))
    height = 42 * weight ** (1 / 3) * np.exp(s.noise(0.02))
    drawn = impute(s.frame(weight=weight, height=np.where(age < 2, np.nan, height))).cells["height"]
    assert np.abs(drawn / height[age < 2] - 1).mean() < 0.06


def test_a_curve_does_not_turn_over_beyond_the_rows(sites, impute):
    s = sites(1, 6000)
    x = s.rng.uniform(-3, 3, 6000)
    y = 10 * np.tanh((x + 3) / 2) + s.noise(0.3)
    drawn = impute(s.frame(x=x, y=np.where(x > 1, np.nan, y))).cells["y"]
    assert np.abs(drawn.mean(axis=0) - y[x > 1]).max() < 2


def test_beyond_the_rows_a_model_has_one_shape_of_an_item_that_goes_missing_with_it(sites, plan_for):
    s = sites(1, 6000)
    weight, lost = np.exp(3 + s.noise(0.6)), s.event(-2) == 1
    height = np.where(lost | (weight < 9), np.nan, 40 * np.log(weight) + s.noise(4))
    problem = plan_for(s.frame(weight=np.where(lost, np.nan, weight), height=height), cluster=None).problem
    (beyond,) = (target for target in problem.targets if target.rows is not None)
    assert [problem.features[k].kind for k in np.union1d(beyond.forced, beyond.offered)] == ["power"]


def test_a_normal_score_that_is_no_better_than_the_number_is_not_its_scale(sites, plan_for):
    s = sites(1, 3000)
    grown = np.minimum(s.rng.uniform(0, 4, 3000), 1)  # most are adults, so the children are a long tail
    build, size = s.noise(0.3), 15 + 22 * grown + s.noise(1.5)
    frame = s.frame(size=size, build=build, arm=s.hide(size + build + s.noise(2)))
    start = warm_up(plan_for(frame, cluster=None), 0).start
    features, (target,) = start.shared.problem.features, start.shared.problem.targets
    assert features[target.scales[0]].kind == "curve"
    assert features[start.fits[0].response].kind == "line"


def test_a_bound_holds_against_a_donor_that_all_but_keeps_it(sites, impute):
    s = sites(1, 1000)
    x = s.hide(np.where(s.event(-1), 15 - 1e-6 * s.rng.random(1000), s.rng.uniform(16, 20, 1000)))
    frame = s.frame(x=x, z=s.noise(), low=np.where(np.isnan(x), 15, np.nan))
    variables = {"x": {"type": "continuous", "bounds": ["low", None]}, "low": None}
    assert impute(frame, variables).cells["x"].min() >= 15


def test_a_ratio_follows_the_items_of_a_battery_when_they_are_drawn_again(sites, impute):
    s = sites(1, 2000)
    a, ratio, x = 90 + s.noise(5), 33 + s.noise(), s.noise()
    whole = s.frame(x=x, a=a, b=a * ratio / 100, c=a + s.noise(6), ratio=ratio)
    lost = s.event(x - 0.5) > 0
    run = impute(whole.mask(np.outer(lost, whole.columns.isin(["a", "b", "c", "ratio"]))))
    assert max((each.ratio - 100 * each.b / each.a)[lost].std() for each in run.completed) < 0.15
