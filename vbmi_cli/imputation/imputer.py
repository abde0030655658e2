"""Run a plan on the engine."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vbmi_cli.engine import shrimp
from vbmi_cli.engine.new_rows import imputing as new_rows
from vbmi_cli.engine.selection import warm_up as selection
from vbmi_cli.engine.selection.check import Verdict
from vbmi_cli.imputation.compiling import load_kernels
from vbmi_cli.imputation.diagnostics.selected_terms import Describer, variance_shares
from vbmi_cli.imputation.diagnostics.shift_attribution import beyond_range, shift_sources
from vbmi_cli.imputation.plan import Plan, main_targets
from vbmi_cli.imputation.record import CheckRecord, Imputation, ModelRecord, Term
from vbmi_cli.messages import InputError, shown
from vbmi_cli.parallel.executors import run_tasks
from vbmi_cli.survey.earlier import EarlierDraws

_CELLS_PER_WORKER = 250_000  # the warm-up starts its workers afresh for each step, which less would not repay


@dataclass(frozen=True)
class Imputer:
    plan: Plan
    start: selection.Start
    models: dict[int, ModelRecord]  # by variable, as the warm-up left them
    earlier: EarlierDraws | None = None

    def impute(self, index: int) -> Imputation:
        """Imputation `index`, from 1. It depends on the data, the spec, the seed and the index alone."""
        result = self._result(index)
        filled = [variable for variable in self.plan.variables if variable.gaps]
        for variable in filled:
            if variable.index in result.undefined:
                raise InputError(
                    f"`derive` of {shown(variable.name)} gives, for some imputed values, a result that the "
                    "column cannot hold: no level, no number, a missing code, or past its bounds or storage "
                    "type. Make the rule cover every case, or give the columns that it reads `bounds`."
                )
        return Imputation(
            index,
            {variable.name: result.cells[variable.index][variable.file_order] for variable in filled},
            result.trace[[variable.index for variable in filled]],
            {v.name: self._record(v.index, result) for v in filled if v.index in self.models},
            self._broken(result),
        )

    def _result(self, index: int) -> shrimp.Result:
        if not isinstance(self.start, new_rows.Start):
            return shrimp.impute(self.start, index)
        assert self.earlier and self.plan.earlier
        settled = self.plan.earlier.settled(self.earlier.fills[index])
        return new_rows.impute(self.start, index, settled, self.earlier.stream)

    def _record(self, variable: int, result: shrimp.Result) -> ModelRecord:
        targets = self.plan.problem.targets
        own = [k for k in self._positions[variable] if len(targets[k].cells)]
        main = max(own, key=lambda k: len(targets[k].cells))
        own += targets[main].outcomes
        shares = variance_shares(
            result.fits[next(k for k in self._positions[variable] if not targets[k].auxiliary)]
        )
        known = [share for share in shares if not math.isnan(share)]
        return self.models[variable]._replace(
            shifts=result.shifts.get(variable, ()),
            icc=sum(known) if known else math.nan,
            level_iccs=shares,
            converged=all(result.fits[k].converged for k in own),
            failed=not result.failed.isdisjoint(own),
            unordered=any(
                result.fits[k].likelihood.__class__ is not targets[k].likelihood.__class__
                for k in own
                if not targets[k].auxiliary
            ),
        )

    @cached_property
    def _positions(self) -> dict[int, list[int]]:
        positions = defaultdict(list)
        for position, target in enumerate(self.plan.problem.targets):
            positions[target.variable].append(position)
        return positions

    def _broken(self, result: shrimp.Result) -> dict[str, list[int]]:
        """The file's rows in which an imputed cell breaks each rule."""
        rows = np.unique(np.concatenate([result.suspects, *result.unreproduced]))
        variables = self.plan.problem.variables
        if not len(rows):
            return {}
        observed, completed = [], []
        for variable, cells in zip(variables, result.cells, strict=True):
            observed.append(variable.values[rows].astype(np.float64))
            completed.append(observed[-1].copy())
            _, own, places = np.intersect1d(variable.gaps, rows, True, True)
            completed[-1][places] = cells[own]
        broken = {}
        for stated in self.plan.rules:
            if stated.rule is None:
                continue
            after, before = (
                stated.rule([values[k] for k in stated.rule.inputs]) for values in (completed, observed)
            )
            if (hit := (after == 0) & (before != 0)).any():
                broken[stated.text] = np.sort(self.plan.file_rows[rows[hit]]).tolist()
        return broken


