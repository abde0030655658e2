"""A mixed model's prior, its approximate posterior, and one draw from that."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.design.nesting import Tree
from vbmi_cli.engine.kernels.fit.coordinate_ascent import SlabPrior
from vbmi_cli.engine.model.spike_slab import Selection, Slab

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


class Blocks(NamedTuple):
    """The G blocks of one level's Psi, each of w effects."""

    effects: np.ndarray  # (G, w) places among a unit's l effects
    entries: np.ndarray  # (G, w, w) places in a flattened (l, l) matrix

    @classmethod
    def of(cls, varying: np.ndarray) -> "Blocks":
        effects = np.flatnonzero(varying).reshape(len(varying), -1)
        return cls(effects, effects[:, :, None] * varying.size + effects[:, None])

    def of_each(self, stack: np.ndarray) -> np.ndarray:
        """(U, l, l) gives (U, G, w, w)."""
        return stack.reshape(len(stack), -1).take(self.entries, axis=1)

    def squares(self, stack: np.ndarray) -> np.ndarray:
        """The blocks of sum_c A_c A_c', for a `stack` (U, l, k)."""
        rows = stack.swapaxes(0, 1)[self.effects].reshape(*self.effects.shape, -1)
        return rows @ rows.mT


@dataclass(frozen=True)
class Prior:
    slab: Slab
    precision: np.ndarray  # (q,) of a forced term's normal prior; 0 marks a candidate for selection
    tree: Tree
    # (levels, L, width): which effects vary at each level. Psi has a block for each linear predictor.
    varying: np.ndarray
    effect_scale: float  # each entry of Psi's Cholesky factor is N(0, effect_scale^2)
    unseen: int = 0  # candidates outside the working set
    boundary: float = 1.0  # the estimate of Psi maximises the posterior times |Psi|^(boundary / 2)

    @property
    def selecting(self) -> SlabPrior:
        return self.slab.rate, self.slab.free_mean, self.slab.max_variance, float(self.unseen)

    @cached_property
    def blocks(self) -> list[Blocks | None]:
        """Of each level's Psi, unless nothing varies there."""
        return [Blocks.of(varying) if varying.any() else None for varying in self.varying]


@dataclass(frozen=True)
class Draw:
    coefficients: np.ndarray  # beta, (q,)
    effects: np.ndarray  # b, summed over the levels, (C, l)
    noise: float  # sigma^2; 1 for a categorical model


@dataclass(frozen=True)
class Posterior:
    selection: Selection
    mean: Draw
    effect_roots: np.ndarray  # K_c, (C, l, l), with K_c K_c' = V_c = Var(b_c | beta)
    factors: np.ndarray  # (levels, l, l): the Cholesky factors of the estimates of Psi
    fixed_df: float = 0.0  # effective number of coefficients
    noise_df: float = np.inf  # sigma^2 ~ mean.noise * noise_df / chi^2(noise_df)
    converged: bool = False
    # The last round's Hessian with the effects integrated out, and each term's place in it. A draw reuses it.
    integrated: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def start(cls, prior: Prior) -> "Posterior":
        clusters, effects = len(prior.tree[-1]), prior.varying[0].size
        mean = Draw(np.zeros(len(prior.precision)), np.zeros((clusters, effects)), 1.0)
        factors = 0.3 * np.eye(effects) * prior.varying.reshape(-1, 1, effects)
        return cls(Selection.empty(prior.precision), mean, np.zeros((clusters, effects, effects)), factors)

    def draw_noise(self, rng: np.random.Generator) -> float:
        if np.isinf(self.noise_df):
            return self.mean.noise
        return self.mean.noise * self.noise_df / rng.chisquare(self.noise_df)
