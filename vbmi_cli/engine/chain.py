"""SHRIMP's loop for one imputation: a first fill, then sweeps over the variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vbmi_cli.engine import fitting
from vbmi_cli.engine.completion import Completion, Template
from vbmi_cli.engine.methods import SAMPLERS
from vbmi_cli.engine.methods.visit import Sampler, Visit
from vbmi_cli.engine.model import Fit
from vbmi_cli.engine.problem import Evidence, Target
from vbmi_cli.engine.sample import SharedGram

_DONORS = 3  # for a row's first fill: each supplies what the next one lacks
_PROPOSALS = 12  # Metropolis steps in one draw that must agree with an outcome's model
_AUGMENTATIONS = 3  # such a variable's model is fitted to its own draws, so it needs more rounds to forget
_REDRAWS = 20  # tries at a draw that an observed follow-up or derived value allows
_MAX_SHARED_FEATURES = 1024


class Chain:
    """One completed copy of the data, the models fitted to it, and the random stream that moves them."""

    def __init__(self, template: Template, fits: Sequence[Fit], rng: np.random.Generator) -> None:
        self.template, self.problem, self.rng = template, template.problem, rng
        self.fits = list(fits)
        self.failed: set[int] = set()
        self.data = Completion(template, self._first_fill())

    def _first_fill(self) -> list[np.ndarray]:
        """Observed values from random donors. A row takes all it can from one donor, so that columns which
        are missing together start as a combination that really occurs.
        """
        drawn = [variable.known.copy() for variable in self.problem.variables]
        donors = self.rng.integers(self.problem.rows, size=(_DONORS, self.problem.rows))
        for target in (target for target in self.problem.targets if not target.auxiliary):
            values = self.problem.variables[target.variable].values
            units, spread = self._units(target, target.cells)
            fill = self.rng.choice(values[~np.isnan(values)], len(units))
            for offer in values[donors[:, units]]:
                fill = np.where(np.isnan(offer), fill, offer)
            drawn[target.variable][target.cells] = fill[spread]
        return drawn

    def settle(self, sweeps: int) -> None:
        """Draw from the models as they stand. That costs little, and moves a random fill close to them."""
        for _ in range(sweeps):
            for index, target in enumerate(self.problem.targets):
                if not target.auxiliary:
                    self._impute(self._recall(index), [self._recall(outcome) for outcome in target.outcomes])

    def share_gram(self) -> None:
        """Keep one Gram matrix for all the linear models, unless that is more work than it saves."""
        linear = [
            np.append(fit.terms.features, target.response)
            for target, fit in zip(self.problem.targets, self.fits, strict=True)
            if fit.likelihood.latent_variance is None
            and not target.cluster_level
            and len(fit.terms.random) == 1
        ]
        features = np.unique(np.concatenate(linear)) if linear else np.zeros(0, np.int64)
        if 0 < len(features) <= min(_MAX_SHARED_FEATURES, self.problem.rows):
            self.data.gram = SharedGram(self.data.design, features)

    def sweep(self) -> None:
        """For each variable in turn: update its model, draw the parameters, draw the gaps."""
        for index, target in enumerate(self.problem.targets):
            if not target.auxiliary:
                for _ in range(_AUGMENTATIONS if target.outcomes else 1):
                    self._impute(self._update(index), [self._update(outcome) for outcome in target.outcomes])

    def _recall(self, index: int) -> Visit:
        target, fit = self.problem.targets[index], self.fits[index]
        variable = self.problem.variables[target.variable]
        response = self.problem.features[target.response][0]
        at_mass = None if target.at_mass is None else self._recall(target.at_mass)
        return Visit(target, variable, response, self.data.sample(target), fit, fit.estimate, at_mass)

    def _update(self, index: int) -> Visit:
        visit = self._recall(index)
        if visit.target.at_mass is not None:
            visit = replace(visit, at_mass=self._update(visit.target.at_mass))
        try:
            fit, data = visit.fit.likelihood.refit(visit.sample, visit.fit, fitting.VISIT)
            # Short of the optimum the quadratic is no guide to the posterior.
            drawn = fitting.draw(visit.sample, fit, data, self.rng) if fit.converged else fit.estimate
        except np.linalg.LinAlgError:
            self.failed.add(index)  # the last good estimate serves, and the user is told
            return visit
        self.fits[index] = fit
        return replace(visit, fit=fit, drawn=drawn)

    def _units(self, target: Target, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
        """The rows or clusters that get a draw each, and the index that spreads those draws over `cells`."""
        rows = self.problem.variables[target.variable].gaps[cells]
        if target.cluster_level:
            return np.unique(self.template.clusters[rows], return_inverse=True)
        return rows, slice(None)

    def _draw(self, visit: Visit, sampler: Sampler, cells: np.ndarray) -> None:
        units, spread = self._units(visit.target, cells)
        self.data.assign(visit.target.variable, cells, visit.variable.stored(sampler(units))[spread])

    def _impute(self, visit: Visit, outcomes: list[Visit]) -> None:
        target = visit.target
        sampler = SAMPLERS[target.method](visit, self.rng)
        if outcomes:
            self._metropolis(visit, sampler, outcomes)
        else:
            self._draw(visit, sampler, target.cells)
        if target.evidence is not None:
            self._heed(visit, sampler, target.evidence)

    def _metropolis(self, visit: Visit, sampler: Sampler, outcomes: list[Visit]) -> None:
        """Draw from p(x | the rest) p(y | x, the rest), proposing from the first factor.

        No regression of x on y can agree with a model for y that multiplies x by something, or gives it a
        random slope (Bartlett, Seaman, White and Carpenter's substantive-model-compatible imputation).
        """
        index, cells = visit.target.variable, visit.target.cells
        rows = visit.variable.gaps[cells]
        kept, density = self.data.drawn[index][cells], self._log_likelihood(outcomes, rows)
        for _ in range(_PROPOSALS):
            self._draw(visit, sampler, cells)
            proposed = self._log_likelihood(outcomes, rows)
            accepted = proposed - density > -self.rng.standard_exponential(len(rows))
            kept[accepted], density[accepted] = self.data.drawn[index][cells[accepted]], proposed[accepted]
        self.data.assign(index, cells, kept)

    def _log_likelihood(self, outcomes: list[Visit], rows: np.ndarray) -> np.ndarray:
        total = np.zeros(len(rows))
        for outcome in outcomes:
            values, eta = self.data.values(outcome.target.variable, rows), outcome.predict(rows)
            y = values if outcome.fit.likelihood.latent_variance else outcome.response(values)
            density = outcome.fit.likelihood.log_density(outcome.fit, outcome.drawn, eta, y)
            total += np.where(np.isnan(values), 0, density)
        return total

    def _heed(self, visit: Visit, sampler: Sampler, evidence: Evidence) -> None:
        """Condition the draws on observed follow-ups and derived values, by rejection.

        An open gate with no answer behind it is kept with chance 1 - response rate. That is Bayes' rule, and
        without it the gates that answers force open would come on top of the model's usual share.
        What the model will not offer in a few tries is sought among the observed values. A row that no value
        can satisfy keeps the model's draw.
        """
        target, variable, index = visit.target, visit.variable, visit.target.variable
        kinds = np.zeros((3, len(variable.gaps)), bool)
        derived, answered, silent = kinds
        derived[evidence.derived] = answered[evidence.answered] = silent[evidence.silent] = True

        def rejected(cells: np.ndarray) -> np.ndarray:
            rows = variable.gaps[cells]
            opened, contradicted = self.data.follow_ups(index, rows)
            unlikely = silent[cells] & opened & (self.rng.random(len(cells)) < evidence.response_rate)
            return cells[
                unlikely | answered[cells] & contradicted | derived[cells] & self.data.misderives(index, rows)
            ]

        def retry(cells: np.ndarray, source: Sampler) -> np.ndarray:
            for _ in range(_REDRAWS):
                if len(cells):
                    self._draw(visit, source, self._with_cluster_mates(target, cells))
                    cells = rejected(cells)
            return cells

        stubborn = retry(rejected(np.flatnonzero(kinds.any(axis=0))), sampler)
        if len(stubborn := stubborn[~silent[stubborn] | derived[stubborn]]):
            distinct = np.unique(variable.values[~np.isnan(variable.values)]).astype(np.float64)
            hopeless = retry(stubborn, lambda units: self.rng.choice(distinct, len(units)))
            self._draw(visit, sampler, self._with_cluster_mates(target, hopeless))

    def _with_cluster_mates(self, target: Target, cells: np.ndarray) -> np.ndarray:
        if not target.cluster_level:
            return cells
        clusters = self.template.clusters[self.problem.variables[target.variable].gaps]
        return target.cells[np.isin(clusters[target.cells], clusters[cells])]
