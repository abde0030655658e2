"""What the models find for themselves, when no analysis is declared."""

import numpy as np
import pandas as pd
import pytest


def found(run, variable="y"):
    own = run.terms[run.terms.variable == variable]
    return set(zip(own.kind, own.term, strict=True))


def coefficient(frames, outcome, columns):
    """Of the last column, by least squares."""
    designs = [np.column_stack([np.ones(len(frame)), *columns(frame)]) for frame in frames]
    return np.mean([np.linalg.lstsq(x, f[outcome])[0][-1] for x, f in zip(designs, frames, strict=True)])


@pytest.mark.parametrize("kind", ["continuous", "count", "binary", "ordinal", "nominal"])
def test_a_product_is_found_for_every_type_of_target(sites, impute, kind):
    s = sites(30, 100)
    whole = s.frame(a=s.noise(), b=s.noise(), **{f"x{k}": s.noise() for k in range(8)})
    latent = 0.3 * whole.a + 0.7 * whole.a * whole.b + s.effect(0.3) + s.noise()
    cuts = {"binary": [0], "count": np.arange(-3, 4)}.get(kind, [-0.6, 0.6])
    whole["y"] = latent if kind == "continuous" else np.searchsorted(cuts, latent).astype(float)
    run = impute(whole.assign(y=s.hide(whole.y, -0.4)), {"y": kind})
    imputed, true = (
        coefficient(each, "y", lambda f: [f.a, f.b, f.a * f.b]) for each in (run.completed, [whole])
    )
    assert ("product", "a:b") in found(run)
    assert imputed == pytest.approx(true, rel=0.08)


def test_a_product_survives_when_its_factor_is_the_incomplete_one(sites, impute):
    s = sites(30, 100)
    x, group = s.noise(), s.event(0)
    whole = s.frame(x=x, group=group, y=0.1 * x + 0.9 * x * group + s.noise())
    run = impute(whole.assign(x=s.hide(x, -0.4)), {"group": "binary"})
    imputed, true = (
        coefficient(each, "y", lambda f: [f.x, f.group, f.x * f.group]) for each in (run.completed, [whole])
    )
    assert imputed == pytest.approx(true, abs=0.06)


def test_a_product_is_found_among_hundreds_of_columns(sites, impute):
    s = sites(20, 100)
    frame = s.frame(**{f"x{k}": s.noise() for k in range(300)})
    frame["y"] = s.hide(0.4 * frame.x9 + 0.4 * frame.x9 * frame.x250 + s.noise())
    assert ("product", "x9:x250") in found(impute(frame, m=2))


def test_the_factors_of_a_found_product_are_in_every_draw_though_they_have_no_main_effect(sites, impute):
    s = sites(30, 100)
    frame = s.frame(**{f"x{k}": s.noise() for k in range(20)})
    run = impute(frame.assign(y=s.hide(frame.x3 * frame.x7 + 2 * frame.x0 + s.noise())), m=2)
    assert ("product", "x3:x7") in found(run)
    assert run.selection.inclusion_probability["y"][["x3", "x7"]].tolist() == [1, 1]


def test_a_curve_is_kept(sites, impute):
    s = sites(30, 80)
    x = s.noise()
    run = impute(s.frame(x=x, y=s.hide(0.5 * x**2 + s.noise(), x**2 / 2 - 1.2)))
    assert ("curve", "x^2") in found(run)
    assert coefficient(run.completed, "y", lambda f: [f.x, f.x**2]) == pytest.approx(0.5, abs=0.05)


def test_a_step_is_found_at_its_value(sites, impute):
    s = sites(30, 100)
    age = s.rng.integers(5, 40, 3000)
    frame = s.frame(age=age, y=s.hide(s.event(5 * (age >= 18) - 3)))
    run = impute(frame, {"y": "binary"})
    assert ("step", "I(age >= 18)") in found(run)
    assert run.cells["y"][:, frame.age[frame.y.isna()].between(14, 17)].mean() < 0.1


def test_a_found_step_can_be_a_factor_of_a_product(sites, impute):
    s = sites(30, 100)
    age, x = s.rng.integers(5, 40, 3000), s.noise()
    run = impute(s.frame(age=age, x=x, y=s.hide((age >= 18) * (3 + x) + s.noise())))
    assert ("product", "x:I(age >= 18)") in found(run)


def test_matching_with_unequal_variances_keeps_the_shares_of_a_number_with_few_values(sites, impute):
    s = sites(30, 200)
    x = s.rng.uniform(-1, 1, 6000)
    y = np.round(0.4 * x + np.exp(0.6 * x) * s.noise(0.6))
    frame = s.frame(x=x, y=s.hide(y))
    run = impute(frame)
    assert ("variance", "x") in found(run)
    assert (run.cells["y"] == 0).mean() == pytest.approx((y == 0).mean(), abs=0.03)


