"""Numbers drawn with the help of donors: observed rows whose predicted mean is like the gap's."""

import math

import numpy as np

from vbmi_cli.engine.design.ecdf import Ecdf
from vbmi_cli.engine.design.quadratic import each_times
from vbmi_cli.engine.kernels.rng import new_stream
from vbmi_cli.engine.kernels.rows.donors import match, rank_donors
from vbmi_cli.engine.model.dispersion import cluster_log_ratios
from vbmi_cli.engine.problem import no_indices
from vbmi_cli.engine.sampler.methods import logistic
from vbmi_cli.engine.sampler.methods.placement import Placement
from vbmi_cli.engine.sampler.methods.visit import Sampler, Visit
from vbmi_cli.engine.tuning import TUNING

_RUN = 16  # neighbouring rows cost little to read


def sampler(visit: Visit, rng: np.random.Generator, observed_only: bool = False) -> Sampler:
    """Local residual draws: f(y) = the drawn mean + a donor's residual r, times sigma_gap / sigma_donor.

    With `observed_only` the result is moved to an observed value, which is predictive mean matching.

    1. A donor's mean is x'beta_hat + z'b, with b drawn around its estimate. The estimate has absorbed part of
       the donor's own residual, which in small clusters would exaggerate the cluster's effect.
    2. A gap's pool is the donors whose means the data cannot tell from its own drawn mean, and at least the
       nearest n^(1/3), or more where gaps crowd. Where little predicts, that is all of them. Where an
       outcome weighs several draws, it has so many for each, or it would lack the values that are called for.
    3. Bayesian bootstrap weights choose among the pool, and so carry the doubt about the residuals' shape.
       What they do to the mean and the slope of r is taken out again, since the drawn beta carries that.
       With unequal variances, the one of several whose variance is nearest the gap's is taken.
    4. With a point mass, a logistic model says which gaps fall on it; the other rows are donors.
    """
    source, tuning = visit.fitted, TUNING.sampler
    fit, sample = source.fit, source.sample
    shocks = each_times(fit.posterior.effect_roots, rng.standard_normal(fit.estimate.effects.shape))
    fitted = fit.estimate._replace(effects=fit.estimate.effects + shocks)
    rows = _some(sample.fit_rows, max(tuning.enough_donors, len(source.target.cells)), rng)
    means, responses = fit.terms.predict(fitted, sample, rows)[0], sample.design.values(fit.response, rows)
    ratios = fit.terms.log_ratios(fit.estimate, sample, rows)
    by_cluster = cluster_log_ratios((responses - means) ** 2 / np.exp(ratios), sample.nesting, rows, rng)
    leverage = max(fit.posterior.fixed_df, 1) / len(sample.fit_rows)
    tries = tuning.variance_matches if len(fit.terms.dispersion) or by_cluster.any() else 1
    draws = tuning.proposals * tries if source.target.outcomes else 1
    pool = min(max(tuning.fewest_donors, round(len(rows) ** (1 / 3))) * draws, len(rows))
    cells = source.target.cells if len(source.target.cells) > tuning.gaps_per_donor * pool else no_indices()
    gaps = source.data.nesting.drawn_units(source.target.level, source.variable.gaps[cells])[0]
    donors = rank_donors(
        means.argsort(),
        means,
        responses,
        sample.outcome[rows].astype(np.float64, copy=False),
        ratios + by_cluster[sample.clusters[rows]],
        rng.standard_exponential(len(rows), np.float32),
        np.sort(fit.terms.predict(fit.estimate, sample, gaps)[0]) if len(gaps) else means[:0],
        pool,
        tuning.donor_window * math.sqrt(fit.estimate.noise * leverage),
    )
    placement = Placement(
        _donor_values(source), visit.variable, visit.response, math.sqrt(fit.estimate.noise)
    )
    at_mass = logistic.sampler(visit.at_mass, rng) if visit.at_mass else None
    own_ratios = visit.by_cluster(by_cluster)

    def matched(rows: np.ndarray) -> np.ndarray:
        wanted = fit.terms.predict(visit.drawn, visit.sample, rows)[0]
        ratios = (
            fit.terms.log_ratios(visit.drawn, visit.sample, rows) + own_ratios[visit.sample.clusters[rows]]
        )
        values, scores, shifts = match(donors, wanted, ratios, tries, new_stream(rng))
        observed = placement.along_observed(values, shifts, rng)
        if observed_only:
            return observed
        beyond = wanted - np.clip(wanted, donors.means[0], donors.means[-1])
        return placement.value(scores, observed, beyond, rng)

    def draw(rows: np.ndarray) -> np.ndarray:
        if at_mass is None:
            return matched(rows)
        drawn = visit.masses(rows)
        off = np.flatnonzero((at_mass.draw(rows) == 0) | np.isnan(drawn))
        drawn[off] = matched(rows[off])
        return drawn

    return Sampler(lambda rows: draw(rows) + visit.shifts(rows, rng))


def _some(rows: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """At least `size` of the rows, in runs chosen at random."""
    if len(rows) < 2 * size:
        return rows
    (count, spare), wanted = divmod(len(rows), _RUN), size // _RUN + 1
    lots, first = rng.random(count), rng.integers(spare + 1)
    runs = rows[first : first + count * _RUN].reshape(count, _RUN)
    return runs[lots <= np.partition(lots, wanted - 1)[wanted - 1]].ravel()


def _donor_values(visit: Visit) -> Ecdf:
    """Where the donors are simply the observed rows, their values have been sorted already."""
    target = visit.target
    has_own_rows = len(target.augmented) or target.level is not None or target.rows is not None
    if has_own_rows or isinstance(target.mass, np.ndarray):
        return Ecdf.of(visit.sample.outcome)
    return visit.variable.ecdf if target.mass is None else visit.variable.ecdf.without(target.mass)
