"""SPSS system files, through pyreadstat."""

import errno
import os
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from vbmi_cli.messages import InputError
from vbmi_cli.tables.formats.letters import sentinels_from_letters
from vbmi_cli.tables.formats.names import legal_names, renaming_notes, renaming_warnings, shortened
from vbmi_cli.tables.table import Field, Table

_CREATED_AT = 92  # where the header has the date and time
_CREATED = b"01 Jan 7000:00:00"
_MAX_TEXT = 32_767


class SpssFile:
    """Writes copies of a table that differ in some columns. Fields hold numbers or text; tags are letters."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.names = legal_names(table.names, "sav")
        self.warnings = renaming_warnings(self.names, "SPSS")
        for name, field in table.fields.items():
            if field.holds_text and (pc.max(pc.binary_length(field.data)).as_py() or 0) > _MAX_TEXT:
                raise InputError(
                    f"{name!r} has text of over {_MAX_TEXT:,} bytes, too long for SPSS. Use --format parquet."
                )
        if table.format != "sav" and any(field.tags for field in table.fields.values()):
            self.warnings.append(
                "SPSS has no lettered missing values. They are written as user-missing numbers, each "
                "labelled with its letter: .a as -901, .b as -902 and so on."
            )

    def write(self, changed: Mapping[str, Field], path: Path) -> None:
        fields = {
            self.names[name]: sentinels_from_letters(_with_display(field))
            for name, field in {**self.table.fields, **changed}.items()
        }
        notes = [shortened(line, 80) for note in self.table.notes for line in _note_lines(note)]
        try:
            pyreadstat.write_sav(
                pd.DataFrame({name: _cells(field) for name, field in fields.items()}, copy=False),
                str(path),
                file_label=shortened(self.table.label, 64),
                column_labels=[
                    shortened(f.label or (f.name if f.name != name else ""), 255) or None
                    for name, f in fields.items()
                ],
                row_compress=True,
                note=[*notes, *renaming_notes(self.names)] or None,
                variable_value_labels={
                    name: labels for name, f in fields.items() if (labels := _value_labels(f))
                },
                missing_ranges={name: codes for name, f in fields.items() if (codes := _user_missing(f))},
                variable_measure={name: f.measure for name, f in fields.items() if f.measure},
                variable_format={
                    name: f.display for name, f in fields.items() if f.display and not f.holds_text
                },
            )
        except pyreadstat.ReadstatError as error:
            if "write data" not in str(error):
                raise
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path)) from error
        with path.open("r+b") as stream:
            stream.seek(_CREATED_AT)
            stream.write(_CREATED)


def _note_lines(note: str) -> list[str]:
    return textwrap.wrap(note, 80 if note.isascii() else 26) if len(note.encode()) > 80 else [note]


def _cells(field: Field) -> pd.Series:
    if field.holds_text:
        return pd.Series(field.data.fill_null("").to_numpy(zero_copy_only=False), dtype=object)
    return pd.Series(field.data.to_numpy(zero_copy_only=False), dtype=np.float64)


def _value_labels(field: Field) -> dict[Any, str]:
    labels = field.value_labels.items()
    return {key: shortened(text, 120) for key, text in labels if isinstance(key, str) == field.holds_text}


def _user_missing(field: Field) -> list[Any]:
    numbers = [low if low == high else {"lo": low, "hi": high} for low, high in field.missing_ranges]
    return [*numbers, *field.missing_texts]


def _with_display(field: Field) -> Field:
    """SPSS stores every number as a double, and shows two decimals unless told otherwise."""
    return replace(field, display="F12.0") if pa.types.is_integer(field.data.type) else field
