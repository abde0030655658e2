"""The report's pooled tables, with their intervals drawn."""

from typing import Any

import numpy as np
import pandas as pd

from vbmi_cli.analysis.rounding import p_value, percent, rounded
from vbmi_cli.messages import counted
from vbmi_cli.report.charts import interval_chart
from vbmi_cli.report.distributions import FEWEST_ROWS
from vbmi_cli.report.facts import Facts
from vbmi_cli.report.markup import Content, Markup, note, number_cell, section, table, tag

POOLED = ["conf_low", "estimate", "conf_high"]
AVAILABLE = ["cc_conf_low", "cc_estimate", "cc_conf_high"]


def estimates_section(facts: Facts) -> Markup:
    analyses = sorted(facts.summary.groupby("analysis", sort=False), key=lambda pair: pair[0] == "means")
    key = (
        tag("span", "Pooled", class_="key imp"),
        " estimates and 95% intervals, above the ",
        tag("span", "available-case", class_="key obs"),
        " ones, which leave out every row with an imputed cell. Missing is the share of such rows, and FMI "
        "the fraction of information lost to them. Each term has its own scale; dashes mark 0.",
    )
    return section(
        "estimates",
        "Pooled estimates",
        note(key),
        (_analysis(facts, str(name), rows) for name, rows in analyses),
        tag("ul", (tag("li", text) for text in facts.run.record.notes), class_="note"),
    )


def _analysis(facts: Facts, name: str, rows: pd.DataFrame) -> Content:
    declared = next((analysis for analysis in facts.run.spec.analyses if analysis.name == name), None)
    is_model = bool(declared and declared.formula)
    if declared and declared.groups:
        named = " & ".join(declared.groups) + " = " + rows["group"]
        rows = rows.assign(group=named.where(rows["group"] != "", ""))
    available = (rows["n"] * (1 - rows["missing_rate"].fillna(0))).round()
    names_rare_level = rows["term"].map(facts.without_rare_levels) != rows["term"]
    is_small = (rows["n"] < FEWEST_ROWS) | available.between(1, FEWEST_ROWS - 1) | names_rare_level
    shown = rows[~is_small]
    ends = shown[POOLED + AVAILABLE].replace([np.inf, -np.inf], np.nan)
    lows = ends.min(axis=1).groupby(shown["term"]).min()
    highs = ends.max(axis=1).groupby(shown["term"]).max()
    labels = _term_labels(facts)
    body = (
        _row(row, labels.get(row["term"], ""), (lows[row["term"]], highs[row["term"]]), is_model)
        for row in shown.to_dict("records")
    )
    headings = ["Term", "Estimate", "95% interval", "", *["p"] * is_model, "Available", "n", "Missing", "FMI"]
    withheld = (
        f"Withheld, as resting on fewer than {FEWEST_ROWS} rows: {counted(int(is_small.sum()), 'line')}."
    )
    return (
        tag("h3", name, " ", tag("small", facts.run.record.titles.get(name, ""))),
        table(headings, body, numeric=range(1, len(headings))),
        note(withheld) if is_small.any() else None,
    )


def _term_labels(facts: Facts) -> dict[str, str]:
    labels = {name: variable.label for name, variable in facts.variables.items()}
    for variable in facts.variables.values():
        labels |= variable.term_labels
    return labels


def _row(row: dict[str, Any], label: str, span: tuple[float, float], is_model: bool) -> Markup:
    def number(column: str) -> str:
        return rounded(row[column], row["estimate"], row["std_error"])

    interval, chart = "", None
    if number("conf_low"):
        interval = f"{number('conf_low')} to {number('conf_high')}"
        if is_model:
            reach = max(map(abs, span))
            span = -reach, reach
        pooled, available = (tuple(row[column] for column in columns) for columns in (POOLED, AVAILABLE))
        chart = interval_chart(pooled, available, span, zero=is_model)
    elif np.isnan(row["estimate"]) and np.isfinite(row["statistic"]):
        interval = f"F = {row['statistic']:.2f}"
    aside = ", ".join(filter(None, [row["group"], label]))
    return tag(
        "tr",
        tag("td", row["term"], " ", tag("small", aside) if aside else None),
        map(number_cell, [number("estimate"), interval]),
        tag("td", chart),
        number_cell(p_value(row["p_value"])) if is_model else None,
        map(number_cell, [number("cc_estimate"), f"{row['n']:,}", percent(row["missing_rate"])]),
        number_cell(percent(row["fmi"]) if row["lambda"] > 0 else ""),
        data_name=f"{row['term']} {aside}",
    )
