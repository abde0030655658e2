"""The figures of a study: errors, coefficients, coverage and bias, one colour for each method."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vbmi_cli.messages import printable
from vbmi_cli.simulation.replicates import Outcomes
from vbmi_cli.simulation.scoring import (
    NOMINAL,
    coverage_band,
    most_telling,
    selection_note,
    standardised_bias,
)
from vbmi_cli.simulation.study import ANALYSES, COEFFICIENTS, NORMS, SECOND_LAYER, Study

# Okabe and Ito's colours, with a marker each for print.
STYLES = {
    "complete": ("#000000", "+"),
    "complete_cases": ("#999999", "x"),
    "published": ("#E69F00", "s"),
    "default": ("#0072B2", "o"),
    "gibbs": ("#009E73", "^"),
    "gibbs_rounded": ("#CC79A7", "v"),
    "lasso": ("#D55E00", "D"),
}
FIGURES = ("errors", "coefficients", "coverage", "bias", "second_layer")
MOST_ROWS = 60
MOST_PANELS = 6
LONGEST_LABEL = 44


def draw_figures(study: Study, outcomes: Outcomes, results: pd.DataFrame) -> dict[str, Figure]:
    """The figures that this study has the numbers for, by file stem."""
    done = outcomes.replicates.dropna(subset="estimate")
    names = most_telling(study, results, MOST_ROWS)
    shown = results[results["quantity"].isin(names)]
    figures = {}
    if len(done):
        figures["errors"] = _errors(study, done, results)
        figures["coefficients"] = _coefficients(study, outcomes, results)
    if shown["coverage"].notna().any():
        scope = selection_note(study, names)
        figures["coverage"] = _coverage(study, shown, outcomes.replicates["replicate"].nunique(), scope)
        figures["bias"] = _bias(study, shown, scope)
    layer = _named(study, SECOND_LAYER)
    if 0 < len(layer) <= MOST_PANELS:
        figures["second_layer"] = _second_layer(study, done, layer)
    return figures


def _named(study: Study, group: str) -> list[str]:
    return [quantity.name for quantity in study.quantities if quantity.group == group]


def _label(text: str) -> str:
    """A user's name as plain text: matplotlib would read dollar signs as mathematics."""
    text = printable(text)
    if len(text) > LONGEST_LABEL:
        text = f"{text[: LONGEST_LABEL // 2 - 2]}...{text[-LONGEST_LABEL // 2 :]}"
    return text.replace("$", r"\$")


