"""The layouts of Stata's `mi import flong` and of SPSS's multiple imputation."""

import re
from dataclasses import replace
from pathlib import Path

from vbmi_cli.copies.lettering import letter_codes
from vbmi_cli.copies.writer import save_table
from vbmi_cli.export.stack import Exported, Stack, with_index, written_names
from vbmi_cli.tables.formats.names import legal_names
from vbmi_cli.tables.table import Table

_MEASURES = {"binary": "nominal", "nominal": "nominal", "ordinal": "ordinal", "continuous": "scale"}


def for_stata(stack: Stack, path: Path, name: str) -> Exported:
    table, warnings = _lettered(stack, "dta")
    table, renamings = with_index(table, {"imp": stack.imputation, "rowid": stack.row_number}, "_mi_")
    warnings += renamings + save_table(table, stack.spec, "dta", path)
    legal, written = legal_names(table.names, "dta"), written_names(stack, table)
    imputed = " ".join(legal[written[column]] for column in stack.imputed)
    options = f" imputed({imputed})" if imputed else ""
    lines = [f"use {_stata_text(name)}, clear", f"mi import flong, m(imp) id(rowid){options} clear"]
    return Exported(lines, warnings)


def for_spss(stack: Stack, path: Path, name: str) -> Exported:
    table, warnings = _lettered(stack, "sav")
    measured = {
        column: replace(table.fields[column], measure=_MEASURES[typed.type])
        for column, typed in stack.columns.items()
    }
    table, renamings = with_index(
        replace(table, fields=table.fields | measured), {"Imputation_": stack.imputation}
    )
    warnings += renamings + save_table(table, stack.spec, "sav", path)
    quoted = name.replace("'", "''")
    return Exported([f"GET FILE='{quoted}'.", "SPLIT FILE LAYERED BY Imputation_."], warnings)


def _lettered(stack: Stack, file_format: str) -> tuple[Table, list[str]]:
    fields, _, warnings = letter_codes(stack.table.fields, stack.spec, file_format)
    return replace(stack.table, fields=fields), warnings


def _stata_text(text: str) -> str:
    """Stata expands macros even inside quotes, unless a backslash comes first."""
    escaped = re.sub(r"[$`]", r"\\\g<0>", text)
    return f'`"{escaped}"\'' if '"' in text else f'"{escaped}"'
