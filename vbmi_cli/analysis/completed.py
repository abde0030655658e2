"""Analyses of completed files or data frames, from vbmi or any other tool."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from vbmi_cli.analysis.alignment import SAME_DATA, Copies
from vbmi_cli.analysis.findings import Summary
from vbmi_cli.analysis.summary import check_analyses, summarize
from vbmi_cli.messages import InputError, Notice, listed, printable
from vbmi_cli.spec.analyses import Analysis
from vbmi_cli.spec.matching import match_columns, named_columns
from vbmi_cli.spec.schema import CATEGORICAL_TYPES, Spec, VariableSpec
from vbmi_cli.survey.data import Survey
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.formats.selection import select_names
from vbmi_cli.tables.reading import table_from_frame
from vbmi_cli.tables.table import Field, Table

Reader = Callable[[Sequence[str] | None], Table]  # gives these columns of one copy, or all of them


def summarize_frames(
    frames: Sequence[pd.DataFrame], spec: Spec, incomplete: pd.DataFrame | None = None
) -> Summary:
    """`means` and the spec's analyses. The available-case columns need the `incomplete` data."""
    if isinstance(frames, pd.DataFrame):
        raise InputError("Give a sequence of completed data frames, not a single one.")
    imputed = None
    if incomplete is not None:
        table = table_from_frame(incomplete)
        spec = _with_inferred(table, spec)[0]
        survey = type_survey(table, for_analysis(spec))
        if len(frames) and len(frames[0]) != survey.rows:
            raise InputError(
                f"The imputations do not have the incomplete data's {survey.rows:,} rows. {SAME_DATA}"
            )
        imputed = {name: np.flatnonzero(column.missing) for name, column in survey.columns.items()}
    readers = {f"imputation {at + 1}": partial(_read_frame, frames, at) for at in range(len(frames))}
    return summarize_copies(readers, spec, None, imputed)


def _read_frame(frames: Sequence[pd.DataFrame], at: int, columns: Sequence[str] | None) -> Table:
    frame = frames[at]
    if isinstance(frame, pd.DataFrame):
        names = frame.columns.map(str)
        frame = frame.loc[:, names.isin(select_names(list(names), columns))]
    return table_from_frame(frame)


def summarize_copies(
    readers: Mapping[str, Reader],
    spec: Spec,
    analyses: Sequence[Analysis] | None = None,
    imputed: Mapping[str, np.ndarray] | None = None,
) -> Summary:
    """Pool `analyses` (by default `means` and the spec's) over copies that are read one at a time.

    An analysis with neither `mean` nor `formula` is of every variable's mean. `imputed` has each variable's
    imputed rows, where they are known.
    """
    if len(readers) < 2:
        raise InputError(
            f"Pooling needs at least two imputations, and there is {'only one' if readers else 'none'}. "
            "Give every completed file, or impute with -m 2 or more."
        )
    (first_name, read_first), *others = readers.items()
    warnings: list = []
    if spec.other_columns == "infer":
        spec, warnings = _with_inferred(read_first(None), spec)
    gated = {
        name.casefold() for name, variable in spec.variables.items() if variable.applies_if or variable.derive
    }
    spec = _narrowed(for_analysis(spec), analyses)
    columns = named_columns(spec)
    table = read_first(columns)
    first = type_survey(table, spec := match_columns(spec, table.names))
    if imputed is None:  # otherwise the run has already given these warnings
        warnings += [*table.warnings, *first.warnings]
    gated = {name for name in first.columns if name.casefold() in gated}
    copies = Copies(first_name, first, imputed, gated)
    for name, read in others:
        copies.add(name, _typed_copy(name, read(columns), spec, table, first))
    survey, fills = copies.split()
    check_analyses(survey)

    if analyses is not None:
        names = (analysis.name for analysis in analyses)
        analyses = [each.model_copy(update={"name": next(names)}) for each in survey.spec.analyses]
    summary = summarize(survey, fills, analyses, gaps_known=imputed is not None)
    warnings += _unfilled_warning(first, survey, gated)
    return replace(summary, warnings=(*warnings, *summary.warnings))


