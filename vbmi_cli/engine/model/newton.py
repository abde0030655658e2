"""Newton steps with a cached Hessian, for a log-likelihood that is not quadratic."""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from vbmi_cli.engine.design.quadratic import Curvature, Quadratic
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.kernels.rows.derivatives import thinned_rows
from vbmi_cli.engine.model import collapsed
from vbmi_cli.engine.model.fit import Effort, Fit, FixedRows, Parameters
from vbmi_cli.engine.model.posterior import Posterior
from vbmi_cli.engine.tuning import TUNING


class Gradient(NamedTuple):
    fixed: np.ndarray  # for the row coefficients
    random: np.ndarray  # for the effects, (C, l)
    residuals: np.ndarray | None  # for the linear predictors, (L, padded m), until some rows are settled


class Differentiable(Protocol):
    """What Newton's method needs of a likelihood. `spread` (C, L) is the linear predictors' posterior one."""

    def slope(
        self, sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray
    ) -> tuple[Gradient, FixedRows | None]: ...

    def curvature(
        self,
        sample: Sample,
        fit: Fit,
        point: Parameters,
        spread: np.ndarray,
        thinned: tuple[np.ndarray, np.ndarray] | None,
    ) -> Curvature: ...


def refit(likelihood: Differentiable, sample: Sample, fit: Fit, effort: Effort) -> tuple[Fit, Quadratic]:
    """Expand the log-likelihood at the present estimate, fit that quadratic, step, and repeat.

    Between two visits only a few cells change, so one gradient and the cached Hessian usually do. The error
    left by a step is about its length times the Hessian's relative error, which is the distance, in the
    linear predictor, from where the Hessian was computed. While one step will do, each visit expands at
    the same point, where the gradient of the settled rows is known.
    """
    point, posterior, curvature, anchor = fit.estimate, fit.posterior, fit.curvature, fit.anchor
    converged = False
    if fit.settled:
        point, spread = fit.settled.point, fit.settled.weights
    else:
        spread = spread_of(fit, posterior, curvature)
    slope, settled = likelihood.slope(sample, fit, point, spread)
    for attempt in range(effort.steps):
        if curvature is None or anchor is None:
            size = max(TUNING.fit.rough_hessian_rows, 15 * slope.fixed.size + 5 * slope.random.size)
            thinned = None
            if (
                attempt < effort.rough_steps
                and slope.residuals is not None
                and len(sample.fit_rows) > 2 * size
            ):
                thinned = thinned_rows(sample.fit_rows, slope.residuals, size)
            curvature, anchor = likelihood.curvature(sample, fit, point, spread, thinned), point
        data = fit.terms.complete(Quadratic.around(curvature, point[:2], slope[:2]), sample)
        posterior = collapsed.fit(data, fit.prior, posterior, effort.tolerance)
        goal = fit.terms.parameters(posterior.mean, data)

        information, length, drift, jump, cuts_allow = measure_step(fit, curvature, point, anchor, goal)
        error = length * (drift + effort.hessian_error) / math.sqrt(1 + point.effects.size / 100)
        share = min(
            TUNING.fit.max_step * information / max(length, 1e-9),
            TUNING.fit.max_jump / max(jump, 1e-9),
            cuts_allow,
        )
        if share >= 1 and error < 0.5 and jump < 0.5 and drift < TUNING.fit.max_drift:
            point, converged = goal, posterior.converged
            break

        # A fit that has not settled by now is probably cycling between two selections.
        share = min(share, 1.0 if attempt < 12 else 0.5)
        spread = spread_of(fit, posterior, curvature)
        point, slope, settled, shortened = _step(
            likelihood, sample, fit, point, slope, _between(point, goal, share), spread, share * length**2
        )
        if shortened or drift > TUNING.fit.max_drift or jump > 0.5 or attempt >= 3:
            anchor = None
    fit = replace(
        fit,
        posterior=posterior,
        estimate=point,
        curvature=curvature,
        anchor=anchor,
        converged=converged,
        settled=settled,
    )
    return fit, data


