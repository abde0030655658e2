"""The warm-up: one chain that chooses each model's terms and makes its first fit, for all the imputations."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vbmi_cli.engine.design.features import Basis, Built
from vbmi_cli.engine.model.fit import Fit
from vbmi_cli.engine.model.likelihoods import LIKELIHOODS
from vbmi_cli.engine.model.likelihoods.cumulative import misfit
from vbmi_cli.engine.problem import Problem, Target, no_indices
from vbmi_cli.engine.sampler.chain import Chain, first_fill
from vbmi_cli.engine.sampler.completed_data import CompletedData
from vbmi_cli.engine.sampler.shared_design import SharedDesign
from vbmi_cli.engine.selection.balancing_score import Contrast, balancing_scores, log_odds
from vbmi_cli.engine.selection.check import Verdict, check
from vbmi_cli.engine.selection.hiding import choose_hidden
from vbmi_cli.engine.selection.scale import best_scale
from vbmi_cli.engine.selection.search import adopt, search
from vbmi_cli.engine.selection.search.context import Factors, Found
from vbmi_cli.engine.selection.working_set import Screen, Screening, feature_variances, screen_together
from vbmi_cli.engine.threads import one_blas_thread
from vbmi_cli.engine.tuning import TUNING

_STREAM = 0  # imputations count from 1
_BATCH = 32  # models that share a pass over the design

# Yields each item with the function's result. The function may run in a copy of the process.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[tuple[Any, Any]]]
FirstFill = Callable[[SharedDesign, np.random.Generator], list[np.ndarray]]


@dataclass(frozen=True)
class Start:
    """The warm-up's result. It depends on the problem and the seed alone."""

    shared: SharedDesign  # of the problem with the terms that were found
    fits: tuple[Fit, ...]
    found: tuple[list[Found], ...]
    seed: int
    failed: frozenset[int]  # the targets whose fit broke down
    verdicts: dict[int, Verdict]  # of the check on hidden answers, by variable
    burnt_in: dict[int, np.ndarray]  # by target, if it is fitted to its own draws: those after the burn-in


def warm_up(
    problem: Problem,
    seed: int,
    mapping: Map,
    progress: Callable[[int, int], None],
    fill: FirstFill = first_fill,
) -> Start:
    """A sweep's models are all fitted to one fill, so `mapping` may run them side by side, in any order."""
    with one_blas_thread():
        return _WarmUp(problem, seed, mapping, fill).run(progress)


