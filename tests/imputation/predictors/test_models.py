"""What each variable's model holds, and what that does for the imputations."""

import numpy as np
import pytest

from vbmi_cli import InputError
from vbmi_cli.imputation.structure import crosstabs


def slopes(frames, outcome, columns):
    fits = [
        np.linalg.lstsq(np.column_stack([np.ones(len(f)), *columns(f)]), f[outcome], rcond=None)[0]
        for f in frames
    ]
    return np.mean(fits, axis=0)[1:]


def spread_of_slopes(frames, x, y):
    return np.mean([np.std([np.polyfit(g[x], g[y], 1)[0] for _, g in f.groupby("site")]) for f in frames])


def test_analysis_variables_the_weight_and_always_include_are_never_selected_away(sites, impute):
    s = sites(20, 40)
    frame = s.frame(**{f"x{k}": s.noise() for k in range(60)}, weight=np.exp(s.noise(0.3)))
    frame["y"] = s.hide(2 * frame.x0 + frame.x4 + s.noise())
    run = impute(
        frame,
        {"y": {"type": "continuous", "always_include": "x3", "exclude": "x4"}},
        analyses=[{"name": "main", "formula": "y ~ x1"}, {"name": "pair", "mean": ["y", "x2"]}],
        survey={"weight": "weight"},
    )
    inclusion = run.selection.loc["y"].inclusion_probability
    assert (inclusion[["x0", "x1", "x2", "x3", "weight", "cluster_mean(x1)"]] == 1).all()
    assert inclusion[[f"x{k}" for k in range(5, 60)]].median() < 0.1
    assert not inclusion.index.str.contains(r"x4\b").any()
    assert run.selection.loc["y", "x0"].coefficient == pytest.approx(2, abs=0.25)


def test_an_interaction_survives_when_its_factor_is_the_incomplete_one(sites, impute):
    s = sites(40, 75)
    a, b = s.noise(), s.noise()
    y = 0.3 * a + 0.8 * a * b + s.effect(0.3) + s.noise()
    frame = s.frame(a=s.hide(a, -0.4), b=b, y=y)
    told = impute(frame, analyses=[{"name": "main", "formula": "y ~ a * b"}])
    untold = impute(frame, engine={"terms": "declared"})
    product = [slopes(run.completed, "y", lambda f: [f.a, f.b, f.a * f.b])[2] for run in (told, untold)]
    assert product[0] == pytest.approx(0.8, abs=0.06)
    assert product[1] < 0.6


def test_a_declared_square_survives(sites, impute):
    s = sites(30, 80)
    x = s.noise()
    frame = s.frame(x=s.hide(x), y=0.6 * x**2 + s.noise())
    run = impute(frame, analyses=[{"name": "main", "formula": "y ~ x + I(x^2)"}])
    assert slopes(run.completed, "y", lambda f: [f.x, f.x**2])[1] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(("incomplete", "kind"), [("y", "continuous"), ("x", "continuous"), ("y", "binary")])
def test_slopes_keep_their_spread_between_clusters(sites, impute, incomplete, kind):
    s = sites(40, 100)
    x = s.noise()
    mean = s.effect(0.5) + s.effect(1.0) * x
    whole = s.frame(x=x, y=mean + s.noise() if kind == "continuous" else s.event(mean))
    frame = whole.assign(**{incomplete: s.hide(whole[incomplete], 0)})
    run = impute(frame, {"y": {"type": kind, "random_slopes": "x"}}, m=2)
    assert spread_of_slopes(run.completed, "x", "y") == pytest.approx(
        spread_of_slopes([whole], "x", "y"), rel=0.12
    )


def test_more_slopes_than_the_clusters_support_are_refused(sites, plan_for):
    s = sites(4, 50)
    frame = s.frame(a=s.noise(), b=s.noise(), y=s.hide(s.noise()))
    with pytest.raises(InputError, match=r"'y' has more random slopes \(2\).*at least 6 clusters"):
        plan_for(frame, {"y": {"type": "continuous", "random_slopes": ["a", "b"]}})


@pytest.mark.parametrize("kind", ["continuous", "count", "binary", "ordinal", "nominal"])
def test_a_cluster_level_variable_is_drawn_once_from_the_cluster_means(sites, impute, kind):
    s = sites(200, 6)
    latent = s.effect()
    cuts = {"binary": [0], "count": np.arange(-2, 2, 0.5)}.get(kind, [-0.5, 0.5])
    trait = latent if kind == "continuous" else np.searchsorted(cuts, latent).astype(float)
    frame = s.frame(x=latent + s.noise(0.8), trait=np.where(s.site % 3 == 0, np.nan, trait))
    drawn = impute(frame, {"trait": kind}, m=8).cells["trait"]
    assert np.ptp(drawn.reshape(8, -1, 6), axis=2).max() == 0
    assert np.corrcoef(drawn.mean(axis=0), trait[frame.trait.isna()])[0, 1] > 0.7


