"""The engine's front door: one warm-up, then any number of independent imputations."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vbmi_cli.engine.balance import balancing_score
from vbmi_cli.engine.chain import Chain
from vbmi_cli.engine.completion import Template
from vbmi_cli.engine.likelihoods import LIKELIHOODS
from vbmi_cli.engine.likelihoods.cumulative import misfit
from vbmi_cli.engine.model import Fit
from vbmi_cli.engine.problem import Problem, Target
from vbmi_cli.engine.sample import Sample
from vbmi_cli.engine.threads import one_blas_thread
from vbmi_cli.engine.working_set import Screen

_WARM_UP_STREAM = 0  # imputations count from 1
_FIRST_ROUNDS, _LATER_ROUNDS = 4, 2  # of screening, in a warm-up sweep
_EVIDENT_MISFIT = 3.0  # a z score
_MATERIAL_MISFIT = 0.6  # that z score times the share of gaps: about the bias in standard errors


@dataclass(frozen=True)
class Start:
    """The warm-up's result. It depends on the problem and the seed alone."""

    template: Template
    fits: tuple[Fit, ...]
    seed: int


@dataclass(frozen=True)
class Result:
    cells: list[np.ndarray]  # for each variable, a value per gap
    trace: np.ndarray  # (variables, sweeps, 2): the mean and standard deviation of those after each sweep
    fits: list[Fit]
    failed: set[int]  # targets whose fit broke down
    undefined: set[int]  # derived variables whose rule did


def warm_up(problem: Problem, seed: int, jobs: int, progress: Callable[[int, int], None]) -> Start:
    """Pay once for the working sets, the first fits and the Hessians.

    All of a sweep's models are fitted to the same fill, so they run side by side and `jobs` changes nothing.
    """
    template, options, indices = Template(problem), problem.options, range(len(problem.targets))
    pool = ThreadPoolExecutor(jobs)
    spread = pool.map if jobs > 1 else map
    try:
        with one_blas_thread():
            blank = template.design[: len(problem.features)]
            for index, score in enumerate(spread(partial(_score, template, blank), indices)):
                template.design[template.score_feature(index)] = score
            chain = Chain(template, [], np.random.default_rng([seed, _WARM_UP_STREAM]))
            for sweep in range(options.warm_up_sweeps):
                chain.settle(options.settling_sweeps if sweep else 0)
                fits = []
                for fit in spread(partial(_screen, chain, sweep == options.warm_up_sweeps - 1), indices):
                    fits.append(fit)
                    progress(sweep * len(indices) + len(fits), options.warm_up_sweeps * len(indices))
                chain.fits = fits
    finally:
        pool.shutdown(cancel_futures=True)
    return Start(template, tuple(chain.fits), seed)


def _score(template: Template, blank: np.ndarray, index: int) -> np.ndarray | float:
    target = template.problem.targets[index]
    if not len(target.balanced) or not len(target.cells):
        return 0.0
    variable = template.problem.variables[target.variable]
    observed = np.flatnonzero(~np.isnan(target.part(variable.values)))
    return balancing_score(blank, target.balanced, observed, variable.gaps[target.cells]).values


def _screen(chain: Chain, last: bool, index: int) -> Fit:
    target, options = chain.problem.targets[index], chain.problem.options
    sample, score = chain.data.sample(target), chain.template.score_feature(index)
    screen = Screen(target, sample, score, options)
    fit = chain.fits[index] if chain.fits else screen.start()
    # After a failure each chain tries again from the last good fit, and reports it if it fails there too.
    with suppress(np.linalg.LinAlgError):
        fit = screen.explore(fit, _LATER_ROUNDS if chain.fits else _FIRST_ROUNDS)
        fit = screen.finish(fit) if last else fit
        if last and fit.terms.cuts and _breaks_proportional_odds(target, sample, fit, chain):
            screen = Screen(replace(target, likelihood=LIKELIHOODS["multinomial"]), sample, score, options)
            fit = screen.finish(screen.explore(screen.start(), _FIRST_ROUNDS))
    return fit


def _breaks_proportional_odds(target: Target, sample: Sample, fit: Fit, chain: Chain) -> bool:
    """Whether the misfit is evident and, given the share of gaps, able to move an estimate noticeably."""
    variable = chain.problem.variables[target.variable]
    share = len(target.cells) / (len(target.cells) + np.count_nonzero(~np.isnan(variable.values)))
    return bool(share > 0.02 and misfit(sample, fit) > max(_EVIDENT_MISFIT, _MATERIAL_MISFIT / share))


def impute(start: Start, index: int) -> Result:
    """Imputation `index`, from its own first fill and random stream. Its optimisers start at the warm-up."""
    problem = start.template.problem
    trace = np.full((len(problem.variables), problem.options.sweeps, 2), np.nan)
    with one_blas_thread():
        chain = Chain(start.template, start.fits, np.random.default_rng([start.seed, index]))
        chain.settle(problem.options.settling_sweeps)
        if problem.options.sweeps > 1:
            chain.share_gram()
        for sweep in range(problem.options.sweeps):
            chain.sweep()
            for variable, cells in enumerate(chain.data.cells):
                if len(cells) and len(filled := cells[~np.isnan(cells)]):
                    trace[variable, sweep] = filled.mean(), filled.std()
    return Result(chain.data.cells, trace, chain.fits, chain.failed, chain.data.undefined())
