"""Choose the candidates that a model carries, so that its cost does not grow with the width of the file.

Candidates outside the working set count as excluded. Each round fits the set, scores every candidate
against the residuals in one pass, and swaps the idle for the promising.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vbmi_cli.engine.design.features import INTERCEPT
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.kernels.rows.storage import Design
from vbmi_cli.engine.model import fitting
from vbmi_cli.engine.model.fit import Fit, Selected
from vbmi_cli.engine.problem import Options, Target
from vbmi_cli.engine.selection.model_building import arrange, carry_over
from vbmi_cli.engine.tuning import TUNING

# Yields residuals (L, n) and is sent their products with the design (L, P), so that models can share a pass.
Screening = Generator[np.ndarray, np.ndarray, Fit]


@dataclass(frozen=True)
class _Pool:
    """The row terms of a model as (L, P) masks, or its cluster terms as (levels, L, P)."""

    forced: np.ndarray
    offered: np.ndarray
    size: int

    def first(self) -> np.ndarray:
        return self.forced | self.offered if self.offered.sum() <= self.size else self.forced

    def choose(self, inside: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        """The best `size` candidates and any others that are evident, with at most `size` of them new."""
        candidates, inside, evidence = np.flatnonzero(self.offered), inside.ravel(), evidence.ravel()
        new = candidates[~inside[candidates]]
        if len(new) > self.size:  # most are not worth sorting
            least = np.partition(evidence[new], -self.size)[-self.size]
            candidates = candidates[inside[candidates] | (evidence[candidates] >= least)]
        ranked = candidates[np.argsort(-evidence[candidates], kind="stable")]
        ranked = ranked[inside[ranked] | (np.cumsum(~inside[ranked]) <= self.size)]
        evident = np.count_nonzero(evidence[ranked] > TUNING.selection.evident_z)
        count = min(max(evident, self.size), TUNING.selection.max_growth * self.size)
        chosen = self.forced.copy()
        chosen.flat[ranked[:count]] = True
        return chosen


def feature_variances(design: Design, size: int, used: np.ndarray) -> np.ndarray:
    """The first features' variances (k, size) in k sets of rows, `used` (k, n); just 0 for a constant."""
    totals, squares = np.zeros((2, len(used), size))
    for rows, block in design.chunks(np.arange(size)):
        weights = used[:, rows].astype(np.float32)
        totals += weights @ block.T
        squares += weights @ np.square(block).T
    counts = used.sum(axis=1, keepdims=True)
    variances = squares / counts - (totals / counts) ** 2
    return np.where(variances > 1e-5 * squares / counts, variances, 0)


