"""The default fit: selection with random effects and forced terms integrated out, then joint draws."""

import math
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.design.quadratic import Curvature, Quadratic
from vbmi_cli.engine.kernels.fit.coordinate_ascent import State
from vbmi_cli.engine.kernels.fit.intercept_model import SOLVES, draw_intercept_model, fit_intercept_model
from vbmi_cli.engine.kernels.rng import new_stream
from vbmi_cli.engine.model.integration import (
    Level,
    bordered,
    conditional_roots,
    integrate,
    levels_of,
    loadings,
)
from vbmi_cli.engine.model.posterior import Draw, Posterior, Prior
from vbmi_cli.engine.model.spike_slab import Selection, select
from vbmi_cli.engine.model.systems import cholesky, each_inverse_root, each_product, inverse_root, substituted
from vbmi_cli.engine.model.variance_components import draw_factors, update_factors
from vbmi_cli.engine.tuning import TUNING

_FEW_TERMS = 200  # with more, LAPACK gains more than its calls cost


class _Coefficients(NamedTuple):
    """The forced terms E first, and then the candidates, which see the Hessian H - B'B."""

    point: np.ndarray  # (-E[beta], 1)
    df: float  # their effective number
    root: np.ndarray  # K with K'K = (H_EE + their prior precision)^-1
    shared: np.ndarray  # B = K H_E., with the linear term last
    deviations: np.ndarray  # of the candidates

    def whitened(self, loadings: np.ndarray) -> np.ndarray:
        """A with A A' = D Var(beta) D', for D = `loadings` (units, l, q + 1)."""
        flat, f = loadings.reshape(-1, len(self.point)), len(self.root)
        forced = flat[:, :f] @ self.root.T
        free = (flat[:, f:-1] - forced @ self.shared[:, :-1]) * self.deviations
        return np.concatenate([forced, free], axis=1).reshape(*loadings.shape[:2], -1)


def is_usual(prior: Prior, posterior: Posterior) -> bool:
    """Whether `kernels.fit.intercept_model` serves, which takes a fifth of the time."""
    return (
        prior.varying.size == 1
        and prior.varying.item() == bool(posterior.factors.item())
        and len(prior.precision) <= _FEW_TERMS
    )


def fit(
    data: Quadratic, prior: Prior, start: Posterior, tolerance: float, rounds: int = TUNING.fit.max_rounds
) -> Posterior:
    """Alternate selection and variance components until neither moves by `tolerance` standard errors."""
    if not is_usual(prior, start):
        return _fit_any(data, prior, start, tolerance, rounds)
    squares, state = math.nan if data.squares is None else data.squares, start.selection.state()
    priors = prior.precision, prior.selecting, (prior.effect_scale, prior.boundary)
    coefficients, effects, roots, factor, noise, fixed_df, noise_df, moved = fit_intercept_model(
        data.arrays,
        squares,
        data.rows,
        *priors,
        state,
        (start.factors.item(), start.mean.noise),
        tolerance,
        rounds,
    )
    if not math.isfinite(moved + fixed_df + factor + noise):
        raise np.linalg.LinAlgError("a precision is not positive definite")
    mean, factors = Draw(coefficients, effects, noise), np.array(factor, ndmin=3)
    return Posterior(Selection.from_state(state), mean, roots, factors, fixed_df, noise_df, moved < tolerance)


