"""Predictive mean matching: each gap takes the value of an observed row with a similar predicted mean."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from vbmi_cli.engine.methods import logistic
from vbmi_cli.engine.methods.visit import Sampler, Visit
from vbmi_cli.engine.quadratic import each_times

_DONORS = 5
_TRIES = 8
_TICKETS = 16  # for a donor of weight 1, so that choosing one is a look-up
_ENOUGH = 4000  # donors, or one for each gap
_RUN = 16  # neighbouring rows cost little to read
_REACH = 2.0  # standard errors of a fitted mean


def sampler(visit: Visit, rng: np.random.Generator) -> Sampler:
    """Give each gap the residual of a donor with a like mean, and round that to an observed value.

    1. A donor's mean m is x'beta_hat + z'b, with b drawn around its estimate. The estimate has absorbed
       part of the donor's own residual r, which in small clusters would exaggerate the cluster's pull.
    2. A gap's pool is the donors whose means the data cannot tell from its own drawn mean, and at least the
       nearest n^(1/3) or 5. Where little predicts, that is all of them.
    3. Bayesian bootstrap weights choose among the pool, and so carry the doubt about the residuals' shape.
       What they do to the mean and the slope of r is taken out again, since the drawn beta carries that.
       With unequal variances, the one of several whose variance is nearest the gap's is taken.
    4. The donor's value moves along the observed values by the difference of the means, plus
       (sigma_gap / sigma_donor - 1) r.
    5. With a point mass at one end, a logistic model says which gaps fall on it; the other rows are donors.
    """
    fit, sample = visit.fit, visit.sample
    shocks = each_times(fit.posterior.effect_roots, rng.standard_normal(fit.estimate.effects.shape))
    fitted = replace(fit.estimate, effects=fit.estimate.effects + shocks)
    donors = _some(sample.fit_rows, max(_ENOUGH, len(visit.target.cells)), rng)
    means = fit.terms.predict(fitted, sample, donors)[0]
    order = _stable_order(means)
    means, donors, count = means[order], donors[order], len(order)
    residuals, observed = sample.design[fit.response][donors] - means, _in_order(visit)
    pool = min(max(_DONORS, round(count ** (1 / 3))), count)
    leverage = max(fit.posterior.fixed_df, 1) / len(sample.fit_rows)
    reach = np.float32(_REACH * np.sqrt(fit.estimate.noise * leverage))

    weights = rng.standard_exponential(count, np.float32) + np.float32(1e-9)
    tickets = np.ceil(_TICKETS * weights).astype(np.intp)
    ends, holders = np.concatenate([[0], tickets.cumsum()]), np.repeat(np.arange(count), tickets)
    centre, surplus = means.mean(), (tickets * (count / ends[-1]) - 1) * residuals
    level, slope = surplus.mean(), surplus @ (means - centre) / (count * means.var() + 1e-12)
    spreads = None
    if len(fit.terms.dispersion):
        spreads = np.sqrt(fit.terms.variances(fit.estimate, sample, donors) / fit.estimate.noise)
    at_mass = logistic.sampler(visit.at_mass, rng) if visit.at_mass else None

    def draw(rows: np.ndarray) -> np.ndarray:
        wanted = visit.predict(rows)[0].astype(np.float32)
        rising = _stable_order(wanted)  # searches in order are several times quicker
        rows, wanted = rows[rising], wanted[rising]
        nearest = _nearest(means, wanted)
        first, last = means.searchsorted(nearest - reach), means.searchsorted(nearest + reach, "right")
        start = np.clip((first + last - pool) // 2, 0, count - pool)
        low, high = ends[np.minimum(first, start)], ends[np.maximum(last, start + pool)]
        picks = low + (high - low) * rng.random((1 if spreads is None else _TRIES, len(rows)))
        tried = holders[picks.astype(np.intp)]
        chosen = tried[0]
        if spreads is not None:
            own = visit.deviations(rows) / np.sqrt(visit.drawn.noise)
            chosen = tried[np.abs(np.log(own / spreads[tried])).argmin(axis=0), np.arange(len(rows))]
        shifts = wanted - means[chosen] - level - slope * (means[chosen] - centre)
        values = sample.outcome[donors[chosen]]
        if spreads is not None:
            stretch = (own / spreads[chosen] - 1) * residuals[chosen]
            if visit.response.kind == "line":  # unequal variances give long tails, so it is no normal score
                values, stretch = _nearest(observed, values + visit.response.scale * stretch), 0
            shifts += stretch
        drawn = _moved(values, shifts, observed, rng)
        if at_mass is not None:
            drawn[at_mass.draw(rows) == 1] = visit.target.mass
        drawn[rising] = drawn.copy()
        if delta := visit.target.delta:
            # Rounding at random keeps the whole of a fractional delta, on average.
            whole = visit.variable.resolution == 1
            return np.floor(drawn + delta + rng.random(len(rows))) if whole else drawn + delta
        return drawn

    return Sampler(draw)


def _nearest(ordered: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    above = np.minimum(ordered.searchsorted(wanted), len(ordered) - 1)
    lower, upper = ordered[np.maximum(above - 1, 0)], ordered[above]
    return np.where(wanted - lower < upper - wanted, lower, upper)


def _some(rows: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """At least `size` of the rows, in runs chosen at random."""
    if len(rows) < 2 * size:
        return rows
    runs = np.sort(rng.permutation(len(rows) // _RUN)[: size // _RUN + 1])
    return rows[((runs[:, None] * _RUN + np.arange(_RUN)).ravel() + rng.integers(len(rows) % _RUN + 1))]


def _in_order(visit: Visit) -> np.ndarray:
    """The donors' values, sorted. Where they are simply the observed rows, that was done once."""
    target = visit.target
    if len(target.counted) or target.level is not None or target.rows is not None:
        return np.sort(visit.sample.outcome[visit.sample.fit_rows])
    observed = visit.variable.sorted_values
    return observed if target.mass is None else observed[observed != target.mass]


def _moved(
    values: np.ndarray, shifts: np.ndarray, observed: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The observed values whose normal scores are `shifts` above those of `values`. `observed` is sorted."""
    first, last = observed.searchsorted(values), observed.searchsorted(values, "right")
    ranks = first + (last - first) * rng.random(len(values))
    moved = ndtr(ndtri(ranks / len(observed)) + shifts) * len(observed)
    return observed[np.minimum(moved.astype(np.int64), len(observed) - 1)]


def _stable_order(means: np.ndarray) -> np.ndarray:
    """A stable argsort of float32 values, by the low and then the high 16 bits, which NumPy radix-sorts."""
    bits = means.view(np.int32)
    keys = (bits ^ (bits >> 31 | np.int32(-(2**31)))).view(np.uint32)
    order = keys.astype(np.uint16).argsort(kind="stable")
    return order[(keys >> 16).astype(np.uint16)[order].argsort(kind="stable")]
