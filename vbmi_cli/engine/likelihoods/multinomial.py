"""P(y = class k) is proportional to exp(eta_k), with eta_0 = 0 for the commonest level."""

import numpy as np

from vbmi_cli.engine.likelihoods.categorical import Categorical, RowWeights


class Multinomial(Categorical):
    def outputs(self, levels: int) -> int:
        return levels - 1

    def start(self, levels: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        order = np.argsort(np.arange(len(counts)) != counts.argmax(), kind="stable")
        return levels[order], np.log(counts[order[1:]] / counts.max()), np.zeros(0)

    def probabilities(self, eta: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        odds = np.exp(np.concatenate([np.zeros_like(eta[:1]), eta]) - np.maximum(eta.max(axis=0), 0))
        return odds / odds.sum(axis=0)

    def weights(
        self, eta: np.ndarray, spread: np.ndarray, members: np.ndarray, cuts: np.ndarray
    ) -> RowWeights:
        """diag(p) - p p'."""
        more, less = (self.probabilities(eta + shift, cuts)[1:] for shift in (spread, -spread))
        weights = (more[:, None] * more + less[:, None] * less) * np.float32(-0.5)
        weights.reshape(-1, eta.shape[1])[:: len(eta) + 1] += (more + less) / 2
        return weights, np.zeros((0, eta.shape[1]), np.float32)
