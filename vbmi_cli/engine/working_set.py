"""Choose the candidates that a model carries, so that its cost does not grow with the width of the file.

Candidates outside the working set count as excluded. Each round fits the set, scores every candidate
against the residuals in one pass, and swaps the idle for the promising.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.engine import fitting
from vbmi_cli.engine.model import Fit, Parameters, Selected, Terms
from vbmi_cli.engine.passes import variances
from vbmi_cli.engine.posterior import FLAT, PUBLISHED_SLAB, Draw, Posterior, Prior
from vbmi_cli.engine.problem import INTERCEPT, Options, Target
from vbmi_cli.engine.sample import Sample
from vbmi_cli.engine.spike_slab import Selection

_IDLE = 0.01  # an inclusion probability that does not earn a place
_EVIDENT = 2.5  # a z score that earns a place beyond the usual size
_MAX_GROWTH = 4  # the set's limit, as a multiple of its usual size
_MEANS_PER_ROW_TERM = 0.25


@dataclass(frozen=True)
class _Pool:
    """The row terms or the cluster terms of a model, as (L, features) masks."""

    forced: np.ndarray
    offered: np.ndarray
    size: int

    def first(self) -> np.ndarray:
        return self.forced | self.offered if self.offered.sum() <= self.size else self.forced

    def choose(self, inside: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        """The best `size` candidates and any others that are evident, with at most `size` of them new."""
        candidates = np.flatnonzero(self.offered)
        ranked = candidates[np.argsort(-evidence.flat[candidates], kind="stable")]
        ranked = ranked[inside.flat[ranked] | (np.cumsum(~inside.flat[ranked]) <= self.size)]
        count = np.clip(
            np.count_nonzero(evidence.flat[ranked] > _EVIDENT), self.size, _MAX_GROWTH * self.size
        )
        chosen = self.forced.copy()
        chosen.flat[ranked[:count]] = True
        return chosen


class Screen:
    """One target's candidates on one sample."""

    def __init__(self, target: Target, sample: Sample, score: int, options: Options) -> None:
        self.target, self.sample, self.score, self.options = target, sample, score, options
        used = ~np.isnan(sample.outcome)
        self.variance = variances(sample.design, used.astype(np.float32))
        self.informed = np.add.reduceat(used, sample.starts[:-1], dtype=np.int64) > 0
        levels = target.classes.astype(np.float32)
        counts = np.array([np.count_nonzero(sample.outcome == level) for level in levels])
        self.classes, self.intercepts, self.cuts = target.likelihood.start(levels, counts)
        self.outputs = target.outputs

        varies = self.variance > 0
        self.random = np.concatenate([[INTERCEPT], target.slopes[varies[target.slopes]]])
        size = round(options.working_set * min(1 + (self.outputs - 1) / 2, 3))
        forced = np.concatenate([target.forced, self.random, [score]])
        self.rows = self._pool(forced, target.offered, varies, size)
        self.rows.forced[:, INTERCEPT] = True
        means = sample.means(np.arange(len(varies)))[self.informed]
        self.centred_means = means - means.mean(axis=0)
        varies = np.abs(self.centred_means).max(axis=0) > 1e-6
        self.means = self._pool(
            target.forced_means, target.offered_means, varies, round(size * _MEANS_PER_ROW_TERM)
        )

    def _pool(self, forced: np.ndarray, offered: np.ndarray, varies: np.ndarray, size: int) -> _Pool:
        is_forced, is_offered = np.zeros((2, len(varies)), bool)
        is_forced[forced] = is_offered[offered] = True
        masks = is_forced & varies, is_offered & varies & ~is_forced
        return _Pool(np.tile(masks[0], (self.outputs, 1)), np.tile(masks[1], (self.outputs, 1)), size)

    def start(self) -> Fit:
        """A model that knows only the observed mean or shares."""
        fit = self._arrange(self.rows.first(), self.means.first())
        fit.estimate.coefficients[np.flatnonzero(fit.terms.features == INTERCEPT)] = self.intercepts
        fit.estimate.coefficients[len(fit.terms.features) :] = self.cuts
        return fit

    def explore(self, previous: Fit, rounds: int) -> Fit:
        """Fit roughly and screen, until no candidate outside the working set stands out."""
        fit = replace(previous, anchor=None)
        for _ in range(rounds if fit.prior.unseen else 0):
            fit = fit.likelihood.refit(self.sample, fit, fitting.GLANCE)[0]
            (rows, means), (row_evidence, mean_evidence) = self._masks(fit), self._evidence(fit)
            chosen = self.rows.choose(rows, row_evidence), self.means.choose(means, mean_evidence)
            newcomers = np.concatenate([row_evidence[chosen[0] & ~rows], mean_evidence[chosen[1] & ~means]])
            # The largest of this many null z scores is about sqrt(2 ln count).
            standout = newcomers.max(initial=0) > 1 + math.sqrt(2 * math.log(fit.prior.unseen + 10))
            if not standout and self._full(rows, means):
                return fit
            fit = _carry_over(fit, self._arrange(*chosen))
        return fit.likelihood.refit(self.sample, fit, fitting.GLANCE)[0]

    def finish(self, fit: Fit) -> Fit:
        """Fit to convergence, note what is selected, and shed candidates that a draw would hardly include."""
        fit, data = fit.likelihood.refit(self.sample, fit, fitting.FIRST_FIT)
        # The score can stand in for a real predictor, so selection is judged without it as well.
        terms, alone = fit.terms, fitting.without(fit, data, self.score)
        idle = np.maximum(fit.posterior.selection.inclusion, alone.selection.inclusion) < _IDLE
        if fit.prior.unseen and idle.any():
            rows, means = self._masks(fit)
            rows[terms.outputs, terms.features] = ~idle[: len(terms.features)]
            means[terms.mean_outputs, terms.mean_features] = ~idle[terms.row_size :]
            fit = _carry_over(fit, self._arrange(rows, means))
        selected = Selected(terms.keys(), alone.selection.inclusion, alone.mean.coefficients)
        return replace(fit.likelihood.sharpen(self.sample, fit), selected=selected)

    def _full(self, *masks: np.ndarray) -> bool:
        pools = zip((self.rows, self.means), masks, strict=True)
        return all((mask & pool.offered).sum() >= min(pool.size, pool.offered.sum()) for pool, mask in pools)

    def _masks(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        rows, means = np.zeros((2, *self.rows.forced.shape), bool)
        rows[fit.terms.outputs, fit.terms.features] = True
        means[fit.terms.mean_outputs, fit.terms.mean_features] = True
        return rows, means

    def _evidence(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """|z| for every term: mu / s inside the set, and outside it sqrt(count) times its correlation with
        the residuals, which for a cluster term are the random intercepts.
        """
        terms, selection = fit.terms, fit.posterior.selection
        residuals = fit.likelihood.residuals(self.sample, fit)
        scale = np.outer(np.square(residuals).sum(axis=1), self.variance)
        rows = np.abs(residuals @ self.sample.design.T) / np.sqrt(scale + 1e-30)
        intercepts = fit.posterior.mean.effects[self.informed, :: len(terms.random)]
        scale = np.outer(np.square(intercepts).mean(axis=0), np.square(self.centred_means).sum(axis=0))
        means = np.abs(intercepts.T @ self.centred_means) / np.sqrt(scale + 1e-30)
        inside = np.abs(selection.mean) / np.sqrt(selection.variance)
        rows[terms.outputs, terms.features] = inside[: len(terms.features)]
        means[terms.mean_outputs, terms.mean_features] = inside[terms.row_size :]
        return rows, means

    def _arrange(self, rows: np.ndarray, means: np.ndarray) -> Fit:
        """An unfitted model with these terms."""
        (outputs, features), (mean_outputs, mean_features) = np.nonzero(rows), np.nonzero(means)
        cuts = len(self.cuts)
        terms = Terms(features.copy(), outputs.copy(), cuts, mean_features, mean_outputs, self.random)

        slab, forced, intercept, effect = self.target.likelihood.scales
        if not self.options.collapsed and self.target.likelihood.latent_variance is None:
            slab = PUBLISHED_SLAB
        row_precision = self.rows.forced[rows] / np.where(features == INTERCEPT, intercept, forced) ** 2
        precision = np.concatenate(
            [row_precision, np.full(cuts, FLAT**-2), self.means.forced[means] / forced**2]
        )
        unseen = int((self.rows.offered & ~rows).sum() + (self.means.offered & ~means).sum())
        prior = Prior(slab, precision, len(self.random), effect if self.sample.clustered else 0.0, unseen)

        posterior = Posterior.start(prior, len(self.informed), self.outputs * len(self.random))
        estimate = Parameters(np.zeros(terms.row_size), posterior.mean.effects)
        return Fit(
            self.target.likelihood, self.target.response, terms, prior, posterior, estimate, self.classes
        )


def _carry_over(old: Fit, new: Fit) -> Fit:
    """`new`, started from what `old` knew of the terms that they share."""
    position = {key: k for k, key in enumerate(old.terms.keys())}
    source = np.array([position.get(key, -1) for key in new.terms.keys()])  # noqa: SIM118 (not a dict)

    def carried(values: np.ndarray, default: np.ndarray) -> np.ndarray:
        own = source[: len(default)]
        return np.where(own >= 0, values[own], default)

    before, blank = old.posterior.selection, new.posterior.selection
    selection = Selection(
        carried(before.inclusion, blank.inclusion),
        carried(before.mean, blank.mean),
        carried(before.variance, blank.variance),
        before.shared if (old.prior.precision == 0).any() else blank.shared,
    )
    mean = Draw(selection.coefficient_mean, old.posterior.mean.effects, old.posterior.mean.noise)
    estimate = replace(
        old.estimate, coefficients=carried(old.estimate.coefficients, new.estimate.coefficients)
    )
    posterior = replace(old.posterior, selection=selection, mean=mean)
    # With no anchor the old Hessian is replaced before use, and serves only for its clusters' weights.
    return replace(new, posterior=posterior, estimate=estimate, curvature=old.curvature)