class Screen:
    """One target's candidates on one sample. `variance` is the first features', over the rows of the fit."""

    def __init__(self, target: Target, sample: Sample, options: Options, variance: np.ndarray) -> None:
        self.target, self.sample, self.options = target, sample, options
        self.variance = np.append(variance, np.ones(sample.design.size - len(variance)))
        levels = target.classes.astype(np.float32)
        counts = np.array([np.count_nonzero(sample.outcome == level) for level in levels])
        self.classes, self.intercepts, self.cuts = target.likelihood.start(levels, counts)

        varies, nesting = self.variance > 0, sample.nesting
        varies[INTERCEPT] = True
        self.random = tuple(features[varies[features]] for features in target.random)
        size = round(options.working_set * min(1 + (target.outputs - 1) / 2, 3))
        forced = np.concatenate([[INTERCEPT], target.forced, *self.random, target.scores])
        self.rows = _Pool(*self._masks_of(forced, target.offered, varies), size)

        self.fitted_units = [np.diff(sample.fit_rows.searchsorted(starts)) > 0 for starts in nesting.starts]
        self.mean_variances = np.zeros((nesting.depth, len(varies)))
        masks = np.zeros((2, nesting.depth, *self.rows.forced.shape), bool)
        for level, wanted in enumerate(zip(target.forced_means, target.offered_means, strict=True)):
            sums = nesting.totals(level, sample.sums)
            weights = self.fitted_units[level] / (sums[:, 0] * self.fitted_units[level].sum())
            second = weights / sums[:, 0] @ np.square(sums)
            self.mean_variances[level] = np.maximum(second - (weights @ sums) ** 2, 0)
            masks[:, level] = self._masks_of(*wanted, self.mean_variances[level] > 1e-11)
        self.means = _Pool(masks[0], masks[1], round(size * TUNING.selection.means_per_row_term))

    def _masks_of(
        self, forced: np.ndarray, offered: np.ndarray, varies: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        is_forced, is_offered = np.zeros((2, self.target.outputs, len(varies)), bool)
        is_forced[:, forced] = is_offered[:, offered] = True
        return is_forced & varies, is_offered & varies & ~is_forced

    def start(self) -> Fit:
        """A model that knows only the observed mean or shares."""
        fit = self._arrange(self.rows.first(), self.means.first())
        fit.estimate.coefficients[np.flatnonzero(fit.terms.features == INTERCEPT)] = self.intercepts
        fit.estimate.coefficients[len(fit.terms.features) :] = self.cuts
        return fit

    def widen(self, fit: Fit) -> Fit:
        """`fit` with the forced terms and random effects that its target has gained."""
        rows, means = self._masks(fit)
        return carry_over(fit, self._arrange(rows | self.rows.forced, means))

    def explore(self) -> Screening:
        """Fit roughly and screen, until no candidate outside the working set stands out."""
        fit = self.start()
        for _ in range(TUNING.selection.screenings if fit.prior.unseen else 0):
            fit = fit.likelihood.refit(self.sample, fit, fitting.SCREENING)[0]
            residuals = self._residuals(fit)
            row_evidence, mean_evidence = self._evidence(fit, residuals, (yield residuals))
            rows, means = self._masks(fit)
            chosen = self.rows.choose(rows, row_evidence), self.means.choose(means, mean_evidence)
            newcomers = np.concatenate([row_evidence[chosen[0] & ~rows], mean_evidence[chosen[1] & ~means]])
            # The largest of this many null z scores is about sqrt(2 ln count).
            standout = newcomers.max(initial=0) > 1 + math.sqrt(2 * math.log(fit.prior.unseen + 10))
            if not standout and self._full(rows, means):
                return fit
            fit = carry_over(fit, self._arrange(*chosen))
        return fit.likelihood.refit(self.sample, fit, fitting.SCREENING)[0]

    def finish(self, fit: Fit) -> Fit:
        """Fit to convergence, and note what is selected."""
        fit, data = fit.likelihood.refit(self.sample, fit, fitting.FIRST_FIT)
        # The score can stand in for a real predictor, so selection is judged without it.
        alone = fitting.without(fit, data, self.target.scores)
        return replace(
            fit, selected=Selected(fit.terms.keys, alone.selection.inclusion, alone.mean.coefficients)
        )

    def force_strong(self, fit: Fit) -> Fit:
        """A finished fit in which the candidates that matter most are forced, as far as there is room.

        The slab shrinks a strong term, and selection drops a weak one. Losing it biases a later estimate by
        about |z| times the share of gaps, in standard errors; holding one that is noise costs only precision.
        """
        terms, selection = fit.terms, fit.posterior.selection
        z = np.abs(selection.mean) / np.sqrt(selection.variance)
        matters = (
            (fit.prior.precision == 0)
            & (z > TUNING.selection.forced_z)
            & (z * self.target.share > TUNING.selection.forced_bias)
        )
        held = np.zeros(len(z), bool)
        held[sorted(np.flatnonzero(matters), key=lambda term: -z[term])[: self.target.may_force]] = True
        if not held.any():
            return fit
        self.rows.forced[terms.outputs, terms.features] |= held[: len(terms.features)]
        self.means.forced[terms.mean_levels, terms.mean_outputs, terms.mean_features] |= held[
            terms.row_size :
        ]
        wider = carry_over(fit, self._arrange(*self._masks(fit)))
        return replace(fit.likelihood.refit(self.sample, wider, fitting.FIRST_FIT)[0], selected=fit.selected)

    def prune(self, fit: Fit) -> Fit:
        """A finished fit without the candidates that a draw would hardly include."""
        terms, selected = fit.terms, fit.selected
        assert selected is not None
        idle = (
            np.maximum(fit.posterior.selection.inclusion, selected.inclusion)
            < TUNING.selection.idle_inclusion
        )
        if fit.prior.unseen and idle.any():
            rows, means = self._masks(fit)
            rows[terms.outputs, terms.features] = ~idle[: len(terms.features)]
            means[terms.mean_levels, terms.mean_outputs, terms.mean_features] = ~idle[terms.row_size :]
            fit = carry_over(fit, self._arrange(rows, means))
        return replace(fit, selected=selected)

    def _residuals(self, fit: Fit) -> np.ndarray:
        """(L, n), and 0 outside the fit."""
        rows = self.sample.fit_rows
        residuals = np.zeros((self.target.outputs, self.sample.design.rows), np.float32)
        for whole, own in zip(residuals, fit.likelihood.residuals(self.sample, fit, rows)[0], strict=True):
            whole[rows] = own
        return residuals

    def _full(self, *masks: np.ndarray) -> bool:
        pools = zip((self.rows, self.means), masks, strict=True)
        return all((mask & pool.offered).sum() >= min(pool.size, pool.offered.sum()) for pool, mask in pools)

    def _masks(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        terms, rows, means = fit.terms, np.zeros_like(self.rows.forced), np.zeros_like(self.means.forced)
        rows[terms.outputs, terms.features] = True
        means[terms.mean_levels, terms.mean_outputs, terms.mean_features] = True
        return rows, means

    def _evidence(
        self, fit: Fit, residuals: np.ndarray, products: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """|z| for every term: mu / s inside the set, and outside it sqrt(count) times its correlation with
        the residuals, which for a cluster term are summed within units.
        """
        terms, selection, sample = fit.terms, fit.posterior.selection, self.sample
        products = np.hstack([products, np.zeros((len(products), len(self.variance) - products.shape[1]))])
        scale = np.outer(np.einsum("ln,ln->l", residuals, residuals), self.variance)
        rows, means = np.abs(products) / np.sqrt(scale + 1e-30), np.zeros(self.means.forced.shape)
        for level in range(len(self.target.offered_means)):
            sums = sample.nesting.totals(level, sample.sums)
            totals = np.add.reduceat(residuals, sample.nesting.starts[level][:-1], axis=1, dtype=np.float64)
            totals -= (
                totals[:, self.fitted_units[level]].mean(axis=1, keepdims=True) * self.fitted_units[level]
            )
            scale = np.outer(np.square(totals).sum(axis=1), self.mean_variances[level])
            means[level] = np.abs(totals / sums[:, 0] @ sums) / np.sqrt(scale + 1e-30)
        inside = np.abs(selection.mean) / np.sqrt(selection.variance)
        rows[terms.outputs, terms.features] = inside[: len(terms.features)]
        means[terms.mean_levels, terms.mean_outputs, terms.mean_features] = inside[terms.row_size :]
        return rows, means

    def _arrange(self, rows: np.ndarray, means: np.ndarray) -> Fit:
        forced = np.concatenate([self.rows.forced[rows], self.means.forced[means]])
        unseen = int((self.rows.offered & ~rows).sum() + (self.means.offered & ~means).sum())
        target = replace(self.target, random=self.random, classes=self.classes)
        return arrange(
            target,
            self.sample.nesting,
            rows,
            means,
            len(self.cuts),
            forced,
            unseen,
            self.options,
            len(self.sample.fit_rows),
        )


def screen_together(screenings: list[Screening], design: Design, width: int) -> list[Fit]:
    """Run screenings in step, with one product of all their residuals and `width` features a round."""
    fits: dict[int, Fit] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(screenings)))
    while replies:
        asked = {}
        for place, reply in replies.items():
            try:
                asked[place] = screenings[place].send(reply)
            except StopIteration as stop:
                fits[place] = stop.value
        if not asked:
            break
        ends = np.cumsum([len(residuals) for residuals in asked.values()])
        products = design.products(np.concatenate(list(asked.values())), width)
        replies = dict(zip(asked, np.split(products, ends[:-1]), strict=True))
    return [fits[place] for place in range(len(screenings))]
