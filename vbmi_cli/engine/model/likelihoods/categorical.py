"""What the categorical likelihoods share: the gradient and Hessian that Newton steps need.

Both are averaged over eta +- spread, a two-point rule for their expectation under q. Taken at the mean alone
they would overstate rare shares and understate the variance between small clusters.
"""

import math
from dataclasses import replace

import numpy as np

from vbmi_cli.engine.design.quadratic import Curvature, Quadratic
from vbmi_cli.engine.design.sample import Sample, symmetric
from vbmi_cli.engine.kernels.rows.cross_products import cross_products
from vbmi_cli.engine.kernels.rows.derivatives import Derivatives, derivatives
from vbmi_cli.engine.kernels.rows.matvec import scores
from vbmi_cli.engine.kernels.rows.probabilities import class_probabilities
from vbmi_cli.engine.model import fitting, newton
from vbmi_cli.engine.model.fit import Effort, Fit, FixedRows, Likelihood, Parameters
from vbmi_cli.engine.model.newton import Gradient
from vbmi_cli.engine.model.posterior import LOGIT_SLAB, PriorScales

# Relative to the diagonal: more than float32 sums can be out by, so the Hessian stays positive definite.
_HESSIAN_RIDGE = 1e-5


class Categorical(Likelihood):
    scales = PriorScales(LOGIT_SLAB, forced=1.25, intercept=10.0, effect=1.5)
    latent_variance = math.pi**2 / 3

    def refit(self, sample: Sample, fit: Fit, effort: Effort) -> tuple[Fit, Quadratic]:
        return newton.refit(self, sample, fit, effort)

    def prepare(self, sample: Sample, fit: Fit, moving: np.ndarray | None) -> Fit:
        spread = newton.spread_of(fit, fit.posterior, fit.curvature)
        fit = replace(fit, curvature=self.curvature(sample, fit, fit.estimate, spread), anchor=fit.estimate)
        # Pruning has moved the optimum. Otherwise every chain would have to take these steps.
        fit = self.refit(sample, fit, fitting.VISIT)[0]
        if moving is None:
            return fit
        spread = newton.spread_of(fit, fit.posterior, fit.curvature)
        return replace(fit, settled=self.settle(sample, fit, fit.estimate, spread, moving))

    def settle(
        self, sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray, moving: np.ndarray
    ) -> FixedRows:
        assert fit.curvature is not None
        slope = self.gradient(sample, fit, point, spread, sample.rest(moving), whole=True)
        return FixedRows(moving, Quadratic(fit.curvature, slope.fixed, slope.random), spread, point)

    def slope(
        self, sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray
    ) -> tuple[Gradient, FixedRows | None]:
        """The gradient of all the rows, and the settled rows' part of it."""
        if (settled := fit.settled) is None:
            return self.gradient(sample, fit, point, spread, sample.fit_rows, whole=True), None
        if point is not settled.point:
            settled = self.settle(sample, fit, point, spread, settled.moving)
        fixed, random, residuals = self.gradient(sample, fit, point, spread, settled.moving)
        rest = settled.quadratic
        return Gradient(fixed + rest.linear, random + rest.cluster_linear, residuals), settled

    def residuals(self, sample: Sample, fit: Fit, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = newton.spread_of(fit, fit.posterior, fit.curvature)
        residuals, weights, _ = _derivatives(sample, fit, fit.estimate, spread, rows)
        return residuals[:, : len(rows)], weights.diagonal[:, : len(rows)]

    def probabilities(self, sample: Sample, fit: Fit, point: Parameters, rows: np.ndarray) -> np.ndarray:
        """Of the classes, (K, m)."""
        free_cuts = point.coefficients[len(fit.terms.features) :]
        return class_probabilities(fit.terms.predict(point, sample, rows), free_cuts)

    def log_density(
        self, sample: Sample, fit: Fit, point: Parameters, rows: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        shares = self.probabilities(sample, fit, point, rows)
        return np.log((shares * (y == fit.classes[:, None])).sum(axis=0) + 1e-300)

    def gradient(
        self,
        sample: Sample,
        fit: Fit,
        point: Parameters,
        spread: np.ndarray,
        rows: np.ndarray,
        whole: bool = False,
    ) -> Gradient:
        """Of some rows; and if `whole`, of all the fit's terms that are in the cuts alone."""
        residuals, _, by_cut = _derivatives(sample, fit, point, spread, rows)
        fixed, random = scores(sample.design, sample.clusters, fit.terms.predictor(point), rows, residuals)
        fixed[len(fit.terms.features) :] = by_cut
        if fit.terms.cuts and whole:
            widening = _middle_counts(sample, fit) / np.expm1(np.diff(fit.terms.cut_points(point)))
            fixed[-fit.terms.cuts :] += widening - np.append(widening[1:], 0)
        return Gradient(fixed, random, residuals if fit.settled is None else None)

    def curvature(
        self,
        sample: Sample,
        fit: Fit,
        point: Parameters,
        spread: np.ndarray,
        thinned: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Curvature:
        """Minus the Hessian of the row coefficients and effects, O(n q^2); or from some weighted rows."""
        rows, scales = thinned or (sample.fit_rows, np.ones(len(sample.fit_rows), np.float32))
        terms, cuts, q = fit.terms, fit.terms.cut_points(point), len(fit.terms.features)
        _, weights, by_cut = _derivatives(sample, fit, point, spread, rows, scales)
        model = terms.features, terms.outputs, terms.random
        gram, cross = cross_products(sample.design, sample.clusters, *model, rows, weights)
        if terms.cuts:
            gaps, places = cuts[1:] - cuts[:-1], np.arange(q, len(gram))
            stiffness = _middle_counts(sample, fit) * np.exp(-gaps) / np.expm1(-gaps) ** 2
            gram[places, places] = by_cut + stiffness + np.append(stiffness[1:], 0)
            gram[places[1:], places[:-1]] = -stiffness[1:]
        # Every random effect has a fixed term on the same feature, so N_c is some of the columns of S_c.
        blocks = cross.take(np.flatnonzero((terms.features[:, None] == terms.random).any(axis=1)), axis=2)
        return Curvature(symmetric(gram, _HESSIAN_RIDGE), cross, (blocks + blocks.swapaxes(1, 2)) / 2)


def _derivatives(
    sample: Sample,
    fit: Fit,
    point: Parameters,
    spread: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray | None = None,
) -> Derivatives:
    eta, cuts = fit.terms.predict(point, sample, rows), point.coefficients[len(fit.terms.features) :]
    return derivatives(eta, cuts, spread, sample.clusters, rows, sample.outcome, fit.classes, scales)


def _middle_counts(sample: Sample, fit: Fit) -> np.ndarray:
    return np.array([np.count_nonzero(sample.outcome == level) for level in fit.classes[1:-1]])
