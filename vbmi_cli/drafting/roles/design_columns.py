"""Columns that are not survey answers: ids, weights, design columns, dates, free text and constants."""

import re
from typing import Literal

import numpy as np

from vbmi_cli.drafting.columns import vocabulary
from vbmi_cli.drafting.columns.column import DraftColumn
from vbmi_cli.drafting.roles.weights import weight_evidence
from vbmi_cli.survey.levels import looks_like_id
from vbmi_cli.survey.numeric import LARGEST, MARKED_NUMBER

MOST_INFERRED_LEVELS = 60
FEWEST_IDS = 10
LONG_ID = 1e12  # no column of amounts has most of its values beyond this
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_TEXT = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?([-/.])\d\d?\1\d{2,4}|\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?$"
    r"|\d\d?[-/][^\W\d]{3,}\.?[-/]\d\d|\d\d?\.? (?:de )?[^\W\d]{3,}\.?,? (?:de )?(?:19|20)\d\d"
    rf"|\d\d?[- ]?{_MONTH}(?:[- ]?\d+)?\b|(?:\w+,? )?{_MONTH}[- ]\d\d?(?:\w\w)?,? \d{{4}}"
    rf"|{_MONTH}[- ]\d{{2,4}}$",
    re.IGNORECASE,
)


def set_aside_if_unusable(column: DraftColumn) -> None:
    """Columns that no type fits."""
    cells, observed = column.cells, column.observed
    words = [
        word
        for position, word in cells.words.items()
        if observed[position] and np.isnan(cells.numbers[position])
    ]
    if not observed.any():
        column.aside = "no observed value"
    elif "levels" in column.stated and len(column.found_levels) <= MOST_INFERRED_LEVELS:
        return
    elif cells.kind == "other":
        column.aside = f"stored as {cells.field.value_type}"
    elif (
        cells.kind == "date"
        or cells.field.clock
        or cells.field.display.startswith("TIME")
        or _are_dates(words)
    ):
        column.aside = "a date or time"
    elif (np.abs(cells.numbers[observed]) >= LARGEST).any():
        _doubtful(column, "holds infinity or a huge number", "Correct those cells to model it.")
    elif words and cells.field.decimal is None and any(map(MARKED_NUMBER.fullmatch, words)):
        _doubtful(column, "its decimal mark is unclear", "Give `input: {decimal: ...}` to model it.")
    elif observed.sum() > 10 * MOST_INFERRED_LEVELS:
        column.aside = "an id or free text" if words else ""
    else:
        distinct, rows = len(column.found_levels), int(cells.counts[observed].sum())
        if distinct == 1:
            column.aside = "one value only"
        elif words and _is_free_text(column, distinct, rows):
            column.aside = "an id or free text"
        elif words and distinct > MOST_INFERRED_LEVELS:
            _too_many_categories(column, distinct)


def set_aside_if_design(column: DraftColumn) -> None:
    """Columns that could be modelled, but describe the sample and not the people in it."""
    if column.is_numeric and (evidence := weight_evidence(column)):
        set_aside_as_weight(column, evidence)
        column.design_role = "weight"
    elif role := named_design_role(column):
        column.design_role = role
        column.aside = f"{'strata' if role == 'strata' else 'sampling units'}, by its name"
    elif column.is_numeric and _is_id(column):
        column.aside = "an id"


def set_aside_as_weight(column: DraftColumn, evidence: str) -> None:
    _doubtful(column, f"a sampling weight, by {evidence}", "Move it to `variables` if it is a measurement.")


def named_design_role(column: DraftColumn) -> Literal["strata", "psu"] | None:
    # A long label is a question, and may mention a stratum in passing.
    described = column.described if len(column.described.split()) <= 10 else column.name_words
    if vocabulary.STRATUM.search(described):
        return "strata"
    # "Urban or rural sampling unit" has a few worded values. Units may be few too, but are only numbered.
    is_kind = column.observed.sum() < FEWEST_IDS and _is_worded(column)
    return "psu" if vocabulary.PSU.search(column.name_words if is_kind else described) else None


def _is_worded(column: DraftColumn) -> bool:
    return any(map(str.isalpha, "".join(map(column.spelled, column.found_levels))))


def set_aside_if_many_codes(column: DraftColumn) -> None:
    if column.is_numeric and len(column.distinct_numbers) > MOST_INFERRED_LEVELS and names_things(column):
        _too_many_categories(column, len(column.distinct_numbers))


def names_things(column: DraftColumn) -> bool:
    """Whether numbers are names, as postcodes and occupations are, and not amounts."""
    cells, distinct = column.cells, column.distinct_numbers
    if not column.is_whole or distinct[0] < 0 or cells.unit:
        return False
    labels = [cells.field.value_labels.get(number, "") for number in distinct.tolist()]
    if sum(bool(re.match(r"[^\W\d]{2}\D*$", label)) for label in labels) > 0.6 * len(labels):
        return True
    # Zeros also pad amounts, but those are round, or else dense or seldom repeated.
    is_padded = cells.kind == "text" and any(re.match(r"0\d{3}", text) for text in cells.texts)
    is_sparse = 20 * len(distinct) < distinct[-1] - distinct[0] and 2 * len(distinct) < column.answered.sum()
    is_round = np.mean(column.numbers[column.answered] % 10 == 0) > 0.5
    is_named = vocabulary.CLASSIFICATION.search(column.name_words) or vocabulary.CODE.search(column.described)
    is_named = is_named or vocabulary.LIST_OF_CODES.search(column.described)
    return bool(is_named or (is_padded and is_sparse and not is_round))


def _is_free_text(column: DraftColumn, distinct: int, rows: int) -> bool:
    """Text that the file labels is a list of codes, however seldom each is used."""
    if all(column.cells.label(position) for position in np.flatnonzero(column.observed)):
        return False
    return looks_like_id(distinct, rows) or _is_write_in(column, distinct)


def _is_write_in(column: DraftColumn, distinct: int) -> bool:
    """The answers to "Other: please specify": few, and seldom alike."""
    return bool(column.answered.mean() < 0.2 and distinct > max(2, column.answered.sum() / 2))


def _too_many_categories(column: DraftColumn, distinct: int) -> None:
    _doubtful(column, "too many categories", f"It has {distinct:,}; list it as nominal, or merge them.")


def _doubtful(column: DraftColumn, reason: str, advice: str) -> None:
    column.aside = reason
    column.doubt("aside", reason, column.missing.sum(), f"{reason}. {advice}")


def _are_dates(words: list[str]) -> bool:
    dated = [bool(_DATE_TEXT.match(word)) for word in words[:500]]
    return sum(dated) > 0.9 * len(dated)


def _is_id(column: DraftColumn) -> bool:
    distinct, numbers = column.distinct_numbers, column.numbers[column.answered]
    if len(distinct) < FEWEST_IDS or distinct[0] < 0 or not column.is_whole or column.cells.unit:
        return False
    # "Party identification" is an answer. An id that Stata has encoded is labelled too, but never repeats.
    if column.is_labelled and len(distinct) < len(numbers):
        return False
    if vocabulary.IDENTIFIER.search(column.described) or distinct[len(distinct) // 2] >= LONG_ID:
        return True
    if len(distinct) < len(numbers):
        return False
    # n whole measurements whose neighbours lie a median of d apart would tie about n / 3d times.
    return bool(len(numbers) / (3 * np.median(np.diff(distinct))) > 6)
