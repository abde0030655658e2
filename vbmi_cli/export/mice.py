"""The long layout of R's `mice::as.mids`."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vbmi_cli.export.plain import Texts, as_texts, save_csv, without_marked
from vbmi_cli.export.stack import Block, Exported, Stack
from vbmi_cli.messages import Notice, listed
from vbmi_cli.survey.data import Column
from vbmi_cli.tables.cells import kind_of
from vbmi_cli.tables.table import Field

_R_WORDS = "if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA|NA_.*_"
_SYNTACTIC = re.compile(rf"(?!(?:{_R_WORDS})$)[A-Za-z][A-Za-z0-9._]*")
_SHORT = 1e5  # from here R may spell a whole number as 1e+05
_EXACT = 1e15  # and from here it drops digits


def for_mice(stack: Stack, path: Path, name: str) -> Exported:
    return save_csv(stack, path, lambda block: _block_texts(block, name))


def _block_texts(block: Block, name: str) -> tuple[Texts, Exported]:
    fields, lost = {}, []
    for column, field in block.table.fields.items():
        fields[column] = without_marked(field)
        if field.tags or fields[column].data.null_count > field.data.null_count:
            lost.append(column)
        if column in block.coded:
            fields[column] = _spelled_out(fields[column], block.columns[column].levels)
    table = replace(block.table, fields=fields)
    text = f"R has one kind of blank, so the codes in {listed(lost)} are all written as NA."
    warnings = [Notice("codes_as_na", lost, text)] if lost else []
    # R reads any line end in a cell as a line feed.
    texts = {column: _with_line_feeds(cells) for column, cells in as_texts(table).items()}
    blank = "NA"
    while any(pc.any(pc.equal(cells, blank)).as_py() for cells in texts.values()):
        blank += "_"  # R takes NA for a blank even in quotes, and here it is a value

    spelled = {
        column: _spelled_levels(typed, block.table.fields[column], texts[column], column in block.coded)
        for column, typed in block.columns.items()
        if typed.categorical and (column in block.coded or not _are_short(typed, fields[column]))
    }
    as_text = [
        column
        for column, field in fields.items()
        if column in spelled or _is_text(field, column in block.columns)
    ]
    lines = [*_reading_lines(as_text, name, blank), *_factor_lines(block, spelled)]
    if not all(_SYNTACTIC.fullmatch(column) for column in table.names[2:]):
        lines.append("names(long) <- make.names(names(long), unique = TRUE)  # mice needs plain names")
    written = {column: cells.fill_null(blank) for column, cells in texts.items()}
    return written, Exported([*lines, "imp <- mice::as.mids(long)"], warnings)


def _with_line_feeds(cells: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(cells, "\r\n?", "\n")


def _are_short(column: Column, field: Field) -> bool:
    """Whether R spells each level in one way, whichever type it reads the column as."""
    return not field.clock and all(n == round(n) and abs(n) < _SHORT for n in column.level_numbers or ())


def _is_text(field: Field, is_modelled: bool) -> bool:
    """Text, or ids so long that R would merge neighbours when it names or groups them."""
    if kind_of(field) != "number" or is_modelled:
        return field.holds_text
    numbers = field.plain.drop_null().cast(pa.float64(), safe=False).to_numpy()
    return bool((np.abs(numbers) >= _EXACT).any() and np.isfinite(numbers).all() and not (numbers % 1).any())


def _spelled_levels(column: Column, field: Field, texts: pa.Array, is_coded: bool) -> list[str]:
    """The levels in order, as the file has them. R matches cells to levels by their spelling."""
    if is_coded:
        return _with_line_feeds(pa.array(column.levels)).to_pylist()
    rows = np.flatnonzero(texts.is_valid())
    numbers, firsts = np.unique(field.plain.take(rows).cast(pa.float64()).to_numpy(), return_index=True)
    places = np.abs(numbers[:, None] - np.array(column.level_numbers)).argmin(axis=1)
    return texts.take(rows[firsts[np.argsort(places, kind="stable")]]).to_pylist()


def _reading_lines(texts: list[str], name: str, blank: str) -> list[str]:
    """Text is read as text, so that 007 and T stay what they are."""
    options = [_text(name), "check.names = FALSE", 'encoding = "UTF-8"']
    if blank != "NA":
        options.append(f'na.strings = "{blank}"')
    if not texts:
        return [f"long <- read.csv({', '.join(options)})"]
    return [
        *_wrapped("texts <- c(", texts),
        f"long <- read.csv({', '.join(options)},",
        '                 colClasses = setNames(rep("character", length(texts)), texts))',
    ]


def _spelled_out(field: Field, levels: tuple[str, ...]) -> Field:
    return Field(field.name, pa.array(["", *levels]).take(field.data))


def _factor_lines(block: Block, spelled: dict[str, list[str]]) -> list[str]:
    """Levels are listed only where R's own order could differ, so that the references stay the same."""
    plain, lines = [], []
    for name, column in block.columns.items():
        if not column.categorical:
            continue
        numbers = column.level_numbers or ()
        if name not in spelled and list(numbers) == sorted(numbers):
            plain.append(name)
            continue
        levels = map(_text, spelled[name]) if name in spelled else (f"{n:.0f}" for n in numbers)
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
