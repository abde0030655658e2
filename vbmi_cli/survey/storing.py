"""Imputed numbers and levels as a column stores them."""

from decimal import Decimal

import numpy as np
import pyarrow as pa

from vbmi_cli.spec.schema import Code
from vbmi_cli.survey.codes import code_number, code_text
from vbmi_cli.survey.numeric import storage_range
from vbmi_cli.tables.numerals import number_text
from vbmi_cli.tables.table import Field, Format


def stored_numbers(field: Field, values: np.ndarray) -> pa.Array:
    """`values` in the field's type. They must already be `Column.storable`."""
    kind = field.value_type
    if field.holds_text:
        texts = [number_text(value).replace(".", field.decimal or ".") for value in values.tolist()]
        return pa.array(texts, kind)
    if pa.types.is_decimal(kind):
        return pa.array([Decimal(f"{value:.{max(kind.scale, 0)}f}") for value in values], kind)
    return pa.array(values if pa.types.is_null(kind) else values.astype(kind.to_pandas_dtype()))


def stored_level(field: Field, code: Code, file_format: Format) -> pa.Array | None:
    """A level that the column does not have yet, as an array of one; None if its type cannot hold it."""
    kind, number = field.value_type, code_number(code)
    if field.holds_text or pa.types.is_null(kind):
        text = (
            code_text(code).replace(".", field.decimal or ".") if isinstance(code, float) else code_text(code)
        )
        return pa.array([text], kind if field.holds_text else pa.string())
    if pa.types.is_temporal(kind):
        try:
            return pa.array([code_text(code)]).cast(kind)
        except pa.ArrowException:
            return None
    if pa.types.is_boolean(kind) and code_text(code).lower() in ("yes", "no"):
        number = float(code_text(code).lower() == "yes")
    least, most = storage_range(kind, file_format)
    if number is None or not least <= number <= most:
        return None
    stored = stored_numbers(field, np.array([number]))
    return stored if pa.types.is_floating(kind) or float(stored[0].as_py()) == number else None
