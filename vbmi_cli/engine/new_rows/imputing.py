"""The warm-up and one imputation of new rows.

Imputation i draws each model's parameters once, given the earlier rows as their imputation i completed them.
The sweeps over the new rows then refit nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.engine import shrimp
from vbmi_cli.engine.new_rows.cluster_effects import ExtendedEffects
from vbmi_cli.engine.new_rows.training import training_problem
from vbmi_cli.engine.problem import Problem, no_indices
from vbmi_cli.engine.sampler.chain import Chain, first_fill
from vbmi_cli.engine.sampler.completed_data import CompletedData
from vbmi_cli.engine.sampler.methods.visit import Visit
from vbmi_cli.engine.sampler.shared_design import SharedDesign
from vbmi_cli.engine.selection import warm_up as selection
from vbmi_cli.engine.threads import one_blas_thread

# For each variable, a value per gap: what one earlier imputation settles, and NaN in the rest.
Settled = list[np.ndarray]


@dataclass(frozen=True)
class Start(selection.Start):
    """`shared` has all the rows, and `fitted` those of the mask `training`."""

    fitted: SharedDesign
    training: np.ndarray


def warm_up(
    problem: Problem,
    training: np.ndarray,
    settled: Settled,
    seed: int,
    mapping: selection.Map,
    progress: Callable[[int, int], None],
) -> Start:
    cells = _training_cells(problem, training, _unshifted(problem, training, settled))
    found = selection.warm_up(training_problem(problem, training), seed, mapping, progress, lambda *_: cells)
    chosen = found.shared.problem
    targets = tuple(
        replace(
            own, method=other.method, outcomes=other.outcomes, factors=no_indices(), augmented=no_indices()
        )
        for own, other in zip(problem.targets, chosen.targets, strict=True)
    )
    problem = replace(
        problem, features=problem.features + chosen.features[len(problem.features) :], targets=targets
    )
    shared = SharedDesign(problem, found.shared.scales)
    shared.extend(problem)
    return Start(
        shared, found.fits, found.found, seed, found.failed, found.verdicts, {}, found.shared, training
    )


def impute(start: Start, index: int, settled: Settled, stream: int) -> shrimp.Result:
    """`stream` must differ between sets of new rows, or each set's first gap would get the same noise."""
    shared, problem = start.shared, start.shared.problem
    settled = _unshifted(problem, start.training, settled)
    with one_blas_thread(), start.fitted.borrow() as earlier, shared.borrow() as design:
        completed = CompletedData(start.fitted, earlier, _training_cells(problem, start.training, settled))
        models = Chain(completed, start.fits, np.random.default_rng([start.seed, index]))
        rng = np.random.default_rng([start.seed, index, stream])
        drawn = [
            np.where(np.isnan(own), each, own)
            for own, each in zip(settled, first_fill(shared, rng), strict=True)
        ]
        chain = _FixedModels(CompletedData(shared, design, drawn), models, start.training, rng)
        for _ in range(problem.options.settling_sweeps + problem.options.sweeps):
            chain.sweep()
        new = [
            cells[~start.training[v.gaps]]
            for v, cells in zip(problem.variables, chain.data.cells, strict=True)
        ]
        return shrimp.finish(chain, start, [shrimp.moments(new)])


class _FixedModels(Chain):
    """A chain whose visits take the parameters that `models` drew on other rows."""

    def __init__(
        self, data: CompletedData, models: Chain, training: np.ndarray, rng: np.random.Generator
    ) -> None:
        targets, nesting = data.shared.problem.targets, data.nesting
        parts = {target.at_mass for target in targets}
        self.visits = {k: models.refitted(k) for k in range(len(targets)) if k not in parts}
        self.visits |= {
            v.target.at_mass: v.at_mass
            for v in self.visits.values()
            if v.at_mass and v.target.at_mass is not None
        }
        rows = np.flatnonzero(training)
        super().__init__(
            data, [t.likelihood.extended(fit, rows) for t, fit in zip(targets, models.fits, strict=True)], rng
        )
        self.failed, self.effects = models.failed, {}
        known = [nesting.has_any(level, training) for level in range(nesting.depth)]
        self.has_new_units = not known[-1].all()
        for index, target in enumerate(targets):
            units = nesting if target.level is None else nesting.above(target.level)
            masks = known[: target.level] or [np.ones(1, bool)]
            self.effects[index] = ExtendedEffects(self.visits[index], units, masks, rng)

    def _visit(self, index: int) -> None:
        """Ranking the donors is most of a visit, so it is repeated only where draws change the model."""
        target = self.problem.targets[index]
        if index not in self._models or self.has_new_units or target.level is not None or target.follow_ups:
            self._adopt(index, self.refitted)
        self._impute(index)

    def refitted(self, index: int) -> Visit:
        target, fitted, effects = self.problem.targets[index], self.visits[index], self.effects[index]
        sample, at_mass = (
            self.data.sample(target),
            None if target.at_mass is None else self.refitted(target.at_mass),
        )
        drawn, origin = effects.parameters(sample), (fitted, effects.places)
        return Visit(
            target, self.data, fitted.response, sample, self.fits[index], drawn, at_mass, origin=origin
        )


def _training_cells(
    problem: Problem, training: np.ndarray, settled: Sequence[np.ndarray]
) -> list[np.ndarray]:
    return [
        cells[training[variable.gaps]] for variable, cells in zip(problem.variables, settled, strict=True)
    ]


def _unshifted(problem: Problem, training: np.ndarray, settled: Settled) -> Settled:
    """The earlier rows' numbers less their delta, or the models would learn it and add it again."""
    found = list(settled)
    for index, variable in enumerate(problem.variables):
        if variable.delta is not None and not variable.categorical:
            inputs = []
            for other in variable.delta.inputs:
                values = problem.variables[other].values.astype(np.float64)
                values[problem.variables[other].gaps] = settled[other]
                inputs.append(values[variable.gaps])
            shifts = np.nan_to_num(variable.delta(inputs), posinf=0, neginf=0)
            found[index] = settled[index] - shifts * training[variable.gaps]
    return found
