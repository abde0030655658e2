"""Newton steps with a cached Hessian, for a log-likelihood that is not quadratic."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vbmi_cli.engine import collapsed
from vbmi_cli.engine.fitting import TOLERANCE
from vbmi_cli.engine.model import Effort, Fit, Parameters, Settled
from vbmi_cli.engine.posterior import Posterior
from vbmi_cli.engine.quadratic import Curvature, Quadratic
from vbmi_cli.engine.sample import Sample

if TYPE_CHECKING:
    from vbmi_cli.engine.likelihoods.categorical import Categorical

_MAX_STEP = 1.0  # root mean square change of the linear predictor in one step
_MAX_JUMP = 2.5  # change of any one coefficient in one step
_MAX_DRIFT = 0.2  # the same distance from where the cached Hessian was computed
_MAX_HALVINGS = 6
_SLACK = 5.0  # in log-likelihood: what the prior, or a change in the spread, may account for
_MAX_SPREAD = 2.0
_ROUGH_ROWS = 3000  # far from the optimum, a Hessian from this many rows will do


class Gradient(NamedTuple):
    fixed: np.ndarray  # for the row coefficients
    random: np.ndarray  # for the effects, (C, l)
    residuals: np.ndarray  # for the linear predictors, (L, m)


def refit(likelihood: "Categorical", sample: Sample, fit: Fit, effort: Effort) -> tuple[Fit, Quadratic]:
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
            size = max(_ROUGH_ROWS, 15 * slope.fixed.size + 5 * slope.random.size)
            thinned = _thinned(sample, slope.residuals, size) if attempt < effort.rough_steps else None
            curvature, anchor = likelihood.curvature(sample, fit, point, spread, thinned), point
        fixed, random = curvature.times(point.coefficients, point.effects)
        data = fit.terms.complete(Quadratic(curvature, slope.fixed + fixed, slope.random + random), sample)
        posterior = collapsed.fit(data, fit.prior, posterior, TOLERANCE)
        goal = fit.terms.parameters(posterior.mean, data)

        information = math.sqrt(_information(fit, curvature).sum())
        length, jump = _distance(curvature, point, goal)
        drift = length if anchor is point else _distance(curvature, anchor, goal)[0]
        drift /= information
        error = length * (drift + effort.hessian_error) / math.sqrt(1 + point.effects.size / 100)
        share = min(
            _MAX_STEP * information / max(length, 1e-9), _MAX_JUMP / max(jump, 1e-9), _room(fit, point, goal)
        )
        if share >= 1 and error < 0.5 and jump < 0.5 and drift < _MAX_DRIFT:
            point, converged = goal, posterior.converged
            break

        # A fit that has not settled by now is probably cycling between two selections.
        share = min(share, 1.0 if attempt < 12 else 0.5)
        spread = spread_of(fit, posterior, curvature)
        point, slope, settled, shortened = _step(
            likelihood, sample, fit, point, slope, _between(point, goal, share), spread, share * length**2
        )
        if shortened or drift > _MAX_DRIFT or jump > 0.5 or attempt >= 3:
            anchor = None
    fit = replace(fit, posterior=posterior, estimate=point, curvature=curvature, anchor=anchor)
    return replace(fit, converged=converged, settled=settled), data


def _step(
    likelihood: "Categorical",
    sample: Sample,
    fit: Fit,
    start: Parameters,
    slope: Gradient,
    end: Parameters,
    spread: np.ndarray,
    pull: float,
) -> tuple[Parameters, Gradient, Settled | None, bool]:
    """Go from `start` to `end`, or less far if the likelihood turns out much steeper than its Hessian said.

    Rows predicted with near certainty have no curvature until a step carries them to the wrong side. Along
    the step the log-likelihood's slope should fall by at most `pull`; falling by twice that is an overshoot.
    """
    for halvings in range(_MAX_HALVINGS):
        arrival, settled = likelihood.slope(sample, fit, end, spread)
        fall = (slope.fixed - arrival.fixed) @ (end.coefficients - start.coefficients)
        fall += np.vdot(slope.random - arrival.random, end.effects - start.effects)
        if fall < 2 * pull + _SLACK or halvings == _MAX_HALVINGS - 1:
            break
        end, pull = _between(start, end, 0.5), pull / 2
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
    spread = np.minimum(np.sqrt(np.abs(variance) + posterior.fixed_df / information.sum()), _MAX_SPREAD)
    if size > width:
        bits = np.arange(clusters)[:, None] & np.arange(size // width)
        spread *= 1 - 2 * (sum(bits >> shift for shift in range(size.bit_length())) & 1)
    return spread


def _distance(curvature: Curvature, start: Parameters, end: Parameters) -> tuple[float, float]:
    """A step's length in the Hessian's norm, and its largest change in one coefficient or informed effect."""
    coefficients, effects = end.coefficients - start.coefficients, end.effects - start.effects
    informed = curvature.blocks.diagonal(axis1=1, axis2=2) > 0
    largest = max(np.abs(coefficients).max(), np.abs(effects * informed).max() / 2)
    return math.sqrt(max(curvature.norm(coefficients, effects), 0.0)), float(largest)


def _room(fit: Fit, start: Parameters, end: Parameters) -> float:
    """How much of a step leaves every gap between cuts at least a third of its size."""
    if not fit.terms.cuts:
        return math.inf
    shrinkage = 1 - np.diff(fit.terms.cut_points(end)) / np.diff(fit.terms.cut_points(start))
    return 2 / 3 / max(float(shrinkage.max()), 1e-9)


def _between(start: Parameters, end: Parameters, share: float) -> Parameters:
    coefficients = start.coefficients + share * (end.coefficients - start.coefficients)
    return Parameters(coefficients, start.effects + share * (end.effects - start.effects))


def _thinned(sample: Sample, residuals: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray] | None:
    """About `size` rows for a rough Hessian, and their weights: 1 / chance.

    Half of a row's chance follows its residuals, which keeps the rare answers and the rows like them.
    """
    if (count := len(sample.fit_rows)) <= 2 * size:
        return None
    surprise = np.abs(residuals)
    shares = np.dot(1 / (len(surprise) * surprise.sum(axis=1) + 1e-20), surprise) + np.float32(1 / count)
    chance = np.minimum(np.float32(size / 2) * shares, 1)
    ends = chance.cumsum(dtype=np.float64)
    kept = ends.searchsorted(np.arange(1, int(ends[-1]) + 1))
    return sample.fit_rows[kept], 1 / chance[kept]
