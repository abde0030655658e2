"""`vbmi report`: one HTML page on a finished run."""

from pathlib import Path
from typing import Annotated

import typer

from vbmi_cli.commands import console
from vbmi_cli.commands.options import Quiet
from vbmi_cli.messages import InputError


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `vbmi impute` wrote.")],
    out: Annotated[
        str | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="Where to write the page, or - for standard output. The default is DIR/report.html.",
        ),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Write a one-page HTML report on a run.

    It shows problems, missing data, observed beside imputed values, the pooled estimates and a methods
    paragraph. The page opens offline, and holds no row of the data.

    \b
    Example:
      vbmi report survey_imputed --out report.html
    """
    from vbmi_cli.report.facts import files_to_read, gather_facts
    from vbmi_cli.report.page import render_page
    from vbmi_cli.runs.atomic import atomic_path
    from vbmi_cli.runs.folder import open_run

    console.set_quiet(quiet)
    run = open_run(folder)
    out = out or str(folder / "report.html")
    run.refuse_as_output(out)
    _refuse_to_replace_data(Path(out))
    with atomic_path(out, like=run.files[0]) as path:
        with console.progress("Reading imputations", len(files_to_read(run))) as step:
            facts = gather_facts(run, step.advance)
        path.write_bytes(render_page(facts).encode())
    if out != "-":
        console.note(f"Wrote {out}.")


def _refuse_to_replace_data(out: Path) -> None:
    if out.is_file() and out.stat().st_size and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} exists and is not an HTML file. Give --out a name that ends in .html.")
