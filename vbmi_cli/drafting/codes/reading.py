"""Which of a column's values are not answers, and whether each is missing or does not apply."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from vbmi_cli.drafting.codes.recoded_gaps import find_recoded_gaps
from vbmi_cli.drafting.codes.sentinel_codes import find_sentinels
from vbmi_cli.drafting.codes.skip_codes import MarkReading, SkipEvidence
from vbmi_cli.drafting.codes.stray_words import amount_in_words, is_punctuation, stray_words
from vbmi_cli.drafting.columns import vocabulary
from vbmi_cli.drafting.columns.column import FEWEST_COLUMNS, DraftColumn, as_code
from vbmi_cli.spec.schema import CATEGORICAL_TYPES, Code, Spec
from vbmi_cli.survey.codes import MISSING, NOT_APPLICABLE, code_text, matches
from vbmi_cli.survey.label_meanings import is_refusal, label_meaning, leading_phrase
from vbmi_cli.survey.levels import MAX_LEVELS
from vbmi_cli.tables.numerals import number_text

LETTERED = re.compile(r"\.[A-Za-z_]")


def read_codes(columns: Sequence[DraftColumn], spec: Spec, passed_over: set[str]) -> list[MarkReading]:
    """Declare the codes of each inferred column. Those passed over serve only as evidence.

    Returns how the file's own unexplained missing codes were read. Each means the same in every column.
    """
    inferred = [column for column in columns if not column.declared and column.name not in passed_over]
    marked = defaultdict(list)
    na_is_code = _is_habit(inferred, _is_na)  # in one column it may be North America
    words_skips = _is_habit(inferred, lambda label: label_meaning(label) == NOT_APPLICABLE)
    for column in inferred:
        for code in _read_wording(column, spec, na_is_code):
            label = column.label_of(code)
            if words_skips and _is_na(label):
                _declare_worded(column, code_text(code), "Not ascertained")
            elif vocabulary.OTHER_OR_NONE.search(leading_phrase(label)):
                _leave_alone(column, code)  # an answer that the file keeps out of its tables
            else:
                marked[code].append(column)
                column.states[matches(column.cells, code)] = MISSING
    usual = _usual_labels(inferred)
    sentinels = find_sentinels(inferred, SkipEvidence(columns), usual)
    unlabelled = defaultdict(list)
    for column in inferred:
        found = [*sentinels[column.name], *stray_words(column)]
        if not column.is_numeric:  # among words, a code has no place to give it away
            found += [text for text in usual if (matches(column.cells, text) & column.observed).any()]
        for text in found:
            # -3 is "Interviewer error" also where its label is absent or mistyped.
            if text in usual:
                _declare_worded(column, text, usual[text])
                column.remarks.append(f"elsewhere {text} is {usual[text]}")
            elif vocabulary.UNSURE.fullmatch(leading_phrase(column.label_of(text))):
                _declare_worded(column, text, "Don't know")
            elif not _read_unknown_words(column, text):
                unlabelled[as_code(text)].append(column)
                column.states[matches(column.cells, text)] = MISSING
    for grouping, text, amount in list(find_recoded_gaps(inferred)):
        grouping.declare(as_code(text), MISSING)
        grouping.doubt("sentinel", f"{text}, where {amount.name} is missing", grouping.holds(text).sum())
    evidence = SkipEvidence(columns)  # anew, so that one code does not account for another
    for code, holders in unlabelled.items():
        _read_sentinel(code, holders, evidence)
    readings = [evidence.read(code, holders) for code, holders in marked.items()]
    for reading in readings:
        for column in marked[reading.code]:
            column.declare(reading.code, reading.state)
    return sorted(readings, key=lambda reading: -reading.cells)


def _is_habit(columns: Sequence[DraftColumn], fits: Callable[[str], bool]) -> bool:
    """Whether several columns have such a label."""
    return sum(any(map(fits, each.cells.field.value_labels.values())) for each in columns) >= FEWEST_COLUMNS


def _leave_alone(column: DraftColumn, code: Code) -> None:
    column.declare(code, NOT_APPLICABLE)
    column.doubt("undecided", column.spelled(code), column.holds(code).sum())


def _usual_labels(columns: Sequence[DraftColumn]) -> dict[str, str]:
    """Each negative code that several columns label as no answer or as a skip, with its commonest label."""
    labels = Counter(
        (number_text(code), column.cells.field.value_labels[code])
        for column in columns
        for code in column.labelled_numbers
        if code < 0
    )
    shared = (pair for pair, times in reversed(labels.most_common()) if times >= FEWEST_COLUMNS)
    return {text: label for text, label in dict(shared).items() if label_meaning(label) is not None}


def _declare_worded(column: DraftColumn, text: str, wording: str, is_mark: bool = False) -> None:
    is_gap = label_meaning(wording) == MISSING
    column.declare(as_code(text), MISSING if is_gap else NOT_APPLICABLE)
    if is_refusal(wording):
        column.refusals.append(text)
    if is_mark:
        column.remarks.append(column.spelled(text))
    else:
        column.doubt("no_answer" if is_gap else "not_asked", column.spelled(text), column.holds(text).sum())


def _read_unknown_words(column: DraftColumn, text: str) -> bool:
    """Words that say neither "no answer" nor "not asked" are an amount, or are neither used nor overwritten.

    False for a value without words.
    """
    words = column.label_of(text) or (text if isinstance(as_code(text), str) else "")
    if not words or is_punctuation(words):
        return False
    is_number = column.settings.get("type") not in CATEGORICAL_TYPES and not column.is_labelled
    if is_number and (amount := amount_in_words(column, words)) is not None:
        column.doubt("amount", f"{column.spelled(text)} as {amount:g}", column.holds(text).sum())
        column.read_as(text, amount)
    else:
        _leave_alone(column, as_code(text))
    return True


def _read_sentinel(code: Code, columns: Sequence[DraftColumn], evidence: SkipEvidence) -> None:
    """A gap, unless it looks like a skip in its own column, or in most of those that have it."""
    skips = [evidence.read(code, [column]).state == NOT_APPLICABLE for column in columns]
    for column, is_skip in zip(columns, skips, strict=True):
        if is_skip or 2 * sum(skips) > len(skips):
            _leave_alone(column, code)
        else:
            column.declare(code, MISSING)
            column.doubt("sentinel", column.spelled(code), column.holds(code).sum())


def _is_na(label: str) -> bool:
    """As in "0. NA", which is "not ascertained" in some files and "not applicable" in others."""
    return leading_phrase(label) == "na"


def _read_wording(column: DraftColumn, spec: Spec, na_is_code: bool) -> list[Code]:
    """Declare the values whose label or text says what they are. Return the codes that do not say which."""
    cells = column.cells
    undeclared = ~cells.blank & ~column.stated_values
    for code in (*spec.missing, *spec.not_applicable):
        undeclared &= ~matches(cells, code)
    candidates = cells.marked | np.isin(cells.numbers, column.labelled_numbers)
    if len(cells.words) <= MAX_LEVELS:
        candidates[list(cells.words)] = True
    for key in cells.field.value_labels:
        if isinstance(key, str):
            candidates |= matches(cells, key)
    wording = {
        at: cells.label(at) or cells.text(at) for at in np.flatnonzero(candidates & undeclared).tolist()
    }
    meanings = {at: label_meaning(text) for at, text in wording.items()}
    answers = [text for at, text in wording.items() if meanings[at] is None]
    silent = []
    for at, state in meanings.items():
        text = cells.text(at)
        if not undeclared[at]:
            continue  # another spelling of one that is done
        undeclared &= ~matches(cells, text)
        is_mark = cells.marked[at] or LETTERED.fullmatch(text)
        if state is None and (is_mark or (na_is_code and _is_na(wording[at]))):
            silent.append(as_code(text))
        elif state is not None and (is_mark or not _is_among_answers(column, at, state, answers)):
            _declare_worded(column, text, wording[at], bool(is_mark))
    return silent


def _is_among_answers(column: DraftColumn, position: int, state: int, answers: Sequence[str]) -> bool:
    """Whether a value is an answer despite its words.

    So is "Refused" as the third of six results of a visit, and "Does not apply" next to "Applies a little".
    """
    number, numbers = column.cells.numbers[position], column.labelled_numbers
    if 0 < number < 6 and all(
        step in numbers and label_meaning(column.cells.field.value_labels[step]) is None
        for step in (number - 1, number + 1)
    ):
        return True
    applying = [answer for answer in answers if re.search(r"\bappl(y|ies|icable)\b", answer.lower())]
    is_end = not any("not" in answer.lower().split() for answer in applying)
    return state == NOT_APPLICABLE and len(applying) > 1 and is_end
