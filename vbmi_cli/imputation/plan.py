"""Everything that is decided before any model is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.engine.design.features import Basis
from vbmi_cli.engine.kernels.jit.decorators import can_compile
from vbmi_cli.engine.problem import Options, Problem, Target
from vbmi_cli.imputation.earlier_cells import EarlierCells, refuse_unseen_levels
from vbmi_cli.imputation.edits.declared import add_declared_rules
from vbmi_cli.imputation.edits.derived import add_derived_rules
from vbmi_cli.imputation.edits.follow_ups import add_gate_rules
from vbmi_cli.imputation.edits.learned import EmptyCells, add_orderings, monotone_variables
from vbmi_cli.imputation.edits.rule_book import RuleBook, StatedRule
from vbmi_cli.imputation.predictors.congeniality import Congeniality
from vbmi_cli.imputation.predictors.terms import Predictors
from vbmi_cli.imputation.structure.associations import Associations
from vbmi_cli.imputation.structure.crosstabs import cross_tabulate
from vbmi_cli.imputation.structure.dependence import Dependence
from vbmi_cli.imputation.structure.markers import Markers
from vbmi_cli.imputation.structure.outcomes import find_outcomes
from vbmi_cli.imputation.structure.partial_correlation import conditional_ties
from vbmi_cli.imputation.targets import Targets
from vbmi_cli.imputation.variables import ModelVariable, ModelVariables
from vbmi_cli.messages import InputError, Notice, notice_of
from vbmi_cli.survey.data import Survey
from vbmi_cli.survey.design_groups import with_design_groups

PRESETS = {
    "default": Options(
        collapsed=True,
        sweeps=5,
        warm_up_sweeps=2,
        settling_sweeps=2,
        simplifies=True,
        working_set=64,
    ),
    "published": Options(
        collapsed=False,
        sweeps=1,
        warm_up_sweeps=1,
        settling_sweeps=0,
        simplifies=False,
        working_set=256,
    ),
}
_FOUND_BYTES = 6  # in each row, for the terms that one model's search finds


@dataclass(frozen=True)
class PlannedVariable:
    name: str
    type: str
    level: str
    method: str  # a method of the spec; else derive, copy (no model is needed) or none (nothing to fill)
    gaps: int
    not_applicable: int
    rule: str
    index: int  # among the engine's variables
    file_order: np.ndarray  # puts the engine's cells in the order of the file's rows


@dataclass(frozen=True)
class Plan:
    problem: Problem
    variables: tuple[PlannedVariable, ...]
    feature_names: tuple[str, ...]
    feature_levels: dict[int, int]  # of those with one value per unit, which are their own means
    level_names: tuple[str, ...]  # the cluster columns that the models have effects for
    rules: tuple[StatedRule, ...]
    file_rows: np.ndarray  # the engine's rows, as the file numbers them from 0
    warnings: tuple[Notice, ...]
    earlier: EarlierCells | None = None  # where only new rows are filled

    @property
    def sweeps(self) -> int:
        return self.problem.options.sweeps

    @property
    def bytes_per_job(self) -> int:
        """A copy of the design, its cluster sums, each model's own arrays, and room to work in."""
        problem = self.problem
        columns, clusters = len(problem.features) + len(problem.targets), len(problem.nesting.starts[-1])
        largest = cached = 0
        for target in problem.targets:
            outputs = target.outputs
            terms = min(len(problem.features) * outputs, 2 * problem.options.working_set * min(outputs, 3))
            terms += (len(target.forced) + 2) * outputs
            size = 8 * terms * (terms + clusters * outputs * max(1, *map(len, target.random)))
            cached, largest = cached + size, max(largest, 8 * size + 16 * outputs * problem.rows)
        numbers = sum(not isinstance(feature, Basis) or not feature.codes for feature in problem.features)
        numbers -= sum(len(target.scores) > 0 for target in problem.targets)
        by_row = len(problem.features) + 3 * numbers + _FOUND_BYTES * len(problem.targets) + 64
        return by_row * problem.rows + 8 * columns * clusters + cached + largest

    @property
    def shared_bytes(self) -> int:
        return self.bytes_per_job + sum(variable.values.nbytes for variable in self.problem.variables)


