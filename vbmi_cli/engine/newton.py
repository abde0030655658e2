"""Newton steps with a cached Hessian, for a log-likelihood that is not quadratic."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vbmi_cli.engine import collapsed
from vbmi_cli.engine.compiled import kernel, long_kernel, routine
from vbmi_cli.engine.fitting import TOLERANCE
from vbmi_cli.engine.matrices import add
from vbmi_cli.engine.model import Effort, Fit, Parameters, Settled
from vbmi_cli.engine.posterior import Posterior
from vbmi_cli.engine.quadratic import Curvature, Quadratic, norm, plus_curved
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

Point = tuple[np.ndarray, np.ndarray]  # coefficients and effects


class Gradient(NamedTuple):
    fixed: np.ndarray  # for the row coefficients
    random: np.ndarray  # for the effects, (C, l)
    residuals: np.ndarray | None  # for the linear predictors, (L, m), until some rows are settled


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
            thinned = None
            if (
                attempt < effort.rough_steps
                and slope.residuals is not None
                and len(sample.fit_rows) > 2 * size
            ):
                thinned = thinned_rows(sample.fit_rows, slope.residuals, size)
            curvature, anchor = likelihood.curvature(sample, fit, point, spread, thinned), point
        linear = plus_curved(curvature, point.coefficients, point.effects, slope.fixed, slope.random)
        data = fit.terms.complete(Quadratic(curvature, *linear), sample)
        posterior = collapsed.fit(data, fit.prior, posterior, TOLERANCE)
        goal = fit.terms.parameters(posterior.mean, data)

        measures = measure_step(
            curvature, point[:2], anchor[:2], goal[:2], len(fit.terms.random), fit.terms.cuts
        )
        information, length, drift, jump, room = measures
        error = length * (drift + effort.hessian_error) / math.sqrt(1 + point.effects.size / 100)
        share = min(_MAX_STEP * information / max(length, 1e-9), _MAX_JUMP / max(jump, 1e-9), room)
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


@kernel
def measure_step(
    curvature: Curvature, start: Point, anchor: Point, end: Point, width: int, cuts: int
) -> tuple[float, float, float, float, float]:
    """Of a step from `start` to `end`:

    1. the root of the sum of the rows' weights, which turns a length into a change of the linear predictor
    2. its length in the Hessian's norm
    3. that change of the linear predictor, from the `anchor` to its end
    4. its largest change in one coefficient, or half that in an informed effect
    5. how much of it leaves every gap between cuts at least a third of its size
    """
    information = jump = shrinkage = 0.0
    for c in range(len(end[1])):
        for i in range(end[1].shape[1]):
            information += (curvature.blocks[c, i, i] + 1e-9) * (i % width == 0)
            jump = max(jump, abs(end[1][c, i] - start[1][c, i]) * (curvature.blocks[c, i, i] > 0) / 2)
    before = after = 0.0
    for k in range(len(end[0])):
        jump = max(jump, abs(end[0][k] - start[0][k]))
        if k >= len(end[0]) - cuts:
            shrinkage = max(shrinkage, 1 - (end[0][k] - after) / (start[0][k] - before))
            before, after = start[0][k], end[0][k]
    length, drift = _distance(curvature, start, end), _distance(curvature, anchor, end)
    return math.sqrt(information), length, drift / math.sqrt(information), jump, 2 / 3 / max(shrinkage, 1e-9)


@routine
def _distance(curvature: Curvature, start: Point, end: Point) -> float:
    coefficients, effects = end[0].copy(), end[1].copy()
    add(coefficients, start[0], -1.0)
    add(effects.ravel(), start[1].ravel(), -1.0)
    return math.sqrt(max(norm(curvature, coefficients, effects), 0.0))


def _between(start: Parameters, end: Parameters, share: float) -> Parameters:
    coefficients = start.coefficients + share * (end.coefficients - start.coefficients)
    return Parameters(coefficients, start.effects + share * (end.effects - start.effects))


@long_kernel
def thinned_rows(rows: np.ndarray, residuals: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """About `size` of the rows for a rough Hessian, systematically drawn, and their weights: 1 / chance.

    Half of a row's chance follows its residuals (L, m), which keeps the rare answers and the rows like them.
    """
    chances = np.full(len(rows), size / (2 * len(rows)), np.float32)
    for own in residuals:
        whole = np.float32(1e-20)
        for i in range(len(rows)):
            whole += abs(own[i])
        scale = np.float32(size / (2 * len(residuals) * whole))
        for i in range(len(rows)):
            chances[i] += scale * abs(own[i])
    kept, weights = np.empty(size + 2, np.int64), np.empty(size + 2, np.float32)
    reached, count = 0.0, 0
    for i in range(len(rows)):
        chance = min(float(chances[i]), 1.0)
        kept[count], weights[count] = rows[i], 1 / chance
        reached += chance
        count = min(int(reached), size + 1)
    return kept[:count], weights[:count]
