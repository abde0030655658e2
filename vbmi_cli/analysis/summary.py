"""Every analysis of a survey, pooled in one pass over its imputations."""

from collections.abc import Iterable, Sequence

import pandas as pd

from vbmi_cli.analysis.domains import domains_of, falls_between
from vbmi_cli.analysis.findings import Findings, Summary
from vbmi_cli.analysis.pooled_means import PooledMeans
from vbmi_cli.analysis.pooled_regression import PooledRegression
from vbmi_cli.analysis.pooling import imputations_needed
from vbmi_cli.analysis.regression import Regression, UnfittedModelError
from vbmi_cli.analysis.sampling import SamplingDesign, design_of
from vbmi_cli.messages import InputError, Notice, listed, printable
from vbmi_cli.spec.analyses import Analysis
from vbmi_cli.spec.language.formulas import parse_formula
from vbmi_cli.survey.data import Fill, Survey


def check_analyses(survey: Survey) -> None:
    """Refuse the spec's analyses that no imputation could make right."""
    problems: list[str] = []
    for analysis in survey.spec.analyses:
        try:
            domains_of(survey, analysis)
            if analysis.formula:
                Regression(survey, analysis, design_of(survey))
        except UnfittedModelError:
            continue  # it still shapes the imputations; the summary says that it was not fitted
        except InputError as error:
            problems += error.args
    if problems:
        raise InputError(*problems)


def summarize(
    survey: Survey, fills: Iterable[Fill], analyses: Sequence[Analysis] | None = None, gaps_known: bool = True
) -> Summary:
    """Pool `analyses` (by default `means` and the spec's own). A fit that fails only gives a warning.

    Unless the survey's gaps are known to be all the imputed cells, the available-case columns stay empty.
    """
    design, findings = design_of(survey), Findings(gaps_known)
    running: list[PooledMeans | PooledRegression] = []
    domains = {}
    means = [Analysis(name="means", mean=tuple(survey.columns))] if survey.columns else []
    for analysis in [*means, *survey.spec.analyses] if analyses is None else analyses:
        domains[analysis] = domains_of(survey, analysis)
        kind = PooledRegression if analysis.formula else PooledMeans
        try:
            running.append(kind(survey, analysis, domains[analysis], design))
        except UnfittedModelError as error:
            if analyses is not None:
                raise
            findings.warnings.append(Notice("analysis", analysis.columns, str(error)))

    m, ungrouped, filled = 0, set[Analysis](), set[str]()
    for fill in fills:
        m += 1
        filled.update(fill)
        ungrouped.update(analysis for analysis in domains if falls_between(domains[analysis], fill))
        for one in running:
            one.add(fill)

    columns = (survey.columns | survey.context).values()
    unfilled = [column.name for column in columns if column.name not in filled and column.missing.any()]
    for one in running:
        one.finish(findings)
        named = set(one.analysis.columns)
        if gappy := [name for name in unfilled if name in named]:
            text = f"rows with a gap in {listed(gappy)} are left out: it was not imputed."
            findings.warn(one.analysis, text, code="not_imputed")
        if one.analysis in ungrouped:
            text = f"some imputed values of {one.analysis.by} are in no group, so their rows are left out."
            findings.warn(one.analysis, f"{text} Make it ordinal, or give it `method: pmm`.")
    table = findings.table()
    return Summary(
        table,
        (*findings.warnings, *_general_warnings(design, m)),
        (*findings.notes, _variance_note(survey, running), *_imputations_note(table, m)),
        {one.analysis.name: one.title for one in running},
    )


def _general_warnings(design: SamplingDesign | None, m: int) -> Iterable[Notice]:
    if design is not None and design.lonely_strata and len(design.centring) > 1:
        strata = "1 stratum has" if design.lonely_strata == 1 else f"{design.lonely_strata:,} strata have"
        text = (
            f"{strata} only one PSU. Such a PSU is measured from the overall mean, which tends to overstate "
            "the variance; merge it with a similar stratum to avoid that."
        )
        yield Notice("lonely_psu", (), text)
    if m == 1:
        text = "One imputation gives no standard error for an incomplete variable. Use -m 2 or more."
        yield Notice("one_imputation", (), text)


def _variance_note(survey: Survey, running: list[PooledMeans | PooledRegression]) -> str:
    design, cluster = survey.spec.survey, survey.spec.cluster
    mixed = [bool(one.analysis.formula and parse_formula(one.analysis.formula).random) for one in running]
    if mixed and all(mixed):
        return "Standard errors are the mixed model's own."
    if design is None:
        basis = f"allow for clustering by {cluster}" if cluster else "assume independent rows"
    else:
        parts = {"weight": design.weight, "strata": " by ".join(design.strata), "PSU": design.psu}
        stated = ", ".join(f"{role} {name}" for role, name in parts.items() if name)
        basis = f"follow the survey design ({stated or 'independent rows'})"
    return printable(f"Standard errors {basis}{'; a mixed model has its own' if any(mixed) else ''}.")


def _imputations_note(table: pd.DataFrame, m: int) -> Iterable[str]:
    if m < 2 or table["lambda"].isna().all():
        return
    worst = table.loc[table["lambda"].idxmax()]
    if (needed := imputations_needed(worst["lambda"], m)) > m:
        yield printable(
            f"{m} imputations are too few for standard errors that repeat to within 5%: {worst['term']} in "
            f"{worst['analysis']} needs about {needed} (von Hippel's rule). Impute again with -m {needed}."
        )
