"""Awkward distributions, clusters and patterns of gaps."""

import numpy as np
from scipy.special import softmax

from scenarios.world import Study, World, regression, scenario


@scenario
def skewed_counts(rng: np.random.Generator) -> Study:
    """Overdispersed counts with a log-linear mean."""
    w = World(rng, [30] * 50)
    mean = np.exp(0.3 + 0.45 * w.x[1] + 0.3 * w.x[2] + w.effect(0.3))
    table = w.table(y=rng.poisson(mean * rng.gamma(2, 0.5, len(mean))).astype(float))
    analysis = regression("y ~ x1 + x2", family="poisson")
    return Study(table, {"y": w.lose(0.3, w.x[1])}, analysis, ["means/y", "x1", "x2"], {"y": "count"})


@scenario
def zero_heavy(rng: np.random.Generator) -> Study:
    """Spending: 45% zeros, and log-normal amounts."""
    w = World(rng, [40] * 50)
    spent = w.event(0.2 + 0.8 * w.x[1] + w.effect(0.3))
    table = w.table(y=spent * np.exp(5 + 0.3 * w.x[1] + 0.4 * w.x[2] + w.effect(0.2) + w.noise(0.7)))
    variables = {"y": {"type": "continuous", "bounds": [0, None]}}
    return Study(
        table, {"y": w.lose(0.3, w.x[1])}, regression("y ~ x1 + x2"), ["means/y", "x1", "x2"], variables
    )


@scenario
def rare_outcome(rng: np.random.Generator) -> Study:
    """A 2% outcome."""
    w = World(rng, [80] * 50)
    table = w.table(y=w.event(-4.4 + 0.7 * w.x[1] + 0.4 * w.x[2] + w.effect(0.4)))
    quantities = ["means/y[1]", "x1", "x2"]
    return Study(table, {"y": w.lose(0.3, w.x[1])}, regression("y ~ x1 + x2"), quantities, {"y": "binary"})


def _number_and_event(w: World, spread: float, share: float = 0.3) -> Study:
    t = w.event(-1.2 + 0.7 * w.x[1] + w.effect(1.5 * spread))
    table = w.table(t=t, y=0.6 * t + 0.4 * w.x[1] + 0.4 * w.x[2] + w.effect(spread) + w.noise())
    deleted = {"y": w.lose(share, w.x[2]), "t": w.lose(share, w.x[1])}
    quantities = ["means/y", "means/t[1]", "t[1]", "x1"]
    return Study(table, deleted, regression("y ~ t + x1"), quantities, {"t": "binary"})


@scenario
def uneven_clusters(rng: np.random.Generator) -> Study:
    """Sixty clusters of 1 to 300 rows."""
    return _number_and_event(World(rng, np.geomspace(1, 300, 60).astype(int)), 0.4)


@scenario
def tiny_clusters(rng: np.random.Generator) -> Study:
    """Households of one to four, with strong cluster effects."""
    return _number_and_event(World(rng, rng.integers(1, 5, 600)), 1.0)


@scenario
def ten_clusters(rng: np.random.Generator) -> Study:
    return _number_and_event(World(rng, [60] * 10), 0.4)


@scenario
def heavy_missing(rng: np.random.Generator) -> Study:
    """60% of both the outcome and a predictor."""
    return _number_and_event(World(rng, [40] * 50), 0.4, share=0.6)


@scenario
def collinear(rng: np.random.Generator) -> Study:
    """Two predictors that correlate at 0.98, mostly missing together."""
    w = World(rng, [25] * 50)
    a = 0.6 * w.x[1] + w.effect(0.3) + w.noise(0.75)
    b = a + w.noise(0.2)
    y = 0.3 * a + 0.3 * b + 0.3 * w.x[2] + w.effect(0.4) + w.noise()
    together = w.lose(0.25, y)
    deleted = {"a": together | w.lose(0.05, w.x[2]), "b": together | w.lose(0.05, w.x[3])}
    analyses = [*regression("y ~ a + b"), {"name": "one", "formula": "y ~ a"}]
    return Study(w.table(a=a, b=b, y=y), deleted, analyses, ["means/a", "b", "one/a"])


