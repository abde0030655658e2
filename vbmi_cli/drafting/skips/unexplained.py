"""Many blanks that no rule explains: gaps to fill, or a question not asked whose gate is not in the file?"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from vbmi_cli.drafting.columns.column import COMMON, FEWEST_COLUMNS, DraftColumn
from vbmi_cli.drafting.columns.row_sets import row_set
from vbmi_cli.drafting.skips.evidence import MANY_ROWS, count
from vbmi_cli.survey.codes import NOT_APPLICABLE, code_text

# Shares of the rows in which a column may have been asked.
MANY = 0.3
MOST = 0.5
NEARLY_ALL = 0.8


class BlankPolicy:
    """How many blanks it takes to look like a skip depends on how the file writes skips and nonresponse."""

    def __init__(self, columns: Sequence[DraftColumn]) -> None:
        self.skip_spellings: Counter[str] = Counter()  # by how many columns with a rule
        coded = sum(_coded_gaps(column) > 0 for column in columns)
        self.codes_nonresponse = coded >= max(FEWEST_COLUMNS, len(columns) / 5)
        self.blanks_of_categories = Counter(
            row_set(each.blank) for each in columns if each.categorical and "derive" not in each.settings
        )

    def note_rule(self, column: DraftColumn) -> None:
        """Learn how the file writes its skips from a column that has been given a rule."""
        if (column.unanswered & column.ruled_out).any():
            self.skip_spellings[_spelling(column)] += 1

    def leaves_blank(self, column: DraftColumn, blanks: int, gate: str, is_follow_up: bool) -> bool:
        """Declare the blanks not applicable if they look it. `gate` accounts for them, but by no rule."""
        if column.cluster_level or ("derive" in column.settings and not gate):
            return False
        share = blanks / (blanks + count(column.asked))
        note = f"{blanks:,} blanks ({share:.0%})" + (f", which follow answers to {gate}" if gate else "")
        # A battery of follow-ups is skipped as one. Blanks that other questions share may be break-offs.
        items = max(self.blanks_of_categories[row_set(column.blank)], 1) if is_follow_up else 1
        # To leave these blanks is to leave those of the break-offs too.
        is_few = blanks < max(MANY_ROWS / items, count(column.gaps & column.broken_off))
        if is_few or not (gate or share >= self._share_of_a_skip(column, blanks)):
            if share >= MANY:
                column.doubt("blanks", "", blanks, note)
            return False
        for code in column.vague_codes:
            column.reread_as_skip(code)
        for spelling in sorted(
            {column.cells.text(at).casefold() for at in np.flatnonzero(column.cells.blank)}
        ):
            column.declare(spelling, NOT_APPLICABLE)
        column.doubt("unasked", "", blanks, note)
        return True

    def _share_of_a_skip(self, column: DraftColumn, blanks: int) -> float:
        coded, spelling = _coded_gaps(column), _spelling(column)
        marks_skips = self.skip_spellings[spelling] >= FEWEST_COLUMNS
        # An amount may be computed, and blank for want of its parts, unless a category has the same blanks.
        has_other_code = self.codes_nonresponse and blanks > coded and (coded or self._shares_blanks(column))
        if has_other_code and (marks_skips or not spelling):
            return COMMON
        return MOST if marks_skips else NEARLY_ALL

    def _shares_blanks(self, column: DraftColumn) -> bool:
        own = row_set(column.blank)
        return any(
            (own & other).bit_count() >= NEARLY_ALL * (own | other).bit_count()
            for other in self.blanks_of_categories
        )


def _spelling(column: DraftColumn) -> str:
    """How most of its cells that may be skips are written: "" for blanks, or a code such as "Missing"."""
    sizes = {code_text(code): count(column.holds(code)) for code in column.vague_codes}
    return max({"": count(column.blank), **sizes}.items(), key=lambda item: item[1])[0]


def _coded_gaps(column: DraftColumn) -> int:
    """Cells with a code for no answer, or with one that may be."""
    undecided = sum(doubt.cells for doubt in column.doubts if doubt.topic == "undecided")
    return count(column.missing & ~column.unanswered & ~column.broken_off) + undecided
