"""Rows of question text, units or import ids between a CSV file's header and its data."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vbmi_cli.tables.cells import BLANK_WORDS
from vbmi_cli.tables.formats.letters import LETTERS

_MOST_ROWS = 3
_SAMPLE_ROWS = 2000
_FEWEST_NUMBERS = 5
_NUMBER_OR_DATE = r"^[-+.,:/%\p{Sc} ]*[0-9][-+.,:/%\p{Sc} 0-9eET]*(Z|[AP]M)?$"
# What Qualtrics, SurveyMonkey and the Humanitarian Exchange Language put in such a row.
_MACHINE_MADE = r'^(\{"ImportId":.*\}|(Open-Ended )?Response|#[a-z][a-z0-9_]*( ?\+[a-z][a-z0-9_]*)+)$'


def count_captions(columns: list[pa.Array]) -> int:
    """How many of the first rows describe the columns, and are no respondent.

    Such a row has no number in any column of numbers. Either two of those columns have words there that they
    have nowhere else and that differ, as no set of refusals would, or a survey program's mark is in the row.
    """
    heads = [pc.utf8_trim_whitespace(cells[:_MOST_ROWS]) for cells in columns]
    rows = len(columns[0])
    if not any(_has_words(head) for head in heads):
        return 0
    numeric: list[int] = []
    candidates = np.arange(min(_MOST_ROWS, rows - 1))
    for place, cells in enumerate(columns):
        if _holds_numbers(cells[_MOST_ROWS:_SAMPLE_ROWS]):
            numeric.append(place)
            is_number = pc.match_substring_regex(heads[place], _NUMBER_OR_DATE).to_pylist()
            candidates = candidates[: is_number.index(True) if True in is_number else None]
            if not len(candidates):
                return 0
    count = 0
    for row in candidates.tolist():
        alone = [
            place
            for place, head in enumerate(heads)
            if _is_word(head[row].as_py()) and _is_alone(columns[place], row)
        ]
        marks = pc.match_substring_regex(
            pa.array([heads[at][row] for at in alone], pa.string()), _MACHINE_MADE
        )
        words = Counter(heads[place][row].as_py().casefold() for place in set(alone) & set(numeric))
        if pc.any(marks).as_py() or (len(words) >= 2 and 2 * words.total() > len(numeric)):
            count = row + 1
    return count


def _is_word(text: str) -> bool:
    return text.lower() not in BLANK_WORDS and text.lower() not in LETTERS


def _has_words(cells: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, r"\pL")).as_py())


def _holds_numbers(cells: pa.Array) -> bool:
    counted = pc.value_counts(pc.utf8_trim_whitespace(cells))
    texts, counts = counted.field("values"), counted.field("counts").to_numpy()
    numbers = counts[pc.match_substring_regex(texts, _NUMBER_OR_DATE).to_numpy(zero_copy_only=False)].sum()
    filled = counts[[_is_word(text) for text in texts.to_pylist()]].sum() if numbers else 0
    return bool(numbers >= _FEWEST_NUMBERS and numbers >= 0.9 * filled)


def _is_alone(cells: pa.Array, row: int) -> bool:
    return bool(pc.index(cells[_MOST_ROWS:], cells[row]).as_py() < 0)
