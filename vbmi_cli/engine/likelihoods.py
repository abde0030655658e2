"""The categorical likelihoods: probabilities, gradient and Hessian. F is the logistic curve.

    cumulative    P(y >= class k) = F(eta - cut_k), one linear predictor; with two classes, the logit
    multinomial   P(y = class k) is proportional to exp(eta_k), with eta_0 = 0

A cumulative row in class k has the log-likelihood of two binary observations and a term in the cuts alone:
ln F(eta - cut_k) + ln(1 - F(eta - cut_{k+1})) + ln(1 - exp(cut_k - cut_{k+1})).

Gradient and Hessian are averaged over eta +- spread, a two-point rule for their expectation under q. Taken
at the mean alone they would overstate rare shares and understate the variance between small clusters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.model import Fit, Parameters
from vbmi_cli.engine.passes import add_cluster_sums, gather, score
from vbmi_cli.engine.problem import INTERCEPT
from vbmi_cli.engine.quadratic import Curvature
from vbmi_cli.engine.sample import Sample, chunks

# Relative to the diagonal: more than float32 sums can be out by, so the Hessian stays positive definite.
_HESSIAN_RIDGE = 1e-5
_FAR = 1e6


def _logistic(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(np.minimum(-x, 60)))


def probabilities(eta: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Class probabilities (K, m) from linear predictors (L, m). `cuts` serves only when L = 1."""
    if len(eta) > 1:
        odds = np.exp(np.concatenate([np.zeros_like(eta[:1]), eta]) - np.maximum(eta.max(axis=0), 0))
        return odds / odds.sum(axis=0)
    at_least = np.empty((len(cuts) + 2, eta.shape[1]))
    at_least[0], at_least[-1] = 1, 0
    at_least[1:-1] = _logistic(eta - np.sort(cuts)[:, None])  # drawn cuts can cross around a rare level
    return at_least[:-1] - at_least[1:]


class Gradient(NamedTuple):
    fixed: np.ndarray  # for the row coefficients
    random: np.ndarray  # for the effects, (C, l)
    residuals: np.ndarray  # for the linear predictors, (L, n)


def gradient(sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray) -> Gradient:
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


def _middle_counts(sample: Sample, fit: Fit) -> np.ndarray:
    return np.array([np.count_nonzero(sample.outcome == level) for level in fit.classes[1:-1]])


def misfit(sample: Sample, fit: Fit) -> float:
    """The largest |z| for a cumulative model's error in one class rising with one forced feature.

    z = sum (x - its mean) e / sqrt(sum (x - its mean)^2 p (1 - p)), with e = [y = class] - p. Under
    proportional odds it is at most standard normal.
    """
    rows, terms = sample.fit_rows, fit.terms
    forced = terms.features[(fit.prior.precision[: len(terms.features)] > 0) & (terms.features != INTERCEPT)]
    features = gather(sample.design, forced, rows)
    features -= features.mean(axis=1, keepdims=True)
    shares = probabilities(terms.predict(fit.estimate, sample, rows), terms.cut_points(fit.estimate))
    errors = (sample.outcome[rows] == fit.classes[:, None]) - shares
    return float(
        np.abs(errors @ features.T / np.sqrt(shares * (1 - shares) @ features.T**2 + 1)).max(initial=0)
    )


def thinned(sample: Sample, residuals: np.ndarray, size: int) -> np.ndarray:
    """Weights (n,) that keep about `size` rows for a rough Hessian: 1 / chance for those kept, else 0.

    Half of a row's chance follows its residuals, which keeps the rare answers and the rows like them.
    """
    used = ~np.isnan(sample.outcome)
    count = np.count_nonzero(used)
    if count <= 2 * size:
        return used.astype(np.float32)
    surprise = np.abs(residuals)
    shares = (1 / (len(surprise) * surprise.sum(axis=1) + 1e-20)) @ surprise + np.float32(1 / count) * used
    chance = np.minimum(size / 2 * shares, 1)
    kept = np.diff(chance.cumsum(dtype=np.float64).astype(np.int64), prepend=0) > 0
    return kept / np.maximum(chance, 1e-20)


def curvature(
    sample: Sample, fit: Fit, point: Parameters, spread: np.ndarray, weights: np.ndarray | None = None
) -> Curvature:
    """Minus the Hessian for the row coefficients and effects, O(n q^2), or its estimate from some rows."""
    weights = (~np.isnan(sample.outcome)).astype(np.float32) if weights is None else weights
    terms, cuts = fit.terms, fit.terms.cut_points(point)
    q, outputs, width = len(terms.features), spread.shape[1], len(terms.random)
    bounds = terms.outputs.searchsorted(np.arange(outputs + 1))
    gram = np.zeros((terms.row_size, terms.row_size))
    cross = np.zeros((outputs, width, len(spread), q))
    cut_cross = np.zeros((width, len(spread), terms.cuts))
    eta = terms.predict(point, sample)
    for rows in chunks(np.flatnonzero(weights)):
        block, random = gather(sample.design, terms.features, rows), gather(sample.design, terms.random, rows)
        clusters = sample.clusters[rows]
        points = eta.take(rows, axis=1), spread.T.astype(np.float32).take(clusters, axis=1)
        if outputs == 1:
            weight, by_cut = _cumulative_weights(*points, sample.outcome[rows], fit.classes, cuts)
            weighted: Iterator[np.ndarray] = iter([block * (weight * weights[rows])])
            by_cut *= weights[rows]
            gram[q:, :q] -= by_cut @ block.T
            gram[q:, q:] += np.diag(by_cut.sum(axis=1))
            for z, totals in zip(random, cut_cross, strict=True):
                add_cluster_sums(by_cut, -z, clusters, totals)
        else:
            weighted = (block * (row * weights[rows])[terms.outputs] for row in _multinomial_weights(*points))
        for output, product in enumerate(weighted):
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


def _cumulative_weights(
    eta: np.ndarray, spread: np.ndarray, outcome: np.ndarray, classes: np.ndarray, cuts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """F(1 - F) at a row's two cuts: summed (m,), and filed under each free cut (K - 2, m)."""
    points = np.concatenate([eta + spread, eta - spread])
    if len(cuts) == 1:
        return _density(points), np.zeros((0, len(outcome)), np.float32)
    members = outcome == classes[:, None]
    edges = cuts.astype(np.float32)
    below, above = (_density(points - edges @ side) * side for side in (members[1:], members[:-1]))
    by_cut = below + above
    return by_cut.sum(axis=0), by_cut[1:]


def _density(points: np.ndarray) -> np.ndarray:
    """F(1 - F), averaged over the two rows of `points`."""
    odds = np.exp(-np.minimum(np.abs(points), 30))
    return (odds / (1 + odds) ** 2).mean(axis=0)


def _multinomial_weights(eta: np.ndarray, spread: np.ndarray) -> Iterator[np.ndarray]:
    """Row k of each observation's weight matrix diag(p) - p p', as (L, m), for each k in turn."""
    more, less = (probabilities(eta + shift, eta)[1:] for shift in (spread, -spread))
    for k in range(len(eta)):
        row = -(more * more[k] + less * less[k]) / 2
        row[k] += (more[k] + less[k]) / 2
        yield row
