"""Giving letters to the missing codes that Stata or SPSS cannot hold as they are.

Text in a numeric column ("skipped") has no place in either, and Stata would take SPSS's user-missing
numbers for answers. A code has the same letter in every column, and its value label starts with the code.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vbmi_cli.messages import InputError, listed
from vbmi_cli.spec.schema import Code, Spec
from vbmi_cli.survey.codes import OBSERVED, classify, code_number, code_text
from vbmi_cli.tables.cells import view_cells
from vbmi_cli.tables.formats.letters import LETTERS
from vbmi_cli.tables.table import Field, Tags


def letter_codes(
    fields: dict[str, Field], spec: Spec, file_format: str
) -> tuple[dict[str, Field], Spec, list[str]]:
    """The fields with letters for tags, the spec with those letters beside their codes, and a warning."""
    usable = LETTERS[:26] if file_format == "dta" else LETTERS
    foreign = {
        name: _foreign_codes(field, spec, usable, file_format == "dta") for name, field in fields.items()
    }
    codes = sorted({code for found in foreign.values() for code in found})
    if not codes:
        return fields, spec, []
    taken = {name for field in fields.values() if field.tags for name in field.tags.names}
    declared = [*spec.missing, *spec.not_applicable]
    declared += [code for each in spec.variables.values() for code in each.missing + each.not_applicable]
    taken |= {code_text(code).lower() for code in declared}
    free = [letter for letter in LETTERS[:26] if letter not in taken]
    if len(codes) > len(free):
        raise InputError(
            f"The file has {len(codes)} missing codes ({listed(codes)}), and a .{file_format} file has "
            f"letters for only {len(free)} more. Use --format parquet."
        )
    letters = dict(zip(codes, free, strict=False))
    lettered = {
        name: _lettered(field, {code: letters[code] for code in foreign[name]}) if foreign[name] else field
        for name, field in fields.items()
    }
    pairs = listed([f"{code!r} as {letter}" for code, letter in letters.items()], most=26)
    warning = f"Missing codes are written as lettered missing values, each labelled with its code: {pairs}."
    return lettered, _with_letters(spec, letters), [warning]


def _foreign_codes(field: Field, spec: Spec, usable: tuple[str, ...], numbers_too: bool) -> list[str]:
    codes = [name for name in field.tags.names if name not in usable] if field.tags else []
    if numbers_too and field.missing_ranges:
        cells = view_cells(field)
        blank = cells.marked & (classify(cells, spec, spec.variables.get(field.name)) != OBSERVED)
        codes += [cells.text(position) for position in np.flatnonzero(blank & ~np.isnan(cells.numbers))]
    return codes


def _lettered(field: Field, letters: dict[str, str]) -> Field:
    cells = view_cells(field)
    letter_of_value = np.full(len(cells.counts), -1, np.int8)
    labels = dict(field.value_labels)
    for position in np.flatnonzero(cells.marked):
        code = cells.text(position)
        if (letter := letters.get(code, code)) in LETTERS:
            letter_of_value[position] = LETTERS.index(letter)
        if code in letters:
            label = labels.pop(cells.words.get(int(position), cells.numbers[position]), "")
            labels[letter] = f"{code} {label}".strip()
    positions = letter_of_value[cells.positions]
    data = pc.if_else(pa.array(positions < 0), field.data, None)
    return replace(field, data=data, tags=Tags(LETTERS, positions).compact(), value_labels=labels)


def _with_letters(spec: Spec, letters: dict[str, str]) -> Spec:
    def extended(codes: tuple[Code, ...]) -> tuple[Code, ...]:
        named = {_identity(code) for code in codes}
        return (*codes, *(letter for code, letter in letters.items() if _identity(code) in named))

    variables = {
        name: each.model_copy(
            update={"missing": extended(each.missing), "not_applicable": extended(each.not_applicable)}
        )
        for name, each in spec.variables.items()
    }
    codes = {"missing": extended(spec.missing), "not_applicable": extended(spec.not_applicable)}
    return spec.model_copy(update={**codes, "variables": variables})


def _identity(code: Code) -> float | str:
    number = code_number(code)
    return code_text(code).casefold() if number is None else number
