"""The spike-and-slab factors of q, for any log-likelihood v'beta - beta'H beta / 2.

    prior   beta_k ~ w N(mu_0, sigma_0^2) + (1 - w) delta_0,   w ~ Beta(1, 1),
            mu_0 ~ N(0, 1) or fixed at 0,                      sigma_0^2 ~ IG(1, rate)
    q       beta_k ~ theta_k N(mu_k, s_k^2) + (1 - theta_k) delta_0,
            w ~ Beta(A, B),   mu_0 ~ N(m0, v0),   sigma_0^2 ~ IG(a0, b0),   tau0 = a0 / b0

A forced term has theta_k = 1 and a fixed prior N(0, 1 / precision_k) instead.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma, entr, gammaln

from vbmi_cli.engine.kernels.fit.coordinate_ascent import SlabPrior, State, sweep
from vbmi_cli.engine.model.systems import cholesky, substituted


class Slab(NamedTuple):
    """The slab's prior."""

    rate: float
    free_mean: bool
    max_variance: float = math.inf


class Shared(NamedTuple):
    """The factors of q that all terms share."""

    included: float = 1.0  # A
    excluded: float = 4.0  # B
    shape: float = 2.0  # a0
    rate: float = 0.1  # b0
    centre: float = 0.0  # m0
    centre_variance: float = 0.0  # v0


@dataclass(frozen=True)
class Selection:
    inclusion: np.ndarray  # theta, (q,)
    mean: np.ndarray  # mu, (q,)
    variance: np.ndarray  # s^2, (q,)
    shared: Shared = Shared()  # noqa: RUF009 (a tuple)

    @classmethod
    def empty(cls, precision: np.ndarray) -> "Selection":
        return cls(np.where(precision > 0, 1.0, 0.5), np.zeros(len(precision)), np.ones(len(precision)))

    @classmethod
    def from_state(cls, state: "State") -> "Selection":
        factors, shared = state
        return cls(factors[0], factors[1], factors[2], Shared(*shared.tolist()))

    def state(self) -> "State":
        """A copy for compiled code to update."""
        return np.array([self.inclusion, self.mean, self.variance]), np.array(self.shared)

    @property
    def coefficient_mean(self) -> np.ndarray:
        return self.inclusion * self.mean

    @property
    def coefficient_variance(self) -> np.ndarray:
        return self.inclusion * (self.variance + (1 - self.inclusion) * self.mean**2)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Independent draws of (which terms are in, their coefficients)."""
        included = rng.random(len(self.mean)) < self.inclusion
        return included, included * (self.mean + np.sqrt(self.variance) * rng.standard_normal(len(included)))


def select(
    hessian: np.ndarray,
    linear: np.ndarray,
    precision: np.ndarray,
    prior: SlabPrior,
    state: State,
    tolerance: float,
    rounds: int,
) -> None:
    """Raise the ELBO, in place, until no coefficient moves by `tolerance` of its standard deviation.

    The candidates outside the working set tell q(w) that they are excluded. Coordinate sweeps crawl along
    near-collinear terms, so slow progress is met with a joint solve. `hessian` may have a border.
    """
    settled = not len(linear) or bool(np.count_nonzero(state[0][1]))
    for _ in range(rounds):
        if not settled:
            _solve_means(hessian[: len(linear), : len(linear)], linear, precision, state)
        if settled := sweep(hessian, linear, precision, prior, state, tolerance):
            break


def _solve_means(hessian: np.ndarray, linear: np.ndarray, precision: np.ndarray, state: State) -> None:
    """The best mu for the present theta. With d the diagonal of H and odds = (1 - theta) / theta,
    m = theta mu solves (H + diag(tau0 + odds (d + tau0))) m = v + tau0 m0.
    """
    theta, shared, free = np.maximum(state[0][0], 1e-12), Shared(*state[1].tolist()), precision == 0
    prior = precision + free * (shared.shape / shared.rate)
    lower = cholesky(hessian, prior + (1 - theta) / theta * (np.abs(hessian.diagonal()) + prior))
    state[0][1] = substituted(lower, linear + prior * shared.centre * free) / theta


def prior_bound(selection: Selection, precision: np.ndarray, slab: Slab, unseen: int) -> float:
    """E_q[ln p - ln q] over beta, gamma, w, mu_0 and sigma_0^2: their part of the ELBO."""
    included, excluded, a0, b0, m0, v0 = selection.shared
    forced = precision > 0
    theta, mu, s2 = selection.inclusion[~forced], selection.mean[~forced], selection.variance[~forced]
    log_w, log_not_w = digamma([included, excluded]) - digamma(included + excluded)
    log_tau0, tau0 = digamma(a0) - math.log(b0), a0 / b0

    indicators = theta.sum() * log_w + (len(theta) - theta.sum() + unseen) * log_not_w
    indicators += (entr(theta) + entr(1 - theta)).sum()
    slabs = theta @ (1 + np.log(s2) + log_tau0 - tau0 * ((mu - m0) ** 2 + v0 + s2)) / 2
    share = precision[forced] * selection.variance[forced]
    forced_terms = (1 + np.log(share) - share - precision[forced] * selection.mean[forced] ** 2).sum() / 2
    rate = betaln(included, excluded) - (included - 1) * log_w - (excluded - 1) * log_not_w
    slab_mean = (1 + math.log(v0) - v0 - m0**2) / 2 if slab.free_mean else 0.0
    slab_variance = -inverse_gamma_divergence(a0, b0, 1.0, slab.rate)
    return float(indicators + slabs + forced_terms + rate + slab_mean + slab_variance)


def inverse_gamma_divergence(shape: float, rate: float, prior_shape: float, prior_rate: float) -> float:
    """KL(IG(shape, rate) || IG(prior_shape, prior_rate))."""
    shapes = (shape - prior_shape) * digamma(shape) - gammaln(shape) + gammaln(prior_shape)
    return float(shapes + prior_shape * math.log(rate / prior_rate) + shape * (prior_rate - rate) / rate)
