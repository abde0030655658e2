"""The balancing score: the one direction in which shrinkage could bias the mean of the imputed values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.design import Design
from vbmi_cli.engine.passes import combine
from vbmi_cli.engine.sample import thin
from vbmi_cli.engine.systems import solve

# The bias that a score removes grows with the share of gaps, and so do the features that it combines.
_FEWEST_FEATURES, _MOST_FEATURES, _FEATURES_PER_SHARE = 64, 256, 5000
_ROWS_PER_FEATURE = 32
_MAX_SHIFT = 5.0  # observed standard deviations; the observed rows say nothing of a feature that far out
_RARE = 0.01  # a feature with less variance than this is shrunk, or its few rows would be the whole score


class Contrast(NamedTuple):
    features: np.ndarray
    observed: np.ndarray  # rows
    missing: np.ndarray

    @property
    def size(self) -> int:
        wanted = _FEATURES_PER_SHARE * len(self.missing) // len(self.observed)
        return min(max(wanted, _FEWEST_FEATURES), _MOST_FEATURES, len(self.features))


def balancing_scores(design: Design, contrasts: Sequence[Contrast]) -> np.ndarray:
    """Standardised columns X d, (k, n), with d = (G + lambda I)^-1 (mean of missing - mean of observed rows).

    G is the centred Gram matrix of the observed rows. A model that holds this column without shrinkage has
    residuals orthogonal to it, so d'G (beta_hat - beta) = 0: its errors cancel over the missing rows.
    Wide data use the features that differ most between the two groups, and long data a subsample for G.
    """
    size = 1 + max(contrast.features.max() for contrast in contrasts)
    weights = np.zeros((len(contrasts), design.rows), np.float32)
    for row, (_, observed, missing) in zip(weights, contrasts, strict=True):
        row[missing], row[observed] = 1 / len(missing), -1 / len(observed)
    differences = zip(contrasts, design.products(weights, size), strict=True)
    scores = np.array([_combination(design, *pair) for pair in differences])
    for score, (_, observed, missing) in zip(scores, contrasts, strict=True):
        score -= score[observed].mean()
        deviation = score[observed].std()
        # Missing rows far from the observed ones would otherwise multiply the coefficient's prior.
        spread = max(deviation, np.sqrt(np.square(score[missing]).mean()))
        score *= 1 / spread if deviation > 1e-6 / len(observed) else 0
    return scores


def _combination(design: Design, contrast: Contrast, differences: np.ndarray) -> np.ndarray:
    largest = np.argsort(-np.abs(differences[contrast.features]), kind="stable")[: contrast.size]
    features = np.sort(contrast.features[largest])
    rows = thin(contrast.observed, _ROWS_PER_FEATURE * max(len(features), _FEWEST_FEATURES))
    block = design.take(features, rows)
    block -= block.mean(axis=1, keepdims=True)
    (p, n), gram, difference = block.shape, block @ block.T, differences[features]
    difference[difference**2 * n > _MAX_SHIFT**2 * gram.diagonal()] = 0
    direction = solve(gram, max(_RARE * n, p * (p / n) ** 2), difference)
    return combine(design, features, direction)


def log_odds(design: Design, contrast: Contrast) -> np.ndarray:
    """Of being a missing row, (n,), less a constant: Fisher's discriminant, shrunk by what chance gives."""
    score = balancing_scores(design, [contrast])[0]
    difference, variance = score[contrast.missing].mean(), score[contrast.observed].var() + 1e-6
    chance = contrast.size * (1 / len(contrast.observed) + 1 / len(contrast.missing))
    return score * max(difference - chance * variance / max(difference, 1e-6), 0) / variance
