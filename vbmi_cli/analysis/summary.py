"""Every analysis of a survey, pooled in one pass over its imputations."""

from collections.abc import Iterable, Sequence

import pandas as pd

from vbmi_cli.analysis.domains import domains_of, falls_between, warn_of_ungrouped
from vbmi_cli.analysis.findings import Findings, listed
from vbmi_cli.analysis.findings import Summary as Summary
from vbmi_cli.analysis.pooled_means import PooledMeans
from vbmi_cli.analysis.pooled_regression import PooledRegression
from vbmi_cli.analysis.pooling import imputations_needed
from vbmi_cli.analysis.regression import Regression, UnfittedModelError
from vbmi_cli.analysis.sampling import SamplingDesign, design_of
from vbmi_cli.messages import InputError, printable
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
    for analysis in _default_analyses(survey) if analyses is None else analyses:
        domains[analysis] = domains_of(survey, analysis)
        kind = PooledRegression if analysis.formula else PooledMeans
        try:
            running.append(kind(survey, analysis, domains[analysis], design))
        except UnfittedModelError as error:
            if analyses is not None:
                raise
            findings.warnings.append(str(error))

    m, ungrouped, filled = 0, set[Analysis](), set[str]()
    for fill in fills:
        m += 1
        filled.update(fill)
        ungrouped.update(analysis for analysis in domains if falls_between(domains[analysis], fill))
        for one in running:
            one.add(fill)

    for one in running:
        one.finish(findings)
        _warn_of_unfilled(findings, survey, one.analysis, filled)
        if one.analysis in ungrouped:
            warn_of_ungrouped(findings, one.analysis)
    table = findings.table()
    return Summary(
        table,
        (*findings.warnings, *_general_warnings(design, m)),
        (*findings.notes, _variance_note(survey, running), *_imputations_note(table, m)),
        {one.analysis.name: one.title for one in running},
    )


def _default_analyses(survey: Survey) -> list[Analysis]:
    means = [Analysis(name="means", mean=tuple(survey.columns))] if survey.columns else []
    return [*means, *survey.spec.analyses]


def _warn_of_unfilled(findings: Findings, survey: Survey, analysis: Analysis, filled: set[str]) -> None:
    named = {
        *analysis.mean,
        analysis.by,
        *(parse_formula(analysis.formula).columns if analysis.formula else ()),
    }
    columns = (survey.columns | survey.context).values()
    if gappy := [c.name for c in columns if c.name in named and c.name not in filled and c.missing.any()]:
        findings.warn(analysis.name, f"rows with a gap in {listed(gappy)} are left out: it was not imputed.")


def _general_warnings(design: SamplingDesign | None, m: int) -> Iterable[str]:
    if design is not None and design.lonely_strata and len(design.centring) > 1:
        strata = "1 stratum has" if design.lonely_strata == 1 else f"{design.lonely_strata:,} strata have"
        yield (
            f"{strata} only one PSU. Such a PSU is measured from the overall mean, which tends to overstate "
            "the variance; merge it with a similar stratum to avoid that."
        )
    if m == 1:
        yield "One imputation gives no standard error for an incomplete variable. Use -m 2 or more."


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
