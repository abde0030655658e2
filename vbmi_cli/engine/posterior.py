"""A mixed model's prior, its approximate posterior, and one draw from that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.spike_slab import Selection, Slab

# Predictors and a numeric response are standardised, so these hold in any units.
PUBLISHED_SLAB = Slab(rate=1.0, free_mean=True)
LINEAR_SLAB = Slab(rate=0.001, free_mean=False)
# The cap stops near-collinear coefficients and the slab's variance from feeding each other.
LOGIT_SLAB = Slab(rate=0.01, free_mean=False, max_variance=1.0)
FLAT = 1000.0


class PriorScales(NamedTuple):
    """Standard deviations. An indicator is scaled by 2, so its raw coefficient gets twice these."""

    slab: Slab
    forced: float
    intercept: float
    effect: float


@dataclass(frozen=True)
class Prior:
    slab: Slab
    precision: np.ndarray  # (q,) of a forced term's normal prior; 0 marks a candidate for selection
    width: int  # random effects per linear predictor; Psi is block diagonal, with blocks this wide
    effect_scale: float  # each entry of Psi's Cholesky factor is N(0, effect_scale^2); 0 means no clusters
    unseen: int = 0  # candidates outside the working set
    boundary: float = 1.0  # the estimate of Psi maximises the posterior times |Psi|^(boundary / 2)


@dataclass(frozen=True)
class Draw:
    coefficients: np.ndarray  # beta, (q,)
    effects: np.ndarray  # b, (C, l)
    noise: float  # sigma^2; 1 for a categorical model


@dataclass(frozen=True)
class Posterior:
    selection: Selection
    mean: Draw
    effect_roots: np.ndarray  # K_c, (C, l, l), with K_c K_c' = V_c = Var(b_c | beta)
    factor: np.ndarray  # (l, l), the Cholesky factor of the estimate of Psi
    fixed_df: float = 0.0  # effective number of coefficients
    noise_df: float = np.inf  # sigma^2 ~ mean.noise * noise_df / chi^2(noise_df)
    converged: bool = False

    @classmethod
    def start(cls, prior: Prior, clusters: int, effects: int) -> "Posterior":
        mean = Draw(np.zeros(len(prior.precision)), np.zeros((clusters, effects)), 1.0)
        factor = np.eye(effects) * (0.3 if prior.effect_scale else 0.0)
        return cls(Selection.empty(prior.precision), mean, np.zeros((clusters, effects, effects)), factor)

    def draw_noise(self, rng: np.random.Generator) -> float:
        if np.isinf(self.noise_df):
            return self.mean.noise
        return self.mean.noise * self.noise_df / rng.chisquare(self.noise_df)