def warm_up(
    plan: Plan,
    seed: int,
    jobs: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
    earlier: EarlierDraws | None = None,
) -> Imputer:
    load_kernels(plan, jobs)
    workers = min(jobs, 1 + plan.problem.rows * len(plan.problem.targets) // _CELLS_PER_WORKER)

    def mapping(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[Any, Any]]:
        return run_tasks(lambda _, item: function(item), None, items, workers)

    if plan.earlier and earlier:
        settled = plan.earlier.settled(earlier.fills[1])
        start: selection.Start = new_rows.warm_up(
            plan.problem, plan.earlier.training, settled, seed, mapping, progress
        )
    else:
        start = selection.warm_up(plan.problem, seed, mapping, progress)
    describer, targets = Describer(plan, start), plan.problem.targets
    names = {variable.index: variable.name for variable in plan.variables}
    _refuse_unsound(start, names)
    terms: dict[int, dict[tuple[str, str], Term]] = defaultdict(dict)
    users = {outcome: target.variable for target in targets for outcome in target.outcomes}
    for position, target in enumerate(targets):
        for kind, text, z in describer.terms(position):
            text = f"{names.get(target.variable, 'hazard')} ~ {text}" if position in users else text
            terms[users.get(position, target.variable)].setdefault((kind, text), (kind, text, z))
    main = main_targets(targets)
    blamed = shift_sources(start, {target.variable: position for position, target in main.items()})
    models = {
        target.variable: ModelRecord(
            math.nan,
            converged=False,
            failed=False,
            unordered=False,
            predictors=describer.predictors(position),
            terms=list(terms[target.variable].values()),
            check=_check_record(start.verdicts.get(target.variable), names),
            method=start.shared.problem.targets[position].method,
            culprit=names.get(blamed[target.variable], ""),
            beyond=[
                (names[index], count) for index, count in beyond_range(start, position) if index in names
            ],
        )
        for position, target in main.items()
    }
    return Imputer(plan, start, models, earlier)


def _check_record(verdict: Verdict | None, names: dict[int, str]) -> CheckRecord | None:
    if verdict is None:
        return None
    action = "simplified" if verdict.simplified else "kept"
    against = names.get(verdict.against, "")
    return verdict.hidden, verdict.statistic, against, round(verdict.z, 2), action, verdict.fails


def _refuse_unsound(start: selection.Start, names: dict[int, str]) -> None:
    """Where even the plainest model could not be fitted, or gets hidden answers badly wrong."""
    problem, problems = start.shared.problem, []
    for position, target in enumerate(problem.targets):
        if position in start.failed and start.fits[position].selected is None and not target.auxiliary:
            problems.append(
                f"No model of {shown(names[target.variable])} could be fitted. Merge its rare levels, "
                f"`exclude` the columns that decide it, or take it out of `variables`."
            )
    for index, verdict in start.verdicts.items() if problem.options.simplifies else ():
        if verdict.is_grave:
            fault = f"their {verdict.statistic}"
            if verdict.statistic == "relation":
                fault = f"their relation to {shown(names.get(verdict.against, 'another column'))}"
            problems.append(
                f"No model of {shown(names[index])} can be trusted: when {verdict.hidden:,} of its "
                f"answers were "
                f"hidden and imputed, {fault} came back wrong (z = {verdict.z:.1f}). Check its `type`, "
                f"`method` "
                "and missing codes. If other columns decide it, give it a `derive` or `applies_if` rule. "
                "Otherwise take it out of `variables`."
            )
    if problems:
        raise InputError(*dict.fromkeys(problems))