def _figure(study: Study, title: str, panels: int, columns: int, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(f"{_label(study.name)}: {title}")
    for place, axes in enumerate(figure.subplots(-(-panels // columns) or 1, columns, squeeze=False).flat):
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_visible(place < panels)
    return figure


def _boxes(axes: Axes, rows: pd.DataFrame, values: pd.Series, title: str) -> None:
    methods = [method for method in STYLES if (rows["method"] == method).any()]
    for position, method in enumerate(methods):
        axes.boxplot(
            values[rows["method"] == method].dropna(),
            positions=[position],
            widths=0.6,
            patch_artist=True,
            boxprops={"facecolor": (STYLES[method][0], 0.55)},
            medianprops={"color": "black"},
            flierprops={"markersize": 2, "alpha": 0.4},
        )
    axes.set_xticks(range(len(methods)), methods, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_title(_label(title), fontsize=10)


def _errors(study: Study, done: pd.DataFrame, results: pd.DataFrame) -> Figure:
    """The norms of the error if the study has them, else the errors of its main quantities."""
    names = _named(study, NORMS) or most_telling(study, results, MOST_PANELS)
    columns = max(min(len(names), 3), 1)
    rows = max(-(-len(names) // columns), 1)
    figure = _figure(study, "errors over the replicates", len(names), columns, (1 + 3.4 * columns, 4 * rows))
    for axes, name in zip(figure.axes, names, strict=False):
        part = done[done["quantity"] == name]
        _boxes(axes, part, part["estimate"] - part["truth"], name)
        axes.axhline(0, color="black", linewidth=0.6, linestyle="--")
    return figure


def _second_layer(study: Study, done: pd.DataFrame, names: Sequence[str]) -> Figure:
    title, count = "the second layer's estimates and interval widths", len(names)
    figure = _figure(study, title, 2 * count, count, (3.1 * count, 7))
    for top, bottom, name in zip(figure.axes, figure.axes[len(names) :], names, strict=False):
        part = done[done["quantity"] == name]
        _boxes(top, part, part["estimate"], name)
        _boxes(bottom, part, part["conf_high"] - part["conf_low"], "")
        for truth in part["truth"].unique():
            top.axhline(truth, color="black", linewidth=0.6, linestyle="--")
    figure.axes[0].set_ylabel("estimate (dashed: the truth)")
    figure.axes[len(names)].set_ylabel("width of the 95% interval")
    return figure


def _coefficients(study: Study, outcomes: Outcomes, results: pd.DataFrame) -> Figure:
    if study.true_coefficients is None or not outcomes.coefficients:
        return _mean_estimates(study, results)
    truth, count = study.true_coefficients, len(outcomes.coefficients)
    columns = min(count, 2)
    rows = -(-count // columns)
    title = "true (line) and estimated (points) coefficients in the first replicate"
    figure = _figure(study, title, count, columns, (10, 0.6 + 2.4 * rows))
    index = np.arange(1, len(truth) + 1)
    for axes, (method, estimate) in zip(figure.axes, outcomes.coefficients.items(), strict=False):
        axes.sharey(figure.axes[0])
        axes.plot(index, truth, color="#666666", linewidth=0.8)
        axes.plot(index, estimate, ".", color=STYLES[method][0], markersize=5)
        axes.set_title(method, fontsize=10)
        axes.locator_params(axis="x", integer=True)
    figure.supxlabel("coefficient", fontsize=10)
    return figure


def _mean_estimates(study: Study, results: pd.DataFrame) -> Figure:
    names = _named(study, ANALYSES) + _named(study, COEFFICIENTS)
    rows = results[results["quantity"].isin(names)] if names else results
    figure = _figure(study, "true against estimated values", 1, 1, (7, 6))
    axes = figure.axes[0]
    for method, part in rows.groupby("method", sort=False):
        colour, marker = STYLES[str(method)]
        axes.plot(part["truth"], part["truth"] + part["bias"], marker, color=colour, label=method, alpha=0.7)
    ends = [rows["truth"].min(), rows["truth"].max()]
    axes.plot(ends, ends, color="#666666", linewidth=0.6)
    sizes = rows["truth"].abs()
    if sizes.max() > 20 * sizes.median() > 0:  # shares beside amounts
        linear = 10 ** np.floor(np.log10(sizes.median()))
        axes.set_xscale("symlog", linthresh=linear)
        axes.set_yscale("symlog", linthresh=linear)
    axes.set(xlabel="truth", ylabel="mean estimate over the replicates")
    axes.legend(frameon=False)
    return figure


def _dots(
    study: Study, results: pd.DataFrame, title: str, value: Callable[[pd.DataFrame], pd.Series]
) -> Figure:
    """One line for each quantity, and on it a marker for each method."""
    present = set(results["quantity"])
    lines = {name: k for k, name in enumerate(q.name for q in study.quantities if q.name in present)}
    figure = _figure(study, title, 1, 1, (9, 2 + 0.24 * len(lines)))
    axes = figure.axes[0]
    groups = results.dropna(subset="coverage").groupby("method", sort=False)
    for offset, (method, rows) in zip(np.linspace(-0.25, 0.25, len(groups)), groups, strict=True):
        colour, marker = STYLES[str(method)]
        height = rows["quantity"].map(lines).astype(float) + offset
        axes.plot(value(rows), height, marker, color=colour, label=method, markersize=4.5)
    axes.set_yticks(range(len(lines)), [_label(name) for name in lines], fontsize=8)
    axes.set_yticks(np.arange(len(lines)) + 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor", color="#DDDDDD", linewidth=0.5)
    axes.set_ylim(len(lines) - 0.5, -0.5)
    figure.legend(loc="outside lower center", ncols=len(STYLES), frameon=False)
    return figure


def _coverage(study: Study, results: pd.DataFrame, replicates: int, scope: str) -> Figure:
    figure = _dots(study, results, f"coverage of 95% intervals{scope}", lambda rows: 100 * rows["coverage"])
    axes = figure.axes[0]
    low, high = coverage_band(replicates)
    axes.axvspan(100 * low, 100 * high, color="#56B4E9", alpha=0.15, linewidth=0)
    axes.axvline(100 * NOMINAL, color="black", linewidth=0.6)
    axes.set_xlabel(
        f"coverage, % (band: 95% give or take the Monte Carlo error of {replicates:,} replicates)"
    )
    return figure


def _bias(study: Study, results: pd.DataFrame, scope: str) -> Figure:
    figure = _dots(
        study,
        results[results["method"] != "complete"],
        f"bias added to the complete data's{scope}",
        standardised_bias,
    )
    figure.axes[0].axvline(0, color="black", linewidth=0.6)
    figure.axes[0].set_xlabel("added bias, in standard deviations of the estimate")
    return figure
