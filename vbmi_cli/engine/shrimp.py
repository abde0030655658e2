"""One imputation, from the warm-up's models."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.engine.model.fit import Fit
from vbmi_cli.engine.problem import Problem, no_indices
from vbmi_cli.engine.sampler.chain import Chain, first_fill
from vbmi_cli.engine.sampler.completed_data import CompletedData
from vbmi_cli.engine.sampler.totals import unreproduced
from vbmi_cli.engine.selection.warm_up import Start
from vbmi_cli.engine.threads import one_blas_thread


@dataclass(frozen=True)
class Result:
    cells: list[np.ndarray]  # for each variable, a value per gap
    trace: np.ndarray  # (variables, sweeps, 2): the mean and standard deviation of those after each sweep
    fits: list[Fit]
    failed: set[int]  # targets whose fit broke down
    undefined: set[int]  # derived variables whose rule did
    suspects: np.ndarray  # the rows in which an imputed cell may break a rule
    unreproduced: list[np.ndarray]  # for each total, the rows that miss it
    shifts: dict[int, tuple[float, float]]  # of a number's mean: the one asked for, and the one that resulted


def impute(start: Start, index: int) -> Result:
    """Imputation `index`, from its own first fill and random stream. Its optimisers start at the warm-up."""
    shared, options = start.shared, start.shared.problem.options
    rng = np.random.default_rng([start.seed, index])
    trace = []
    with one_blas_thread(), shared.borrow() as design:
        data = CompletedData(shared, design, _first_cells(start, rng))
        chain = Chain(data, start.fits, rng)
        chain.draw_from_estimates(options.settling_sweeps)
        for _ in range(options.sweeps):
            chain.sweep()
            trace.append(moments(data.cells))
        return finish(chain, start, trace)


def _first_cells(start: Start, rng: np.random.Generator) -> list[np.ndarray]:
    """A random fill, but for the models that are fitted to their own draws.

    Those would need another burn-in to forget it, and every chain would be off in the same direction.
    """
    drawn = first_fill(start.shared, rng)
    for index, values in start.burnt_in.items():
        target = start.shared.problem.targets[index]
        drawn[target.variable][target.cells] = values
    return drawn


def finish(chain: Chain, start: Start, trace: list[np.ndarray]) -> Result:
    """After the last sweep: mend the cells that break a rule, and shift those that have a delta."""
    data, variables = chain.data, chain.problem.variables
    suspects, shifts = chain.repair(), {}
    if shifted := {k: variable.delta for k, variable in enumerate(variables) if variable.delta}:
        drawn = {k: _drawn_cells(chain.problem, k) for k in shifted if not variables[k].categorical}
        before = {k: data.cells[k][cells] for k, cells in drawn.items()}
        asked = {k: data.evaluate(shifted[k], variables[k].gaps[cells]) for k, cells in drawn.items()}
        chain.shift()
        suspects = chain.repair()
        shifts = {k: _mean_shifts(asked[k], data.cells[k][cells] - before[k]) for k, cells in drawn.items()}
    return Result(
        data.cells,
        np.stack(trace, axis=1),
        chain.fits,
        chain.failed.union(start.failed),
        data.undefined(),
        suspects,
        [unreproduced(data, total) for total in chain.problem.totals],
        shifts,
    )


def _drawn_cells(problem: Problem, index: int) -> np.ndarray:
    own = (target.cells for target in problem.targets if target.variable == index and not target.auxiliary)
    return np.concatenate([no_indices(), *own])


def moments(cells: list[np.ndarray]) -> np.ndarray:
    """(variables, 2): the mean and standard deviation of the cells that apply, or NaN where none does."""
    moments, sizes = np.full((len(cells), 2), np.nan), np.array(list(map(len, cells)))
    if len(some := np.flatnonzero(sizes)):
        values, firsts = np.concatenate(cells), (sizes.cumsum() - sizes)[some]
        closed = np.isnan(values)
        counts = sizes[some] - np.add.reduceat(closed, firsts, dtype=np.intp)
        with np.errstate(invalid="ignore"):
            values[closed] = 0
            means = np.add.reduceat(values, firsts) / counts
            values -= np.repeat(means, sizes[some])
            values[closed] = 0
            moments[some] = np.column_stack([means, np.sqrt(np.add.reduceat(values**2, firsts) / counts)])
    return moments


def _mean_shifts(asked: np.ndarray, resulted: np.ndarray) -> tuple[float, float]:
    applies = ~np.isnan(resulted)
    count = max(np.count_nonzero(applies), 1)
    return float(np.nansum(asked[applies]) / count), float(resulted[applies].sum() / count)
