"""P(y >= class k) = F(eta - cut_k), with F the logistic curve. With two classes it is the logit.

A row in class k has the log-likelihood of two binary observations and a term in the cuts alone:
ln F(eta - cut_k) + ln(1 - F(eta - cut_{k+1})) + ln(1 - exp(cut_k - cut_{k+1})).
"""

import numpy as np

from vbmi_cli.engine.design.features import INTERCEPT
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.kernels.rows.probabilities import class_probabilities
from vbmi_cli.engine.model.fit import Fit
from vbmi_cli.engine.model.likelihoods.categorical import Categorical
from vbmi_cli.engine.model.newton import spread_of

_ROWS = 8192  # at a time


class Cumulative(Categorical):
    def start(self, levels: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        below = np.cumsum(counts)[:-1]
        logits = np.log(below / (counts.sum() - below))
        return levels, -logits[:1], logits[1:] - logits[0]


def misfit(sample: Sample, fit: Fit) -> float:
    """The largest |z| for a cumulative model's error in one class rising with one forced feature.

    z = sum (x - its mean) e / sqrt(sum (x - its mean)^2 p (1 - p)), with e = [y = class] - p. Under
    proportional odds it is at most standard normal. p is averaged over eta +- its posterior spread: in small
    clusters the estimated effects are shrunk, and p at them alone would misfit in any large file.
    """
    rows, terms = sample.fit_rows, fit.terms
    forced = terms.features[(fit.prior.precision[: len(terms.features)] > 0) & (terms.features != INTERCEPT)]
    blocks = [rows[start : start + _ROWS] for start in range(0, len(rows), _ROWS)]
    centres = sum(sample.design.take(forced, some).sum(axis=1, keepdims=True) for some in blocks) / len(rows)
    scores, variances = np.zeros((2, len(fit.classes), len(forced)))
    spread = spread_of(fit, fit.posterior, fit.curvature)
    for some in blocks:
        features = sample.design.take(forced, some) - centres
        eta, shift = terms.predict(fit.estimate, sample, some), spread[sample.clusters[some]].T
        cuts = fit.estimate.coefficients[len(terms.features) :]
        sides = [class_probabilities((eta + sign * shift).astype(np.float32), cuts) for sign in (1, -1)]
        shares = np.mean(sides, axis=0, dtype=np.float32)
        scores += ((sample.outcome[some] == fit.classes[:, None]) - shares) @ features.T
        variances += shares * (1 - shares) @ features.T**2
    return float(np.abs(scores / np.sqrt(variances + 1)).max(initial=0))
