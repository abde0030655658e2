"""Coordinate ascent for the spike-and-slab factors of q. `model.spike_slab` defines the symbols."""

import math

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles, Doubles2
from vbmi_cli.engine.kernels.jit.decorators import kernel, routine

_SWEEPS = 12  # between joint solves
# The places of A, B, a0, b0, m0 and v0 among the shared factors.
_INCLUDED, _EXCLUDED, _SHAPE, _RATE, _CENTRE, _CENTRE_VARIANCE = range(6)
State = tuple[Doubles2, Doubles]  # theta, mu and s^2 as (3, q); and the shared factors
SlabPrior = tuple[float, bool, float, float]  # a Slab, and the number of candidates outside the working set


@kernel
def sweep(
    hessian: Doubles2, linear: Doubles, precision: Doubles, prior: SlabPrior, state: State, tolerance: float
) -> bool:
    """`ascend`, for Python to call."""
    return ascend(hessian, linear, precision, prior, state, tolerance)


@routine
def ascend(
    hessian: Doubles2,
    linear: Doubles,
    precision: Doubles,
    prior: SlabPrior,
    state: State,
    tolerance: float,
) -> bool:
    """Coordinate ascent in place, O(q^2) a sweep. Returns whether it has settled.

    With r_k = v_k - sum_{j != k} H_kj theta_j mu_j:

    s_k^2         = 1 / (H_kk + tau0)
    mu_k          = s_k^2 (r_k + tau0 m0)
    logit theta_k = psi(A) - psi(B) + (psi(a0) - ln b0) / 2 + ln(s_k^2) / 2 + mu_k^2 / (2 s_k^2)
                    - tau0 (m0^2 + v0) / 2
    """
    q, theta, mu, s2, shared = len(linear), state[0][0], state[0][1], state[0][2], state[1]
    residual = np.empty(q)
    for k in range(q):
        residual[k] = linear[k]
    for k in range(q):
        before = theta[k] * mu[k]
        for j in range(q):
            residual[j] -= hessian[k, j] * before
    for _ in range(_SWEEPS):
        tau0, m0 = shared[_SHAPE] / shared[_RATE], shared[_CENTRE]
        log_odds = _digamma(shared[_INCLUDED]) - _digamma(shared[_EXCLUDED])
        log_odds += (
            _digamma(shared[_SHAPE]) - math.log(shared[_RATE]) - tau0 * (m0**2 + shared[_CENTRE_VARIANCE])
        ) / 2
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
        if max(largest, (shared[_SHAPE] / shared[_RATE] / tau0 - 1) ** 2) < tolerance**2:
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
    tau0 = shared[_SHAPE] / shared[_RATE]
    v0 = 1 / (1 + tau0 * included) if free_mean else 0.0
    m0 = v0 * tau0 * first
    shared[_INCLUDED], shared[_EXCLUDED] = 1 + included, 1 + candidates - included
    shared[_SHAPE] = 1 + included / 2
    shared[_RATE] = min(
        rate + (second - 2 * m0 * first + included * (m0**2 + v0)) / 2, max_variance * shared[_SHAPE]
    )
    shared[_CENTRE], shared[_CENTRE_VARIANCE] = m0, v0


@routine
def _digamma(x: float) -> float:
    """psi(x) for x > 0, by recurrence and the asymptotic series; compiled code cannot cache scipy's."""
    total = 0.0
    while x < 10:
        total -= 1 / x
        x += 1
    y = 1 / x**2
    return total + math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
