"""Respondents who stopped partway. Their later blanks are gaps, and say nothing about any skip.

A skip takes many rows away at one question. Those who break off leave a few at a time, all along the
questionnaire, and whatever they answered last.
"""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from vbmi_cli.drafting.codes.skip_codes import SkipEvidence
from vbmi_cli.drafting.columns.column import COMMON, DraftColumn
from vbmi_cli.drafting.columns.row_sets import RowSet, row_mask, row_set
from vbmi_cli.drafting.skips.evidence import MANY_ROWS

FEWEST_STOPS = 5  # places at which people leave, and questions that each leaves unanswered

Stops = dict[int, RowSet]  # by a question's position, the rows that are blank from there to the last


def mark_break_offs(columns: Sequence[DraftColumn]) -> None:
    """`columns` are in the file's order, which is taken for the questionnaire's."""
    questions = [each for each in columns if each.blank.any() and "derive" not in each.settings]
    if len(questions) < FEWEST_STOPS:
        return
    blanks, rows = [row_set(each.blank) for each in questions], len(questions[0].blank)
    # Weights, recodes and a panel's records follow the last question, so any column may be it.
    ends = {last: _stops(blanks[: last + 1], rows) for last in range(len(questions))}
    last = max(ends, key=lambda last: (len(ends[last]), last))
    if not _is_gradual(ends[last]):
        return
    evidence, stops = SkipEvidence(columns), {}
    for first, left in ends[last].items():
        went_on = reduce(or_, (row_set(each.answered) for each in questions[first : last + 1]))
        if unexplained := left & ~evidence.sent_away(left, went_on, before=questions[first].place):
            stops[first] = unexplained
    if not _is_gradual(stops):
        return
    gone = 0
    for position, column in enumerate(questions[: last + 1]):
        gone |= stops.get(position, 0)
        column.broken_off = row_mask(gone & blanks[position], rows)
    by_name = {column.name: column for column in columns}
    for column in columns:
        for source in column.needs & by_name.keys() if "derive" in column.settings else ():
            column.broken_off = column.blank & (column.broken_off | by_name[source].broken_off)


def _stops(blanks: Sequence[RowSet], rows: int) -> Stops:
    """Walks back from the last question, over those that nearly all who reached it answered."""
    gone, finished = blanks[-1], rows - blanks[-1].bit_count()
    stops, first, missed = {}, len(blanks) - 1, 1
    for position in range(len(blanks) - 2, -2, -1):
        blank = blanks[position] if position >= 0 else 0
        if (blank & ~blanks[-1]).bit_count() > COMMON * finished:
            continue
        left, gone = gone & ~blank, gone & blank
        if missed >= FEWEST_STOPS and 0 < left.bit_count() <= COMMON * (rows - gone.bit_count()):
            stops[first] = left
        if not gone:
            break
        first, missed = position, missed + 1
    return stops


def _is_gradual(stops: Stops) -> bool:
    sizes = [rows.bit_count() for rows in stops.values()]
    return len(sizes) >= FEWEST_STOPS and sum(sizes) >= max(MANY_ROWS, 2 * max(sizes))