def for_analysis(spec: Spec) -> Spec:
    """The spec without what only guides imputation: another tool's draws need not keep to bounds or rules."""
    variables = {
        name: VariableSpec(
            type=variable.type if variable.type in CATEGORICAL_TYPES else "continuous",
            levels=variable.levels,
            missing=variable.missing,
            not_applicable=variable.not_applicable,
            level="row",
        )
        for name, variable in spec.variables.items()
    }
    return spec.model_copy(update={"variables": variables, "ignore": ()})


def _with_inferred(table: Table, spec: Spec) -> tuple[Spec, list]:
    if spec.other_columns != "infer":
        return spec, []
    from vbmi_cli.drafting.inference import infer_other_columns

    inferred, warnings = infer_other_columns(table, spec)
    listed_by_user = match_columns(spec, table.names).variables
    # Another copy may have a level that this one lacks. Only an ordinal's text needs its order stated.
    variables = {
        name: variable
        if name in listed_by_user or any(isinstance(level, str) for level in variable.levels or ())
        else variable.model_copy(update={"levels": None})
        for name, variable in inferred.variables.items()
    }
    return inferred.model_copy(update={"variables": variables}), warnings


def _narrowed(spec: Spec, analyses: Sequence[Analysis] | None) -> Spec:
    """The spec with these analyses in place of its own, and only the variables that they name."""
    if not spec.variables and not any(one.columns for one in analyses or spec.analyses):
        raise InputError(
            "There is nothing to estimate. Give --mean or --formula, or a spec with `variables`."
        )
    if analyses is None:
        return spec
    stated = []
    for analysis in analyses:
        others = tuple(name for name in spec.variables if name.casefold() != (analysis.by or "").casefold())
        mean = analysis.mean or (() if analysis.formula else others)
        # A spec's own analysis may not be called "means".
        stated.append(
            analysis.model_copy(update={"mean": mean, "name": analysis.name.replace("means", "mean")})
        )
    named = {name.casefold() for name in chain(*(one.columns for one in stated))}
    variables = {name: variable for name, variable in spec.variables.items() if name.casefold() in named}
    return spec.model_copy(update={"variables": variables, "analyses": tuple(stated)})


def _typed_copy(name: str, table: Table, spec: Spec, first_table: Table, first: Survey) -> Survey:
    """Usually only some variables differ from the first copy, and nothing else need be typed again."""
    changed = {key for key, field in first_table.fields.items() if not _same(field, table.fields.get(key))}
    design = named_columns(Spec(cluster=spec.cluster, survey=spec.survey))
    try:
        if not changed:
            return first
        if table.rows != first.rows or not changed <= set(table.names) & set(spec.variables) - set(design):
            return type_survey(table, spec)
        variables = {key: variable for key, variable in spec.variables.items() if key in changed}
        alone = spec.model_copy(
            update={"variables": variables, "analyses": (), "cluster": None, "survey": None}
        )
        return replace(first, columns=first.columns | type_survey(table, alone).columns)
    except InputError as error:
        raise InputError(*(f"In {name}: {problem}" for problem in error.args)) from None


def _same(field: Field, other: Field | None) -> bool:
    if other is None or field.tags or other.tags or not field.data.equals(other.data):
        return False
    return replace(other, data=field.data) == field


def _unfilled_warning(first: Survey, survey: Survey, gated: set[str]) -> list[Notice]:
    """Columns that were imputed only in part. Those not imputed at all get their analysis's warning."""
    partly = [
        name
        for name, column in (first.columns | first.context).items()
        if name not in gated and (column.missing & ~survey.column(name).missing).any()
    ]
    text = printable(f"Rows that still have a gap in {listed(partly)} are left out.")
    return [Notice("partly_imputed", partly, text)] if partly else []
