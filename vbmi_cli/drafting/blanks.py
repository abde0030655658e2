"""Which of a column's values are not answers, and whether each is missing or does not apply."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vbmi_cli.drafting import vocabulary
from vbmi_cli.drafting.column import DraftColumn
from vbmi_cli.drafting.row_sets import RowSet, row_set
from vbmi_cli.messages import shown
from vbmi_cli.spec.schema import Code, Spec
from vbmi_cli.spec.yaml_reading import plain_value
from vbmi_cli.survey.codes import MISSING, NOT_APPLICABLE, matches
from vbmi_cli.survey.levels import MAX_LEVELS
from vbmi_cli.survey.sentinels import suspect_codes
from vbmi_cli.tables.numerals import number_text

LETTERED = re.compile(r"\.[A-Za-z_]")
COLUMNS_SAMPLED = 12
MOST_GATE_VALUES = 100
FEWEST_GATE_ROWS = 5
MOSTLY_DECIDED = 0.5
TOO_COMMON_FOR_NONRESPONSE = 0.4
MOST_STRAY_WORDS = 5


class MarkReading(NamedTuple):
    """How an unlabelled lettered or user-missing code was read, across the file."""

    code: Code
    state: int
    cells: int
    columns: int
    decided: float  # the share of its cells that one value of another column accounts for
    prevalence: float  # its cells, over its cells and the answers beside them

    @property
    def meaning(self) -> str:
        return "no answer" if self.state == MISSING else "not applicable"


def read_blanks(columns: Sequence[DraftColumn], spec: Spec, passed_over: set[str]) -> list[MarkReading]:
    """Declare the codes of each inferred column. Those passed over serve only as evidence."""
    holders = defaultdict(list)
    inferred = [column for column in columns if not column.declared and column.name not in passed_over]
    for column in inferred:
        for code in _read_words(column, spec):
            holders[code].append(column)
            column.states[matches(column.cells, code)] = MISSING
        _hold_back_suspects(column)
    gate_values = _rows_by_value(columns) if holders else []
    readings = [_read_mark(code, marked, gate_values) for code, marked in holders.items()]
    for reading in readings:
        for column in holders[reading.code]:
            column.declare(reading.code, reading.state)
    return sorted(readings, key=lambda reading: -reading.cells)


def _code(text: str) -> Code:
    value = plain_value(text)
    return text if value is None else value


def _read_words(column: DraftColumn, spec: Spec) -> list[Code]:
    """Declare the values whose label or text says what they are. Return the marked codes that say nothing."""
    cells = column.cells
    undeclared = ~cells.blank
    for code in (*spec.missing, *spec.not_applicable):
        undeclared &= ~matches(cells, code)
    candidates = cells.marked.copy()
    for key in cells.field.value_labels:
        candidates |= matches(cells, key)
    if len(cells.words) <= MAX_LEVELS:
        candidates[list(cells.words)] = True
    silent = []
    for position in np.flatnonzero(candidates & undeclared):
        text, label = cells.text(position), cells.label(position)
        if not undeclared[position]:
            continue  # another spelling of one that is done
        undeclared &= ~matches(cells, text)
        is_mark = cells.marked[position] or LETTERED.fullmatch(text)
        state = _meaning(label or text)
        if state is None and is_mark:
            silent.append(_code(text))
        elif state is not None:
            column.declare(_code(text), state)
            described = f"{text} ({label})" if label else shown(text)
            if is_mark:
                column.remarks.append(described)
            else:
                reading = (
                    "no answer, and will be imputed" if state == MISSING else "not asked, and left alone"
                )
                column.doubt("worded", f"{described} is read as {reading}. It could be an answer.", text)
    return silent


def _meaning(text: str) -> int | None:
    if text.casefold() in ("#n/a", "#null!", "<na>", "null"):  # how other programs export a null
        return MISSING
    words = vocabulary.answer_words(text)
    if vocabulary.NOT_ASKED.search(words):
        return NOT_APPLICABLE
    return MISSING if vocabulary.NO_ANSWER.search(words) else None


def _hold_back_suspects(column: DraftColumn) -> None:
    """A value that only looks like a code is neither used nor overwritten: it is made not applicable."""
    cells = column.cells
    is_number = column.observed & np.isfinite(cells.numbers)
    numbers, counts = cells.numbers[is_number], cells.counts[is_number]
    suspects = {*suspect_codes(numbers, counts), *_codes_beside_a_scale(numbers, counts)}
    labels = cells.field.value_labels
    texts = [
        number_text(number)
        for number in sorted(suspects)
        if number not in labels or vocabulary.NOT_SURE.search(vocabulary.answer_words(labels[number]))
    ]
    texts += _stray_words(column, len(numbers))
    if not texts:
        return
    for text in texts:
        column.declare(_code(text), NOT_APPLICABLE)
    found = [f"{text} (n = {column.holds(text).sum():,})" for text in texts]
    column.doubt(
        "undecided",
        f"{', '.join(found)} may mean no answer. Under not_applicable a code is kept and not used. Move it "
        "to `missing` to impute it; if it is a real answer, remove it and add it to any `levels`.",
        ", ".join(texts),
    )


def _codes_beside_a_scale(numbers: np.ndarray, counts: np.ndarray) -> Iterable[float]:
    """A rare 7, 8 or 9 above a short run of codes, and negatives below one that starts at 0 or 1."""
    scale = np.unique(numbers[(numbers >= 0) & (numbers < 7)])
    if len(scale) < 2 or scale[0] > 1 or (numbers != np.round(numbers)).any():
        return
    high = np.unique(numbers[numbers >= 7])
    # After 1 to 5, a lone 7 is as likely a category whose neighbour was merged away.
    is_apart = len(high) and high[0] - scale[-1] >= (2 if 9 in high else 3)
    is_rare = counts[numbers >= 7].sum() < 0.2 * counts.sum()
    if is_apart and is_rare and high[-1] <= 9 and (np.diff(scale) == 1).all():
        yield from high.tolist()
    low = np.unique(numbers[numbers < 0])
    is_two_sided = len(low) and -low[0] == numbers.max()
    if 0 < len(low) <= 5 and low[0] >= -9 and scale[0] - low[-1] >= 2 and not is_two_sided:
        yield from low.tolist()


def _stray_words(column: DraftColumn, distinct_numbers: int) -> list[str]:
    """Punctuation such as "?" anywhere; and a few words among many numbers, unless they hold digits."""
    observed = column.observed
    words = sorted({word for position, word in column.cells.words.items() if observed[position]})
    if distinct_numbers > 2 * len(words) and len(words) <= MOST_STRAY_WORDS:
        return [word for word in words if not re.search(r"\d", word)]
    return [word for word in words if re.fullmatch(r"\?+|\*+|--+|\.\.+", word) and len(words) <= MAX_LEVELS]


def _rows_by_value(columns: Sequence[DraftColumn]) -> list[RowSet]:
    return [
        rows
        for column in columns
        if column.observed.sum() <= MOST_GATE_VALUES
        for rows in column.rows_by_value(column.observed & (column.cells.counts >= FEWEST_GATE_ROWS))
    ]


def _read_mark(code: Code, columns: list[DraftColumn], gate_values: list[RowSet]) -> MarkReading:
    """A skip code fills the rows that have some answer to another question; nonresponse is scattered."""
    counts = np.array([column.holds(code).sum() for column in columns])
    answers = sum(int(column.cells.counts[column.observed].sum()) for column in columns)
    sample = np.argsort(counts, kind="stable")[-COLUMNS_SAMPLED:]
    decided = sum(_decided_cells(columns[at], code, gate_values) for at in sample) / counts[sample].sum()
    prevalence = sum(counts) / (sum(counts) + answers)
    is_skip = decided >= MOSTLY_DECIDED or prevalence >= TOO_COMMON_FOR_NONRESPONSE
    state = NOT_APPLICABLE if is_skip else MISSING
    return MarkReading(code, state, sum(counts), len(columns), decided, prevalence)


def _decided_cells(column: DraftColumn, code: Code, gate_values: list[RowSet]) -> int:
    answered, coded = row_set(column.observed[column.cells.positions]), row_set(column.holds(code))
    decided = 0
    for rows in gate_values:
        if not rows & answered and 2 * (rows & coded).bit_count() > rows.bit_count():
            decided |= rows & coded
    return decided.bit_count()
