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

from vbmi_cli.engine.compiled import kernel, routine
from vbmi_cli.engine.matrices import add, dot, factorise_precision, substitute

_SWEEPS_BETWEEN_SOLVES = 12


State = tuple[np.ndarray, np.ndarray]  # theta, mu and s^2 as (3, q); and the shared factors
SlabPrior = tuple[float, bool, float, float]  # a Slab, and the number of candidates outside the working set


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


@routine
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
    near-collinear terms, so slow progress is met with a joint solve.
    """
    settled = dot(state[0][1], state[0][1]) > 0
    for _ in range(rounds):
        if not settled:
            _solve_means(hessian, linear, precision, state)
        settled = ascend(hessian, linear, precision, prior, state, tolerance, _SWEEPS_BETWEEN_SOLVES)
        if settled:
            break


@kernel
def sweep(
    hessian: np.ndarray,
    linear: np.ndarray,
    precision: np.ndarray,
    prior: SlabPrior,
    state: State,
    tolerance: float,
    rounds: int,
) -> None:
    """`select`, for Python to call."""
    select(hessian, linear, precision, prior, state, tolerance, rounds)


@routine
def _solve_means(hessian: np.ndarray, linear: np.ndarray, precision: np.ndarray, state: State) -> None:
    """The best mu for the present theta. With d the diagonal of H and odds = (1 - theta) / theta,
    m = theta mu solves (H + diag(tau0 + odds (d + tau0))) m = v + tau0 m0.
    """
    (factors, shared), q = state, len(linear)
    system, diagonal, means = np.zeros((q + 1, q + 1)), np.empty(q), np.full(q + 1, -1.0)
    for k in range(q):
        prior, theta = precision[k] if precision[k] > 0 else shared[2] / shared[3], max(factors[0, k], 1e-12)
        diagonal[k] = prior + (1 - theta) / theta * (abs(hessian[k, k]) + prior)
        add(system[k, :q], hessian[k], 1.0)
        system[k, q] = linear[k] + prior * shared[4] * (precision[k] == 0)
    factorise_precision(system, diagonal)
    substitute(system, means, q)
    for k in range(q):
        factors[1, k] = means[k] / max(factors[0, k], 1e-12)


@routine
def ascend(
    hessian: np.ndarray,
    linear: np.ndarray,
    precision: np.ndarray,
    prior: SlabPrior,
    state: State,
    tolerance: float,
    sweeps: int,
) -> bool:
    """Coordinate ascent in place, O(q^2) a sweep. With r_k = v_k - sum_{j != k} H_kj theta_j mu_j:

    s_k^2         = 1 / (H_kk + tau0)
    mu_k          = s_k^2 (r_k + tau0 m0)
    logit theta_k = psi(A) - psi(B) + (psi(a0) - ln b0) / 2 + ln(s_k^2) / 2 + mu_k^2 / (2 s_k^2)
                    - tau0 (m0^2 + v0) / 2
    """
    q, theta, mu, s2, shared = len(linear), state[0][0], state[0][1], state[0][2], state[1]
    residual = linear.copy()
    for k in range(q):
        add(residual, hessian[k], -theta[k] * mu[k])
    for _ in range(sweeps):
        tau0, m0 = shared[2] / shared[3], shared[4]
        log_odds = _digamma(shared[0]) - _digamma(shared[1])
        log_odds += (_digamma(shared[2]) - math.log(shared[3]) - tau0 * (m0**2 + shared[5])) / 2
        largest = 0.0
        for k in range(q):
            before = theta[k] * mu[k]
            r = residual[k] + hessian[k, k] * before
            if precision[k] > 0:
                s2[k] = 1 / (max(hessian[k, k], 0.0) + precision[k])
                mu[k], theta[k] = s2[k] * r, 1.0
            else:
                s2[k] = 1 / (max(hessian[k, k], 0.0) + tau0)
                mu[k] = s2[k] * (r + tau0 * m0)
                theta[k] = 1 / (1 + math.exp(-log_odds - mu[k] ** 2 / (2 * s2[k])) / math.sqrt(s2[k]))
            step = theta[k] * mu[k] - before
            largest = max(largest, step**2 / s2[k])
            for j in range(q):
                residual[j] -= hessian[k, j] * step
        _update_shared(precision, prior, theta, mu, s2, shared)
        if max(largest, (shared[2] / shared[3] / tau0 - 1) ** 2) < tolerance**2:
            return True
    return False


@routine
def _update_shared(
    precision: np.ndarray,
    prior: SlabPrior,
    theta: np.ndarray,
    mu: np.ndarray,
    s2: np.ndarray,
    shared: np.ndarray,
) -> None:
    """A = 1 + sum theta, B = 1 + sum (1 - theta); v0 = 1 / (1 + tau0 sum theta), m0 = v0 tau0 sum theta mu;
    a0 = 1 + sum theta / 2, b0 = rate + sum theta ((mu - m0)^2 + v0 + s^2) / 2.
    """
    rate, free_mean, max_variance, candidates = prior
    included = first = second = 0.0
    for k in range(len(theta)):
        if precision[k] == 0:
            candidates += 1
            included += theta[k]
            first += theta[k] * mu[k]
            second += theta[k] * (mu[k] ** 2 + s2[k])
    tau0 = shared[2] / shared[3]
    v0 = 1 / (1 + tau0 * included) if free_mean else 0.0
    m0 = v0 * tau0 * first
    shared[0], shared[1] = 1 + included, 1 + candidates - included
    shared[2] = 1 + included / 2
    shared[3] = min(rate + (second - 2 * m0 * first + included * (m0**2 + v0)) / 2, max_variance * shared[2])
    shared[4], shared[5] = m0, v0


@routine
def _digamma(x: float) -> float:
    """psi(x) for x > 0, by recurrence and the asymptotic series; compiled code cannot cache scipy's."""
    total = 0.0
    while x < 10:
        total -= 1 / x
        x += 1
    y = 1 / x**2
    return total + math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))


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
