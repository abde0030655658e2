"""A table checked against its spec, and turned into typed columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from vbmi_cli.messages import InputError, Notice, notice_of, printable, shown
from vbmi_cli.spec.matching import match_columns, named_columns
from vbmi_cli.spec.problems import KeyPath, SpecFault
from vbmi_cli.spec.rule_graph import rule_inputs
from vbmi_cli.spec.schema import Code, Spec
from vbmi_cli.survey import rule_checks
from vbmi_cli.survey.cluster_level import disagreeing_rows, is_cluster_level
from vbmi_cli.survey.columns import Doubts, type_context, type_variable
from vbmi_cli.survey.data import Column, Survey
from vbmi_cli.survey.faults import DataFault, Located
from vbmi_cli.survey.ids import (
    grouping_columns,
    id_columns,
    number_by_appearance,
    odd_ids,
    read_ids,
    read_replicates,
    read_weights,
)
from vbmi_cli.tables.cells import view_cells
from vbmi_cli.tables.table import Table


def type_survey(table: Table, spec: Spec) -> Survey:
    """Raises one InputError with everything that is wrong in the data."""
    if not spec.variables and not spec.analyses:
        raise nothing_to_impute(spec)
    return _Typing(table, match_columns(spec, table.names)).survey()


def nothing_to_impute(spec: Spec) -> InputError:
    text = "there is nothing to impute. List the columns to model here, or set `other_columns: infer`."
    return spec.origin.error([SpecFault(("variables",), text)])


class _Typing:
    def __init__(self, table: Table, spec: Spec) -> None:
        self.table, self.spec = table, spec
        self.problems: list[SpecFault] = []
        self.doubts = Doubts()
        self.columns: dict[str, Column] = {}  # modelled or not
        self.levels: dict[str, tuple[Code, ...] | None] = {}

    def survey(self) -> Survey:
        spec = self.spec
        clusters = self.ids(("cluster",), spec.cluster, "cluster id")
        weights, strata, psus = self.design()
        with self.checking("survey", "replicates"):
            replicates = read_replicates(self.source, spec)
        self.type_columns()
        if clusters is not None:
            self.check_cluster_levels(clusters)
        self.refuse_if_wrong()
        warnings = self.check_rules()
        self.refuse_if_wrong()
        if clusters is not None:
            warnings += self.detect_cluster_levels(clusters)
        return Survey(
            spec=self.resolved_spec(),
            rows=self.table.rows,
            columns={name: self.columns[name] for name in spec.variables},
            context={name: column for name, column in self.columns.items() if name not in spec.variables},
            clusters=clusters,
            weights=weights,
            strata=strata,
            psus=psus,
            replicates=replicates,
            warnings=(*self.doubts.warnings(), *warnings),
        )

    @contextmanager
    def checking(self, *path: str | int) -> Iterator[None]:
        try:
            yield
        except (DataFault, InputError) as fault:
            self.problems.append(SpecFault(path, printable(str(fault))))

    def refuse_if_wrong(self) -> None:
        if self.problems:
            raise self.spec.origin.error(self.problems)

    def source(self, name: str) -> Located:
        return Located(self.table, view_cells(self.table.fields[name]))

    def ids(self, path: KeyPath, name: str | None, role: str) -> np.ndarray | None:
        if name is not None:
            with self.checking(*path):
                source = self.source(name)
                ids = read_ids(source, self.spec, role)
                self.doubts.add("mistyped", name, odd_ids(source.cells))
                return ids
        return None

    def design(self) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray | None]:
        design, weights = self.spec.survey, None
        if design is None:
            return None, None, None
        if design.weight is not None:
            with self.checking("survey", "weight"):
                weights = read_weights(self.source(design.weight), self.spec)
        parts = [self.ids(("survey", "strata"), name, "stratum") for name in design.strata]
        strata = [part for part in parts if part is not None]
        psus = self.ids(("survey", "psu"), design.psu, "sampling unit")
        return (
            weights,
            number_by_appearance(*strata) if strata else None,
            None if psus is None else number_by_appearance(*strata, psus),
        )

    def type_columns(self) -> None:
        spec = self.spec
        for name in spec.variables:
            with self.checking("variables", name):
                self.columns[name], self.levels[name] = type_variable(self.source(name), spec, self.doubts)
        read = named_columns(spec.model_copy(update={"cluster": None, "survey": None, "ignore": ()}))
        if spec.survey and spec.survey.weight:
            read.append(spec.survey.weight)
        if self.problems:  # an id or a weight at fault would be reported twice
            design = {*id_columns(spec), spec.survey and spec.survey.weight}
            read = [name for name in read if name not in design]
        groups = grouping_columns(spec)
        for name in dict.fromkeys(name for name in read if name not in spec.variables):
            with self.checking(name):
                self.columns[name] = type_context(self.source(name), spec, name in groups, self.doubts)

    def check_cluster_levels(self, clusters: np.ndarray) -> None:
        for name, variable in self.spec.variables.items():
            if variable.level != "cluster" or name not in self.columns:
                continue
            self.columns[name] = replace(self.columns[name], cluster_level=True)
            if rows := disagreeing_rows(self.columns[name].values, clusters):
                source, cluster = self.source(name), self.source(str(self.spec.cluster)).spelling(rows[0])
                values = " and ".join(
                    f"{shown(source.spelling(row))} in {self.table.where(row)}" for row in rows
                )
                fix = "Correct one, or remove `level: cluster`."
                text = f"cluster {shown(cluster)} has two values: {values}. {fix}"
                self.problems.append(SpecFault(("variables", name, "level"), text))

    def check_rules(self) -> list[Notice]:
        broken = {}
        for name, variable in self.spec.variables.items():
            if variable.applies_if is not None:
                with self.checking("variables", name, "applies_if"):
                    gate = rule_checks.bind_rule(variable.applies_if, self.columns)
                    closed = rule_checks.closed_rows(gate, self.columns, self.table.rows)
                    self.columns[name] = rule_checks.with_closing_code(self.columns[name], closed, self.table)
                    if (rows := closed & ~np.isnan(self.columns[name].values)).any():
                        broken[name, "applies_if"] = rows
            if variable.derive is not None:
                with self.checking("variables", name, "derive"):
                    rule = rule_checks.bind_rule(variable.derive, self.columns)
                    if rule.texts and not self.columns[name].categorical:
                        raise DataFault(
                            f"gives text, and this variable is {variable.type}. Make it a category."
                        )
                    if (rows := rule_checks.underived_rows(self.columns[name], rule, self.columns)).any():
                        broken[name, "derive"] = rows
        return rule_checks.broken_rule_warning(broken, self.table)

    def detect_cluster_levels(self, clusters: np.ndarray) -> list[Notice]:
        with_gaps = []
        for name, column in self.columns.items():
            if self.may_be_cluster_level(name, clusters) and is_cluster_level(column.values, clusters):
                self.columns[name] = replace(column, cluster_level=True)
                if name in self.spec.variables and column.missing.any():
                    with_gaps.append(name)
        return notice_of(
            "unit_level",
            with_gaps,
            "Constant within every cluster, so imputed once per cluster: {}. "
            "Say `level: cluster` to confirm it, or `level: row` if it can vary.",
        )

    def may_be_cluster_level(self, name: str, clusters: np.ndarray) -> bool:
        variable = self.spec.variables.get(name)
        if variable and (variable.level is not None or variable.random_slopes):
            return False
        inputs = rule_inputs(variable, ["derive"])
        return not any(disagreeing_rows(self.columns[other].values, clusters) for other in inputs)

    def resolved_spec(self) -> Spec:
        variables = {
            name: variable.model_copy(
                update={
                    "levels": self.levels[name],
                    "level": "cluster" if self.columns[name].cluster_level else "row",
                }
            )
            for name, variable in self.spec.variables.items()
        }
        return self.spec.model_copy(update={"variables": variables})
