"""The layout that SAS's PROC MIANALYZE expects, as CSV with the DATA step that reads it."""

import re
import textwrap
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from vbmi_cli.export.plain import Texts, as_texts, save_csv
from vbmi_cli.export.stack import Block, Exported, Stack
from vbmi_cli.messages import Notice
from vbmi_cli.tables.cells import kind_of
from vbmi_cli.tables.formats.labelled.dates import as_dates
from vbmi_cli.tables.formats.labelled.naming import legal_names, renaming_warnings
from vbmi_cli.writing.missing_codes import letter_codes
from vbmi_cli.writing.retyping import fits_double

_NAME_LENGTH = 32
_SUFFIX_LENGTH = 6  # kept free for the number that tells two names apart
_RESERVED = ("_n_", "_error_", "_all_", "_numeric_", "_character_", "_char_", "_infile_", "_iorc_")


def for_sas(stack: Stack, path: Path, name: str) -> Exported:
    return save_csv(stack, path, lambda block: _block_texts(block, name))


def _block_texts(block: Block, name: str) -> tuple[Texts, Exported]:
    # SAS's special missing values are Stata's letters.
    fields, _, warnings = letter_codes(block.table.fields, block.spec, "dta")
    table = replace(block.table, fields=fields)
    names, texts = legal_names(table.names, _repaired), as_texts(table)
    warnings += renaming_warnings(names, "SAS")
    inputs = []
    for column, field in table.fields.items():
        if kind_of(field) == "number" and fits_double(field.plain) and as_dates(field) is field:
            texts[column] = texts[column].fill_null(".")
            inputs.append(names[column])
            continue
        if pc.any(pc.match_substring_regex(texts[column], "[\r\n]")).as_py():
            texts[column] = pc.replace_substring_regex(texts[column], "[\r\n]+", " ")
            text = f"SAS cannot read a line break in a cell, so those in {column!r} are spaces."
            warnings.append(Notice("line_breaks_lost", [column], text))
        inputs.append(f"{names[column]}:${pc.max(pc.binary_length(texts[column])).as_py() or 1}.")

    lines = [
        "data imputed;",
        f"  infile {_text(name)} dsd firstobs=2 truncover termstr=lf lrecl=1048576 encoding='utf-8';",
        *textwrap.wrap(f"input {' '.join(inputs)};", 78, initial_indent="  ", subsequent_indent="    "),
    ]
    formats = []
    for place, column in enumerate(column for column in block.columns if column in block.coded):
        labels = " ".join(
            f"{code}={_text(level)}" for code, level in enumerate(block.columns[column].levels, 1)
        )
        formats.append(f"  value levels{place + 1}f {labels};")
        lines.append(f"  format {names[column]} levels{place + 1}f.;")
    if formats:
        lines = ["proc format;", *formats, "run;", *lines]
    return {names[column]: cells for column, cells in texts.items()}, Exported([*lines, "run;"], warnings)


def _repaired(name: str, suffix: str) -> str:
    plain = re.sub(r"^(?=\d)|[^A-Za-z0-9_]", "_", name) or "_"
    if suffix:
        return plain[: _NAME_LENGTH - _SUFFIX_LENGTH] + suffix
    return f"{plain}_2" if plain.lower() in _RESERVED else plain[:_NAME_LENGTH]


def _text(text: str) -> str:
    """In single quotes, where SAS expands no macro; in hexadecimal if it has a control character."""
    return "'" + text.replace("'", "''") + "'" if text.isprintable() else f"'{text.encode().hex()}'x"
