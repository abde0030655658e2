"""Totals and means of whichever parts were answered. They say nothing of a part that is missing."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vbmi_cli.drafting.columns.column import DraftColumn


def ignores_gaps(
    total: DraftColumn, parts: Sequence[DraftColumn], formula: Callable[[np.ndarray], np.ndarray]
) -> bool:
    """Whether `formula`, of the parts' values (n, k), holds with each gap at 0 or at its row's mean."""
    x, y = np.column_stack([part.numbers for part in parts]), total.numbers
    partial = np.isnan(x).any(axis=1) & ~np.isnan(x).all(axis=1) & ~np.isnan(y)
    if partial.sum() < 5:
        return False
    close = 0.02 * np.nanstd(y)
    x, y = x[partial], y[partial]
    fills = (0.0, np.nanmean(x, axis=1, keepdims=True))
    return any(np.mean(abs(formula(np.where(np.isnan(x), fill, x)) - y) < close) > 0.9 for fill in fills)


def exclude_from_parts(groups: Sequence[Sequence[DraftColumn]], columns: Mapping[str, DraftColumn]) -> None:
    """Keep each total from predicting what it was made from, or every missing part would come out as 0.

    A group is a total and its parts, in any order. The total is the one that is known most often.
    """
    parts_of: dict[str, set[str]] = {}
    for group in groups:
        *parts, whole = sorted(group, key=lambda column: column.answered.sum())
        parts_of.setdefault(whole.name, set()).update(part.name for part in parts)
    for total, names in parts_of.items():
        for column in (columns[name] for name in sorted(names)):
            if column.gaps.any() and not column.declared and "derive" not in column.settings:
                column.settings["exclude"] = [*column.settings.get("exclude", ()), total]
                column.remarks.append(f"{total} leaves out its gaps")