def make_plan(survey: Survey) -> Plan:
    """Raises InputError for settings that these data cannot support."""
    if not can_compile():
        raise InputError("vbmi cannot run with NUMBA_DISABLE_JIT set. Unset it for this command.")
    published = survey.spec.engine.preset == "published"
    variables = ModelVariables(with_design_groups(survey))
    refuse_unseen_levels(variables)
    congeniality = Congeniality(variables, follow_analyses=not published)
    markers = Markers(variables)
    latent = {} if published else markers.latent_cells({k: congeniality.named(k) for k in variables.modelled})
    if latent:
        variables = variables.with_latent(latent)
        congeniality = Congeniality(variables, follow_analyses=True)
    book = RuleBook(variables)
    add_declared_rules(book)
    add_derived_rules(book)
    gates = add_gate_rules(book)
    dependence, empty_cells = Dependence(variables), EmptyCells(variables)
    for tables in cross_tabulate(variables):
        dependence.read(tables)
        if survey.spec.engine.learns_combinations:
            empty_cells.read(tables)
    if not published:
        _look_ahead(Associations(variables), dependence, congeniality, book)
    predictors = Predictors(variables, congeniality, dependence, published)
    models = Targets(predictors, book, gates, markers)
    coded = empty_cells.add_rules(book, models.order)
    monotone = {}
    if survey.spec.engine.learns_combinations:
        add_orderings(book)
        monotone = monotone_variables(book)
    features, targets = predictors.features, tuple(models.targets)
    problem = Problem(
        tuple(entry.variable for entry in variables.entries),
        tuple(features.features),
        targets,
        variables.nesting,
        _options(survey, targets),
        tuple(book.edits),
        coded,
        monotone,
        tuple(book.totals),
        models.redraws(),
    )
    methods = {target.variable: target.method for target in main_targets(targets).values()}
    planned = tuple(
        _describe(survey, variables, name, methods.get(variables.index[name])) for name in survey.columns
    )
    warnings = [
        *_warnings(variables),
        *congeniality.warnings(),
        *dependence.warnings(),
        *markers.warnings(),
        *predictors.warnings,
    ]
    return Plan(
        problem,
        planned,
        tuple(features.names),
        {k: level for k in range(len(features.names)) if (level := features.level(k)) is not None},
        variables.units.names,
        tuple(book.stated),
        variables.order - survey.earlier_rows,
        tuple(dict.fromkeys(warnings)),
        EarlierCells.of(variables, survey) if survey.earlier_rows else None,
    )


def _look_ahead(
    table: Associations, dependence: Dependence, congeniality: Congeniality, book: RuleBook
) -> None:
    """Find the variables that are to be drawn in sequence, or together with an outcome's model.

    Those that are missing with their like are drawn from one another, unless that one other is the outcome. A
    panel's are drawn from their own lags, and the parts of a total from it.
    """
    variables, parts = table.variables, {index for total in book.totals for index in total.free}
    for pair in conditional_ties(table):
        dependence.tie(*pair)
    if variables.survey.spec.engine.searches_terms and variables.time is None:
        likes = {index: dependence.partners[index].union(dependence.alike[index]) for index in table.members}
        eligible = {
            index
            for index in set(table.members) - parts
            for needs in [congeniality.of[index]]
            if variables[index].level is None
            and len(likes[index]) <= 1
            and not (needs.outcomes or needs.slopes)
        }
        for index, outcome in list(find_outcomes(table, eligible)):
            if likes[index] <= {outcome} and index not in congeniality.of[outcome].outcomes:
                congeniality.add_outcome(index, outcome)


def main_targets(targets: tuple[Target, ...]) -> dict[int, Target]:
    """By position: for each variable that is drawn, the model that fills most of its gaps."""
    by_size = sorted(range(len(targets)), key=lambda position: len(targets[position].cells))
    main = {targets[position].variable: position for position in by_size if not targets[position].auxiliary}
    return {position: targets[position] for position in main.values()}


def _options(survey: Survey, targets: tuple[Target, ...]) -> Options:
    """The preset's, with a shorter warm-up where no model reads the random fill."""
    preset = PRESETS[survey.spec.engine.preset]
    warm_up, settling = preset.warm_up_sweeps, preset.settling_sweeps
    drawn = [target for target in targets if not target.auxiliary]
    if len(drawn) == 1 and not drawn[0].outcomes and not len(drawn[0].augmented):
        warm_up, settling = 1, 0
    sweeps = survey.spec.engine.sweeps or preset.sweeps
    return replace(preset, sweeps=sweeps, warm_up_sweeps=warm_up, settling_sweeps=settling)


def _describe(survey: Survey, variables: ModelVariables, name: str, method: str | None) -> PlannedVariable:
    entry = variables[variables.index[name]]
    settings = entry.settings
    rules = [
        f"= {settings.derive}" if settings.derive else "",
        f"if {settings.applies_if}" if settings.applies_if else "",
    ]
    rows = variables.order[entry.variable.gaps]
    # The others are latent, or an earlier run's.
    written = np.flatnonzero(survey.columns[name].missing[rows] & (rows >= survey.earlier_rows))
    return PlannedVariable(
        name,
        entry.column.type,
        variables.survey.spec.level_name(entry.column.level),
        (method or _without_model(entry)) if len(written) else "none",
        len(written),
        int((~entry.is_observed & ~entry.mask() & variables.to_fill).sum()),
        " ".join(filter(None, rules)),
        variables.index[name],
        written[np.argsort(rows[written])],
    )


def _without_model(entry: ModelVariable) -> str:
    if not len(entry.open_gaps):
        return "none"
    return "copy" if entry.variable.formula is None else "derive"


def _warnings(variables: ModelVariables) -> list[Notice]:
    published = variables.survey.spec.engine.preset == "published"
    unmodelled = (
        [*variables.units.names[:-1], *filter(None, [variables.survey.spec.time])] if published else []
    )
    return notice_of(
        "constant",
        variables.constant,
        "Only one value is observed, so every gap gets that value: {}. If others are possible, these "
        "data cannot say how often; consider leaving the column out of `variables`.",
    ) + notice_of(
        "one_level",
        unmodelled,
        "The published algorithm has one level of cluster and no time, so its models leave out: {}. The "
        "default preset holds them.",
    )
