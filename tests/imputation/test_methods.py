import numpy as np
import pytest
from scipy import stats
from scipy.special import logit


def test_auto_picks_a_method_from_the_type(sites, plan_for):
    s = sites(10, 40)
    columns = {
        "smooth": s.noise(),
        "whole": s.noise(5).round(),
        "skewed": np.exp(s.noise()),
        "capped": np.minimum(s.noise(), 1),
        "visits": s.rng.poisson(2, 400).astype(float),
        "flag": s.event(0),
    }
    frame = s.frame(**{name: s.hide(values) for name, values in columns.items()})
    types = {"visits": "count", "flag": "binary"}
    default, published = (
        plan_for(frame, types, engine={"preset": name}) for name in ("default", "published")
    )
    assert [v.method for v in default.variables] == ["lrd"] * 5 + ["logistic"]
    assert [v.method for v in published.variables] == ["normal"] * 5 + ["calibrate"]
    assert (default.sweeps, published.sweeps) == (5, 1)


def test_calibration_reproduces_the_observed_shares(sites, impute):
    s = sites(40, 150)
    x = s.noise()
    grade = np.searchsorted([-1, 1.5, 2.8], x + s.effect(0.3) + s.noise()).astype(float)
    frame = s.frame(x=x, grade=s.hide(grade, 0))
    run = impute(frame, {"grade": "ordinal"}, m=8, engine={"preset": "published"})
    shares = np.bincount(run.cells["grade"].astype(int).ravel()) / run.cells["grade"].size
    np.testing.assert_allclose(shares, frame.grade.value_counts(normalize=True).sort_index(), atol=0.015)


@pytest.mark.parametrize("preset", ["default", "published"])
def test_a_change_of_units_only_rescales_the_answer(sites, impute, preset):
    s = sites(15, 20)
    x = s.noise()
    frame = s.frame(x=s.hide(x, -2), y=s.hide(x + s.effect() + s.noise()), flag=s.hide(s.event(x)))
    rescaled = frame.assign(x=frame.x * 1e-8, y=frame.y * 1e9 + 3e9)
    one, other = (
        impute(each, {"flag": "binary"}, m=2, engine={"preset": preset}).cells for each in (frame, rescaled)
    )
    np.testing.assert_allclose((other["y"] - 3e9) / 1e9, one["y"], atol=1e-3)
    np.testing.assert_allclose(other["x"] * 1e8, one["x"], atol=1e-3)
    np.testing.assert_array_equal(other["flag"], one["flag"])


def test_bounds_truncate_and_do_not_clip(sites, impute):
    s = sites(20, 50)
    frame = s.frame(x=s.noise(), y=s.hide(s.rng.uniform(0, 1, 1000)))
    drawn = impute(frame, {"y": {"type": "continuous", "method": "normal", "bounds": [0, 1]}}).cells["y"]
    assert 0 < drawn.min() < 0.05 and 0.95 < drawn.max() < 1


def test_matching_takes_observed_values_and_follows_the_cluster(sites, impute):
    s = sites(30, 30)
    level = s.effect(4)
    frame = s.frame(x=s.noise(), y=s.hide((level + s.noise()).round()))
    drawn = impute(frame, {"y": {"type": "continuous", "method": "pmm"}}).cells["y"]
    assert np.isin(drawn, frame.y).all()
    assert np.corrcoef(drawn.mean(axis=0), level[frame.y.isna()])[0, 1] > 0.95


def test_matching_on_one_coarse_predictor_uses_all_the_tied_donors(sites, impute):
    s = sites(1, 1000)
    group = s.event(0)
    frame = s.frame(group=group, y=s.hide((100 * group + s.noise(30)).round()))
    drawn = impute(frame, {"group": "binary"}, cluster=None).cells["y"]
    assert min(len(np.unique(each)) for each in drawn) > 80


def test_a_point_mass_at_zero_has_predictors_of_its_own(sites, impute):
    s = sites(30, 100)
    who, much = s.noise(), s.noise()
    frame = s.frame(who=who, much=much, spent=s.hide(s.event(2 * who) * np.exp(much + s.noise(0.5))))
    drawn, gaps = impute(frame).cells["spent"][0], frame[frame.spent.isna()]
    assert np.corrcoef(drawn > 0, gaps.who)[0, 1] > 0.5
    assert abs(np.corrcoef(drawn > 0, gaps.much)[0, 1]) < 0.1
    assert stats.spearmanr(drawn[drawn > 0], gaps.much[drawn > 0])[0] > 0.8


@pytest.mark.parametrize("method", ["normal", "pmm"])
def test_delta_shifts_a_number(sites, impute, method):
    s = sites(20, 100)
    frame = s.frame(x=s.noise(), y=s.hide(s.noise(2).round()))
    plain, shifted = (
        impute(frame, {"y": {"type": "continuous", "method": method, "delta": delta}}, m=12)
        for delta in (0, -1.5)
    )
    assert shifted.cells["y"].mean() - plain.cells["y"].mean() == pytest.approx(-1.5, abs=0.2)


@pytest.mark.parametrize("method", ["logistic", "calibrate"])
@pytest.mark.parametrize(("kind", "levels"), [("binary", 2), ("ordinal", 4), ("nominal", 3)])
def test_delta_shifts_the_log_odds_of_leaving_the_first_level(sites, impute, method, kind, levels):
    s = sites(20, 200)
    frame = s.frame(x=s.noise(), y=s.hide(s.rng.integers(levels, size=4000)))
    drawn = impute(frame, {"y": {"type": kind, "method": method, "delta": 0.8}}, m=8).cells["y"]
    assert logit((drawn > 0).mean()) - logit((frame.y.dropna() > 0).mean()) == pytest.approx(0.8, abs=0.15)


def test_an_item_without_proportional_odds_gets_a_multinomial_model_and_says_so(sites, impute):
    s = sites(30, 100)
    x = s.noise()
    y = np.where(s.event(1.5 * x), 2 * s.event(0), 1)  # x pushes answers to both ends
    frame = s.frame(x=x, y=s.hide(y, x - 1))
    run = impute(frame, {"y": "ordinal"})
    assert (run.cells["y"] == 1).mean() == pytest.approx((y[frame.y.isna()] == 1).mean(), abs=0.05)
    assert len(run.warnings) == 1 and "multinomial" in run.warnings[0]


def test_small_clusters_do_not_pass_for_a_breach_of_proportional_odds(sites, impute):
    s = sites(25_000, 2)
    x = s.noise()
    y = np.digitize(x + s.effect(1.2) + s.rng.logistic(size=len(x)), [-1.7, 0, 1.7])
    run = impute(s.frame(x=x, y=s.hide(y)), {"y": "ordinal"}, m=2)
    drawn, true = (np.corrcoef(each.reshape(-1, 2).T)[0, 1] for each in (run.completed[0].y.to_numpy(), y))
    assert not run.warnings and drawn == pytest.approx(true, abs=0.025)
