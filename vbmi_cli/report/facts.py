"""Everything that the report says, gathered from a run folder as aggregates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from vbmi_cli.report.distributions import FEWEST_ROWS, Distribution, compare, level_name
from vbmi_cli.runs.folder import Run
from vbmi_cli.spec.matching import named_columns
from vbmi_cli.spec.rule_graph import rule_order
from vbmi_cli.spec.schema import Spec, VariableSpec
from vbmi_cli.survey.columns import Doubts, type_variable
from vbmi_cli.survey.data import Column, Survey
from vbmi_cli.survey.faults import Located
from vbmi_cli.survey.rule_checks import bind_rule, closed_rows
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.cells import view_cells
from vbmi_cli.tables.reading import read_table

MOST_FILES_READ = 5


@dataclass(frozen=True)
class VariableFacts:
    name: str
    anchor: str
    label: str
    settings: VariableSpec
    observed: int
    gaps: int
    closed: float  # of the gaps, how many an imputed gate closed in an average imputation
    distribution: Distribution | None
    term_labels: dict[str, str]  # by term, such as instype[2]
    rare_terms: frozenset[str]  # the levels that too few rows have

    @property
    def imputed(self) -> float:
        return self.gaps - self.closed

    @property
    def imputed_share(self) -> float:
        return self.imputed / max(self.imputed + self.observed, 1)


@dataclass(frozen=True)
class Facts:
    run: Run
    variables: dict[str, VariableFacts]
    gap_rows: dict[str, np.ndarray]
    clusters: int | None
    files_read: int
    summary: pd.DataFrame
    models: pd.DataFrame  # indexed by variable
    chains: dict[str, pd.DataFrame]
    selection: dict[str, pd.DataFrame]

    @property
    def rows(self) -> int:
        return self.run.record.input.rows

    @property
    def incomplete(self) -> list[VariableFacts]:
        """The variables with gaps, the most incomplete first."""
        return sorted((v for v in self.variables.values() if v.gaps), key=lambda v: -v.imputed_share)

    @property
    def gaps(self) -> int:
        return sum(variable.gaps for variable in self.variables.values())

    @property
    def missing_rate(self) -> float:
        """Of the cells that apply."""
        return self.gaps / max(self.gaps + sum(variable.observed for variable in self.variables.values()), 1)

    @cached_property
    def rare_terms(self) -> list[str]:
        return [term for variable in self.variables.values() for term in sorted(variable.rare_terms)]

    def without_rare_levels(self, name: str) -> str:
        """A predictor's name, unless that would name a level that only a few rows have."""
        for term in self.rare_terms:
            if term in name:
                name = name.replace(term, f"{term.rpartition('[')[0]}[a rare level]")
        return name

    @property
    def gaps_per_row(self) -> np.ndarray:
        return np.bincount(np.concatenate([np.empty(0, int), *self.gap_rows.values()]), minlength=self.rows)


def files_to_read(run: Run) -> list[Path]:
    return run.files[:MOST_FILES_READ]


def gather_facts(run: Run, advance: Callable[[], None] = lambda: None) -> Facts:
    """`advance` is called after each of `files_to_read`."""
    spec = run.spec.model_copy(update={"analyses": (), "survey": None, "ignore": ()})
    first, *others = files = files_to_read(run)
    survey = type_survey(read_table(first, spec.input, named_columns(spec)), spec)
    if survey.rows != run.record.input.rows:
        raise run.edited(f"the files have {survey.rows:,} rows")
    columns, gap_rows = survey.columns, _open_gaps(survey, run.imputed_rows())
    clusters = None if survey.clusters is None else int(survey.clusters.max()) + 1
    draws = {name: [columns[name].values[rows]] for name, rows in gap_rows.items()}
    advance()
    for path in others if gap_rows else ():
        table = read_table(path, spec.input, list(gap_rows))
        for name, rows in gap_rows.items():
            source = Located(table, view_cells(table.fields[name]))
            draws[name].append(type_variable(source, spec, Doubts())[0].values[rows])
        advance()
    variables = {
        name: _variable_facts(
            column, f"v{place}", spec, gap_rows.get(name, np.empty(0, int)), draws.get(name, [])
        )
        for place, (name, column) in enumerate(columns.items(), 1)
    }
    chains, selection = (
        dict(iter(run.diagnostics(name).groupby("variable", sort=False))) for name in ("chains", "selection")
    )
    models = run.diagnostics("models").set_index("variable")
    return Facts(run, variables, gap_rows, clusters, len(files), run.summary(), models, chains, selection)


def _open_gaps(completed: Survey, blank_rows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The input's blanks, less those that observed answers show to be skips: they were never missing."""
    columns = completed.columns | completed.context
    variables = completed.spec.variables
    for name in rule_order(completed.spec, variables):
        missing = np.zeros(completed.rows, bool)
        missing[blank_rows.get(name, [])] = True
        values = np.where(missing, np.nan, columns[name].values)
        if (gate := variables[name].applies_if) is not None:
            missing &= ~closed_rows(bind_rule(gate, columns), columns)
        columns[name] = replace(columns[name], values=values, missing=missing)
    return {name: np.flatnonzero(columns[name].missing) for name in variables if columns[name].missing.any()}


def _variable_facts(
    column: Column, anchor: str, spec: Spec, gap_rows: np.ndarray, draws: list[np.ndarray]
) -> VariableFacts:
    observed = np.delete(column.values, gap_rows)
    observed = observed[~np.isnan(observed)]
    drawn = np.concatenate([np.empty(0), *draws])
    imputed = drawn[~np.isnan(drawn)]
    terms = [f"{column.name}[{level}]" for level in column.levels]
    counts = np.bincount(observed.astype(int), minlength=len(terms)) if terms else ()
    return VariableFacts(
        name=column.name,
        anchor=anchor,
        label="" if column.label.casefold() == column.name.casefold() else column.label,
        settings=spec.variables[column.name],
        observed=len(observed),
        gaps=len(gap_rows),
        closed=(len(drawn) - len(imputed)) / max(len(draws), 1),
        distribution=compare(column, observed, imputed, len(draws)) if draws else None,
        term_labels={term: level_name(column, at) for at, term in enumerate(terms) if column.level_labels},
        rare_terms=frozenset(
            term for term, count in zip(terms, counts, strict=True) if 0 < count < FEWEST_ROWS
        ),
    )
