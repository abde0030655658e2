"""The pooled table as a person reads it: one small table per analysis, within 80 columns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from vbmi_cli.analysis.rounding import p_value, percent, rounded
from vbmi_cli.commands import console

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Group

    from vbmi_cli.analysis.findings import Summary

LEGEND = "missing: rows with a gap. available: without those rows. fmi: information lost."
NAME_COLUMNS = ("term", "group")
LEAST_NEEDED = ("fmi", "missing", "available", "n")  # given up in this order to make room for names
LONGEST_UNFOLDED = 28
GAP = 2


def show_summary(summary: Summary) -> None:
    """The table on standard output and its notes on standard error. The caller prints the warnings."""
    if console.is_quiet():
        return
    if console.is_terminal():
        width = console.rich_console().width
        for heading, rows, is_model in _sections(summary):
            console.show("", _drawn(heading, rows, is_model, width))
        console.show("")
        if summary.table["missing_rate"].notna().any():
            console.note(LEGEND)
    else:
        console.print_table(summary.table)
    for note in summary.notes:
        console.note(note)


def _sections(summary: Summary) -> Iterator[tuple[str, pd.DataFrame, bool]]:
    """Means are compared across groups, so they share a table; a model has one for each group."""
    for name, rows in summary.table.groupby("analysis", sort=False):
        title = summary.titles.get(name, "")
        heading = f"{name}: {title}" if title else name
        if name == "means" or title.startswith("means"):
            yield heading, rows, False
            continue
        for group, fit in rows.groupby("group", sort=False):
            yield heading + (f" = {group}" if group else ""), fit.assign(group=""), True


def _drawn(heading: str, rows: pd.DataFrame, is_model: bool, width: int) -> Group:
    from rich import box
    from rich.console import Group
    from rich.table import Table
    from rich.text import Text

    records = [_cells(record, is_model) for record in rows.to_dict("records")]
    columns = {name: [record[name] for record in records] for name in records[0]}
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    shared = [name for name in ("n", "missing") if len(set(columns.get(name, ()))) == 1]
    facts = ", ".join(f"{name}: {columns.pop(name)[0]}" for name in shared)
    for name in LEAST_NEEDED:
        if _width_of(columns) > width:
            columns.pop(name, None)

    table = Table(box=box.SIMPLE_HEAD, padding=(0, GAP - 1, 0, 0), pad_edge=False, show_edge=False)
    for name in columns:
        if name in NAME_COLUMNS:
            table.add_column(name, overflow="fold")
        else:
            table.add_column(name, justify="right", no_wrap=True)
    for cells in zip(*columns.values(), strict=True):
        table.add_row(*cells)
    return Group(Text(console.printable(heading), style="bold"), *([Text(facts)] if facts else []), table)


def _width_of(columns: dict[str, list[str]]) -> int:
    widths = (min(max(map(len, [name, *cells])), LONGEST_UNFOLDED) for name, cells in columns.items())
    return sum(widths) + GAP * (len(columns) - 1)


def _cells(row: dict[str, Any], is_model: bool) -> dict[str, str]:
    def number(column: str) -> str:
        return rounded(row[column], row["estimate"], row["std_error"])

    interval = f"{number('conf_low')}, {number('conf_high')}" if number("conf_low") else ""
    if math.isnan(row["estimate"]) and not math.isnan(row["statistic"]):
        interval = f"F = {row['statistic']:.2f}"
    return {
        "term": console.printable(row["term"]),
        "group": console.printable(row["group"]),
        "estimate": number("estimate"),
        "95% interval": interval,
        # The test of a mean against zero is seldom of interest.
        "p": p_value(row["p_value"]) if is_model else "",
        "n": f"{row['n']:,}",
        "missing": percent(row["missing_rate"]),
        # With nothing imputed, fmi shows only how few the degrees of freedom are.
        "fmi": percent(row["fmi"]) if row["lambda"] > 0 else "",
        "available": number("cc_estimate"),
    }
