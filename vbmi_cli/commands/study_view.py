"""Running a study with its progress shown, then its results: CSV in a pipe, the gist on a terminal."""

import pandas as pd

from vbmi_cli.commands import console
from vbmi_cli.messages import RunError
from vbmi_cli.parallel.dask_cluster import check_cluster
from vbmi_cli.parallel.resources import jobs_that_fit, resident_memory
from vbmi_cli.simulation.replicates import run_study
from vbmi_cli.simulation.request import StudyRequest
from vbmi_cli.simulation.scoring import (
    coverage_band,
    failure_notes,
    most_telling,
    score,
    selection_note,
    standardised_bias,
)
from vbmi_cli.simulation.study import BASELINES, NORMS, Study

MOST_ROWS = 30
HEADINGS = {"complete_cases": "complete\ncases", "gibbs_rounded": "gibbs\nrounded"}


def run_and_show(request: StudyRequest, jobs: int, scheduler: str | None, insecure: bool) -> None:
    if scheduler:
        check_cluster(scheduler, insecure)
    with console.progress("Preparing the study"):
        study, folder = request.prepare()
    jobs = jobs_that_fit(jobs, resident_memory(), study.bytes_per_job)
    for warning in dict.fromkeys(study.warnings):
        console.warn(warning)
    with folder.hold():
        with console.progress("Running the replicates", folder.replicates) as step:
            outcomes = run_study(study, folder.replicates, jobs, scheduler, step.advance)
        results, failures = score(outcomes.replicates), failure_notes(outcomes.replicates)
        with console.progress("Drawing the figures"):
            folder.write(study, outcomes, results, [*study.notes, *study.warnings, *failures])
    show_results(study, results, folder.replicates)
    for note in study.notes:
        console.note(note)
    for failure in failures:
        console.warn(failure)
    console.note(f"Wrote results.csv, replicates.parquet and the figures to {folder.path}.")
    done = results.groupby("method")["replicates"].sum()
    if broken := [method for method in study.methods if method not in BASELINES and done.get(method) == 0]:
        raise RunError(
            f"{' and '.join(broken)} failed in every replicate: see {folder.path}/simulation.json."
        )


def show_results(study: Study, results: pd.DataFrame, replicates: int) -> None:
    if not console.is_terminal():
        console.print_table(results)
        return
    norms = [quantity.name for quantity in study.quantities if quantity.group == NORMS]
    _by_method(results, results["bias"], norms, "Mean error", ".3g")
    names = most_telling(study, results, MOST_ROWS)
    title = f"Added bias, in standard deviations{selection_note(study, names)}"
    _by_method(results, standardised_bias(results), names, title, ".2f")
    low, high = coverage_band(replicates)
    title = f"Coverage in %\n(a valid 95% interval shows {100 * low:.1f} to {100 * high:.1f})"
    _by_method(results, 100 * results["coverage"], names, title, ".1f")
    _overview(results, low)


def _by_method(results: pd.DataFrame, values: pd.Series, names: list[str], title: str, style: str) -> None:
    table = results.assign(value=values).pivot(index="quantity", columns="method", values="value")
    table = table.loc[names, results["method"].unique()].dropna(axis=1, how="all").rename(columns=HEADINGS)
    if not table.empty:
        console.print_table(table.reset_index(), title, dict.fromkeys(table.columns, style))
        console.write("\n")


def _overview(results: pd.DataFrame, low: float) -> None:
    widths = results[results["method"] == "complete"].set_index("quantity")["ci_width"]
    rows = results.dropna(subset="coverage").assign(
        size=standardised_bias(results).abs(),
        width=results["ci_width"] / results["quantity"].map(widths.where(widths > 0)),
        short=results["coverage"] < low,
    )
    overview = rows.groupby("method", sort=False).agg(
        **{
            "quantities": ("coverage", "size"),
            "mean\ncoverage": ("coverage", "mean"),
            f"under\n{low:.1%}": ("short", "sum"),
            "mean |added\nbias| in sd": ("size", "mean"),
            "width over\ncomplete's": ("width", "median"),
        }
    )
    styles = dict(zip(overview.columns, ("d", ".1%", "d", ".2f", ".2f"), strict=True))
    console.print_table(overview.reset_index(), "Over all quantities with an interval", styles)
