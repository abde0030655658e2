"""P(y >= class k) = F(eta - cut_k), with F the logistic curve. With two classes it is the logit.

A row in class k has the log-likelihood of two binary observations and a term in the cuts alone:
ln F(eta - cut_k) + ln(1 - F(eta - cut_{k+1})) + ln(1 - exp(cut_k - cut_{k+1})).
"""

import numpy as np

from vbmi_cli.engine.likelihoods.categorical import Categorical, RowWeights
from vbmi_cli.engine.model import Fit
from vbmi_cli.engine.passes import gather
from vbmi_cli.engine.problem import INTERCEPT
from vbmi_cli.engine.sample import Sample


class Cumulative(Categorical):
    def start(self, levels: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        below = np.cumsum(counts)[:-1]
        logits = np.log(below / (counts.sum() - below))
        return levels, -logits[:1], logits[1:] - logits[0]

    def probabilities(self, eta: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        at_least = np.empty((len(cuts) + 2, eta.shape[1]))
        at_least[0], at_least[-1] = 1, 0
        # Drawn cuts can cross around a rare level.
        at_least[1:-1] = 1 / (1 + np.exp(np.minimum(np.sort(cuts)[:, None] - eta, 60)))
        return at_least[:-1] - at_least[1:]

    def weights(
        self, eta: np.ndarray, spread: np.ndarray, members: np.ndarray, cuts: np.ndarray
    ) -> RowWeights:
        """F(1 - F) at a row's two cuts: summed, and filed under each free cut."""
        points = np.concatenate([eta + spread, eta - spread])
        if len(cuts) == 1:
            return _density(points)[None, None], np.zeros((0, eta.shape[1]), np.float32)
        edges = cuts.astype(np.float32)
        below, above = (_density(points - edges @ side) * side for side in (members[1:], members[:-1]))
        by_cut = below + above
        return by_cut.sum(axis=0)[None, None], by_cut[1:]


def _density(points: np.ndarray) -> np.ndarray:
    """F(1 - F), averaged over the two rows of `points`."""
    odds = np.exp(-np.minimum(np.abs(points), 30))
    return (odds / (1 + odds) ** 2).mean(axis=0)


def misfit(sample: Sample, fit: Fit) -> float:
    """The largest |z| for a cumulative model's error in one class rising with one forced feature.

    z = sum (x - its mean) e / sqrt(sum (x - its mean)^2 p (1 - p)), with e = [y = class] - p. Under
    proportional odds it is at most standard normal.
    """
    rows, terms = sample.fit_rows, fit.terms
    forced = terms.features[(fit.prior.precision[: len(terms.features)] > 0) & (terms.features != INTERCEPT)]
    features = gather(sample.design, forced, rows)
    features -= features.mean(axis=1, keepdims=True)
    eta = terms.predict(fit.estimate, sample, rows)
    shares = Cumulative().probabilities(eta, terms.cut_points(fit.estimate))
    errors = (sample.outcome[rows] == fit.classes[:, None]) - shares
    return float(
        np.abs(errors @ features.T / np.sqrt(shares * (1 - shares) @ features.T**2 + 1)).max(initial=0)
    )