class _WarmUp:
    def __init__(self, problem: Problem, seed: int, mapping: Map, fill: FirstFill) -> None:
        self.shared, self.options, self.seed, self.map = SharedDesign(problem), problem.options, seed, mapping
        self.indices = list(range(len(problem.targets)))
        targets = problem.targets
        # Features after the last candidate, such as the scores, take no part in the passes that screen.
        self.width = 1 + max(
            (int(k.max(initial=0)) for t in targets for k in (t.offered, t.forced)), default=0
        )
        size = min(max(len(targets) // 8, 1), _BATCH)
        by_row = [index for index in self.indices if targets[index].level is None]
        self.batches = [by_row[first : first + size] for first in range(0, len(by_row), size)]
        self.batches += [[index] for index in self.indices if targets[index].level is not None]
        self.batches.sort(key=lambda batch: -sum(targets[k].outputs for k in batch))  # the slowest first
        for _, scores in mapping(self._scores, self.batches):
            for feature, score in scores.items():
                self.shared.design.write_rounded(feature, score)
        self.shared.extend(replace(problem, targets=tuple(map(self._with_nonresponse_odds, targets))))
        self.rng = np.random.default_rng([seed, _STREAM])
        self.data = CompletedData(self.shared, self.shared.design, fill(self.shared, self.rng))
        self.planned, self.searched = self.shared.problem.targets, False
        self.failed: set[int] = set()
        self.fits: dict[int, Fit] = {}
        self.variances: dict[int, np.ndarray] = {}
        self.found: list[list[Found]] = [[] for _ in self.indices]

    def run(self, progress: Callable[[int, int], None]) -> Start:
        sweeps, batches = self.options.warm_up_sweeps, self.batches
        for sweep in range(sweeps):
            if sweep:
                chain = Chain(self.data, self._all_fits(), self.rng)
                chain.draw_from_estimates(self.options.settling_sweeps)
                chain.burn_in()
            for done, _ in enumerate(self._each(partial(self._explore, sweep == sweeps - 1), batches), 1):
                progress(sweep * len(batches) + done, (sweeps + 1) * len(batches))
        self._search()
        self._for_all(self._finalise, self.indices)
        verdicts = self._check()
        progress(1, 1)
        fits, found = tuple(self._all_fits()), tuple(self.found)
        burnt_in = {
            index: self.data.drawn[target.variable][target.cells]
            for index, target in enumerate(self.shared.problem.targets)
            if sweeps > 1 and target.own_draws and not target.auxiliary
        }
        return Start(self.shared, fits, found, self.seed, frozenset(self.failed), verdicts, burnt_in)

    def _each(
        self, step: Callable[[list[int]], Any], batches: list[list[int]]
    ) -> Iterator[tuple[list[int], Any]]:
        """Take a step for each batch of models, and keep what it has learned of them, wherever it ran."""

        def task(batch: list[int]) -> tuple[Any, dict[int, Fit], dict[int, np.ndarray], set[int]]:
            before, new = {k: self.fits.get(k) for k in batch}, set(batch) - self.variances.keys()
            result = step(batch)
            fits = {k: self.fits[k] for k in batch if self.fits[k] is not before[k]}
            return result, fits, {k: self.variances[k] for k in new}, self.failed & set(batch)

        for batch, (result, fits, variances, failed) in self.map(task, batches):
            self.fits |= fits
            self.variances |= variances
            self.failed |= failed
            yield batch, result

    def _for_all(self, step: Callable[[int], Any], indices: list[int]) -> dict[int, Any]:
        # By classes, since an ordinal model may turn into a multinomial one.
        slowest_first = sorted(indices, key=lambda index: -len(self.shared.problem.targets[index].classes))
        results = self._each(lambda batch: step(*batch), [[index] for index in slowest_first])
        return {index: result for (index,), result in results}

    @contextmanager
    def _noting_failure(self, index: int) -> Iterator[None]:
        """The last good fit stands for now. The variable then gets a plainer model, or its user is told."""
        try:
            yield
        except np.linalg.LinAlgError:
            self.failed.add(index)

    def _check(self) -> dict[int, Verdict]:
        """Check every model, try a plainer one where it fails, and keep that if it does clearly better."""
        targets, hidden = self.shared.problem.targets, choose_hidden(self.shared.problem, self.rng)
        verdicts = check(self.data, self._all_fits(), hidden, self.rng)
        broken = {
            t.variable
            for k, t in enumerate(targets)
            if not t.auxiliary and self.failed & {k, t.at_mass, *t.outcomes}
        }
        failing = broken.union(index for index, verdict in verdicts.items() if verdict.fails)
        if not (failing and self.options.simplifies):
            return verdicts
        own = [k for k, t in enumerate(targets) if t.variable in failing and not t.auxiliary]
        own += [part for k in own if (part := targets[k].at_mass) is not None]
        before = {k: self.fits.pop(k) for k in own}
        self.failed -= set(own)
        self._set_targets({k: _plainer(self.planned[k], before[k]) for k in own})
        self._for_all(lambda index: self._explore(True, [index]), own)
        self._for_all(self._finalise, own)
        again = check(self.data, self._all_fits(), hidden, self.rng)
        for index in failing & verdicts.keys():
            first, second = verdicts[index], again[index]
            better = not second.fails or abs(second.size) < TUNING.check.gain * abs(first.size)
            if index in broken or better or first.is_grave > second.is_grave:
                verdicts[index] = second._replace(simplified=True)
        for k in own:
            if targets[k].variable in broken or verdicts[targets[k].variable].simplified:
                self.found[k] = []
                del before[k]
        self.fits |= before
        self._set_targets({k: targets[k] for k in before})
        return verdicts

    def _set_targets(self, changed: dict[int, Target]) -> None:
        problem = self.shared.problem
        targets = tuple(changed.get(k, target) for k, target in enumerate(problem.targets))
        self.shared.extend(replace(problem, targets=targets))
        self.data = CompletedData(self.shared, self.shared.design, self.data.drawn)

    def _all_fits(self) -> list[Fit]:
        return [self.fits[index] for index in self.indices]

    def _scores(self, batch: list[int]) -> dict[int, np.ndarray]:
        """Scores depend on the observed cells alone, so they are made while the design has only those."""
        problem, design = self.shared.problem, self.shared.design
        # The two parts of a model share a score. Only one may make it, or the last to finish would decide.
        own = (problem.targets[k] for k in batch if not problem.targets[k].auxiliary)
        if not (targets := [target for target in own if len(target.scores)]):
            return {}
        scores = balancing_scores(design, [_contrast(problem, target) for target in targets])
        return {int(target.scores[0]): score for target, score in zip(targets, scores, strict=True)}

    def _with_nonresponse_odds(self, target: Target) -> Target:
        design, variable = self.shared.design, self.shared.problem.variables[target.variable]
        if not len(target.scores):
            return target
        follow_ups = list(target.follow_ups)
        for place, group in enumerate(follow_ups):
            if min(*map(len, group.behind_open), group.answered.sum()) >= TUNING.edits.nonresponse_rows:
                odds = log_odds(design, Contrast(target.balanced, *group.behind_open))
                follow_ups[place] = replace(group, nonresponse_log_odds=odds[variable.gaps])
        return replace(target, follow_ups=tuple(follow_ups))

    def _screen(self, index: int) -> Screen:
        target = self.shared.problem.targets[index]
        if index in self.fits:
            fit = self.fits[index]
            target = replace(target, likelihood=fit.likelihood, response=fit.response)
        return Screen(target, self.data.sample(target), self.options, self.variances[index])

    def _explore(self, finishing: bool, batch: list[int]) -> None:
        if batch[0] not in self.variances:
            samples = [self.data.sample(self.shared.problem.targets[index]) for index in batch]
            used = ~np.isnan([sample.outcome for sample in samples])
            variances = feature_variances(samples[0].design, self.width, used)
            self.variances.update(zip(batch, variances, strict=True))
        screens = list(map(self._screen, batch))
        screenings = list(map(partial(self._screening, finishing), batch, screens))
        fits = screen_together(screenings, screens[0].sample.design, self.width)
        self.fits.update(zip(batch, fits, strict=True))

    def _screening(self, finishing: bool, index: int, screen: Screen) -> Screening:
        fit = self.fits.get(index) or screen.start()
        with self._noting_failure(index):
            fit = replace(fit, selected=None)
            if index not in self.fits:
                fit = yield from screen.explore()
            if finishing and (scale := self._scale(screen, fit)) != fit.response:
                screen = Screen(
                    replace(screen.target, response=scale), screen.sample, self.options, screen.variance
                )
                fit = yield from screen.explore()
            fit = screen.finish(fit) if finishing else fit
        return fit

    def _scale(self, screen: Screen, fit: Fit) -> int:
        """The response that suits best. Once terms have been found on one scale, that stays."""
        if not (scales := screen.target.scales) or self.searched:
            return fit.response
        bases = [basis for index in scales if isinstance(basis := self.shared.problem.features[index], Basis)]
        rows = self.shared.problem.variables[screen.target.variable].gaps[screen.target.cells]
        gaps = self.shared.nesting.drawn_units(screen.target.level, rows)[0]
        return scales[best_scale(screen.sample, fit, bases, gaps)]

    def _search(self) -> None:
        self.searched = True
        pending = [index for index in self.indices if len(self.shared.problem.targets[index].factors)]
        for _ in range(TUNING.search.passes):
            problem = self.shared.problem
            found = self._for_all(partial(self._search_model, Factors(problem)), pending)
            if not (pending := [index for index in pending if found[index]]):
                return
            features, targets = {f: k for k, f in enumerate(problem.features)}, list(problem.targets)
            for index in pending:
                targets[index] = adopt(targets[index], found[index], features)
                self.found[index] += found[index]
            self.shared.extend(replace(problem, features=tuple(features), targets=tuple(targets)))
            self.data = CompletedData(self.shared, self.shared.design, self.data.drawn)
            self._for_all(self._widen, pending)
            if {outcome for target in targets for outcome in target.outcomes}.intersection(pending):
                # The fill was drawn without the new terms, and an outcome's model would keep its marks.
                Chain(self.data, self._all_fits(), self.rng).burn_in()
                self._for_all(self._widen, pending)

    def _search_model(self, factors: Factors, index: int) -> list[Found]:
        fit = self.fits[index]
        terms = sum(isinstance(each.term, Built) for each in self.found[index])
        max_new = TUNING.search.max_terms // min(self.shared.problem.targets[index].outputs, 3) - terms
        with self._noting_failure(index):
            return search(self._screen(index), fit, factors, max_new) if fit.selected else []
        return []

    def _widen(self, index: int) -> None:
        screen = self._screen(index)
        self.fits[index] = screen.widen(self.fits[index])
        with self._noting_failure(index):
            self.fits[index] = screen.finish(self.fits[index])

    def _finalise(self, index: int) -> None:
        screen, fit = self._screen(index), self.fits[index]
        with self._noting_failure(index):
            if fit.selected and fit.terms.cuts and _breaks_proportional_odds(screen, fit):
                target = replace(screen.target, likelihood=LIKELIHOODS["multinomial"])
                screen = Screen(target, screen.sample, self.options, screen.variance)
                (fit,) = screen_together([screen.explore()], screen.sample.design, self.width)
                fit = screen.finish(fit)
            if fit.selected:
                fit = screen.prune(screen.force_strong(fit))
                self.fits[index] = fit.likelihood.prepare(screen.sample, fit, self._moving(screen, fit))

    def _moving(self, screen: Screen, fit: Fit) -> np.ndarray | None:
        """The fit's rows in which an imputed cell is among its terms, if they are few."""
        features = np.concatenate([fit.terms.features, fit.terms.dispersion]).tolist()
        sources = frozenset([screen.target.variable]).union(*(self.shared.sources[k] for k in features))
        if screen.target.level is not None or any(self.shared.encoders[index].lagged for index in sources):
            return None
        if len(screen.target.augmented) and self.shared.problem.variables[screen.target.variable].gate:
            return None  # the fit's own rows change, as gates are drawn open or closed
        moving = np.zeros(self.shared.problem.rows, bool)
        for index in sources:
            moving[self.shared.problem.variables[index].gaps] = True
        rows = screen.sample.fit_rows[moving[screen.sample.fit_rows]]
        return rows if len(rows) < TUNING.selection.max_changing_rows * len(screen.sample.fit_rows) else None


def _plainer(target: Target, fit: Fit) -> Target:
    """Main effects alone, its outcomes among them, and only observed values."""
    return replace(
        target,
        method="pmm" if target.method == "lrd" else target.method,
        response=fit.response,
        forced=np.union1d(target.forced, target.outcome_terms),
        factors=no_indices(),
        augmented=target.constrained,
        outcomes=(),
    )


def _contrast(problem: Problem, target: Target) -> Contrast:
    variable = problem.variables[target.variable]
    observed = np.flatnonzero(~np.isnan(target.part(variable.values)))
    return Contrast(target.balanced, observed, variable.gaps[target.cells])


def _breaks_proportional_odds(screen: Screen, fit: Fit) -> bool:
    """Whether the misfit is evident and, given the share of gaps, able to move an estimate noticeably."""
    share = screen.target.share
    return bool(
        share > 0.02
        and misfit(screen.sample, fit)
        > max(TUNING.selection.odds_misfit_z, TUNING.selection.odds_misfit_bias / share)
    )
