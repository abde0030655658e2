"""P(y >= class k) = F(eta - cut_k), with F the logistic curve. With two classes it is the logit.

A row in class k has the log-likelihood of two binary observations and a term in the cuts alone:
ln F(eta - cut_k) + ln(1 - F(eta - cut_{k+1})) + ln(1 - exp(cut_k - cut_{k+1})).
"""

import numpy as np

from vbmi_cli.engine.likelihoods.categorical import Categorical
from vbmi_cli.engine.model import Fit
from vbmi_cli.engine.problem import INTERCEPT
from vbmi_cli.engine.sample import Sample


class Cumulative(Categorical):
    def start(self, levels: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        below = np.cumsum(counts)[:-1]
        logits = np.log(below / (counts.sum() - below))
        return levels, -logits[:1], logits[1:] - logits[0]


def misfit(sample: Sample, fit: Fit) -> float:
    """The largest |z| for a cumulative model's error in one class rising with one forced feature.

    z = sum (x - its mean) e / sqrt(sum (x - its mean)^2 p (1 - p)), with e = [y = class] - p. Under
    proportional odds it is at most standard normal.
    """
    rows, terms = sample.fit_rows, fit.terms
    forced = terms.features[(fit.prior.precision[: len(terms.features)] > 0) & (terms.features != INTERCEPT)]
    features = sample.design.take(forced, rows)
    features -= features.mean(axis=1, keepdims=True)
    shares = Cumulative().probabilities(sample, fit, fit.estimate, rows).astype(np.float32)
    errors = (sample.outcome[rows] == fit.classes[:, None]) - shares
    return float(
        np.abs(errors @ features.T / np.sqrt(shares * (1 - shares) @ features.T**2 + 1)).max(initial=0)
    )
