"""Nested levels, panels and weights."""

import numpy as np
import pytest

SCHOOLS = {"cluster": ["site", "room"]}


def test_each_of_three_levels_gets_its_share_of_the_variance(sites, impute):
    s = sites(80, 48)
    room, desk = np.arange(3840) // 12, np.arange(3840) // 3
    y = s.effect() + s.rng.normal(size=320)[room] + s.rng.normal(size=1280)[desk] + s.noise()
    frame = s.frame(room=room % 4, desk=desk % 4, x=s.noise(), y=s.hide(y))  # inner ids repeat
    run = impute(frame, {"room": None, "desk": None}, cluster=["site", "room", "desk"])
    assert run.models.loc["y", ["icc_site", "icc_room", "icc_desk"]].tolist() == pytest.approx(
        [0.25] * 3, abs=0.07
    )
    for units in (s.site, room, desk):
        assert np.mean([each.y.groupby(units).mean().var() for each in run.completed]) == pytest.approx(
            frame.assign(y=y).y.groupby(units).mean().var(), rel=0.08
        )


@pytest.mark.parametrize("kind", ["binary", "ordinal", "nominal"])
def test_housemates_stay_alike_in_a_category(sites, impute, kind):
    s = sites(30, 120)
    home = np.arange(3600) // 3
    latent = s.effect(0.4) + s.rng.normal(0, 1.2, 1200)[home] + s.noise()
    y = np.searchsorted([0] if kind == "binary" else [-0.7, 0.7], latent)
    run = impute(s.frame(room=home, x=s.noise(), y=s.hide(y)), {"room": None, "y": kind}, **SCHOOLS)
    alike = [
        (np.ptp(np.reshape(values, (-1, 3)), axis=1) == 0).mean()
        for values in (y, *(f.y for f in run.completed))
    ]
    assert np.mean(alike[1:]) == pytest.approx(alike[0], abs=0.04)


@pytest.mark.parametrize("declared", [True, False])
def test_a_trait_of_the_middle_level_is_drawn_once_from_the_rows_beneath(sites, impute, declared):
    s = sites(40, 50)
    room = np.arange(2000) // 10
    style = s.rng.integers(3, size=200)[room]
    frame = s.frame(
        room=room, score=style + s.effect(0.2) + s.noise(), style=np.where(room % 3, style, np.nan)
    )
    settings = {"type": "nominal", "level": "room"} if declared else "nominal"
    drawn = impute(frame, {"room": None, "style": settings}, **SCHOOLS).cells["style"]
    assert np.ptp(drawn.reshape(4, -1, 10), axis=2).max() == 0
    assert (drawn == style[frame["style"].isna()]).mean() > 0.55


def test_groups_that_an_analysis_names_enter_the_models(sites, plan_for):
    s = sites(10, 60)
    frame = s.frame(room=np.arange(600) // 5, x=s.noise(), y=s.hide(s.noise()))
    plan = plan_for(frame, {"room": None}, analyses=[{"name": "main", "formula": "y ~ x + (1 | room)"}])
    assert plan.level_names == ("site", "room") and not plan.warnings


@pytest.fixture
def panel(sites):
    """Errors carry over between five waves, and a low answer makes people leave."""
    s = sites(800, 5)
    y = s.noise().reshape(-1, 5)
    for wave in range(1, 5):
        y[:, wave] = 0.8 * y[:, wave - 1] + 0.6 * y[:, wave]
    leaves = s.event(-2 - 1.2 * y.ravel()).reshape(-1, 5)
    gone = (leaves.cumsum(axis=1) > leaves).ravel()
    whole = s.frame(wave=np.tile([0, 1, 2, 4, 7], 800), sex=(s.effect() > 0) * 1.0, y=y.ravel())
    return whole, whole.assign(y=whole.y.mask(gone), sex=s.hide(whole.sex, 0))


def test_drop_out_that_follows_earlier_answers_leaves_no_bias(panel, impute):
    whole, frame = panel
    run = impute(frame, {"sex": "binary"}, m=20, time="wave")
    imputed = np.array([each.y.to_numpy().reshape(-1, 5) for each in run.completed]).reshape(-1, 5)
    assert frame.y[frame.wave == 7].mean() > 0.2
    assert imputed[:, -1].mean() == pytest.approx(whole.y[whole.wave == 7].mean(), abs=0.08)
    assert np.corrcoef(imputed.T)[-1, [3, 0]] == pytest.approx([0.8, 0.8**4], abs=0.07)
    assert all((each.groupby("site").sex.nunique() == 1).all() for each in run.completed)


def test_waves_may_be_unsorted_or_absent(panel, impute):
    whole, _ = panel
    whole = whole.sample(frac=0.9, random_state=0).reset_index(drop=True)
    frame = whole.assign(y=whole.y.mask(whole.index % 4 == 0))
    drawn = impute(frame, {"sex": "binary"}, time="wave", m=24).cells["y"]
    assert np.corrcoef(drawn.mean(axis=0), whole.y[::4])[0, 1] > 0.75


def test_a_relation_that_differs_with_the_weight_is_kept(sites, impute):
    s = sites(40, 400)
    x, extra = s.noise(), s.event(0.5)
    weight, y = np.where(extra, 1, 9) * np.exp(s.noise(0.1)), np.where(extra, 0, 1.2) * x + s.noise()
    frame = s.frame(x=x, weight=weight, y=s.hide(y, x - 0.5))
    run = impute(frame, {"weight": None}, survey={"weight": "weight"})
    imputed = np.mean([np.average(each.y, weights=weight) for each in run.completed])
    assert imputed == pytest.approx(np.average(y, weights=weight), abs=0.04)


def test_a_spacing_that_the_fitted_rows_hardly_have_gives_no_wild_draw(sites, impute):
    s = sites(500, 4)
    wave, late = np.tile([0.0, 1, 2, 3, 1, 2, 3, 4], 250), [3, 11, 19]
    wave[late] = 4
    y = s.hide(s.effect() + s.noise(0.5), -2)
    y[late] = np.nan
    assert np.abs(impute(s.frame(wave=wave, y=y), time="wave", m=24).cells["y"]).max() < 6
