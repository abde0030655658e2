"""Predictive mean matching: each gap takes the value of an observed row with a similar predicted mean."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from vbmi_cli.engine.methods import logistic
from vbmi_cli.engine.methods.visit import Sampler, Visit
from vbmi_cli.engine.quadratic import each_times

DONORS = 5
_POOR_MATCH = 0.02  # standard deviations of the response


def sampler(visit: Visit, rng: np.random.Generator) -> Sampler:
    """Match drawn means to fitted ones, cluster effect included, by one sort: O(n log n).

    1. A donor's mean is x'beta_hat + z'b, with b drawn around its estimate. The estimate itself has absorbed
       part of the donor's own residual, which in small clusters would exaggerate the cluster's pull.
    2. A gap takes one of the five donors around its drawn mean.
    3. Donors with equal means are chosen among by Bayesian bootstrap weights. Drawing beta cannot move a
       gap among them, so this is what carries the uncertainty when predictors are few or coarse.
    4. With a point mass at one end, a logistic model says which gaps fall on it; the other rows are donors.
    """
    fit, sample = visit.fit, visit.sample
    shocks = each_times(fit.posterior.effect_roots, rng.standard_normal(fit.estimate.effects.shape))
    fitted = replace(fit.estimate, effects=fit.estimate.effects + shocks)
    donors = sample.fit_rows
    means = fit.terms.predict(fitted, sample)[0][donors]
    order = _stable_order(means)
    means, values = means[order], sample.outcome[donors[order]]
    pool = min(DONORS, len(donors))
    tied = np.count_nonzero(means[1:] == means[:-1]) > len(means) // 100
    weights = np.concatenate([[0], rng.standard_exponential(len(means)).cumsum()]) if tied else None

    at_mass = logistic.sampler(visit.at_mass, rng) if visit.at_mass else None

    def draw(rows: np.ndarray) -> np.ndarray:
        wanted = visit.predict(rows)[0].astype(np.float32)
        nearest = means.searchsorted(wanted)
        first = np.clip(nearest - (pool + rng.integers(2, size=len(rows))) // 2, 0, len(donors) - pool)
        chosen = first + rng.integers(pool, size=len(rows))
        if weights is not None:
            low, high = (weights[means.searchsorted(means[chosen], side)] for side in ("left", "right"))
            chosen = np.minimum(weights.searchsorted(rng.uniform(low, high), "right") - 1, len(donors) - 1)
        drawn = values[chosen].astype(np.float64)
        shortfall = wanted - means[chosen]
        if (poor := np.abs(shortfall) > _POOR_MATCH).any():
            drawn[poor] = _moved(drawn[poor], shortfall[poor], _in_order(visit, values), rng)
        if at_mass is not None:
            drawn[at_mass(rows) == 1] = visit.target.mass
        drawn += visit.target.delta
        # Rounding at random keeps the whole of a fractional delta, on average.
        return (
            np.floor(drawn + rng.random(len(rows)))
            if visit.target.delta and visit.variable.resolution == 1
            else drawn
        )

    return draw


def _in_order(visit: Visit, values: np.ndarray) -> np.ndarray:
    """The donors' values, sorted. Where they are simply the observed rows, that was done once."""
    if visit.target.outcomes or visit.target.cluster_level:
        return np.sort(values)
    observed = visit.variable.sorted_values
    return observed if visit.target.mass is None else observed[observed != visit.target.mass]


def _moved(
    values: np.ndarray, shifts: np.ndarray, observed: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The observed values whose normal scores are `shifts` above those of `values`. `observed` is sorted."""
    ranks = rng.uniform(observed.searchsorted(values), observed.searchsorted(values, "right"))
    moved = ndtr(ndtri(ranks / len(observed)) + shifts) * len(observed)
    return observed[np.minimum(moved.astype(np.int64), len(observed) - 1)]


def _stable_order(means: np.ndarray) -> np.ndarray:
    """A stable argsort of float32 values, by the low and then the high 16 bits, which NumPy radix-sorts."""
    bits = means.view(np.int32)
    keys = (bits ^ (bits >> 31 | np.int32(-(2**31)))).view(np.uint32)
    order = keys.astype(np.uint16).argsort(kind="stable")
    return order[(keys >> 16).astype(np.uint16)[order].argsort(kind="stable")]
