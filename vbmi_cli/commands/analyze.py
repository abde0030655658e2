"""`vbmi analyze`: pooled estimates from a run folder, or from any completed files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vbmi_cli.commands import console
from vbmi_cli.messages import InputError


class Family(StrEnum):
    gaussian = "gaussian"
    binomial = "binomial"
    poisson = "poisson"


def analyze(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="DIR|FILE...", help="A run folder, or two or more completed files."),
    ],
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="SPEC", help="Types, codes, survey design and analyses."),
    ] = None,
    formula: Annotated[
        str | None, typer.Option(metavar="F", help='A regression, such as "y ~ age * sex + (1 | school)".')
    ] = None,
    family: Annotated[
        Family | None, typer.Option(help="Default: binomial for a binary outcome, else gaussian.")
    ] = None,
    mean: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A mean, or a category's shares. Repeat for more."),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Estimate within each group of this column.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write the table as .csv, .parquet, .json or .md."),
    ] = None,
) -> None:
    """Pool means, shares and regressions by Rubin's rules.

    With none of --mean, --formula and --by: every variable's mean, and the spec's analyses.

    \b
    Example:
      vbmi analyze survey_imputed --mean income --by region
      vbmi analyze survey_imputed --formula "asthma ~ age + cover" --out asthma.md
      vbmi analyze completed_*.csv --config survey.yaml
    """
    from vbmi_cli.analysis.output import check_table_path, table_csv, write_table
    from vbmi_cli.commands.summary_view import show_summary
    from vbmi_cli.runs.access import Access
    from vbmi_cli.runs.analyzing import AnalysisRequest, open_imputations
    from vbmi_cli.runs.atomic import atomic_path

    if family and formula is None:
        raise InputError("--family goes with --formula. Add a formula, or leave it out.")
    request = AnalysisRequest(tuple(mean or ()), by, formula, family.value if family else None)
    imputations = open_imputations(sources, config)
    if out is not None:
        check_table_path(out)
        imputations.refuse_as_output(out)
    summary = imputations.summarize(request)

    if out is None:
        show_summary(summary)
    elif str(out) == "-":
        console.write(table_csv(summary.table))
    else:
        with atomic_path(out, like=Access.like(imputations.files)) as partial:
            write_table(summary.table, partial)
    for note in summary.notes if out is not None else ():
        console.note(note)
    for warning in summary.warnings:
        console.warn(warning)
