"""Draws from a logistic, cumulative or multinomial model."""

import numpy as np

from vbmi_cli.engine.likelihoods.categorical import Categorical
from vbmi_cli.engine.methods.visit import Sampler, Visit


def sampler(visit: Visit, rng: np.random.Generator) -> Sampler:
    """y ~ its class probabilities. Delta is added to the log odds of a higher level or, where levels have no
    order, of every other level against the first.
    """
    classes, cuts = visit.fit.classes, visit.fit.terms.cut_points(visit.drawn)
    target, likelihood = visit.target, visit.fit.likelihood
    assert isinstance(likelihood, Categorical)

    def shares(rows: np.ndarray) -> np.ndarray:
        found = likelihood.probabilities(visit.predict(rows), cuts)
        return _shifted(found, classes, target.delta, visit.variable.ordered) if target.delta else found

    def draw(rows: np.ndarray) -> np.ndarray:
        below = shares(rows).cumsum(axis=0)[:-1]
        return classes[(below < rng.random(len(rows))).sum(axis=0)].astype(np.float64)

    return Sampler(draw, shares)


def _shifted(shares: np.ndarray, classes: np.ndarray, delta: float, ordered: bool) -> np.ndarray:
    odds = np.exp(np.clip(delta, -50, 50))
    if not ordered:
        shares = shares * np.where(classes == classes.min(), 1, odds)[:, None]
        return shares / shares.sum(axis=0)
    order = np.argsort(classes)
    below = np.minimum(shares[order].cumsum(axis=0), 1)
    return np.diff(below / (below + odds * (1 - below)), axis=0, prepend=0)[np.argsort(order)]
