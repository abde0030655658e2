"""Continuous and count columns."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from vbmi_cli.spec.schema import VariableSpec
from vbmi_cli.survey.faults import DataFault, Located
from vbmi_cli.tables.cells import Cells
from vbmi_cli.tables.formats import FORMATS
from vbmi_cli.tables.numerals import EXACT_INTEGERS
from vbmi_cli.tables.table import Format

LARGEST = 1e100  # sums of squares of larger numbers overflow
MARKED_NUMBER = re.compile(r"[+-]?[0-9][0-9.,]*[.,][0-9]+")


def check_numbers(source: Located, observed: np.ndarray, role: str) -> None:
    """Every observed value must be a finite number. `role` is what the column is meant to be."""
    cells = source.cells
    if cells.kind in ("date", "other"):
        raise DataFault(
            f"is {role}, but the file stores it as {cells.field.value_type}: {source.example(observed)}. "
            "Convert it to a number, such as days since a date, or leave it out."
        )
    unfit = observed & ~(np.abs(cells.numbers) < LARGEST)
    if not unfit.any():
        return
    text, example = source.spelling(cells.first_row(unfit)), source.example(unfit)
    if not (unfit & np.isnan(cells.numbers)).any() or text.lower().lstrip("+-") in ("inf", "infinity"):
        raise DataFault(f"is {role}, but {example}, which is infinite or too large. Correct it or empty it.")
    if MARKED_NUMBER.fullmatch(text.strip("".join(cells.unit or ()))) and cells.field.decimal is None:
        raise DataFault(
            f"{example}, and the file does not show whether that is a decimal mark or separates thousands. "
            'Say which mark is the decimal one: `input: {decimal: "."}` or `input: {decimal: ","}`.'
        )
    raise DataFault(
        f"is {role}, but {example}, which is not a number. Correct it, or list it under `missing` or "
        "`not_applicable` if it is a code."
    )


def check_range(source: Located, observed: np.ndarray, variable: VariableSpec) -> None:
    numbers = source.cells.numbers
    if variable.type == "count" and (odd := observed & ((numbers < 0) | (np.ceil(numbers) > numbers))).any():
        raise DataFault(
            f"is a count, but {source.example(odd)}. List it under `missing` if it is a code, "
            "or make the type continuous."
        )
    if variable.constant_bounds == (None, None):
        return
    lower, upper = _declared_bounds(variable)
    if pa.types.is_float32(source.cells.field.value_type):  # its 0.1 is a little above the spec's 0.1
        with np.errstate(over="ignore"):
            lower, upper = min(lower, float(np.float32(lower))), max(upper, float(np.float32(upper)))
    if (outside := observed & ((numbers < lower) | (numbers > upper))).any():
        raise DataFault(
            f"{source.example(outside)}, outside the bounds {lower:g} to {upper:g}. "
            "List it under `missing` if it is a code, or widen `bounds`."
        )


def is_whole(cells: Cells, observed: np.ndarray) -> bool:
    """Whether the column is stored as integers. Text has no storage type, so there the values decide."""
    if cells.kind == "text":
        numbers = cells.numbers[observed]
        return bool(len(numbers) and (numbers == np.round(numbers)).all())
    return cells.kind == "boolean" or pa.types.is_integer(cells.field.value_type)


def precision_of(kind: pa.DataType) -> type[np.floating[Any]]:
    return (
        np.float32 if pa.types.is_float32(kind) else np.float16 if pa.types.is_float16(kind) else np.float64
    )


def storable_bounds(
    variable: VariableSpec, kind: pa.DataType, file_format: Format, whole: bool
) -> tuple[float, float]:
    """The declared bounds, moved inward to values that the column can hold."""
    lower, upper = _declared_bounds(variable)
    least, most = storage_range(kind, file_format)
    lower, upper = max(lower, least, 0.0 if variable.type == "count" else -np.inf), min(upper, most)
    if whole or pa.types.is_decimal(kind):
        scale = 1 if whole else 10.0**kind.scale
        low, high = np.ceil(round(lower * scale, 6)), np.floor(round(upper * scale, 6))
        return float(low / scale), float(high / scale)
    precision = precision_of(kind)
    if precision is np.float64:
        return lower, upper
    with np.errstate(over="ignore"):
        low, high = precision(lower), precision(upper)
    return (
        float(low if float(low) >= lower else np.nextafter(low, precision(np.inf))),
        float(high if float(high) <= upper else np.nextafter(high, precision(-np.inf))),
    )


def storage_range(kind: pa.DataType, file_format: Format) -> tuple[float, float]:
    if pa.types.is_boolean(kind):
        return 0.0, 1.0
    if pa.types.is_integer(kind):
        if file_format in FORMATS and (ranges := FORMATS[file_format].integer_ranges):
            return ranges[kind.bit_width]
        limits = np.iinfo(kind.to_pandas_dtype())
        if kind.bit_width == 64:  # the largest float64 that still converts
            return float(limits.min), float(np.nextafter(float(limits.max), 0))
        return float(limits.min), float(limits.max)
    if pa.types.is_decimal(kind):
        most = min(10**kind.precision - 1, EXACT_INTEGERS * 10**kind.scale, 10**kind.precision * (1 - 1e-15))
        return -most / 10**kind.scale, most / 10**kind.scale
    if pa.types.is_float16(kind):
        return -65504.0, 65504.0
    return -np.inf, np.inf


def _declared_bounds(variable: VariableSpec) -> tuple[float, float]:
    lower, upper = variable.constant_bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper
