"""From a draw on a model's scale to a value that the column could really hold."""

import numpy as np
from scipy.special import ndtr, ndtri

from vbmi_cli.engine.design.ecdf import Ecdf
from vbmi_cli.engine.design.features import Basis
from vbmi_cli.engine.problem import Variable
from vbmi_cli.engine.tuning import TUNING

_KNOTS = np.arange(-3, 3.1, 0.5)  # normal scores, far enough apart to smooth over heaps
_FAR = 40.0


class Placement:
    """`donors` has the values of a model's rows, `response` its scale f, and `deviation` its sigma."""

    def __init__(self, donors: Ecdf, variable: Variable, response: Basis, deviation: float) -> None:
        self.donors, self.variable, self.response, self.deviation = donors, variable, response, deviation
        self.lower, self.upper = variable.support.lower, variable.support.upper
        if variable.limits is not None:  # its rows can call for values that were never observed
            self.lower, self.upper = min(self.lower, donors.values[0]), max(self.upper, donors.values[-1])
        middles = ndtri((donors.below[:-1] + donors.below[1:]) / (2 * donors.below[-1]))
        knots = np.unique(np.clip(_KNOTS, middles[0], middles[-1]))
        slopes = np.diff(response(np.interp(knots, middles, donors.values))) / np.diff(knots)
        # Inside a large heap the curve is flat, and the least shift would empty the heap.
        slopes = np.maximum(slopes, deviation / 2) if len(slopes) else np.ones(1)
        # A smooth quantile function: f(y), up to a constant, against the normal score of y's rank.
        self._scores = np.concatenate([[-_FAR], knots[1:-1], [_FAR]])
        self._quantiles = np.append(0, (slopes * np.diff(self._scores)).cumsum())

    def along_observed(self, values: np.ndarray, shifts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The donors' `values` (m,), each moved by as many ranks as its shift in f(y) is worth.

        Ties are ranked at random, so a small shift moves a small share of a heap, and heaps keep their size.
        """
        below, places = self.donors.below, self.donors.values.searchsorted(values)
        ranks = below[places] + (below[places + 1] - below[places]) * rng.random(len(values))
        moved = np.interp(ndtri(ranks / below[-1]), self._scores, self._quantiles) + shifts
        shares = ndtr(np.interp(moved, self._quantiles, self._scores))
        return np.clip(self.donors.at((shares * below[-1]).astype(np.int64)), self.lower, self.upper)

    def value(
        self, scores: np.ndarray, observed: np.ndarray, beyond: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """For draws of f(y), (m,): the `observed` value if that is as good, else f^-1 on the column's grid.

        `beyond` is how far each gap's mean lies outside the donors' means. A value may leave the donors'
        range by that much and no more, and never passes one of the column's natural limits.
        """
        support, ends = self.variable.support, self.donors.values[[0, -1]]
        lowest, highest = self.response(ends)
        scores = np.clip(scores, lowest + np.minimum(beyond, 0), highest + np.maximum(beyond, 0))
        exact = np.clip(self.response.inverse(scores), self.lower, self.upper)
        near = np.abs(self.response(observed) - scores) <= TUNING.sampler.placement_error * self.deviation
        near |= (np.abs(observed - exact) <= support.step) | support.complete
        near &= (beyond == 0) | (np.abs(exact - np.clip(exact, *ends)) <= support.step / 2)
        return np.where(near, observed, np.clip(support.rounded(exact, rng), self.lower, self.upper))
