"""The time of each row of a panel."""

import numpy as np

from vbmi_cli.messages import shown
from vbmi_cli.spec.schema import Spec
from vbmi_cli.survey.codes import OBSERVED, classify
from vbmi_cli.survey.data import Column
from vbmi_cli.survey.faults import DataFault, Located
from vbmi_cli.tables.cells import Cells

_ISO_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ].*)?)?"


def check_times_present(source: Located, spec: Spec) -> None:
    name = source.cells.field.name
    if (absent := classify(source.cells, spec, spec.variables.get(name)) != OBSERVED).any():
        raise DataFault(
            f"every row needs a time, but in {name!r} {source.example(absent)}. "
            "Give those rows their time, or remove them."
        )


def days_of(cells: Cells) -> np.ndarray | None:
    """Each row's days since 1970, if every value is a date, or is text such as 2021-03-15 or 2021-03."""
    if len(cells.words) < len(cells.counts):
        return None
    import pandas as pd

    texts = pd.Series(cells.texts, dtype=object)
    dates = pd.to_datetime(
        texts.where(texts.str.fullmatch(_ISO_DATE)), format="ISO8601", utc=True, errors="coerce"
    )
    days = ((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)).to_numpy(float)
    return None if np.isnan(days).any() else days[cells.positions]


def times_of(source: Located, column: Column, spec: Spec) -> np.ndarray:
    """The column's numbers, which keep uneven gaps between waves; else the positions of its levels."""
    if not column.categorical:
        return column.values
    variable = spec.variables.get(column.name)
    is_ordered = variable is not None and (
        variable.type == "ordinal" or (variable.type == "binary" and variable.levels is not None)
    )
    numbers = column.level_numbers
    if numbers and (not is_ordered or list(numbers) == sorted(numbers)):
        return np.array(numbers)[column.values.astype(np.intp)]
    if not is_ordered:
        raise DataFault(
            f"{column.name!r} has no order in time: {source.example(np.isnan(source.cells.numbers))}. Use "
            "numbers or dates such as 2021-03-15, or list it under `variables` as an ordinal with its "
            "`levels` from first to last."
        )
    return column.values


def check_one_row_each(source: Located, times: np.ndarray, unit: Located, units: np.ndarray) -> None:
    order = np.lexsort((times, units))
    repeats = np.flatnonzero((np.diff(units[order]) == 0) & (np.diff(times[order]) == 0))
    if len(repeats):
        at = repeats[order[repeats + 1].argmin()]
        first, second = int(order[at]), int(order[at + 1])
        more = f" (and {len(repeats) - 1:,} more)" if len(repeats) > 1 else ""
        who, when = (f"{each.cells.field.name} {shown(each.spelling(first))}" for each in (unit, source))
        raise DataFault(
            f"{who} has two rows at {when}: {source.table.where(first)} and {source.table.where(second)}"
            f"{more}. Remove one, or end `cluster` with the column that tells them apart, such as a person."
        )
