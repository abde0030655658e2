"""Columns that are not survey answers: ids, weights, design columns, dates, free text and constants."""

import re

import numpy as np

from vbmi_cli.drafting import vocabulary
from vbmi_cli.drafting.column import DraftColumn
from vbmi_cli.messages import shown
from vbmi_cli.survey.levels import looks_like_id
from vbmi_cli.survey.numeric import LARGEST, MARKED_NUMBER
from vbmi_cli.tables.numerals import EXACT_INTEGERS

MOST_INFERRED_LEVELS = 60
FEWEST_IDS = 10
_DATE_FORMAT = re.compile(r"%-?t[cCdwmqh]|%-?d|[AEJS]?DATE|[YMD]{6}|E8601", re.IGNORECASE)
_DATE_TEXT = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}")
_DESIGN_WORDS = (("strata", vocabulary.STRATUM), ("psu", vocabulary.PSU))


def set_aside_if_unusable(column: DraftColumn) -> None:
    """Columns that no type fits."""
    cells, observed = column.cells, column.observed
    words = [word for position, word in cells.words.items() if observed[position]]
    if not observed.any():
        column.aside = "no observed value"
    elif cells.kind == "other":
        column.aside = f"stored as {cells.field.value_type}"
    elif cells.kind == "date" or _DATE_FORMAT.match(cells.field.display) or _are_dates(words):
        column.aside = "a date or time"
    elif (np.abs(cells.numbers[observed]) >= LARGEST).any():
        _doubtful(column, "holds infinity or a huge number", "Correct those cells to model it.")
    elif words and cells.field.decimal is None and any(map(MARKED_NUMBER.fullmatch, words)):
        _doubtful(column, "its decimal mark is unclear", "Give `input: {decimal: ...}` to model it.")
    elif words and observed.sum() - len(words) > max(FEWEST_IDS, len(words)):
        _doubtful(
            column, f"numbers mixed with text such as {shown(words[0])}", "Recode the text to model it."
        )
    elif observed.sum() > 10 * MOST_INFERRED_LEVELS:
        column.aside = "an id or free text" if words else ""
    else:
        distinct, rows = len(column.found_levels), int(cells.counts[observed].sum())
        if distinct == 1:
            column.aside = "one value only"
        elif words and (looks_like_id(distinct, rows) or distinct == rows > 2):
            column.aside = "an id or free text"
        elif words and distinct > MOST_INFERRED_LEVELS:
            _doubtful(column, f"text with {distinct} values", "List it as nominal if it is a category.")


def set_aside_if_design(column: DraftColumn) -> None:
    """Columns that could be modelled, but describe the sample and not the people in it."""
    is_complete = column.observed.all()
    role = next((role for role, words in _DESIGN_WORDS if words.search(column.described)), None)
    if role and is_complete:
        column.aside = "strata, by its name" if role == "strata" else "sampling units, by its name"
        column.design_role = "strata" if role == "strata" else "psu"
    elif not column.is_numeric:
        return
    elif _is_id(column):
        column.aside = "an id"
    elif evidence := _weight_evidence(column):
        column.design_role = "weight" if is_complete else None
        _doubtful(
            column, f"a sampling weight, by {evidence}", "Move it to `variables` if it is a measurement."
        )


def _doubtful(column: DraftColumn, reason: str, advice: str) -> None:
    column.aside = reason
    column.doubt("aside", f"{reason}. {advice}")


def _are_dates(words: list[str]) -> bool:
    return bool(words) and all(_DATE_TEXT.match(word) for word in words)


def _is_id(column: DraftColumn) -> bool:
    distinct, numbers = column.distinct_numbers, column.numbers[column.answered]
    if len(distinct) < FEWEST_IDS or distinct[0] < 0 or not column.is_whole:
        return False
    if vocabulary.IDENTIFIER.search(column.described) or distinct[-1] >= EXACT_INTEGERS:
        return True
    same_width = len(str(int(distinct[0]))) == len(str(int(distinct[-1]))) >= 4
    if column.name_words.endswith("id") and not column.name_words.endswith("aid") and same_width:
        return True
    if len(distinct) < len(numbers) or not column.observed.all():
        return False
    # n measurements spread over r whole numbers would tie about n^2 / 2r times.
    return bool(len(numbers) ** 2 / (2 * (distinct[-1] - distinct[0])) > 5)


def _weight_evidence(column: DraftColumn) -> str:
    numbers = column.numbers[column.answered]
    if numbers.min() < 0 or len(column.distinct_numbers) < 3:
        return ""
    described, is_complete = column.described, column.observed.all()
    # Single precision spells 70.3 with many decimals, so they are counted to its accuracy.
    is_computed = np.mean(np.abs(numbers - np.round(numbers, 2)) > 2e-7 * numbers) > 0.5
    is_normalized = abs(numbers.mean() - 1) < 0.1
    is_uneven = numbers.std() > 0.45 * numbers.mean()
    if vocabulary.WEIGHT.search(described):
        is_named = vocabulary.SAMPLING.search(described) or re.search(r"\b(wt|wgt|pw)\b", column.name_words)
        if is_complete and (is_named or is_normalized or (is_computed and is_uneven)):
            return "its name"
        return "its label" if re.search(r"\|.*sampl\w+ .*weight", described) else ""
    # With no name to go by: fractional numbers of people, none small and some very large.
    is_expansion = numbers.min() >= 1 and numbers.mean() > 50 and numbers.std() > numbers.mean()
    return "its values" if is_complete and is_computed and is_expansion else ""