def measure_step(
    fit: Fit, curvature: Curvature, start: Parameters, anchor: Parameters, end: Parameters
) -> tuple[float, float, float, float, float]:
    """Of a step from `start` to `end`:

    1. the root of the sum of the rows' weights, which turns a length into a change of the linear predictor
    2. its length in the Hessian's norm
    3. that change of the linear predictor, from the `anchor` to its end
    4. its largest change in one coefficient, or half that in an informed effect
    5. how much of it leaves every gap between cuts at least a third of its size
    """
    fixed, random = end.coefficients - start.coefficients, end.effects - start.effects
    information = math.sqrt(_information(fit, curvature).sum())
    length = drift = curvature.length(fixed, random)
    if anchor is not start:
        drift = curvature.length(end.coefficients - anchor.coefficients, end.effects - anchor.effects)
    informed = curvature.blocks.diagonal(0, 1, 2) > 0
    jump, shrinkage = max(np.abs(fixed).max(), np.abs(random * informed).max() / 2), 1e-9
    if fit.terms.cuts:
        before, after = fit.terms.cut_points(start), fit.terms.cut_points(end)
        shrinkage = max(1 - ((after[1:] - after[:-1]) / (before[1:] - before[:-1])).min(), shrinkage)
    return information, length, drift / information, float(jump), 2 / 3 / shrinkage


def _step(
    likelihood: Differentiable,
    sample: Sample,
    fit: Fit,
    start: Parameters,
    slope: Gradient,
    end: Parameters,
    spread: np.ndarray,
    expected_fall: float,
) -> tuple[Parameters, Gradient, FixedRows | None, bool]:
    """Go from `start` to `end`, or less far if the likelihood turns out much steeper than its Hessian said.

    Rows predicted with near certainty have no curvature until a step carries them to the wrong side. Along
    the step the log-likelihood's slope should fall by `expected_fall`; twice that is an overshoot.
    """
    for halvings in range(TUNING.fit.max_halvings):
        arrival, settled = likelihood.slope(sample, fit, end, spread)
        fall = (slope.fixed - arrival.fixed) @ (end.coefficients - start.coefficients)
        fall += np.vdot(slope.random - arrival.random, end.effects - start.effects)
        if fall < 2 * expected_fall + TUNING.fit.overshoot_slack or halvings == TUNING.fit.max_halvings - 1:
            break
        end, expected_fall = _between(start, end, 0.5), expected_fall / 2
    return end, arrival, settled, halvings > 0


def _information(fit: Fit, curvature: Curvature) -> np.ndarray:
    """The sum of the rows' weights, for each cluster and linear predictor, (C, L)."""
    return curvature.blocks.diagonal(axis1=1, axis2=2)[:, :: len(fit.terms.random)] + 1e-9


def spread_of(fit: Fit, posterior: Posterior, curvature: Curvature | None) -> np.ndarray:
    """The posterior standard deviation of a row's linear predictor, by cluster, (C, L).

    Its square is tr(N_c V_c) / N_c[0, 0] from the effects, plus df / information from the coefficients.
    Signs follow a Hadamard matrix, so that the linear predictors' shifts are uncorrelated over clusters.
    """
    clusters, size, _ = posterior.effect_roots.shape
    width = len(fit.terms.random)
    if curvature is None:
        return np.zeros((clusters, size // width))
    information, roots = _information(fit, curvature), posterior.effect_roots
    if width == 1:
        variance = (roots**2).sum(axis=2)
    else:
        products = (roots @ roots.swapaxes(1, 2) * curvature.blocks).reshape(
            clusters, -1, width, size // width, width
        )
        variance = np.einsum("ckikj->ck", products) / information
    spread = np.minimum(
        np.sqrt(np.abs(variance) + posterior.fixed_df / information.sum()), TUNING.fit.max_spread
    )
    if size > width:
        bits = np.arange(clusters)[:, None] & np.arange(size // width)
        spread *= 1 - 2 * (sum(bits >> shift for shift in range(size.bit_length())) & 1)
    return spread


def _between(start: Parameters, end: Parameters, share: float) -> Parameters:
    coefficients = start.coefficients + share * (end.coefficients - start.coefficients)
    return Parameters(coefficients, start.effects + share * (end.effects - start.effects))
