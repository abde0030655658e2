"""What the categorical likelihoods share: the gradient and Hessian that Newton steps need.

Both are averaged over eta +- spread, a two-point rule for their expectation under q. Taken at the mean alone
they would overstate rare shares and understate the variance between small clusters.
"""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from vbmi_cli.engine import newton
from vbmi_cli.engine.likelihoods.gradient import score
from vbmi_cli.engine.model import Effort, Fit, Likelihood, Parameters, Settled
from vbmi_cli.engine.newton import Gradient
from vbmi_cli.engine.passes import cross_products
from vbmi_cli.engine.posterior import LOGIT_SLAB, PriorScales
from vbmi_cli.engine.quadratic import Curvature, Quadratic
from vbmi_cli.engine.sample import Sample, symmetric

# Relative to the diagonal: more than float32 sums can be out by, so the Hessian stays positive definite.
_HESSIAN_RIDGE = 1e-5
_FAR = 1e6
_WEIGHTS = 1 << 16  # held at a time

# Minus the second derivatives for m rows: (L, L, m) for the linear predictors, and (free cuts, m).
RowWeights = tuple[np.ndarray, np.ndarray]


class Categorical(Likelihood):
    scales = PriorScales(LOGIT_SLAB, forced=1.25, intercept=10.0, effect=1.5)
    latent_variance = math.pi**2 / 3

    @abstractmethod
    def probabilities(self, eta: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        """Class probabilities (K, m) from linear predictors (L, m)."""

    @abstractmethod
    def weights(
        self, eta: np.ndarray, spread: np.ndarray, members: np.ndarray, cuts: np.ndarray
    ) -> RowWeights: ...

    def refit(self, sample: Sample, fit: Fit, effort: Effort) -> tuple[Fit, Quadratic]:
        return newton.refit(self, sample, fit, effort)

    def prepare(self, sample: Sample, fit: Fit, moving: np.ndarray | None) -> Fit:
        point, spread = fit.estimate, newton.spread_of(fit, fit.posterior, fit.curvature)
        curvature = self.curvature(sample, fit, point, spread)
        fit = replace(fit, curvature=curvature, anchor=point)
        if moving is None:
            return fit
        return replace(fit, settled=self.settle(sample, fit, point, spread, moving))

    def settle(
        self, sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray, moving: np.ndarray
    ) -> Settled:
        assert fit.curvature is not None
        slope = self.gradient(sample, fit, point, spread, sample.rest(moving), whole=True)
        return Settled(moving, Quadratic(fit.curvature, slope.fixed, slope.random), spread, point)

    def slope(
        self, sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray
    ) -> tuple[Gradient, Settled | None]:
        """The gradient of all the rows, and the settled rows' part of it."""
        if (settled := fit.settled) is None:
            return self.gradient(sample, fit, point, spread, sample.fit_rows, whole=True), None
        if point is not settled.point:
            settled = self.settle(sample, fit, point, spread, settled.moving)
        fixed, random, residuals = self.gradient(sample, fit, point, spread, settled.moving)
        rest = settled.quadratic
        return Gradient(fixed + rest.linear, random + rest.cluster_linear, residuals), settled

    def residuals(self, sample: Sample, fit: Fit) -> np.ndarray:
        spread = newton.spread_of(fit, fit.posterior, fit.curvature)
        residuals = np.zeros((spread.shape[1], len(sample.outcome)), np.float32)
        rows = sample.fit_rows
        residuals[:, rows] = self.gradient(sample, fit, fit.estimate, spread, rows).residuals
        return residuals

    def information(self, sample: Sample, fit: Fit, rows: np.ndarray) -> np.ndarray:
        eta = fit.terms.predict(fit.estimate, sample, rows)
        members = sample.outcome[rows] == fit.classes[:, None]
        return self.weights(eta, 0 * eta, members, fit.terms.cut_points(fit.estimate))[0].diagonal().T

    def log_density(
        self, sample: Sample, fit: Fit, point: Parameters, rows: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        eta = fit.terms.predict(point, sample, rows).astype(np.float64)
        shares = self.probabilities(eta, fit.terms.cut_points(point))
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
        terms, cuts = fit.terms, fit.terms.cut_points(point)
        edges = np.concatenate([[-_FAR], cuts, [_FAR]], dtype=np.float32)
        factors, predictor = np.exp(spread, dtype=np.float32), terms.predictor(point)
        fixed, random, by_cut, residual = score(
            sample.design, sample.clusters, predictor, rows, factors, sample.outcome, fit.classes, edges
        )
        if terms.cuts and whole:
            widening = _middle_counts(sample, fit) / np.expm1(np.diff(cuts))
            by_cut[2:-1] += widening - np.append(widening[1:], 0)
        return Gradient(np.concatenate([fixed, by_cut[2:-1]]) if terms.cuts else fixed, random, residual)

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
        terms, cuts, shifts = fit.terms, fit.terms.cut_points(point), spread.T.astype(np.float32)
        q, layout = len(terms.features), (terms.features, terms.outputs, terms.random)
        size = terms.row_size
        gram, cross = np.zeros((size, size)), np.zeros((*point.effects.shape, size))
        step = max(_WEIGHTS // len(shifts) ** 2, 512) if len(shifts) > 1 else _WEIGHTS // 16
        for start in range(0, len(rows), step):
            some, scale = rows[start : start + step], scales[start : start + step]
            points = terms.predict(point, sample, some), shifts.take(sample.clusters[some], axis=1)
            weights, by_cut = self.weights(*points, sample.outcome[some] == fit.classes[:, None], cuts)
            cross_products(
                sample.design, sample.clusters, layout, some, weights * scale, -by_cut * scale, gram, cross
            )
            gram[q:, q:] += np.diag(by_cut @ scale)
        if terms.cuts:
            gaps = np.diff(cuts)
            differences = np.diff(np.eye(len(cuts)), axis=0)[:, 1:]
            stiffness = _middle_counts(sample, fit) * np.exp(-gaps) / np.expm1(-gaps) ** 2
            gram[q:, q:] += np.tril((differences.T * stiffness) @ differences)
        # Every random effect has a fixed term on the same feature, so N_c is some of the columns of S_c.
        blocks = cross.take(np.flatnonzero((terms.features[:, None] == terms.random).any(axis=1)), axis=2)
        return Curvature(symmetric(gram, _HESSIAN_RIDGE), cross, (blocks + blocks.swapaxes(1, 2)) / 2)


def _middle_counts(sample: Sample, fit: Fit) -> np.ndarray:
    return np.array([np.count_nonzero(sample.outcome == level) for level in fit.classes[1:-1]])
