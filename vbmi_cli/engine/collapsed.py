"""The default fit: selection with random effects and forced terms integrated out, then joint draws."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.engine.cholesky import cholesky, draw_normal, inverse, solve
from vbmi_cli.engine.effects import conditional_effects, conditional_roots, draw_factor, update_factor
from vbmi_cli.engine.posterior import Draw, Posterior, Prior
from vbmi_cli.engine.quadratic import Curvature, Quadratic, each_times
from vbmi_cli.engine.spike_slab import select

_MAX_ROUNDS = 200
_MIN_NOISE = 1e-6  # of the response's variance; an exact fit would leave no precision to factor
_MIN_NOISE_DF = 3.0
_FEW_CLUSTERS = 40


@dataclass(frozen=True)
class _Marginal:
    """The log-likelihood v'beta - beta'H beta / 2 that remains once b is integrated out."""

    roots: np.ndarray  # K_c
    loadings: np.ndarray  # A_c = K_c'S_c / sigma^2, (C, l, q)
    hessian: np.ndarray  # H = G / sigma^2 - sum A_c'A_c
    linear: np.ndarray  # v / sigma^2 - sum A_c'K_c't_c / sigma^2


def _marginal(data: Quadratic, factor: np.ndarray, noise: float) -> _Marginal:
    roots = conditional_roots(data.curvature.blocks, factor, noise)
    scaled = roots.swapaxes(1, 2) / noise
    loadings = scaled * data.curvature.cross if len(factor) == 1 else scaled @ data.curvature.cross
    stacked = loadings.reshape(data.cluster_linear.size, -1)
    hessian = data.curvature.gram / noise
    hessian -= stacked.T @ stacked
    linear = data.linear / noise - each_times(scaled, data.cluster_linear).ravel() @ stacked
    return _Marginal(roots, loadings, hessian, linear)


def fit(data: Quadratic, prior: Prior, start: Posterior, tolerance: float) -> Posterior:
    """Alternate selection and variance components until neither moves by `tolerance` standard errors."""
    posterior = start
    for _ in range(_MAX_ROUNDS):
        posterior = _round(data, prior, posterior, tolerance)
        if posterior.converged:
            break
    return posterior


def _round(data: Quadratic, prior: Prior, old: Posterior, tolerance: float) -> Posterior:
    noise = old.mean.noise
    marginal = _marginal(data, old.factor, noise)

    # With R R' = H_EE + prior on the forced terms E and B = R^-1 H_E., the rest see H - B'B.
    forced = np.flatnonzero(prior.precision)
    forced_rows = marginal.hessian[forced]
    root = inverse(cholesky(forced_rows[:, forced], prior.precision[forced]))
    bridge, forced_linear = root @ forced_rows, root @ marginal.linear[forced]
    bridge[:, forced] = 0
    hessian, linear = marginal.hessian - bridge.T @ bridge, marginal.linear - forced_linear @ bridge
    hessian[forced] = hessian[:, forced] = linear[forced] = 0

    selection = select(
        hessian, linear, old.selection, prior.precision, prior.slab, prior.unseen, tolerance, 8
    )
    coefficients, variance = selection.coefficient_mean, selection.coefficient_variance
    coefficients[forced] = root.T @ (forced_linear - bridge @ coefficients)
    variance[forced] = 0
    effects = conditional_effects(marginal.roots, data.cluster_scores(coefficients) / noise)
    fixed_df = float(
        len(forced) - (root**2).sum(axis=0) @ prior.precision[forced] + variance @ hessian.diagonal()
    )

    factor, moved, effects_df = old.factor, 0.0, 0.0
    if prior.effect_scale:
        uncertainty = _uncertainty(marginal, forced, root, bridge, variance)
        factor = update_factor(old.factor, effects, uncertainty, prior)
        moved = _distance(old.factor, factor, marginal.roots)
        if data.squares is not None:  # C l - tr(Psi^-1 sum Var(b_c))
            effects_df = effects.size - float(np.trace(solve(old.factor, uncertainty)))
    noise_df = np.inf
    if data.squares is not None:
        squares = data.residual_squares(coefficients, effects)
        noise, noise_df = _noise(squares, data.count - fixed_df - effects_df)
        moved = max(moved, abs(noise / old.mean.noise - 1) * np.sqrt(noise_df / 2))
    mean = Draw(coefficients, effects, noise)
    return Posterior(selection, mean, marginal.roots, factor, fixed_df, noise_df, bool(moved < tolerance))


def _uncertainty(
    marginal: _Marginal, forced: np.ndarray, root: np.ndarray, bridge: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """sum_c Var(b_c) = sum_c K_c (I + A_c Var(beta) A_c') K_c', (l, l)."""
    clusters, size, _ = marginal.loadings.shape
    stacked = marginal.loadings.reshape(clusters * size, -1)
    through_forced = stacked[:, forced] @ root.T
    spread = (stacked - through_forced @ bridge) * np.sqrt(variance)
    spread[:, forced] = through_forced
    if size == 1:
        return np.reshape(marginal.roots.ravel() ** 2 @ (1 + np.einsum("ck,ck->c", spread, spread)), (1, 1))
    spread = spread.reshape(clusters, size, -1)
    inner = np.eye(size) + spread @ spread.swapaxes(1, 2)
    return (marginal.roots @ inner @ marginal.roots.swapaxes(1, 2)).sum(axis=0)


def _distance(old: np.ndarray, new: np.ndarray, roots: np.ndarray) -> float:
    """The largest change in Psi, in rough standard errors: sqrt(2 / sum_c reliability_c^2) of itself."""
    before = old @ old.T
    variances = before.diagonal()
    reliability = 1 - (roots**2).sum(axis=2) / variances
    scale = ((reliability**2).sum(axis=0) / 2 + 1) ** 0.25 / np.sqrt(variances)
    return float(np.abs((new @ new.T - before) * np.outer(scale, scale)).max())


def _noise(squares: float, df: float) -> tuple[float, float]:
    """(RSS / df, df). Degrees of freedom that the rows cannot supply come with the response's variance."""
    lent = _MIN_NOISE_DF - min(max(df, 0.0), _MIN_NOISE_DF)
    df = max(df, _MIN_NOISE_DF)
    return max((squares + lent) / df, _MIN_NOISE), df


def draw(data: Quadratic, prior: Prior, posterior: Posterior, rng: np.random.Generator) -> Draw:
    """One joint draw:

    1. which terms are in, from q(gamma)
    2. sigma^2 = its estimate * df / chi^2(df)
    3. Psi given a provisional beta, with b integrated out
    4. the included coefficients together, from N(P^-1 v, P^-1) with P = H + their prior precision
    5. each b_c from N(V_c (t_c - S_c beta) / sigma^2, V_c)
    """
    included = np.flatnonzero(rng.random(len(prior.precision)) < posterior.selection.inclusion)
    precision = np.where(prior.precision > 0, prior.precision, posterior.selection.slab_precision)[included]
    whole = data.curvature
    curvature = Curvature(whole.gram[included][:, included], whole.cross.take(included, axis=2), whole.blocks)
    data = Quadratic(curvature, data.linear[included], data.cluster_linear)
    noise, factor = posterior.draw_noise(rng), posterior.factor

    # With few clusters beta and Psi are bound closely enough to need a second exchange.
    exchanges = 0 if not prior.effect_scale else 1 + (len(whole.blocks) < _FEW_CLUSTERS)
    for exchange in range(exchanges + 1):
        marginal = _marginal(data, factor, noise)
        drawn = draw_normal(cholesky(marginal.hessian, precision), marginal.linear, rng)
        scores = data.cluster_scores(drawn) / noise
        if exchange < exchanges:
            factor = draw_factor(factor, whole.blocks / noise, scores, prior, rng)

    coefficients = np.zeros(len(prior.precision))
    coefficients[included] = drawn
    return Draw(
        coefficients, conditional_effects(marginal.roots, scores, rng.standard_normal(scores.shape)), noise
    )
