"""The long layout of R's `mice::as.mids`."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from vbmi_cli.export.plain import as_texts, save_csv, without_marked
from vbmi_cli.export.stack import Exported, Stack
from vbmi_cli.messages import Notice, listed
from vbmi_cli.tables.table import Field, Table

_R_WORDS = "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA|NA_.*_"
_SYNTACTIC = re.compile(rf"(?!(?:{_R_WORDS})$)[A-Za-z][A-Za-z0-9._]*")


def for_mice(stack: Stack, path: Path, name: str) -> Exported:
    fields, lost = {}, []
    for column, field in stack.table.fields.items():
        fields[column] = without_marked(field)
        if field.tags or fields[column].data.null_count > field.data.null_count:
            lost.append(column)
        if column in stack.coded:
            fields[column] = _spelled_out(fields[column], stack.columns[column].levels)
    table = replace(stack.table, fields=fields)
    text = f"R has one kind of blank, so the codes in {listed(lost)} are all written as NA."
    warnings = [Notice("codes_as_na", lost, text)] if lost else []
    texts = as_texts(table)
    blank = "NA"
    while any(pc.any(pc.equal(cells, blank)).as_py() for cells in texts.values()):
        blank += "_"  # R takes NA for a blank even in quotes, and here it is a value
    save_csv({column: cells.fill_null(blank) for column, cells in texts.items()}, path)

    lines = [*_reading_lines(table, name, blank), *_factor_lines(stack)]
    if not all(_SYNTACTIC.fullmatch(column) for column in table.names[2:]):
        lines.append("names(long) <- make.names(names(long), unique = TRUE)  # mice needs plain names")
    return Exported([*lines, "imp <- mice::as.mids(long)"], warnings)


def _reading_lines(table: Table, name: str, blank: str) -> list[str]:
    """Text is read as text, so that 007 and T stay what they are."""
    options = [_text(name), "check.names = FALSE", 'encoding = "UTF-8"']
    if blank != "NA":
        options.append(f'na.strings = "{blank}"')
    texts = [column for column, field in table.fields.items() if field.holds_text]
    if not texts:
        return [f"long <- read.csv({', '.join(options)})"]
    return [
        *_wrapped("texts <- c(", texts),
        f"long <- read.csv({', '.join(options)},",
        '                 colClasses = setNames(rep("character", length(texts)), texts))',
    ]


def _spelled_out(field: Field, levels: tuple[str, ...]) -> Field:
    return Field(field.name, pa.array(["", *levels]).take(field.data))


def _factor_lines(stack: Stack) -> list[str]:
    """Levels are listed only where R's own order could differ, so that the references stay the same."""
    plain, lines = [], []
    for name, column in stack.columns.items():
        if not column.categorical:
            continue
        numbers = column.level_numbers or ()
        if name not in stack.coded and list(numbers) == sorted(numbers):
            plain.append(name)
            continue
        levels = map(_text, column.levels) if name in stack.coded else (f"{n:.15g}" for n in numbers)
        cells = f"long[[{_text(name)}]]"
        lines.append(f"{cells} <- factor({cells}, levels = c({', '.join(levels)}))")
    if plain:
        lines = [
            *_wrapped("categories <- c(", plain),
            "long[categories] <- lapply(long[categories], factor)",
            *lines,
        ]
    return lines


def _wrapped(opening: str, names: Iterable[str]) -> list[str]:
    """Lines break only between names: the spaces within one are hidden meanwhile."""
    text = opening + ", ".join(_text(name).replace(" ", "\0") for name in names) + ")"
    lines = textwrap.wrap(text, 78, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _text(text: str) -> str:
    """An R string that means the same in any locale."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + re.sub(r"[^ -~]", lambda match: f"\\U{ord(match[0]):08x}", escaped) + '"'