def _fit_any(data: Quadratic, prior: Prior, start: Posterior, tolerance: float, rounds: int) -> Posterior:
    forced, free = prior.precision.nonzero()[0], (prior.precision == 0).nonzero()[0]
    order, (every, shared), factors = (
        np.concatenate([forced, free]),
        start.selection.state(),
        start.factors.copy(),
    )
    system, precision, state = (
        bordered(data, order),
        prior.precision[forced],
        (every.take(free, axis=1), shared),
    )
    noise, noise_df, max_step, last = start.mean.noise, math.inf, TUNING.fit.max_psi_step, math.inf
    for _ in range(rounds):
        levels = levels_of(system, prior.tree, factors / math.sqrt(noise))
        hessian = integrate(system.gram, levels)
        terms = _fit_terms(hessian / noise, precision, prior, state, tolerance)
        effects, covariance, effects_df, moved = _fit_effects(levels, terms, prior, factors, noise, max_step)
        if data.squares is not None:
            left = _residual_squares(system, terms.point, effects)
            before, (noise, noise_df) = noise, _noise(left, data.rows - terms.df - effects_df)
            moved = max(moved, abs(noise / before - 1) * math.sqrt(noise_df / 2))
        if not math.isfinite(moved + terms.df):
            raise np.linalg.LinAlgError("the variances are not finite")
        if moved < tolerance:
            break
        max_step, last = max_step / 2 if moved > last else max_step, moved
    coefficients = np.empty(len(order))
    coefficients[order], every[:, free] = -terms.point[:-1], state[0]
    if effects is None or covariance is None:
        mean, roots = Draw(coefficients, np.zeros(data.cluster_linear.shape), noise), 0 * system.blocks
    else:
        mean = Draw(coefficients, effects[:, :, 0], noise)
        roots = (
            levels[0].roots
            if len(levels) == 1
            else each_product(covariance, each_inverse_root(covariance, 1e-12).mT)
        )
        roots = roots * math.sqrt(noise)
    selection, integrated = Selection.from_state((every, shared)), (hessian, order.argsort())
    return Posterior(selection, mean, roots, factors, terms.df, noise_df, moved < tolerance, integrated)


def _fit_terms(
    hessian: np.ndarray, precision: np.ndarray, prior: Prior, state: State, tolerance: float
) -> _Coefficients:
    """For a `bordered` Hessian and the forced terms' prior `precision`. Updates the candidates' `state`."""
    f, (theta, mu, s2) = len(precision), state[0]
    root = inverse_root(hessian[:f, :f], precision)
    shared = root @ hessian[:f, f:]
    rest, point = hessian[f:, f:] - shared.T.dot(shared), np.ones(len(hessian))
    select(rest, rest[-1, :-1], np.zeros(len(mu)), prior.selecting, state, tolerance, SOLVES)
    means, variances = theta * mu, theta * (s2 + (1 - theta) * mu * mu)
    point[f:-1] = -means
    point[:f] = -shared.dot(point[f:]).dot(root)
    df = f - np.vdot(root * precision, root) + variances.dot(rest.diagonal()[:-1])
    return _Coefficients(point, float(df), root, shared, np.sqrt(variances))


def _fit_effects(
    levels: list[Level],
    terms: _Coefficients,
    prior: Prior,
    factors: np.ndarray,
    noise: float,
    max_step: float,
) -> tuple[np.ndarray | None, np.ndarray | None, float, float]:
    """Each cluster's summed effects (C, l, 1) and their Var(. | beta) / sigma^2, if there are any; their
    degrees of freedom; and how far Psi moved. Its `factors` are updated.
    """
    effects: np.ndarray | None = None
    covariance, df, moved = None, 0.0, 0.0
    for depth, level in enumerate(levels):
        inherited = None if effects is None else effects[level.parents]
        own = each_product(level.variances, level.scores(terms.point, inherited))
        effects = own if inherited is None else own + inherited
        variances, covariance = level.covariances(covariance)
        if (blocks := prior.blocks[depth]) is None:
            continue
        slopes, share = loadings(levels, depth)
        uncertainty = share * blocks.squares(terms.whitened(slopes))
        uncertainty += noise * variances.sum(axis=0).take(blocks.entries)
        moments = blocks.squares(own), uncertainty, noise * blocks.of_each(level.variances)
        new, own_df, distance = update_factors(factors[depth].take(blocks.entries), *moments, prior, max_step)
        factors[depth].put(blocks.entries, new)
        df, moved = df + own_df, max(distance, moved)
    return effects, covariance, df, moved


def _residual_squares(system: Curvature, point: np.ndarray, effects: np.ndarray | None) -> float:
    squares = point.dot(system.gram.dot(point))
    if effects is not None:
        scores = system.cross.reshape(-1, len(point)).dot(point)
        squares += effects.ravel().dot(each_product(system.blocks, effects).ravel() - 2 * scores)
    return max(float(squares), 0.0)


