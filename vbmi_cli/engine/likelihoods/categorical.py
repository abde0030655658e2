"""What the categorical likelihoods share: the gradient and Hessian that Newton steps need.

Both are averaged over eta +- spread, a two-point rule for their expectation under q. Taken at the mean alone
they would overstate rare shares and understate the variance between small clusters.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from vbmi_cli.engine import newton
from vbmi_cli.engine.model import Effort, Fit, Likelihood, Parameters
from vbmi_cli.engine.newton import Gradient
from vbmi_cli.engine.passes import add_cluster_sums, gather, score
from vbmi_cli.engine.posterior import LOGIT_SLAB, PriorScales
from vbmi_cli.engine.quadratic import Curvature, Quadratic
from vbmi_cli.engine.sample import Sample, chunks

# Relative to the diagonal: more than float32 sums can be out by, so the Hessian stays positive definite.
_HESSIAN_RIDGE = 1e-5
_FAR = 1e6

# Minus the second derivatives for m rows: (L, m) for each linear predictor in turn, and (free cuts, m).
RowWeights = tuple[Iterable[np.ndarray], np.ndarray]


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

    def sharpen(self, sample: Sample, fit: Fit) -> Fit:
        spread = newton.spread_of(fit, fit.posterior, fit.curvature)
        return replace(fit, curvature=self.curvature(sample, fit, fit.estimate, spread), anchor=fit.estimate)

    def residuals(self, sample: Sample, fit: Fit) -> np.ndarray:
        spread = newton.spread_of(fit, fit.posterior, fit.curvature)
        return self.gradient(sample, fit, fit.estimate, spread).residuals

    def log_density(self, fit: Fit, point: Parameters, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        shares = self.probabilities(eta, fit.terms.cut_points(point))
        return np.log((shares * (y == fit.classes[:, None])).sum(axis=0) + 1e-300)

    def gradient(self, sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray) -> Gradient:
        terms, cuts = fit.terms, fit.terms.cut_points(point)
        edges = np.concatenate([[-_FAR], cuts, [_FAR]], dtype=np.float32)
        factors = np.exp(spread, dtype=np.float32)
        fixed, random, by_cut, residual = score(
            sample.design, sample.starts, terms.predictor(point), factors, sample.outcome, fit.classes, edges
        )
        if terms.cuts:
            widening = _middle_counts(sample, fit) / np.expm1(np.diff(cuts))
            fixed = np.concatenate([fixed, by_cut[2:-1] + widening - np.append(widening[1:], 0)])
        return Gradient(fixed, random, residual)

    def curvature(
        self,
        sample: Sample,
        fit: Fit,
        point: Parameters,
        spread: np.ndarray,
        weights: np.ndarray | None = None,
    ) -> Curvature:
        """Minus the Hessian of the row coefficients and effects, O(n q^2), or its estimate from some rows."""
        weights = (~np.isnan(sample.outcome)).astype(np.float32) if weights is None else weights
        terms, cuts = fit.terms, fit.terms.cut_points(point)
        q, outputs, width = len(terms.features), spread.shape[1], len(terms.random)
        bounds = terms.outputs.searchsorted(np.arange(outputs + 1))
        gram = np.zeros((terms.row_size, terms.row_size))
        cross = np.zeros((outputs, width, len(spread), q))
        cut_cross = np.zeros((width, len(spread), terms.cuts))
        eta = terms.predict(point, sample)
        for rows in chunks(np.flatnonzero(weights)):
            block, random = (
                gather(sample.design, terms.features, rows),
                gather(sample.design, terms.random, rows),
            )
            clusters = sample.clusters[rows]
            points = eta.take(rows, axis=1), spread.T.astype(np.float32).take(clusters, axis=1)
            by_output, by_cut = self.weights(*points, sample.outcome[rows] == fit.classes[:, None], cuts)
            by_cut *= weights[rows]
            gram[q:, :q] -= by_cut @ block.T
            gram[q:, q:] += np.diag(by_cut.sum(axis=1))
            for z, totals in zip(random, cut_cross, strict=True):
                add_cluster_sums(by_cut, -z, clusters, totals)
            for output, weight in enumerate(by_output):
                product = block * (weight * weights[rows])[terms.outputs if outputs > 1 else 0]
                own, end = slice(bounds[output], bounds[output + 1]), bounds[output + 1]
                gram[own, :end] += block[own] @ product[:end].T
                for z, totals in zip(random, cross[output], strict=True):
                    add_cluster_sums(product, z, clusters, totals)
        if terms.cuts:
            gaps = np.diff(cuts)
            differences = np.diff(np.eye(len(cuts)), axis=0)[:, 1:]
            stiffness = _middle_counts(sample, fit) * np.exp(-gaps) / np.expm1(-gaps) ** 2
            gram[q:, q:] += (differences.T * stiffness) @ differences
            cross = np.concatenate([cross, cut_cross[None]], axis=3)
        gram = np.tril(gram) + np.tril(gram, -1).T + _HESSIAN_RIDGE * np.diag(gram.diagonal())
        cross = np.ascontiguousarray(cross.reshape(outputs * width, len(spread), -1).swapaxes(0, 1))
        # Every random effect has a fixed term on the same feature, so N_c is some of the columns of S_c.
        position = {key[1:]: k for k, key in enumerate(terms.keys()[:q])}
        blocks = cross.take([position[output, z] for output in range(outputs) for z in terms.random], axis=2)
        return Curvature(gram, cross, (blocks + blocks.swapaxes(1, 2)) / 2)


def _middle_counts(sample: Sample, fit: Fit) -> np.ndarray:
    return np.array([np.count_nonzero(sample.outcome == level) for level in fit.classes[1:-1]])
