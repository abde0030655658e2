"""The fit of Li and Yucel: coordinate-ascent variational Bayes with every unknown in a factor of its own.

    y_cj = x_cj' beta + z_cj' b_c + e_cj,   b_c ~ N(0, Psi),   e_cj ~ N(0, sigma^2)
    q = q(beta, gamma) q(w) q(mu_0) q(sigma_0^2)  prod_c N(b_c | m_c, V_c)  IG(sigma^2 | a, b)  delta(Psi)

Missing responses carry no information, so the fit reads the observed rows alone. Their factor
q(y_mis) = N(x' E[beta] + z' m_c, b / a) follows from the result. It has one level: the innermost.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import digamma

from vbmi_cli.engine.design.quadratic import Quadratic, each_times
from vbmi_cli.engine.model.posterior import Draw, Posterior, Prior
from vbmi_cli.engine.model.spike_slab import Selection, inverse_gamma_divergence, prior_bound, select
from vbmi_cli.engine.tuning import TUNING

NOISE_SHAPE = NOISE_RATE = 0.001  # a_1 and b_1
WISHART_SCALE = 0.001  # V^-1 = WISHART_SCALE I, and nu = l + 1


def fit(data: Quadratic, prior: Prior, start: Posterior, tolerance: float) -> Posterior:
    """Iterate until a round raises the ELBO by less than tolerance^2 / 10."""
    bound = -np.inf
    for _, posterior in zip(
        range(TUNING.fit.max_mean_field_rounds), iterate(data, prior, start, tolerance), strict=False
    ):
        previous, bound = bound, elbo(data, prior, posterior)
        if bound - previous < tolerance**2 / 10:
            return replace(posterior, converged=True)
    return posterior


def iterate(data: Quadratic, prior: Prior, posterior: Posterior, tolerance: float) -> Iterator[Posterior]:
    """Each round of updates, for ever. With tau = a / b:

    1. q(beta, gamma) and the slab's factors, for H = tau G and v = tau (X'y - sum S_c' m_c)
    2. V_c = (tau N_c + Psi^-1)^-1,   m_c = tau V_c (t_c - S_c E[beta])
    3. Psi = (sum (m_c m_c' + V_c) + V^-1) / (C + nu - l - 1)
    4. a = a_1 + n / 2,   b = b_1 + E|y - X beta - Z b|^2 / 2
    """
    curvature = data.curvature
    clusters, width = data.cluster_linear.shape
    cross = curvature.cross.reshape(clusters * width, -1)
    selection, effects, factor = posterior.selection, posterior.mean.effects, posterior.factors[-1]
    noise, shape = posterior.mean.noise, NOISE_SHAPE + data.rows / 2
    while True:
        linear = (data.linear - effects.ravel() @ cross) / noise
        state = selection.state()
        select(curvature.gram / noise, linear, prior.precision, prior.selecting, state, tolerance, 1)
        selection = Selection.from_state(state)
        coefficients = selection.coefficient_mean
        whitened = np.eye(width) + factor.T @ curvature.blocks @ factor / noise
        roots = factor @ np.linalg.inv(np.linalg.cholesky(whitened)).swapaxes(1, 2)
        effects = each_times(roots @ roots.swapaxes(1, 2), data.cluster_scores(coefficients) / noise)
        if prior.varying[-1].any():
            factor = np.linalg.cholesky(_second_moment(effects, roots) / clusters)
        noise = (NOISE_RATE + _expected_squares(data, selection, effects, roots) / 2) / shape
        factors = np.concatenate([posterior.factors[:-1], factor[None]])
        yield Posterior(selection, Draw(coefficients, effects, noise), roots, factors, noise_df=2 * shape)


def _second_moment(effects: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """sum (m_c m_c' + V_c) + V^-1, (l, l)."""
    return (
        effects.T @ effects + np.einsum("cik,cjk->ij", roots, roots) + WISHART_SCALE * np.eye(roots.shape[1])
    )


def _expected_squares(data: Quadratic, selection: Selection, effects: np.ndarray, roots: np.ndarray) -> float:
    """E|y - X beta - Z b|^2 = |y - X E[beta] - Z m|^2 + sum_k G_kk Var(beta_k) + sum_c tr(N_c V_c)."""
    fixed = data.curvature.gram.diagonal() @ selection.coefficient_variance
    random = np.vdot(roots, data.curvature.blocks @ roots)
    return data.residual_squares(selection.coefficient_mean, effects) + float(fixed + random)


def elbo(data: Quadratic, prior: Prior, posterior: Posterior) -> float:
    """The evidence lower bound, up to the normalising constant of Psi's prior."""
    selection, effects, roots = posterior.selection, posterior.mean.effects, posterior.effect_roots
    shape = posterior.noise_df / 2
    rate = shape * posterior.mean.noise
    likelihood = data.rows * (digamma(shape) - math.log(2 * math.pi * rate)) / 2
    likelihood -= _expected_squares(data, selection, effects, roots) / (2 * posterior.mean.noise)
    noise = -inverse_gamma_divergence(shape, rate, NOISE_SHAPE, NOISE_RATE)
    coefficients = prior_bound(selection, prior.precision, prior.slab, prior.unseen)
    random_effects = 0.0
    if prior.varying[-1].any():
        psi = posterior.factors[-1] @ posterior.factors[-1].T
        entropy = np.linalg.slogdet(roots)[1].sum() + effects.size / 2
        misfit = np.trace(np.linalg.solve(psi, _second_moment(effects, roots)))
        random_effects = entropy - (len(effects) * np.linalg.slogdet(psi)[1] + misfit) / 2
    return float(likelihood + noise + coefficients + random_effects)


def draw(data: Quadratic, prior: Prior, posterior: Posterior, rng: np.random.Generator) -> Draw:
    """sigma^2, each beta_k and each b_c, independently from their factors."""
    effects = posterior.mean.effects
    shocks = each_times(posterior.effect_roots, rng.standard_normal(effects.shape))
    return Draw(posterior.selection.draw(rng)[1], effects + shocks, posterior.draw_noise(rng))
