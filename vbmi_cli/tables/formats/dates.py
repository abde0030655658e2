"""Dates and times: Stata, SPSS and SAS each keep them as numbers, counted from a day of their own."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vbmi_cli.tables.table import Clock, Field

DAY = 86_400_000_000  # microseconds


def as_dates(field: Field) -> Field:
    """A field that has a clock, as Arrow dates or timestamps; as it is if some number cannot be a date."""
    if not field.clock:
        return field
    is_date, days_to_1970, unit, *_ = field.clock
    numbers = field.data.to_numpy(zero_copy_only=False).astype(float)
    moments = np.round((numbers - days_to_1970 * DAY / unit) * unit)
    if field.missing_ranges or (np.abs(moments) > 700_000 * DAY).any():
        return field
    stamps = pa.array(moments, from_pandas=True).cast(pa.int64(), safe=False).cast(pa.timestamp("us"))
    whole_days = is_date and not (moments % DAY > 0).any()
    return replace(field, data=stamps.cast(pa.date32()) if whole_days else stamps, clock=None)


def as_day_counts(field: Field, clocks: tuple[Clock, ...]) -> Field:
    """Arrow dates or timestamps as a format's numbers. A zoned time becomes its local clock time."""
    data = field.plain
    is_date, days_to_1970, unit, _, display = clocks[not pa.types.is_date(data.type)]
    if not is_date and data.type.tz:
        data = pc.local_timestamp(data)
    moments = data.cast(pa.timestamp("us"), safe=False).cast(pa.int64()).to_numpy(zero_copy_only=False)
    numbers = pa.array(moments / unit + days_to_1970 * DAY / unit, from_pandas=True)
    return replace(field, data=numbers, display=display)
