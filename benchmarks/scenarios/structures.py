"""Levels, waves, weights, limits and totals, each stated in the spec."""

import numpy as np

from scenarios.world import Study, World, regression, scenario


@scenario
def panel_in_clusters(rng: np.random.Generator) -> Study:
    """Four uneven visits of people in sites. Some miss a visit, and more leave after a high answer."""
    w = World(rng, [48] * 40, predictors=3)
    person, month = np.arange(1920) // 4, np.tile([0.0, 1, 3, 6], 480)
    treated = (w.effect(1, person) > 0) * 1.0
    errors = w.noise().reshape(-1, 4)
    for visit, carried in enumerate(0.8 ** np.diff(month[:4]), 1):
        errors[:, visit] = carried * errors[:, visit - 1] + np.sqrt(1 - carried**2) * errors[:, visit]
    trend = 0.1 - 0.1 * treated + w.effect(0.08, person)
    y = w.effect(0.4) + w.effect(0.6, person) + trend * month + 0.3 * w.x[1] + errors.ravel()
    absent = (rng.random(1920) < 0.08) & (month > 0)
    leaves = (w.lose(0.15, y) & ~absent).reshape(-1, 4)
    return Study(
        w.table(person=person % 12, month=month, treated=treated, y=y),
        {"y": absent | (leaves.cumsum(axis=1) > leaves).ravel()},
        regression("y ~ month * treated"),
        ["means/y", "month", "month:treated[1]"],
        {"treated": "binary"},
        {"cluster": ["site", "person"], "time": "month"},
        ("person",),
    )


@scenario
def middle_trait(rng: np.random.Generator) -> Study:
    """A class's way of teaching, one of three, is unknown for a quarter of 200 classes in 40 schools."""
    w = World(rng, [50] * 40, predictors=4)
    room = np.arange(2000) // 10
    method = w.choice([0 * room, w.effect(0.5), w.effect(0.5)])[::10][room]
    y = (
        0.5 * (method == 1)
        - 0.4 * (method == 2)
        + 0.4 * w.x[1]
        + w.effect(0.4)
        + w.effect(0.4, room)
        + w.noise()
    )
    return Study(
        w.table(room=room, method=method, y=y),
        {"method": (rng.random(200) < 0.25)[room], "y": w.lose(0.2, w.x[1])},
        regression("y ~ method + x1"),
        ["means/method[1]", "method[1]", "method[2]"],
        {"method": {"type": "nominal", "level": "room"}},
        {"cluster": ["site", "room"]},
        ("room",),
    )


def _censored(w: World, value: np.ndarray, hidden: np.ndarray, limit: float, bounds: list) -> Study:
    y = 0.4 * np.log(value) + 0.3 * w.x[2] + w.effect(0.3) + w.noise()
    return Study(
        w.table(value=value, limit=np.where(hidden, limit, np.nan), y=y),
        {"value": hidden},
        regression("y ~ logged + x2"),
        ["means/value", "means/logged", "logged"],
        {"value": {"type": "continuous", "bounds": bounds}},
        ids=("limit",),
        analysed=lambda f: f.assign(logged=np.log(f.value)),
    )


@scenario
def detection_limit(rng: np.random.Generator) -> Study:
    """Three in ten of a log-normal exposure lie below what the laboratory can measure."""
    w = World(rng, [40] * 40, predictors=4)
    value = np.exp(0.5 * w.x[1] + w.effect(0.3) + w.noise(0.8))
    return _censored(w, value, value < 0.6, 0.6, [0, "limit"])


@scenario
def top_code(rng: np.random.Generator) -> Study:
    """The highest 7% of a log-normal income are published only as being above the code."""
    w = World(rng, [40] * 40, predictors=4)
    value = np.exp(3 + 0.3 * w.x[1] + w.effect(0.2) + w.noise(0.55))
    return _censored(w, value, value > 53, 53, ["limit", None])


@scenario
def weighted_event(rng: np.random.Generator) -> Study:
    """A predictor matters more to a yes/no the less likely a person was to be sampled."""
    w = World(rng, [50] * 40, predictors=8)
    rarity = w.noise(0.7)
    y = w.event(-0.5 + 0.5 * rarity + (0.6 + 0.8 * rarity) * w.x[1] + w.effect(0.3))
    return Study(
        w.table(weight=np.exp(rarity), y=y),
        {"y": w.lose(0.3, w.x[1])},
        regression("y ~ x1"),
        ["means/y[1]", "x1"],
        {"y": "binary"},
        {"survey": {"weight": "weight", "psu": "site"}},
        ("weight",),
    )


@scenario
def household_total(rng: np.random.Generator) -> Study:
    """The size of a household is known, and in three of ten its children and adults are not."""
    w = World(rng, [30] * 40, predictors=4)
    children, adults = (
        rng.poisson(np.exp(0.4 * w.x[1] + w.effect(0.2))),
        1 + rng.poisson(np.exp(0.3 * w.x[2])),
    )
    lost = w.lose(0.3, children + adults)
    return Study(
        w.table(children=children * 1.0, adults=adults * 1.0, size=1.0 * children + adults),
        {"children": lost, "adults": lost},
        regression("children ~ x1"),
        ["means/children", "x1"],
        {
            "children": "count",
            "adults": {"type": "count", "bounds": [1, None]},
            "size": {"type": "count", "derive": "children + adults"},
        },
    )
