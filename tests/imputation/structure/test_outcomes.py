"""An incomplete variable whose product, curve or random slope another one depends on."""

import numpy as np
import pytest


def coefficients(frames, columns):
    return np.mean(
        [
            np.linalg.lstsq(np.column_stack([np.ones(len(f)), *columns(f)]), f.y, rcond=None)[0]
            for f in frames
        ],
        axis=0,
    )


def conditioned(plan):
    """The pairs (x, y) in which y's model takes part in the draws of x."""
    names, targets = {each.index: each.name for each in plan.variables}, plan.problem.targets
    return {(names[t.variable], names[targets[k].variable]) for t in targets for k in t.outcomes}


@pytest.mark.parametrize("declared", [True, False])
def test_a_product_survives_when_its_factor_is_lost_according_to_the_outcome(sites, impute, declared):
    s = sites(40, 600)
    a, t = s.noise(), s.event(0)
    whole = s.frame(a=a, t=t, y=0.5 * a + 0.8 * a * t + s.effect(0.3) + s.noise())
    analyses = [{"name": "main", "formula": "y ~ a * t"}] * declared
    run = impute(whole.assign(a=s.hide(a, whole.y - 0.5)), {"t": "binary"}, analyses=analyses)
    found, expected = (
        coefficients(each, lambda f: [f.a, f.t, f.a * f.t]) for each in (run.completed, [whole])
    )
    np.testing.assert_allclose(found, expected, atol=0.05)
    assert np.mean([each.a.mean() for each in run.completed]) == pytest.approx(a.mean(), abs=0.03)
    assert declared or ("a", "product", "y ~ a:t[1]") in set(run.terms.iloc[:, :3].itertuples(index=False))


def test_a_factor_that_is_fitted_to_its_own_draws_is_right_from_the_first_sweep(sites, impute):
    s = sites(40, 300)
    a, t = s.noise(), s.event(0)
    y = 0.5 * a + 0.8 * a * t + s.effect(0.3) + s.noise()
    analyses = [{"name": "main", "formula": "y ~ a * t"}]
    frame = s.frame(a=s.hide(a, y - 0.5), t=t, y=y)
    run = impute(frame, {"t": "binary"}, analyses=analyses, engine={"sweeps": 1})
    assert np.mean([each.a.mean() for each in run.completed]) == pytest.approx(a.mean(), abs=0.03)


def test_a_curve_in_an_incomplete_predictor_survives(sites, impute):
    s = sites(30, 80)
    x = s.noise()
    run = impute(s.frame(x=s.hide(x), y=0.3 * x + 0.5 * x**2 + s.noise()))
    assert coefficients(run.completed, lambda f: [f.x, f.x**2])[2] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("term", ["product", "slope", "none"])
@pytest.mark.parametrize("incomplete", ["x", "y"])
def test_only_the_true_outcomes_model_joins_the_draws(sites, plan_for, term, incomplete):
    s = sites(50, 60)
    x, w = s.noise(), s.noise()
    slope = {"product": 0.5 * w, "slope": s.effect(0.6), "none": 0}[term]
    frame = s.frame(x=x, w=w, y=(0.5 + slope) * x + 0.3 * w + s.effect(0.3) + s.noise())
    frame[incomplete] = s.hide(frame[incomplete])
    assert conditioned(plan_for(frame)) == ({("x", "y")} if incomplete == "x" and term != "none" else set())
    assert not conditioned(plan_for(frame, engine={"terms": "declared"}))


@pytest.mark.parametrize("cause", ["predictor", "group", "other", "cluster", "random slope"])
def test_unequal_variances_are_not_taken_for_a_term_the_other_way_round(sites, plan_for, cause):
    s = sites(50, 80)
    x, w, group, slope = s.noise(), s.noise(), s.event(0), s.effect()
    causes = {"predictor": x, "group": 2 * group, "other": w, "cluster": s.effect()}
    errors = np.exp(0.5 * causes[cause]) * s.noise() if cause in causes else (1 + slope) * w + s.noise()
    assert not conditioned(
        plan_for(s.frame(x=x, w=w, group=group, y=s.hide(x + errors)), {"group": "binary"})
    )


def test_the_floor_of_a_scale_is_not_taken_for_a_curve(sites, plan_for):
    s = sites(40, 200)
    x = s.noise()
    y = np.digitize(1.5 * x + s.rng.logistic(size=8000), [1.5, 3, 4.5]).astype(float)
    assert not conditioned(plan_for(s.frame(x=s.hide(x), y=y), {"y": "ordinal"}))
