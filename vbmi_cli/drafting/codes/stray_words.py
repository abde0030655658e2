"""A few words among a column's numbers: amounts in words, such as "none" and "90+", and other stray text."""

import re

import numpy as np

from vbmi_cli.drafting.columns.column import MOST_STEPS, DraftColumn
from vbmi_cli.survey.label_meanings import answer_words

_PUNCTUATION = re.compile(r"\?+|\*+|--+|\.\.+")
# "No visits" is an amount, and "no data" is not.
_NONE = re.compile(r"none|nothing|never|zero|nil|nada|ningun[oa]?|nenhuma?|aucune?|keine?|no \w*s")
_OPEN_END = re.compile(
    r"(?P<below>< *|less than |under )?(?P<above>> *|more than |over )?(?:[<>]= *|[≤≥] *)?"
    r"(?P<number>\d+(?:\.\d+)?) *(?:\+|(?:[a-z]+ )?(?:or|and) (?:more|over|older|above|less|under|fewer))?"
)


def stray_words(column: DraftColumn) -> list[str]:
    """The words of a column that is otherwise numbers. Brackets such as "3+" after 1 and 2 are levels."""
    words = _words(column)
    numbers = np.isfinite(column.cells.numbers[column.observed]).sum()
    has_brackets = numbers <= MOST_STEPS and any(re.search(r"\d", word) for word in words)
    if numbers > 2 * len(words) and not has_brackets:
        return words
    return list(filter(is_punctuation, words))


def is_punctuation(word: str) -> bool:
    return bool(_PUNCTUATION.fullmatch(word))


def amount_in_words(column: DraftColumn, text: str) -> float | None:
    """What a word or a label stands for among the column's numbers, if it is zero or an open end."""
    numbers = column.cells.numbers[column.observed & np.isfinite(column.cells.numbers)]
    if not len(numbers):
        return None
    is_whole = not (numbers % 1).any()
    if _NONE.fullmatch(answer_words(text)) and 0 <= numbers.min() <= 1:
        return 0.0
    if end := _OPEN_END.fullmatch(text.lower()):
        return float(end["number"]) + is_whole * (bool(end["above"]) - bool(end["below"]))
    return None


def _words(column: DraftColumn) -> list[str]:
    is_open = column.observed & ~column.stated_values
    return sorted({word for position, word in column.cells.words.items() if is_open[position]})
