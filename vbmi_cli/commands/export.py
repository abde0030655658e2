"""`vbmi export`: a run as one stacked file for R, Stata, SPSS or SAS."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vbmi_cli.commands import console


class Program(StrEnum):
    mice = "mice"
    stata = "stata"
    spss = "spss"
    sas = "sas"


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `vbmi impute` wrote.")],
    program: Annotated[Program, typer.Option("--for", case_sensitive=False, help="Who will read the file.")],
    out: Annotated[
        Path,
        typer.Option("--out", "-o", metavar="FILE", help="A .csv for mice and SAS, a .dta, or a .sav."),
    ],
) -> None:
    """Stack the imputations in one file for another program, and print the lines that load it there.

    \b
    Example:
      vbmi export survey_imputed --for stata --out survey_mi.dta > load.do
    """
    from vbmi_cli.export.layouts import export_run
    from vbmi_cli.runs.folder import open_run

    exported = export_run(open_run(folder), program.value, out)
    for warning in exported.warnings:
        console.warn(warning)
    if str(out) == "-":
        console.note("\n".join(["Save it, and load it with:", *exported.lines]))
    else:
        console.note(f"Wrote {out}. Load it with:")
        console.write("".join(f"{line}\n" for line in exported.lines))
