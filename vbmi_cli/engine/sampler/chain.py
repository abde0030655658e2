"""SHRIMP's loop for one imputation: a first fill, then sweeps over the variables."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from vbmi_cli.engine.design.features import Basis
from vbmi_cli.engine.design.quadratic import Quadratic
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.model import fitting
from vbmi_cli.engine.model.fit import Fit
from vbmi_cli.engine.problem import Total, no_indices, with_sequels
from vbmi_cli.engine.sampler.completed_data import CompletedData
from vbmi_cli.engine.sampler.constrained_draw import ConstrainedDraw
from vbmi_cli.engine.sampler.methods.visit import Visit
from vbmi_cli.engine.sampler.shared_design import SharedDesign
from vbmi_cli.engine.sampler.shifts import apply_shifts
from vbmi_cli.engine.sampler.totals import draw_total
from vbmi_cli.engine.tuning import TUNING


def first_fill(shared: SharedDesign, rng: np.random.Generator) -> list[np.ndarray]:
    """Observed values from random donors. A row takes all it can from one donor, so that columns which
    are missing together start as a combination that really occurs.
    """
    problem = shared.problem
    drawn = [variable.known.copy() for variable in problem.variables]
    donors = rng.integers(problem.rows, size=(TUNING.sampler.first_fill_donors, problem.rows))
    for target in (target for target in problem.targets if not target.auxiliary):
        variable = problem.variables[target.variable]
        rows = variable.gaps[target.cells]
        units, spread = problem.nesting.drawn_units(target.level, rows)
        fill = variable.training_values[donors[0, units]].astype(np.float64)
        for others in donors[1:]:
            lacking = np.flatnonzero(np.isnan(fill))
            fill[lacking] = variable.training_values[others[units[lacking]]]
        lacking = np.flatnonzero(np.isnan(fill))
        fill[lacking] = variable.ecdf.at(rng.integers(variable.ecdf.below[-1], size=len(lacking)))
        fill = fill[spread]
        if variable.limits is not None:
            fill = np.clip(fill, *variable.limits[:, target.cells])
        drawn[target.variable][target.cells] = fill
    return drawn


def _is_steady(before: Visit, fit: Fit, data: Quadratic) -> bool:
    """Whether another fill could change nothing that matters, to judge by how far this one moved the fit.

    A move of z posterior standard deviations, in all directions together, shifts a later estimate by at most
    z times the share of gaps, in standard errors. A new draw of the parameters counts as a move of 1.
    """
    target, old, new, limit = before.target, before.fit.estimate, fit.estimate, TUNING.sampler.steady_bias
    if target.share >= limit or target.level is not None or len(target.augmented) or not fit.converged:
        return False
    step = np.zeros(len(data.linear))  # the effects hold the cluster terms
    step[: fit.terms.row_size] = new.coefficients - old.coefficients
    return data.curvature.length(step, new.effects - old.effects) * target.share < limit * new.noise**0.5


class Chain:
    """One completed copy of the data, the models fitted to it, and the random stream that moves them."""

    def __init__(self, data: CompletedData, fits: Sequence[Fit], rng: np.random.Generator) -> None:
        self.data, self.problem, self.rng = data, data.shared.problem, rng
        self.fits, targets = list(fits), self.problem.targets
        self.failed: set[int] = set()
        self.drawing = [k for k, target in enumerate(targets) if not target.auxiliary and len(target.cells)]
        self._models: dict[int, ConstrainedDraw] = {}  # as each target's last visit drew them
        self._samples: dict[int, Sample] = {}  # those whose outcome no draw changes
        self._steady: set[int] = set()
        # A total is drawn with the last of its sources, so that the variables after them follow from it.
        self._totals: dict[int, list[Total]] = defaultdict(list)
        last = 0
        for total in self.problem.totals:
            last = max([last, *(k for k in self.drawing if targets[k].variable in total.free)])
            self._totals[last].append(total)

    def draw_from_estimates(self, sweeps: int) -> None:
        """Draw from the models as they stand. That costs little, and moves a random fill close to them."""
        for sweep in range(sweeps):
            for index in self.drawing:
                if not sweep or self.problem.targets[index].level is not None:
                    self._adopt(index, self._last_fit)
                self._impute(index)
            self._redraw()

    def sweep(self) -> None:
        """For each variable in turn: update its model, draw the parameters, draw the gaps.

        A model whose last update hardly moved it keeps its parameters, which this chain drew for itself.
        """
        for index in self.drawing:
            self._visit(index)
        self._redraw()

    def burn_in(self) -> None:
        """Visit the models that are fitted to their own draws, until the first fill has left no mark.

        The search would take that mark for a curve, and a model with the curve would keep it.
        """
        for done in range(TUNING.sampler.max_burn_in):
            for index in self.drawing:
                share = self.problem.targets[index].own_draws / self.problem.rows
                if done < round(TUNING.sampler.burn_in_per_share * share):
                    self._visit(index)

    def shift(self) -> None:
        self._models = dict(
            zip(self._models, apply_shifts(list(self._models.values()), self.rng), strict=True)
        )

    def repair(self) -> np.ndarray:
        """Draw again the cells that break a rule, heeding their whole row. Returns rows that still may."""
        rows, last, targets, variables = [no_indices()], -1, self.problem.targets, self.problem.variables
        for _ in range(TUNING.sampler.repair_rounds):
            del rows[1:]
            for index, cells in with_sequels(targets, variables, lambda k: self._models[k].rule_breakers()):
                rows.append(self._models[index].variable.gaps[cells])
                self._draw(index, cells, heed_all=True)
            for total in self.problem.totals:
                if (broken := np.isin(total.rows, np.concatenate(rows))).any():
                    self._draw_total(total.take(np.flatnonzero(broken)), heed_all=True)
            if (count := sum(map(len, rows))) in (0, last):
                break
            last = count
        return np.unique(np.concatenate(rows))

    def _visit(self, index: int) -> None:
        targets = self.problem.targets
        parts = {index, targets[index].at_mass, *targets[index].outcomes} - {None}
        if not parts <= self._steady:
            self._adopt(index, self.refitted)
        self._impute(index)

    def _adopt(self, index: int, visit: Callable[[int], Visit]) -> None:
        own, outcomes = visit(index), self.problem.targets[index].outcomes
        self._models[index] = ConstrainedDraw(own, list(map(visit, outcomes)), self.rng)

    def _last_fit(self, index: int) -> Visit:
        target, fit = self.problem.targets[index], self.fits[index]
        response = self.problem.features[fit.response]
        assert isinstance(response, Basis)
        at_mass = None if target.at_mass is None else self._last_fit(target.at_mass)
        sample = self._samples.get(index) or self.data.sample(target)
        if target.level is None and not len(target.augmented):
            self._samples[index] = sample
        return Visit(target, self.data, response, sample, fit, fit.estimate, at_mass)

    def refitted(self, index: int) -> Visit:
        """A target's model brought up to date with the data, and a draw of its parameters."""
        visit = self._last_fit(index)
        if visit.target.at_mass is not None:
            visit = visit._replace(at_mass=self.refitted(visit.target.at_mass))
        try:
            fit, data = visit.fit.likelihood.refit(visit.sample, visit.fit, fitting.VISIT)
            drawn = fitting.draw(fit, data, self.rng)
        except np.linalg.LinAlgError:
            self.failed.add(index)  # the last good estimate serves, and the user is told
            return visit
        self.fits[index] = fit
        self._steady.discard(index)
        if self.problem.options.collapsed and _is_steady(visit, fit, data):
            self._steady.add(index)
        return visit._replace(fit=fit, drawn=drawn)

    def _impute(self, index: int) -> None:
        self._draw(index, self.problem.targets[index].cells)
        for total in self._totals.get(index, ()):
            self._draw_total(total)

    def _redraw(self) -> None:
        for index, cells in self.problem.redraws:
            self._draw(index, cells)

    def _draw(self, index: int, cells: np.ndarray, heed_all: bool = False) -> None:
        """Draw some of a target's cells, leaving those that a total sets."""
        model = self._models[index]
        if self.problem.totals:
            cells = cells[~self.data.shared.tied[model.index][cells]]
        stages = model.target.stages
        groups = [cells] if stages is None else [cells[stages[cells] == k] for k in np.unique(stages[cells])]
        for group in filter(len, groups):
            model.draw(group, heed_all)

    def _draw_total(self, total: Total, heed_all: bool = False) -> None:
        models = [model for model in self._models.values() if model.index in total.free]
        draw_total(self.data, total, models, heed_all, self.rng)
