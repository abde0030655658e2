"""The layouts of Stata's `mi import flong` and of SPSS's multiple imputation.

The writers of both formats take a whole table, so these layouts hold every block at once.
"""

import re
from dataclasses import replace
from pathlib import Path

from vbmi_cli.export.stack import Exported, Stack
from vbmi_cli.messages import Notice
from vbmi_cli.spec.schema import Spec
from vbmi_cli.tables.formats.labelled import naming
from vbmi_cli.tables.formats.labelled.stata import stata_names
from vbmi_cli.tables.table import Table
from vbmi_cli.writing.missing_codes import letter_codes
from vbmi_cli.writing.writer import save_table

_LONGEST_IMPUTED_NAME = 29  # `mi` keeps three of a name's 32 characters for prefixes such as _1_
_MEASURES = {"binary": "nominal", "nominal": "nominal", "ordinal": "ordinal", "continuous": "scale"}


def for_stata(stack: Stack, path: Path, name: str) -> Exported:
    whole = stack.whole()
    names = stata_names(whole.table.names, dict.fromkeys(whole.imputed, _LONGEST_IMPUTED_NAME))
    labels = naming.variable_labels(whole.table, names)
    fields = {
        new: replace(whole.table.fields[old], name=new, label=label)
        for (old, new), label in zip(names.items(), labels, strict=True)
    }
    table = replace(whole.table, fields=fields, notes=(*whole.table.notes, *naming.renaming_notes(names)))
    spec = whole.spec.model_copy(update={"variables": {names[k]: v for k, v in whole.spec.variables.items()}})
    warnings = naming.renaming_warnings(names, "Stata") + _save(table, spec, "dta", path)
    imputed = " ".join(names[column] for column in whole.imputed)
    options = f" imputed({imputed})" if imputed else ""
    lines = [f"use {_stata_text(name)}, clear", f"mi import flong, m(imp) id(rowid){options} clear"]
    return Exported(lines, warnings)


def for_spss(stack: Stack, path: Path, name: str) -> Exported:
    whole = stack.whole()
    measured = {
        column: replace(whole.table.fields[column], measure=_MEASURES[typed.type])
        for column, typed in whole.columns.items()
    }
    warnings = _save(replace(whole.table, fields=whole.table.fields | measured), whole.spec, "sav", path)
    quoted = name.replace("'", "''")
    return Exported([f"GET FILE='{quoted}'.", "SPLIT FILE LAYERED BY Imputation_."], warnings)


def _save(table: Table, spec: Spec, file_format: str, path: Path) -> list[Notice]:
    fields, _, warnings = letter_codes(table.fields, spec, file_format)
    return warnings + save_table(replace(table, fields=fields), spec, file_format, path)


def _stata_text(text: str) -> str:
    """Stata expands macros even inside quotes, unless a backslash comes first."""
    escaped = re.sub(r"[$`]", r"\\\g<0>", text)
    return f'`"{escaped}"\'' if '"' in text else f'"{escaped}"'
