"""Relations that a model of main effects would flatten, and answers that hang on one another."""

import numpy as np
import pandas as pd

from scenarios.world import Study, World, regression, scenario


@scenario
def nominal_product(rng: np.random.Generator) -> Study:
    """The odds of one of three answers follow the product of two numbers."""
    w = World(rng, [40] * 40, predictors=8)
    y = w.choice([0 * w.x[1], 0.5 * w.x[3] + w.effect(0.3), 0.4 * w.x[1] - 0.6 * w.x[1] * w.x[2]])
    analysis = regression("y ~ x1 * x2", family="multinomial")
    quantities = ["means/y[2]", "y[2]~x1:x2"]
    return Study(w.table(y=y), {"y": w.lose(0.3, w.x[3])}, analysis, quantities, {"y": "nominal"})


@scenario
def ordinal_plateau(rng: np.random.Generator) -> Study:
    """A five-point item rises with x1 and then levels off."""
    w = World(rng, [40] * 40, predictors=8)
    latent = 1.5 * np.minimum(w.x[1], 0.2) + 0.4 * w.x[2] + w.effect(0.3) + w.noise()
    table = w.table(y=np.searchsorted([-2, -1, 0, 1], latent).astype(float))
    analysis = regression("y ~ x1 + I(x1^2)", family="ordinal")
    return Study(
        table, {"y": w.lose(0.3, w.x[1])}, analysis, ["means/y[4]", "x1", "I(x1^2)"], {"y": "ordinal"}
    )


@scenario
def count_step(rng: np.random.Generator) -> Study:
    """Drinks a week treble at the legal age."""
    w = World(rng, [40] * 40, predictors=8)
    age = rng.integers(14, 40, 1600).astype(float)
    table = w.table(age=age, y=rng.poisson(np.exp(1.1 * (age >= 21) + 0.3 * w.x[1] + w.effect(0.2))) * 1.0)
    analysis = regression("y ~ legal + age", family="poisson")
    return Study(
        table,
        {"y": w.lose(0.3, w.x[1])},
        analysis,
        ["means/y", "legal"],
        {"y": "count"},
        analysed=lambda f: f.assign(legal=(f.age >= 21) * 1.0),
    )


@scenario
def fanning_out(rng: np.random.Generator) -> Study:
    """The spread of a number grows with a predictor, and so do its gaps."""
    w = World(rng, [40] * 40, predictors=8)
    y = 0.4 * w.x[2] + w.effect(0.3) + np.exp(0.4 * w.x[1]) * w.noise()
    return Study(
        w.table(y=y),
        {"y": w.lose(0.3, w.x[1])},
        regression("far ~ x1"),
        ["means/far", "x1"],
        analysed=lambda f: f.assign(far=(f.y.abs() > 2) * 1.0),
    )


@scenario
def sloped_event(rng: np.random.Generator) -> Study:
    """A yes/no whose slope differs between clusters."""
    w = World(rng, [50] * 40, predictors=8)
    y = w.event(w.effect(0.4) + (0.6 + w.effect(0.8)) * w.x[1] + 0.4 * w.x[2])
    return Study(w.table(y=y), {"y": w.lose(0.35, w.x[2])}, regression("y ~ x1"), ["x1"], {"y": "binary"})


@scenario
def skipped_page(rng: np.random.Generator) -> Study:
    """A checklist of eight yes/no symptoms, which a quarter skip whole."""
    w = World(rng, [25] * 40, predictors=4)
    trait = 0.5 * w.x[1] + w.effect(0.3) + w.noise(0.8)
    items = {f"q{k}": w.event(2 * trait + k / 3 - 1.5) for k in range(8)}
    page = w.lose(0.25, w.x[1])
    return Study(
        w.table(**items, y=0.5 * trait + w.noise()),
        dict.fromkeys(items, page),
        regression("y ~ score"),
        ["means/score", "means/severe", "score"],
        dict.fromkeys(items, "binary"),
        analysed=lambda f: f.assign(score=(score := f[list(items)].sum(axis=1)), severe=(score >= 7) * 1.0),
    )


@scenario
def follow_ups(rng: np.random.Generator) -> Study:
    """Two of three kinds of tenure are asked their housing cost, which often tells the missing kind."""
    w = World(rng, [40] * 40, predictors=8)
    tenure = w.choice([0 * w.x[1], 0.3 + 0.5 * w.x[1], 0.3 - 0.5 * w.x[2] + w.effect(0.3)])
    cost = np.where(tenure > 0, 10 + 3 * (tenure == 1) + w.x[1] + w.noise(2), np.nan)
    lost = w.lose(0.3, w.x[3])
    return Study(
        w.table(tenure=tenure, cost=cost),
        {"tenure": lost, "cost": w.lose(0.15, w.x[1])},
        regression("cost ~ rents + x1"),
        ["means/tenure[0]", "means/cost", "rents"],
        {"tenure": "nominal", "cost": {"type": "continuous", "applies_if": "tenure > 0"}},
        analysed=lambda f: f.assign(rents=(f.tenure == 2) * 1.0),
    )


@scenario
def age_of_onset(rng: np.random.Generator) -> Study:
    """An age of onset never exceeds the age, and nothing says so but the data."""
    w = World(rng, [40] * 40, predictors=8)
    age = rng.integers(2, 18, 1600).astype(float)
    onset = rng.binomial(age.astype(int), rng.beta(3 * np.exp(0.3 * w.x[1]), 1.5)).astype(float)

    def with_duration(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(duration=(frame.age - frame.onset).abs())

    return Study(
        w.table(age=age, onset=onset),
        {"onset": w.lose(0.3, w.x[1]), "age": w.lose(0.1, w.x[2])},
        regression("onset ~ age"),
        ["means/onset", "means/duration", "age"],
        {"age": "count", "onset": "count"},
        analysed=with_duration,
    )
