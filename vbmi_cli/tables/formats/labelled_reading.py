"""Stata, SPSS and SAS files, through pyreadstat, with their labels, storage types and missing codes."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat

from vbmi_cli.messages import InputError
from vbmi_cli.tables.formats.letters import LETTERS, letters_from_sentinels
from vbmi_cli.tables.formats.names import split_notes
from vbmi_cli.tables.formats.selection import select_names
from vbmi_cli.tables.formats.transport import repair_transport
from vbmi_cli.tables.table import Field, Format, Table, Tags, check_distinct_names

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xpt": "SAS transport"}
_TYPES = {
    "int8": pa.int8(),
    "int16": pa.int16(),
    "int32": pa.int32(),
    "float": pa.float32(),
    "double": pa.float64(),
}
_BATCH_CELLS = 8_000_000  # pyreadstat makes a Python object of each cell
Reader = Callable[..., tuple[dict[str, Any], Any]]


def read_labelled(
    content: bytes, name: str, file_format: Format, encoding: str | None, columns: Sequence[str] | None
) -> Table:
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-1000:]:
        raise InputError(f"{name} is cut short: it lacks the end of a Stata file. Copy it again.")
    options: dict[str, Any] = {
        "output_format": "dict",
        "disable_datetime_conversion": True,
        "encoding": encoding,
    }
    if file_format != "xpt":
        options["user_missing"] = True
    function = getattr(pyreadstat, "read_xport" if file_format == "xpt" else f"read_{file_format}")
    try:
        table, widths = _read(
            lambda **more: function(io.BytesIO(content), **options, **more), file_format, columns
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise InputError(
            f"Cannot read {name} as a {_PROGRAMS[file_format]} file: {str(error).rstrip('.')}. If it is "
            "whole, and old, name its encoding in the spec, as in `input: {encoding: cp1252}`."
        ) from None
    return repair_transport(table, content, name, widths) if file_format == "xpt" else table


def _read(read: Reader, file_format: Format, columns: Sequence[str] | None) -> tuple[Table, dict[str, int]]:
    """The table, and the bytes that each of the file's columns takes in a row."""
    _, meta = read(metadataonly=True)
    check_distinct_names(meta.column_names)
    renamed, notes = split_notes(meta.notes or ())
    originals = {name: renamed.get(name, name) for name in meta.column_names}
    if len(set(originals.values())) < len(originals):
        originals = {name: name for name in originals}
    wanted = set(select_names(list(originals.values()), columns))
    names = [name for name in originals if originals[name] in wanted]
    types = {name: _TYPES.get(meta.readstat_variable_types[name], pa.string()) for name in names}
    parts: dict[str, list[tuple[pa.Array, np.ndarray]]] = {name: [] for name in names}
    for batch in _batches(partial(read, usecols=names), max(_BATCH_CELLS // max(len(names), 1), 1)):
        for name in names:
            parts[name].append(_split_letters(batch.pop(name), types[name]))
    fields = {
        originals[name]: replace(_field(name, parts.pop(name), meta), name=originals[name]) for name in names
    }
    if file_format == "sav":
        fields = {name: letters_from_sentinels(field) for name, field in fields.items()}
    rows = len(fields[originals[names[0]]].data) if names else 0
    table = Table(fields, rows, file_format, label=meta.file_label or "", notes=notes)
    return table, meta.variable_storage_width


def _batches(read: Reader, size: int) -> Iterator[dict[str, Any]]:
    offset, rows = 0, size
    while rows == size:
        batch, _ = read(row_offset=offset, row_limit=size)
        rows = len(next(iter(batch.values()), ()))
        offset += rows
        yield batch


def _split_letters(cells: Sequence[Any], kind: pa.DataType) -> tuple[pa.Array, np.ndarray]:
    """The values, and each cell's position in LETTERS or -1. pyreadstat gives `.a` as the string "a"."""
    try:
        return pa.array(cells, kind, from_pandas=True), np.full(len(cells), -1, np.int8)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        positions, distinct = pd.factorize(np.array(cells, dtype=object))
    values = [*distinct, None]
    letters = [LETTERS.index(f".{value.lower()}") if isinstance(value, str) else -1 for value in values]
    numbers = pa.array([None if isinstance(value, str) else value for value in values], kind)
    return numbers.take(positions % len(values)), np.array(letters, np.int8)[positions]


def _field(name: str, parts: list[tuple[pa.Array, np.ndarray]], meta: Any) -> Field:
    letters = np.concatenate([letters for _, letters in parts])
    measure = meta.variable_measure.get(name, "unknown")
    field = Field(
        name,
        pa.concat_arrays([values for values, _ in parts]),
        Tags(LETTERS, letters).compact(),
        label=meta.column_names_to_labels.get(name) or "",
        display=meta.original_variable_types.get(name) or "",
        measure="" if measure == "unknown" else measure,
        label_set=meta.variable_to_label.get(name, ""),
    )
    labels = meta.variable_value_labels.get(name, {})
    ranges = [(ends["lo"], ends["hi"]) for ends in meta.missing_ranges.get(name, ())]
    if field.holds_text:
        return replace(field, value_labels=labels, missing_texts=tuple(low for low, _ in ranges))
    labels = {f".{key.lower()}" if isinstance(key, str) else float(key): text for key, text in labels.items()}
    return replace(field, value_labels=labels, missing_ranges=tuple(ranges))