@pytest.mark.parametrize("method", ["normal", "pmm"])
def test_unequal_variances_are_kept(sites, impute, method):
    s = sites(30, 100)
    x, group = s.noise(), s.event(-0.5)
    frame = s.frame(x=x, group=group, y=s.hide(0.3 * x + (1 + 2 * group) * s.noise()))
    run = impute(frame, {"group": "binary", "y": {"type": "continuous", "method": method}})
    gaps = frame[frame.y.isna()]
    errors = run.cells["y"] - 0.3 * gaps.x.to_numpy()
    assert ("variance", "group[1]") in found(run)
    assert [errors[:, gaps.group == level].std() for level in (0, 1)] == pytest.approx([1, 3], rel=0.12)


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_a_random_slope_is_found(sites, impute, kind):
    s = sites(50, 60)
    x = s.noise()
    mean = (0.5 + s.effect(0.8)) * x
    frame = s.frame(x=x, z=s.noise(), y=s.hide(mean + s.noise() if kind == "continuous" else s.event(mean)))
    assert ("random_slope", "x | site") in found(impute(frame, {"y": kind}, m=2))


@pytest.mark.parametrize(("columns", "targets"), [(20, 20), (200, 10)])
def test_pure_noise_gives_next_to_no_terms(sites, impute, columns, targets):
    s = sites(20, 50)
    frame = s.frame(**{f"x{k}": s.hide(s.noise(), -1.2 if k < targets else -99) for k in range(columns)})
    # Four kinds of search, made twice, each with 3% of false finds, give about one term in four models.
    assert len(impute(frame, m=2).terms) <= targets // 3


@pytest.mark.parametrize("engine", [{"terms": "declared"}, {"preset": "published"}])
def test_the_search_can_be_turned_off(sites, impute, engine):
    s = sites(20, 50)
    x = s.noise()
    assert impute(s.frame(x=x, y=s.hide(x**2 + s.noise())), m=2, engine=engine).terms.empty


def test_weak_effects_among_many_candidates_are_not_flattened(sites, impute):
    s = sites(20, 100)
    whole = s.frame(**{f"x{k}": s.noise() for k in range(60)})
    weak = whole[[f"x{k}" for k in range(8)]].sum(axis=1)
    y = s.hide(whole.x59 + 0.06 * weak + s.noise(), 0)
    run, gaps = impute(whole.assign(y=y), {}, m=32), np.isnan(y)
    imputed, observed = (
        np.mean([np.polyfit(weak[rows], (f.y - f.x59)[rows], 1)[0] for f in run.completed])
        for rows in (gaps, ~gaps)
    )
    assert imputed > 0.8 * observed
    # The table of selected predictors still tells the evidence, and not what was held.
    assert (run.selection.inclusion_probability > 0.9).sum() <= 9


def test_a_strong_smooth_curve_is_not_taken_for_a_staircase(sites, impute):
    s = sites(1, 8000)
    age = np.where(s.event(-0.4), np.floor(19 * s.rng.random(8000) ** 1.3), s.rng.integers(19, 81, 8000))
    typical = np.interp(age, [0, 1, 2, 8, 14, 17, 45, 80], np.log([7.5, 11, 14, 32, 62, 70, 84, 72]))
    weight = np.exp(typical + s.noise(0.24) * np.where(age < 8, 0.6, 1))
    frame = s.frame(age=age, weight=s.hide(weight, -2.9))
    gaps = frame.weight.isna()
    run = impute(frame, m=32)
    errors = np.log(run.cells["weight"]) - typical[gaps]
    assert run.terms.kind[0] == "curve"
    assert np.abs(pd.Series(errors.mean(axis=0)).groupby(np.minimum(age[gaps], 19)).mean()).max() < 0.07


def test_a_weak_product_is_held_beside_a_strong_one_with_the_same_moderator(sites, impute):
    s = sites(1, 1000)
    g, x, w = s.event(0), s.noise(), s.noise()
    errors = s.noise()
    terms, observed = np.array([g * 0 + 1, g, x, w, g * x, g * w]), s.event(0.4) == 1
    errors -= np.linalg.lstsq(terms[:, observed].T, errors[observed])[0] @ terms  # so the fit is the truth
    y = x + w + g * (0.5 + 0.8 * x + 0.19 * w) + errors
    frame = s.frame(g=g, x=x, w=w, y=np.where(observed, y, np.nan))
    drawn = impute(frame, {"g": "binary"}, m=32, cluster=None).cells["y"].mean(axis=0)
    assert np.linalg.lstsq(terms[:, ~observed].T, drawn)[0][-1] == pytest.approx(0.19, abs=0.06)


def test_an_ordinal_predictor_may_go_up_and_down(sites, impute):
    s = sites(1, 1500)
    grade, means = s.rng.integers(5, size=1500), np.array([0, 0.8, 0, 0, 0.6])
    frame = s.frame(grade=grade, y=s.hide(means[grade] + s.noise()))
    drawn = impute(frame, {"grade": "ordinal"}, m=16, cluster=None).cells["y"].mean(axis=0)
    imputed = pd.Series(drawn).groupby(grade[frame.y.isna()]).mean()
    assert imputed.tolist() == pytest.approx(frame.groupby("grade").y.mean().tolist(), abs=0.15)
