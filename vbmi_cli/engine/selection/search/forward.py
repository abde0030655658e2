"""Forward selection among a shortlist of terms, by exact score tests."""

import math

import numpy as np

from vbmi_cli.engine.design.features import INTERCEPT, Built, recipes_of
from vbmi_cli.engine.design.sample import symmetric
from vbmi_cli.engine.kernels.rows.cross_products import Weights, cross_products
from vbmi_cli.engine.kernels.rows.encoding import evaluate
from vbmi_cli.engine.kernels.rows.storage import Design
from vbmi_cli.engine.model.fit import ROW
from vbmi_cli.engine.model.systems import solve
from vbmi_cli.engine.selection.search.context import Found, SearchContext

_KINDS = {"product": "product", "step": "step", "above": "curve", "below": "curve"}


def select_terms(
    context: SearchContext, thresholds: dict[Built, float], held: list[Built], max_new: int
) -> list[Found]:
    """With u a candidate less its weighted regression on the model, z = sum r u over the root of the larger
    of sum w u^2 and sum r^2 u^2. Of those whose z is evident, the one that gains most joins the model, and r
    loses its part. Ranking by z itself would favour steps, since the second sum grows with a strong curve.
    """
    candidates = [term for term in thresholds if term not in held]
    if not candidates or max_new <= 0:
        return []
    columns, least = _columns(context, held + candidates), np.array([thresholds[term] for term in candidates])
    outputs = [
        _Remainders(columns, len(candidates), *each)
        for each in zip(context.residuals, context.weights, strict=True)
    ]
    found: list[Found] = []
    while len(found) < max_new:
        # Only the second sum needs the rows, so it is made for those that the first leaves a chance.
        bounds, best, highest = np.array([each.bounds() for each in outputs]), 0, 0.0
        bounds *= bounds >= least
        while bounds.any() and not highest:
            output, place = divmod(int(bounds.argmax()), len(candidates))
            bounds[output, place], z = 0, outputs[output].z(place)
            if z >= least[place]:
                best, highest = place, z
        if not highest:
            break
        term = candidates[best]
        found.append(
            Found(
                "curve" if term.first == term.second else _KINDS[term.operation], term, highest * context.gain
            )
        )
        for each in outputs:
            each.take(best)
    return found


class _Remainders:
    """For one linear predictor, each u as a combination of the columns. The last `count` are candidates."""

    def __init__(self, block: np.ndarray, count: int, residuals: np.ndarray, weights: np.ndarray) -> None:
        rows, terms, size = np.arange(len(weights)), np.arange(len(block)), len(block) - count
        self.columns, self.residuals, self.weights = block[:, : len(rows)], residuals, weights
        model = terms, 0 * terms, terms[:0], rows, Weights.of(weights)
        gram = symmetric(cross_products(Design.over(block), 0 * rows, *model)[0], 0)
        slopes = solve(gram[:size, :size], 1e-5 * gram.diagonal()[:size] + 1e-9, gram[:size, size:])
        self.combinations = np.hstack([-slopes.T, np.eye(count)])
        self.gram = self.combinations @ gram @ self.combinations.T  # sum w u u'
        self.scores = self.combinations @ (self.columns @ residuals)  # sum r u
        self.floors = 1e-3 * gram.diagonal()[size:] + 1e-9  # a candidate that the model holds scores 0

    def bounds(self) -> np.ndarray:
        expected = self.gram.diagonal()
        return np.abs(self.scores) / np.sqrt(np.maximum(expected, self.floors)) * (expected > self.floors)

    def z(self, place: int) -> float:
        products = self._values(place) * self.residuals
        return abs(self.scores[place]) / math.sqrt(max(self.gram[place, place], products @ products) + 1e-9)

    def take(self, place: int) -> None:
        if (information := self.gram[place, place]) > self.floors[place]:
            coefficient = np.float32(self.scores[place] / information)
            self.residuals -= self._values(place) * self.weights * coefficient
            slopes = self.gram[place] / information
            self.combinations -= np.outer(slopes, self.combinations[place])
            self.scores -= slopes * self.scores[place]
            self.gram -= np.outer(slopes, self.gram[place])

    def _values(self, place: int) -> np.ndarray:
        return self.combinations[place].astype(np.float32) @ self.columns


def _columns(context: SearchContext, terms: list[Built]) -> np.ndarray:
    """In the search's rows: the model, with the terms' factors; and then the terms."""
    selected, sample = context.fit.selected, context.sample
    assert selected is not None
    features = set(selected.keys[(selected.keys[:, 0] == ROW) & (selected.inclusion > 0.5), 2].tolist())
    order = sorted(features.union([INTERCEPT], *((term.first, term.second) for term in terms)))
    return evaluate(
        sample.design, sample.clusters, np.array(order), recipes_of(list(enumerate(terms))), context.rows
    )