def _noise(squares: float, df: float) -> tuple[float, float]:
    """(RSS / df, df). Degrees of freedom that the rows cannot supply come with the response's variance."""
    least = TUNING.fit.min_noise_df
    lent, df = least - min(max(df, 0.0), least), max(df, least)
    return max((squares + lent) / df, TUNING.fit.min_noise), df


def draw(data: Quadratic, prior: Prior, posterior: Posterior, rng: np.random.Generator) -> Draw:
    """One joint draw:

    1. which terms are in, from q(gamma)
    2. sigma^2 = its estimate * df / chi^2(df)
    3. each level's Psi, given a provisional beta and the effects of the levels outside it
    4. the included coefficients together, from N(P^-1 v, P^-1) with P = H + their prior precision
    5. the effects given those, from the outermost level in
    """
    selection, noise = posterior.selection, posterior.draw_noise(rng)
    slab = selection.shared.shape / selection.shared.rate
    sizes = [len(units) for units, blocks in zip(prior.tree, prior.blocks, strict=True) if blocks]
    # With few units, beta and Psi are so bound as to need two.
    exchanges = 1 + (sizes[0] < TUNING.fit.few_clusters) if sizes else 0
    if not is_usual(prior, posterior):
        return _draw_any(data, prior, posterior, slab, noise, exchanges, rng)
    shocks = rng.standard_normal((exchanges + 1) * len(data.linear) + len(data.cluster_linear))
    model = selection.inclusion, prior.precision, slab, prior.effect_scale, posterior.factors.item(), noise
    coefficients, effects, is_definite = draw_intercept_model(
        data.arrays, *model, exchanges, shocks, new_stream(rng)
    )
    if not is_definite:
        raise np.linalg.LinAlgError("a precision is not positive definite")
    return Draw(coefficients, effects, noise)


def _draw_any(
    data: Quadratic,
    prior: Prior,
    posterior: Posterior,
    slab: float,
    noise: float,
    exchanges: int,
    rng: np.random.Generator,
) -> Draw:
    """In units of sigma."""
    selection = posterior.selection
    terms, sigma = (rng.random(len(data.linear)) < selection.inclusion).nonzero()[0], math.sqrt(noise)
    precision = prior.precision[terms]
    precision[precision == 0] = slab
    system, factors, point = (
        bordered(data, terms),
        posterior.factors / sigma,
        np.full(len(terms) + 1, 1 / sigma),
    )
    for left in range(exchanges, -1, -1):
        levels = levels_of(system, prior.tree, factors)
        if left == exchanges and posterior.integrated:  # Psi is still the fit's
            whole, places = posterior.integrated
            places = np.append(places[terms], -1)
            hessian = whole.take(places, axis=0).take(places, axis=1)
        else:
            hessian = integrate(system.gram, levels)
        lower = cholesky(hessian[:-1, :-1], noise * precision)
        point[:-1] = -substituted(lower, hessian[-1, :-1] / sigma, rng.standard_normal(len(terms)))
        effects: np.ndarray | None = None
        for depth, level in enumerate(levels):
            inherited = None if effects is None else effects[level.parents]
            scores, roots = level.scores(point, inherited), level.roots
            if left and (blocks := prior.blocks[depth]):
                old, scale = factors[depth].take(blocks.entries), prior.effect_scale / sigma
                factors[depth].put(blocks.entries, draw_factors(old, level, scores, blocks, scale, rng))
                if depth + 1 == len(levels):
                    break
                roots = conditional_roots(level.blocks, factors[depth])
            own = each_product(roots, each_product(roots.mT, scores) + rng.standard_normal(scores.shape))
            effects = own if inherited is None else own + inherited
    coefficients = np.zeros(len(data.linear))
    coefficients[terms] = -sigma * point[:-1]
    drawn = np.zeros(data.cluster_linear.shape) if effects is None else sigma * effects[:, :, 0]
    return Draw(coefficients, drawn, noise)
