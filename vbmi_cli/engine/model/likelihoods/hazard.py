"""Cox's proportional hazards, for an outcome that takes part in its covariates' draws.

With d = 1 for an event and H the cumulative baseline hazard at a row's time, the log-likelihood is
d eta - H exp(eta), which is Poisson's. H is Breslow's estimate, made again at every step.
"""

import math
from dataclasses import replace

import numpy as np

from vbmi_cli.engine.design.quadratic import Quadratic
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.model import collapsed
from vbmi_cli.engine.model.fit import Effort, Fit, Likelihood, Parameters
from vbmi_cli.engine.model.posterior import LOGIT_SLAB, PriorScales
from vbmi_cli.engine.tuning import TUNING

_MAX_ETA = 30.0


class ProportionalHazards(Likelihood):
    """`times`, `events` and `strata` are (n,). A row whose time is NaN takes no part."""

    scales = PriorScales(LOGIT_SLAB, forced=2.5, intercept=10.0, effect=1.0)
    latent_variance = math.pi**2 / 6

    def __init__(self, times: np.ndarray, events: np.ndarray, strata: np.ndarray) -> None:
        self.times, self.strata, self.rows = times, strata, np.flatnonzero(~np.isnan(times))
        self.events = np.where(np.isnan(times), 0.0, events)
        keys, self.moments = np.unique(
            np.column_stack([strata, times])[self.rows], axis=0, return_inverse=True
        )
        self.moments = self.moments.ravel()
        self.deaths = np.bincount(self.moments, self.events[self.rows])
        self.stratum_starts = np.flatnonzero(np.diff(keys[:, 0])) + 1

    def for_rows(self, rows: np.ndarray) -> Likelihood:
        return ProportionalHazards(self.times[rows], self.events[rows], self.strata[rows])

    def extended(self, fit: Fit, rows: np.ndarray) -> Fit:
        """Another row has the H of the last of `rows` before it in its stratum."""
        if fit.baseline is None:
            return fit
        baseline, by_moment = np.zeros(len(self.events)), np.zeros(len(self.deaths))
        baseline[rows] = fit.baseline
        np.maximum.at(by_moment, self.moments, baseline[self.rows])
        steps = map(np.maximum.accumulate, np.split(by_moment, self.stratum_starts))
        baseline[self.rows] = np.concatenate(list(steps))[self.moments]
        return replace(fit, likelihood=self, baseline=baseline)

    def refit(self, sample: Sample, fit: Fit, effort: Effort) -> tuple[Fit, Quadratic]:
        terms, rows, posterior, point = fit.terms, self.rows, fit.posterior, fit.estimate
        block, random = sample.design.take(terms.features, rows), sample.design.take(terms.random, rows)
        for _ in range(effort.steps):
            baseline = self._baseline(risks := _risks(sample, fit, point, rows))
            expected = baseline[rows] * risks
            residuals = self.events[rows] - expected
            curvature = sample.linear_model(
                terms.features, terms.random, fit.response, rows, expected
            ).curvature
            by_cluster = [
                np.bincount(sample.clusters[rows], z * residuals, len(point.effects)) for z in random
            ]
            gradient = block @ residuals, np.column_stack(by_cluster)
            data = terms.complete(Quadratic.around(curvature, point[:2], gradient), sample)
            posterior = collapsed.fit(data, fit.prior, posterior, TUNING.fit.tolerance)
            goal = terms.parameters(posterior.mean, data)
            step = goal.coefficients - point.coefficients, goal.effects - point.effects
            length = curvature.length(*step)
            share = min(TUNING.fit.max_step * math.sqrt(expected.sum()) / (2 * length + 1e-9), 1.0)
            point = Parameters(point.coefficients + share * step[0], point.effects + share * step[1])
            if converged := length < TUNING.fit.tolerance * math.sqrt(
                len(step[0]) + point.effects.size / 100
            ):
                break
        return replace(fit, posterior=posterior, estimate=point, baseline=baseline, converged=converged), data

    def prepare(self, sample: Sample, fit: Fit, moving: np.ndarray | None) -> Fit:
        return fit

    def residuals(self, sample: Sample, fit: Fit, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert fit.baseline is not None
        expected = (fit.baseline[rows] * _risks(sample, fit, fit.estimate, rows))[None]
        return (self.events[rows] - expected).astype(np.float32), expected.astype(np.float32)

    def log_density(
        self, sample: Sample, fit: Fit, point: Parameters, rows: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        if fit.baseline is None:
            return np.zeros(len(rows))
        risks = _risks(sample, fit, point, rows)
        return self.events[rows] * np.log(risks) - fit.baseline[rows] * risks

    def _baseline(self, risks: np.ndarray) -> np.ndarray:
        """H, (n,): events over the risk that is left, summed over a stratum's times up to the row's."""
        parts = (
            np.split(each, self.stratum_starts) for each in (self.deaths, np.bincount(self.moments, risks))
        )
        hazards = [(deaths / left[::-1].cumsum()[::-1]).cumsum() for deaths, left in zip(*parts, strict=True)]
        baseline = np.zeros(len(self.events))
        baseline[self.rows] = np.concatenate(hazards)[self.moments]
        return baseline


def _risks(sample: Sample, fit: Fit, point: Parameters, rows: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(fit.terms.predict(point, sample, rows)[0], -_MAX_ETA, _MAX_ETA), dtype=np.float64)