def test_a_trait_of_few_clusters_holds_the_means_that_differ_between_them(sites, impute):
    s = sites(60, 15)
    noise = {f"x{k}": s.noise() for k in range(20)}
    frame = s.frame(**noise, y=s.effect(0.5) + s.noise(), trait=np.where(s.site % 8, s.effect(), np.nan))
    inclusion = impute(frame, m=2).selection.loc["trait"].inclusion_probability
    assert list(inclusion.index[inclusion == 1]) == ["cluster_mean(y)"]


def test_a_few_real_predictors_are_found_among_more_columns_than_rows(sites, plan_for, impute):
    s = sites(10, 20)
    frame = s.frame(**{f"x{k}": s.noise() for k in range(600)})
    frame["y"] = s.hide(frame.x7 - frame.x300 + frame.x599 + s.noise(0.5), -1.5)
    inclusion = impute(frame, m=2).selection.loc["y"].inclusion_probability
    assert set(inclusion.index[inclusion > 0.5]) == {"x7", "x300", "x599"}
    assert len(inclusion) < 100


def test_the_balancing_score_keeps_many_small_effects_from_biasing_the_mean(sites, impute):
    s = sites(30, 50)
    columns = {f"x{k}": s.noise() for k in range(120)}
    signal = 0.05 * sum(columns.values())
    y = signal + s.noise()
    frame = s.frame(**columns, y=s.hide(y, 2 * signal - 0.5))
    errors = [
        impute(frame, m=8, engine={"preset": preset}).cells["y"].mean() - y[frame.y.isna()].mean()
        for preset in ("default", "published")
    ]
    assert abs(errors[0]) < 0.15 < 0.3 < -errors[1]


def test_a_near_function_missing_in_the_same_rows_does_not_freeze_the_chain(sites, impute):
    s = sites(20, 100)
    x = s.noise()
    weight = x + s.noise(0.7)
    lost = s.event(1.5 * x - 1.5) == 1
    frame = s.frame(x=x, weight=weight, twin=weight + s.noise(0.01), low=(weight < -0.5).astype(float))
    frame.loc[lost, ["weight", "twin", "low"]] = np.nan
    run = impute(frame, {"low": "binary"})
    assert run.cells["weight"].mean() == pytest.approx(weight[lost].mean(), abs=0.1)
    assert np.abs(run.cells["twin"] - run.cells["weight"]).max() < 0.2
    assert (run.cells["low"] == (run.cells["weight"] < -0.5)).mean() > 0.95
    assert not run.warnings


def test_ties_between_columns_are_found_across_the_blocks_of_a_very_wide_file(sites, plan_for, monkeypatch):
    monkeypatch.setattr(crosstabs, "_BLOCK_CODES", 60)
    s = sites(10, 60)
    frame = s.frame(**{f"x{k}": s.hide(s.noise(), -2) for k in range(20)})
    frame["twin"] = frame.x0 + s.noise(0.01)
    plan = plan_for(frame)
    names = {variable.index: variable.name for variable in plan.variables}
    order = " ".join(names[target.variable] for target in plan.problem.targets)
    first = next(target for target in plan.problem.targets if names[target.variable] == "x0")
    assert "x0 twin" in order
    assert "twin" not in {plan.feature_names[feature] for feature in first.offered}


def test_cluster_level_near_functions_with_ragged_gaps_still_get_one_draw_a_cluster(sites, impute):
    s = sites(120, 8)
    size = s.effect()
    big = s.hide((size > 0).astype(float), 0)
    frame = s.frame(
        x=size + s.noise(), size=np.where(s.site % 3, size, np.nan), big=np.where(s.site % 6, big, np.nan)
    )
    for completed in impute(frame, {"big": "binary"}).completed:
        assert (completed.groupby("site")[["size", "big"]].nunique() == 1).all().all()


@pytest.mark.parametrize("preset", ["default", "published"])
def test_a_sparse_model_is_recovered_in_the_datas_units(sites, impute, preset):
    s = sites(80, 25)
    frame = s.frame(**{f"x{k}": 5 + s.noise(3) for k in range(40)}, z=s.noise(2))
    mean = 7 + 0.4 * frame.x0 - 0.2 * frame.x2 + s.effect() + s.effect(0.5) * frame.z
    frame["y"] = s.hide(mean + s.noise(), -1.1)
    run = impute(frame, {"y": {"type": "continuous", "random_slopes": "z"}}, m=30, engine={"preset": preset})
    coefficients = run.selection.loc["y"].coefficient.reindex(frame.columns[1:41], fill_value=0)
    np.testing.assert_allclose(coefficients, np.r_[0.4, 0, -0.2, np.zeros(37)], atol=0.04)
    assert np.std(run.cells["y"].mean(axis=0) - mean[frame.y.isna()]) < 0.5
    assert np.std(run.cells["y"] - run.cells["y"].mean(axis=0)) == pytest.approx(1.05, abs=0.12)