@scenario
def interaction(rng: np.random.Generator) -> Study:
    """Both factors of an interaction are incomplete, one of them according to the outcome."""
    w = World(rng, [30] * 50)
    a, t = 0.5 * w.x[1] + w.effect(0.3) + w.noise(0.8), w.event(0.5 * w.x[2])
    y = 0.3 * a + 0.5 * t + 0.6 * a * t + 0.3 * w.x[3] + w.effect(0.4) + w.noise()
    deleted = {"a": w.lose(0.3, y), "t": w.lose(0.2, w.x[2])}
    quantities = ["a", "t[1]", "a:t[1]"]
    return Study(w.table(a=a, t=t, y=y), deleted, regression("y ~ a * t"), quantities, {"t": "binary"})


@scenario
def logistic_interaction(rng: np.random.Generator) -> Study:
    """An incomplete binary outcome, and an incomplete factor of its interaction."""
    w = World(rng, [40] * 50)
    a = 0.5 * w.x[1] + w.noise(0.85)
    y = w.event(-0.8 + 0.5 * a + 0.3 * w.x[2] + 0.6 * a * w.x[2] + w.effect(0.4))
    deleted = {"a": w.lose(0.3, w.x[1]), "y": w.lose(0.2, w.x[2])}
    return Study(w.table(a=a, y=y), deleted, regression("y ~ a * x2"), ["a", "a:x2"], {"y": "binary"})


@scenario
def cluster_level(rng: np.random.Generator) -> Study:
    """A number and a yes/no of the cluster, each unknown for a quarter of 80 clusters."""
    w = World(rng, [15] * 80)
    known, firsts = w.effect(1), np.arange(80) * 15
    size, urban = 0.5 * known + w.effect(0.85), w.event(0.8 * known)[firsts][w.site]
    y = 0.4 * size + 0.5 * urban + 0.3 * w.x[1] + w.effect(0.4) + w.noise()
    deleted = {name: w.lose(0.25, known)[firsts][w.site] for name in ("size", "urban")}
    variables = {
        "size": {"type": "continuous", "level": "cluster"},
        "urban": {"type": "binary", "level": "cluster"},
    }
    table = w.table(known=known, size=size, urban=urban, y=y)
    return Study(
        table, deleted, regression("y ~ size + urban + x1"), ["means/size", "size", "urban[1]"], variables
    )


@scenario
def sloped_predictor(rng: np.random.Generator) -> Study:
    """The predictor with the random slope is the incomplete one."""
    w = World(rng, [30] * 50)
    a = 0.5 * w.x[1] + w.effect(0.3) + w.noise(0.8)
    y = (0.5 + w.effect(0.5)) * a + 0.3 * w.x[2] + w.effect(0.5) + w.noise()
    analysis = regression("y ~ a + x2 + (1 + a | site)")
    return Study(w.table(a=a, y=y), {"a": w.lose(0.35, y)}, analysis, ["a", "x2", "var(a|site)"])


@scenario
def uneven_odds(rng: np.random.Generator) -> Study:
    """An ordinal item that breaks proportional odds: x1 pushes answers to both ends."""
    w = World(rng, [60] * 50)
    ends = 0.8 * w.x[1] - 0.7
    odds = np.stack([ends - 0.6 * w.x[2], -0.2 * w.x[2], 0.2 * w.x[2], ends + 0.6 * w.x[2] + w.effect(0.3)])
    y = 1.0 + (softmax(odds, axis=0).cumsum(axis=0)[:-1] < rng.random(len(ends))).sum(axis=0)
    variables = {"y": {"type": "ordinal", "levels": [1, 2, 3, 4]}}
    quantities = ["means/y[1]", "means/y[2]", "x2"]
    return Study(w.table(y=y), {"y": w.lose(0.3, w.x[1])}, regression("y ~ x1 + x2"), quantities, variables)


@scenario
def weak_predictors(rng: np.random.Generator) -> Study:
    """A whole-numbered item that nothing predicts well, half of it missing, in a small survey."""
    w = World(rng, [10] * 40, predictors=3)
    table = w.table(y=np.round(10 + 0.2 * w.x[1] + w.noise(3)))
    return Study(table, {"y": w.lose(0.5, w.x[1])}, regression("y ~ x1"), ["means/y", "x1"])
