"""Everything that is decided before any model is fitted."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.engine.problem import Options, Problem, Target
from vbmi_cli.imputation.catalogue import Catalogue, Entry
from vbmi_cli.imputation.congeniality import Congeniality
from vbmi_cli.imputation.dependence import Dependence, find_dependence
from vbmi_cli.imputation.predictors import Predictors
from vbmi_cli.imputation.targets import make_targets
from vbmi_cli.messages import Notice, notice_of
from vbmi_cli.survey.data import Survey

PRESETS = {
    "default": Options(collapsed=True, sweeps=5, warm_up_sweeps=2, settling_sweeps=2, working_set=64),
    "published": Options(collapsed=False, sweeps=1, warm_up_sweeps=1, settling_sweeps=0, working_set=256),
}
_HEAVY_GAPS = 0.2
_LONG_WARM_UP = 5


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
    cluster_features: frozenset[int]  # those of cluster-level variables, which are their own cluster means
    warnings: tuple[Notice, ...]

    @property
    def sweeps(self) -> int:
        return self.problem.options.sweeps

    @property
    def bytes_per_job(self) -> int:
        """A copy of the design, its cluster sums, each model's own arrays, and room to work in."""
        problem = self.problem
        columns, clusters = len(problem.features) + len(problem.targets), len(problem.starts)
        largest = cached = 0
        for target in problem.targets:
            outputs = target.outputs
            terms = min(len(problem.features) * outputs, 2 * problem.options.working_set * min(outputs, 3))
            terms += (len(target.forced) + 2) * outputs
            size = 8 * terms * (terms + clusters * outputs * (1 + len(target.slopes)))
            cached, largest = cached + size, max(largest, 8 * size + 16 * outputs * problem.rows)
        return columns * (4 * problem.rows + 8 * clusters) + cached + largest + 64 * problem.rows

    @property
    def shared_bytes(self) -> int:
        return self.bytes_per_job + sum(variable.values.nbytes for variable in self.problem.variables)


def make_plan(survey: Survey) -> Plan:
    """Raises InputError for settings that these data cannot support."""
    published = survey.spec.engine.preset == "published"
    catalogue = Catalogue(survey)
    congeniality = Congeniality(catalogue, follow_analyses=not published)
    dependence = find_dependence(catalogue)
    predictors = Predictors(catalogue, congeniality, dependence, published)
    targets = make_targets(predictors)
    problem = Problem(
        tuple(entry.variable for entry in catalogue.entries),
        tuple(predictors.features.features),
        targets,
        catalogue.starts,
        _options(survey, targets),
    )
    methods = {target.variable: target.method for target in problem.targets if not target.auxiliary}
    variables = tuple(
        _describe(catalogue, name, methods.get(catalogue.index[name])) for name in survey.columns
    )
    warnings = dict.fromkeys([*_warnings(catalogue, congeniality, dependence), *predictors.warnings])
    between = frozenset(predictors.candidates[predictors.between].tolist())
    return Plan(problem, variables, tuple(predictors.features.names), between, tuple(warnings))


def _options(survey: Survey, targets: tuple[Target, ...]) -> Options:
    """The preset's, with a longer warm-up where a random fill is far off, and a short one if none is read."""
    preset = PRESETS[survey.spec.engine.preset]
    warm_up, settling = preset.warm_up_sweeps, preset.settling_sweeps
    drawn = [target for target in targets if not target.auxiliary]
    if len(drawn) == 1 and not drawn[0].outcomes:
        warm_up, settling = 1, 0
    elif settling and any(t.outcomes or len(t.cells) > _HEAVY_GAPS * survey.rows for t in drawn):
        warm_up = _LONG_WARM_UP
    return Options(
        preset.collapsed, survey.spec.engine.sweeps or preset.sweeps, warm_up, settling, preset.working_set
    )


def _describe(catalogue: Catalogue, name: str, method: str | None) -> PlannedVariable:
    entry, settings = catalogue[catalogue.index[name]], catalogue.survey.spec.variables[name]
    rules = [
        f"= {settings.derive}" if settings.derive else "",
        f"if {settings.applies_if}" if settings.applies_if else "",
    ]
    gaps = entry.variable.gaps
    return PlannedVariable(
        name,
        entry.column.type,
        "cluster" if entry.column.cluster_level else "row",
        method or _without_model(entry),
        len(gaps),
        int(np.isnan(entry.variable.values).sum()) - len(gaps),
        " ".join(filter(None, rules)),
        catalogue.index[name],
        np.argsort(catalogue.order[gaps]),
    )


def _without_model(entry: Entry) -> str:
    if not len(entry.open_gaps):
        return "none"
    return "copy" if entry.variable.formula is None else "derive"


def _warnings(catalogue: Catalogue, congeniality: Congeniality, dependence: Dependence) -> list[Notice]:
    unasked = {
        (entry.name, gate.name): f"{entry.name} (where {gate.name} is {gate.column.levels[level]})"
        for index, (other, level) in dependence.unasked.items()
        for entry, gate in [(catalogue[index], catalogue[other])]
        if entry.variable.formula is None
    }
    return [
        *notice_of(
            "constant",
            catalogue.constant,
            "Only one value is observed, so every gap gets that value: {}. If others are possible, these "
            "data cannot say how often; consider leaving the column out of `variables`.",
        ),
        *notice_of(
            "unimputed_predictor",
            sorted(congeniality.unusable),
            "Named in an analysis, but with gaps and not under `variables`, so neither imputed nor used to "
            "impute: {}. Add them to `variables`.",
        ),
        *notice_of(
            "unasked",
            list(dict.fromkeys(name for pair in unasked for name in pair)),
            "Almost never answered in some group of rows, yet about to be filled there: {}. If the question "
            "was not asked of them, give it an `applies_if` rule; else those fills are extrapolation.",
            list(unasked.values()),
        ),
    ]
