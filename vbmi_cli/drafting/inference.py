"""The variables that a spec leaves unlisted, inferred from the file: for `init` and `other_columns`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from vbmi_cli.drafting.checks import Check, gather_checks
from vbmi_cli.drafting.codes.reading import read_codes
from vbmi_cli.drafting.codes.skip_codes import MarkReading
from vbmi_cli.drafting.columns.column import DraftColumn
from vbmi_cli.drafting.columns.stated import start_column
from vbmi_cli.drafting.identities.formulas import find_identities
from vbmi_cli.drafting.identities.limits import find_limits
from vbmi_cli.drafting.identities.one_hot import find_one_hot_groups
from vbmi_cli.drafting.identities.recodes import find_recodes, find_recodes_of_gates
from vbmi_cli.drafting.open_questions import answer_open_questions
from vbmi_cli.drafting.roles.design import Design, find_design
from vbmi_cli.drafting.roles.design_columns import (
    set_aside_if_design,
    set_aside_if_many_codes,
    set_aside_if_unusable,
)
from vbmi_cli.drafting.roles.flags import mark_flags
from vbmi_cli.drafting.roles.units import doubt_inner_units, mark_levels, read_units
from vbmi_cli.drafting.skips.follow_ups import find_skips
from vbmi_cli.drafting.types.kinds import choose_types
from vbmi_cli.messages import Notice, listed, printable
from vbmi_cli.spec.analyses import SurveyDesign
from vbmi_cli.spec.language.expressions import parse_expression
from vbmi_cli.spec.matching import match_columns, named_columns
from vbmi_cli.spec.schema import Spec, VariableSpec
from vbmi_cli.survey.codes import OBSERVED, code_text
from vbmi_cli.survey.levels import MAX_LEVELS
from vbmi_cli.tables.table import Table

MOST_COLUMNS_NAMED = 12


@dataclass(frozen=True)
class Inference:
    base: Spec  # what the user gave, spelled as the file is
    columns: list[DraftColumn]  # in file order; all but the cluster, time, design and ignored ones
    marks: list[MarkReading]
    require: tuple[str, ...]  # the user's edit rules, then those found
    design: Design

    @property
    def modelled(self) -> list[DraftColumn]:
        return [column for column in self.columns if not column.aside and not column.declared]

    @property
    def set_aside(self) -> list[DraftColumn]:
        in_design = self.design.columns if self.base.survey is None else ()
        return [column for column in self.columns if column.aside and column.name not in in_design]

    @property
    def checks(self) -> list[Check]:
        return list(gather_checks(self.columns))

    def warnings(self) -> list[Notice]:
        """One for each kind of guess. A guess at an order is only marked in the draft."""
        warnings = [check.notice() for check in self.checks if check.name not in ("aside", "order")]
        if self.marks:
            text = f"The file does not explain its missing codes. {self._mark_readings()}."
            warnings.append(Notice("unlabelled_codes", (), printable(text)))
        if self.set_aside:
            columns = sorted(
                self.set_aside, key=lambda column: not (column.missing.any() and column.answered.any())
            )
            named = listed([f"{column.name} ({column.aside})" for column in columns], MOST_COLUMNS_NAMED)
            text = printable(f"Passed through unused, with any gaps: {named}.")
            warnings.append(Notice("inferred_aside", (column.name for column in columns), text))
        return warnings

    def _mark_readings(self) -> str:
        readings = defaultdict(list)
        for mark in self.marks:
            readings[mark.meaning].append(code_text(mark.code))
        return ". ".join(f"Read as {reading}: {listed(codes)}" for reading, codes in readings.items())


def infer_other_columns(table: Table, spec: Spec) -> tuple[Spec, list[str]]:
    """Under `other_columns: infer`, the spec with every usable column listed, and warnings on the guesses."""
    if spec.other_columns != "infer":
        return spec, []
    inference = infer(table, spec)

    def drafted() -> Spec:
        inferred = {column.name: VariableSpec(**column.settings) for column in inference.modelled}
        # Nothing is left to infer, so reading the imputed files with this spec cannot change it.
        update = {"variables": inference.base.variables | inferred, "other_columns": "keep"}
        return inference.base.model_copy(update={**update, "require": inference.require})

    if inference.modelled:
        answer_open_questions(table, inference.modelled, drafted)
    update = {}
    warnings: list[str] = [*inference.warnings()]
    if spec.survey is None and inference.design.keys:
        update["survey"] = SurveyDesign(**inference.design.keys)
        warnings += inference.design.warnings()
    return drafted().model_copy(update=update), warnings


@threadpool_limits.wrap(1)  # its products are small, and threads only wait for each other on a busy machine
def infer(table: Table, spec: Spec, stated: Mapping[str, Mapping[str, Any]] | None = None) -> Inference:
    """`stated` gives some keys of columns that the spec does not list. The rest are drafted."""
    spec, stated = match_columns(spec, table.names), stated or {}
    design = set(named_columns(Spec(cluster=spec.cluster, time=spec.time, survey=spec.survey)))
    names = [name for name in table.names if name not in spec.ignore or name in design]
    columns = [start_column(table.fields[name], spec, stated.get(name, {})) for name in names]
    for place, column in enumerate(columns):
        column.place = place
    mark_flags(columns)
    marks = read_codes(columns, spec, passed_over=design)
    groups = [
        column for column in columns if column.name in (*spec.clusters[:1], spec.time) and _as_group(column)
    ]
    clusters = [column for column in columns if column.name in spec.clusters]
    columns = [column for column in columns if column.declared or column.name not in design]
    survey = _set_aside(columns, clusters, spec)
    usable = [column for column in columns if not column.aside and column.observed.any()]
    choose_types(usable)
    # A declared column that breaks its own type is for `type_survey` to refuse; here it is just no gate.
    usable = [column for column in usable if column.categorical or column.is_numeric]
    units = read_units(table, spec)
    mark_levels(usable, spec, units)
    if spec.time is None:
        doubt_inner_units(columns, usable, units)
    find_recodes(usable)
    find_skips(usable, groups)
    find_recodes_of_gates(usable)
    rules = [*find_one_hot_groups(usable), *find_identities(usable), *find_limits(usable)]
    return Inference(spec, columns, marks, tuple(dict.fromkeys((*spec.require, *rules))), survey)


def _as_group(column: DraftColumn) -> bool:
    """Type a cluster id or the time as a rule would read it, if a rule can."""
    cells = column.cells
    if column.declared or cells.kind not in ("number", "text") or (column.states != OBSERVED).any():
        return False
    if not cells.words:
        column.settings["type"] = "continuous"
    elif len(cells.words) == len(cells.counts) <= MAX_LEVELS:
        column.settings |= {"type": "nominal", "levels": column.found_levels}
    return bool(column.settings)


def _set_aside(columns: list[DraftColumn], clusters: list[DraftColumn], spec: Spec) -> Design:
    """Set aside what is not to be modelled, and give the sampling design that some of it looks like."""
    ends = [end for variable in spec.variables.values() for end in variable.row_bounds if end]
    limits = {name for end in ends for name in parse_expression(end).columns}
    measured = set(named_columns(spec.model_copy(update={"cluster": None, "survey": None, "ignore": ()})))
    measured |= {column.name for column in columns if "type" in column.stated}
    inferred = [column for column in columns if not column.declared]
    for column in inferred:
        set_aside_if_unusable(column)
        if column.name in limits and not column.answered.all():
            column.aside = "a bound, which is open where it is blank"
        for set_aside in (set_aside_if_design, set_aside_if_many_codes):
            if not column.aside and column.name not in measured:
                set_aside(column)
    names = {*named_columns(spec), *(column.name for column in columns)}
    return find_design([column for column in inferred if column.name not in measured], clusters, names)
