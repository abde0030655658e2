"""The compiled steps of choosing donors. `sampler.methods.matching` gives the method."""

import math
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles, Integers, ShortIntegers, Singles
from vbmi_cli.engine.kernels.jit.decorators import kernel, routine
from vbmi_cli.engine.kernels.rng import Stream, uniform
from vbmi_cli.engine.tuning import TUNING

_TICKETS = 16  # for a donor of weight 1, so that choosing one is a look-up
_GAPS_PER_DONOR = TUNING.sampler.gaps_per_donor


class Donors(NamedTuple):
    """In the order of their means: each array is (d,), but for `holders`."""

    means: Doubles
    residuals: Doubles
    values: Doubles
    log_ratios: Doubles  # of their variances
    low: Integers  # the tickets of the pool around each are low to high - 1
    high: Integers
    holders: ShortIntegers  # of the tickets
    level: float  # level + slope * mean is what the weights do to the residuals' mean
    slope: float


@kernel
def rank_donors(
    order: Integers,
    means: Singles,
    responses: Singles,
    values: Doubles,
    log_ratios: Singles,
    weights: Singles,
    gaps: Singles,
    fewest: int,
    window: float,
) -> Donors:
    """A donor's pool is those within `window` of its mean, and at least the `fewest` around their middle.

    `order` sorts the donors' means. `gaps` has the gaps' means, ascending. Where those would crowd a pool, it
    grows with their number.
    """
    count = len(means)
    ranked, residuals, own_values, ratios = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    ends, centre = np.empty(count + 1, np.int64), 0.0
    ends[0] = 0
    for k in range(count):
        donor = order[k]
        ranked[k], residuals[k] = means[donor], responses[donor] - means[donor]
        own_values[k], ratios[k], centre = values[donor], log_ratios[donor], centre + ranked[k]
        ends[k + 1] = ends[k] + int(_TICKETS * weights[k]) + 1
    holders = np.empty(ends[-1] + 2 * _TICKETS, np.int32)
    low, high = np.empty(count, np.int64), np.empty(count, np.int64)
    centre, spread, level, slope, first, last = centre / count, 1e-12, 0.0, 0.0, 0, 0
    lower = upper = 0
    for k in range(count):
        for ticket in range(ends[k], ends[k + 1], 2 * _TICKETS):
            for step in range(2 * _TICKETS):  # whole vectors; the next donor writes over what is too much
                holders[np.uint64(ticket + step)] = k
        surplus = ((ends[k + 1] - ends[k]) * count / ends[-1] - 1) * residuals[k]
        level, slope = level + surplus / count, slope + surplus * (ranked[k] - centre)
        spread += (ranked[k] - centre) ** 2
        while ranked[first] < ranked[k] - window:
            first += 1
        while last < count and ranked[last] <= ranked[k] + window:
            last += 1
        start = min(max(k - fewest // 2, 0), count - fewest)
        while start and lower < len(gaps) and gaps[lower] < ranked[start]:
            lower += 1
        while upper < len(gaps) and (gaps[upper] <= ranked[start + fewest - 1] or start + fewest == count):
            upper += 1
        pool = min(max(fewest, int((upper - lower) / _GAPS_PER_DONOR)), count)
        start = min(max((first + last - pool) // 2, 0), count - pool)
        low[k], high[k] = ends[min(first, start)], ends[max(last, start + pool)]
    slope /= spread
    return Donors(ranked, residuals, own_values, ratios, low, high, holders, level - slope * centre, slope)


@kernel
def match(
    donors: Donors, wanted: Singles, log_ratios: Singles, tries: int, stream: Stream
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For m gaps with the means `wanted`: a donor's value, the gap's response, and that less the donor's.

    Of so many `tries`, the donor with the most like variance is taken.
    """
    count = len(wanted)
    values, scores, shifts = np.empty(count), np.empty(count), np.empty(count)
    chosen, least = np.empty(count, np.uint64), np.empty(count)
    for i in range(count):
        chosen[i], least[i] = 0, math.inf
    # Each step is taken for all the gaps in turn, so that the processor can overlap their waits for memory.
    pools = _nearest(donors.means, wanted)
    for _ in range(tries):
        for i in range(count):
            low, high = donors.low[pools[i]], donors.high[pools[i]]
            donor = np.uint64(donors.holders[np.uint64(low + int((high - low) * uniform(stream)))])
            unlike = abs(log_ratios[i] - donors.log_ratios[donor])
            if unlike < least[i]:
                chosen[i], least[i] = donor, unlike
    for i in range(count):
        mean, residual = donors.means[chosen[i]], donors.residuals[chosen[i]]
        stretch = math.exp((log_ratios[i] - donors.log_ratios[chosen[i]]) / 2)
        scores[i] = wanted[i] + stretch * residual - donors.level - donors.slope * mean
        values[i], shifts[i] = donors.values[chosen[i]], scores[i] - mean - residual
    return values, scores, shifts


@routine
def _nearest(ordered: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of the nearest value to each, by bisections that have no branch to guess."""
    places, count = np.empty(len(wanted), np.uint64), len(ordered)
    for i in range(len(wanted)):
        places[i] = 0
    while count > 1:
        half, count = np.uint64(count >> 1), count - (count >> 1)
        for i in range(len(wanted)):
            places[i] += half & np.uint64(-np.int64(ordered[places[i] + half] < wanted[i]))
    for i in range(len(wanted)):
        above = min(places[i] + np.uint64(1), np.uint64(len(ordered) - 1))
        places[i] += (above - places[i]) * np.uint64(
            wanted[i] - ordered[places[i]] >= ordered[above] - wanted[i]
        )
    return places
