"""Observed and imputed values reduced to counts, none of which describes fewer than a handful of rows."""

import math
from dataclasses import dataclass

import numpy as np

from vbmi_cli.survey.data import Column
from vbmi_cli.tables.numerals import number_text

FEWEST_ROWS = 5
BINS = 18
MOST_LEVELS = 12


@dataclass(frozen=True)
class Distribution:
    labels: list[str]
    observed: np.ndarray  # the share in each bar; NaN where it is withheld
    imputed: np.ndarray  # likewise, over the imputations that were read
    is_histogram: bool

    @property
    def distance(self) -> float:
        """How far the two differ, from 0 to 1: the largest gap between their cumulative shares for a number,
        and between their shares for a category."""
        gaps = np.nan_to_num(self.observed - self.imputed)
        return float(np.abs(np.cumsum(gaps) if self.is_histogram else gaps).max())


def compare(column: Column, observed: np.ndarray, imputed: np.ndarray, m: int) -> Distribution | None:
    """`imputed` holds the draws of m imputations. None if either side has too few rows to show."""
    if len(observed) < 2 * FEWEST_ROWS or len(imputed) < FEWEST_ROWS * m:
        return None
    if column.categorical:
        labels, bar_of = _level_bars(column, np.bincount(observed.astype(int), minlength=len(column.levels)))
        bars = [bar_of[values.astype(int)] for values in (observed, imputed)]
    else:
        labels, edges = _bins(observed)
        bars = [np.searchsorted(edges, values, side="right") for values in (observed, imputed)]
    seen, drawn = (np.bincount(bar, minlength=len(labels)) for bar in bars)
    shown = np.where((seen > 0) & (seen < FEWEST_ROWS), np.nan, seen)
    return Distribution(labels, shown / seen.sum(), drawn / drawn.sum(), not column.categorical)


def level_name(column: Column, position: int) -> str:
    label = column.level_labels[position] if column.level_labels else ""
    return f"{column.levels[position]} {label}".strip()


def _level_bars(column: Column, counts: np.ndarray) -> tuple[list[str], np.ndarray]:
    """A bar for each common level and one for the rest; and each level's bar."""
    commonest = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
    kept = np.sort(commonest[counts[commonest] >= FEWEST_ROWS])
    bar_of = np.full(len(counts), len(kept))
    bar_of[kept] = np.arange(len(kept))
    labels = [level_name(column, position) for position in kept]
    if others := len(counts) - len(kept):
        labels.append("a rare level" if others == 1 else f"{others} rarer levels")
    return labels, bar_of


def _bins(observed: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Bins of one round width. The outer two are open, so that no edge tells of the extremes."""
    ordered = np.sort(observed)
    tail = max(FEWEST_ROWS, len(ordered) // 200)
    low, high = ordered[tail - 1], ordered[-tail]
    is_whole = bool((ordered == np.round(ordered)).all())
    width = round_step((high - low or abs(low) or 1) / BINS)
    if is_whole:
        width = math.ceil(width)
    first, last = math.floor(low / width) + 1, math.floor(high / width)
    edges = np.array([float(f"{step * width:.12g}") for step in range(first, max(first, last) + 1)])
    if is_whole and width == 1:
        singles = [number_text(edge) for edge in edges]
        bottom = number_text(edges[0] - 1)
        return [bottom if ordered[0] == low else f"≤{bottom}", *singles[:-1], f"{singles[-1]}+"], edges
    starts = [f"{edge:,.10g}" for edge in edges]
    return [f"<{starts[0]}", *starts[:-1], f"{starts[-1]}+"], edges


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
