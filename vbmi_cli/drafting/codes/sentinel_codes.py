"""Codes that no known wording explains, and that only their place among a column's values gives away."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vbmi_cli.drafting.codes.copied_answers import is_copied_answer
from vbmi_cli.drafting.codes.skip_codes import SkipEvidence
from vbmi_cli.drafting.columns import vocabulary
from vbmi_cli.drafting.columns.column import FEWEST_COLUMNS, DraftColumn
from vbmi_cli.drafting.columns.scales import is_labelled_scale
from vbmi_cli.survey.codes import MISSING, OBSERVED, matches
from vbmi_cli.survey.label_meanings import answer_words, leading_phrase
from vbmi_cli.survey.sentinels import far_heaps, is_sentinel_shaped, suspect_codes
from vbmi_cli.tables.numerals import number_text

RARE = 0.2  # of a column's cells
FEWEST_IN_A_HEAP = 5
CENTRAL = (0.05, 0.95)  # the quantiles between which a column's usual values lie
_ALL_NINES = re.compile(r"9+\.9+")

Habits = Counter[tuple[str, str]]  # in how many columns each value, with its label, is a code


def find_sentinels(
    columns: Sequence[DraftColumn], evidence: SkipEvidence, worded: Iterable[str]
) -> dict[str, list[str]]:
    """Each column's codes, as text, which are set aside as missing until they are read.

    A file keeps to its codes, so those that are plain in some columns are then sought in the others. `worded`
    has the codes that the labels of several columns explain.
    """
    found: dict[str, list[str]] = {column.name: [] for column in columns}
    known: Habits = Counter({(text, ""): FEWEST_COLUMNS for text in worded})
    habits = known
    for _ in range(2):
        for column in columns:
            for text in map(number_text, _Values(column, habits, evidence).codes()):
                column.states[matches(column.cells, text)] = MISSING
                found[column.name].append(text)
        habits = Counter((text, column.label_of(text)) for column in columns for text in found[column.name])
        if not habits:
            break
        habits += known
    copied = [
        (column, text)
        for column in columns
        for text in found[column.name]
        if is_copied_answer(column, float(text), columns)
    ]
    for column, text in copied:
        column.states[matches(column.cells, text)] = OBSERVED
        found[column.name].remove(text)
    return found


class _Values:
    """A column's distinct numbers in rising order, and how many rows hold each."""

    def __init__(self, column: DraftColumn, habits: Habits, evidence: SkipEvidence) -> None:
        self.column, self.habits, self.evidence = column, habits, evidence
        is_number = column.observed & np.isfinite(column.cells.numbers)
        self.values, positions = np.unique(column.cells.numbers[is_number], return_inverse=True)
        self.counts = np.bincount(positions, column.cells.counts[is_number])
        labelled = self.values[np.isin(self.values, column.labelled_numbers)].tolist()
        self.labels = {value: column.cells.field.value_labels[value] for value in labelled}

    def codes(self) -> list[float]:
        if len(self.values) < 2:
            return []
        found = {*self._far_off(), *self._negatives(), *self._top_digits(), *self._usual_heaps()}
        if 2 * len(self.labels) < len(self.values):
            found |= set(self._labelled_outliers(found))
        else:
            found -= self._categories(found)
        return sorted(code for code in found if not self._is_stated_answer(code))

    def _is_stated_answer(self, value: float) -> bool:
        """By the spec or the codebook, or by a label such as "90 or more"."""
        if value in self.column.cells.numbers[self.column.stated_values]:
            return True
        if value in self.labels:
            return _names_its_amount(value, self.labels[value])
        lower, upper = self.column.settings.get("bounds", (None, None))
        bound, side = (lower, -1) if value < 0 else (upper, 1)
        return isinstance(bound, int | float) and side * value <= side * bound

    def _far_off(self) -> list[float]:
        """Values such as -9 and 999 that lie far from the rest, or are heaps where amounts are sparse."""
        top = float(self.values[-1])
        found = suspect_codes(
            self.values, self.counts, [top] if _ALL_NINES.fullmatch(number_text(top)) else []
        )
        found += far_heaps(self.values, self.counts)
        rest = ~np.isin(self.values, found)
        return [code for code in found if not _is_amid(code, self.values[rest], self.counts[rest])]

    def _negatives(self) -> list[float]:
        """Below values that start at 0 or 1. Negatives that mirror the other values are a scale."""
        low, rest = self.values[self.values < 0], self.values[self.values >= 0]
        if not len(low) or len(rest) < 2 or not all(map(is_sentinel_shaped, set(low) - self.labels.keys())):
            return []
        is_habit = any(map(self._is_habit, low))
        if -low[0] == rest[-1] and low[-1] == -1:
            return low.tolist() if is_habit and self._is_rare(low) else []
        is_apart = low[-1] + 1 < rest[0] <= 1
        return low.tolist() if is_apart or is_habit or (len(low) == 1 and self._is_skip(low)) else []

    def _top_digits(self) -> list[float]:
        """6 to 9 above a short run of codes. Codes fill their field, so beside a code 99 a 9 is an answer."""
        is_amount = self.column.settings.get("type") in ("count", "continuous")
        if is_amount or (self.values % 1).any() or (self.column.cells.numbers > 9).any():
            return []
        unseen = [code for code in self.column.labelled_numbers if not self.column.holds(code).any()]
        values = self.values[self.values >= 0]
        for place in range(max(int(values.searchsorted(6)), 1), len(values)):
            codes, last = values[place:], values[place - 1]
            steps = np.union1d(values[:place], [code for code in unseen if 0 <= code < codes[0]])
            gap, is_habit = codes[0] - steps[-1], all(map(self._is_habit, codes))
            # After 1 to 5, a lone 7 is as likely a merged category's neighbour; and a count's tail has gaps.
            is_plain = (
                gap >= (2 if codes[-1] == 9 else 3)
                and steps[-1] <= len(steps)
                and place > 1
                and (
                    codes[0] in self.labels or (self._is_rare(codes) and self._rows(last) >= FEWEST_IN_A_HEAP)
                )
            )
            if is_plain or (gap > 1 and is_habit) or (gap > 2 and place > 1 and self._is_skip(codes)):
                return codes.tolist()
        return []

    def _usual_heaps(self) -> Iterator[float]:
        """The file's usual code, such as 99, in twice the rows of the three amounts on either side of it."""
        for place in np.flatnonzero((self.values > 10) & (self.counts >= FEWEST_IN_A_HEAP)).tolist():
            value = float(self.values[place])
            if is_sentinel_shaped(value) and self._is_habit(value):
                around = np.delete(self.counts[max(place - 3, 0) : place + 4], min(place, 3))
                if self.counts[place] > 2 * around.max() and not _is_amid(value, self.values, self.counts):
                    yield value

    def _labelled_outliers(self, found: set[float]) -> Iterator[float]:
        """Among amounts, the labelled values that are shaped like codes or lie well outside the others."""
        labels = {value: label for value, label in self.labels.items() if value not in found}
        ends = self.values[~np.isin(self.values, list(found))][[0, -1]].tolist()
        if not labels or (labels.keys() >= set(ends) and ends[1] <= 100):
            return  # the two ends of a rating scale
        is_amount = ~np.isin(self.values, list(self.labels))
        low, high = _central(self.values[is_amount], self.counts[is_amount])
        for value, label in labels.items():
            is_far = max(low - value, value - high) > max(2, (high - low) / 4)
            is_end = value == 100 or (value == 0 and vocabulary.NOTHING.fullmatch(leading_phrase(label)))
            if (is_far and not is_end) or (is_sentinel_shaped(value) and -value not in labels):
                yield value

    def _categories(self, found: set[float]) -> set[float]:
        """Those of `found` that are simply further categories in a labelled list, as "77 Other" is."""
        named, steps = found & self.labels.keys(), sorted(self.labels.keys() - found)
        if named and is_labelled_scale(steps, [self.labels[step] for step in steps]):
            return {code for code in named if vocabulary.THE_REST.match(answer_words(self.labels[code]))}
        known = [code for code in self.column.settings.get("missing", ()) if not isinstance(code, str)]
        return {
            code
            for code in named
            # If a refusal and a "don't know" come after it, it is neither.
            if vocabulary.OTHER_OR_NONE.search(leading_phrase(self.labels[code]))
            or sum(0 < code < other for other in known) > 1
        }

    def _is_habit(self, value: float) -> bool:
        return self.habits[number_text(value), self.labels.get(value, "")] >= FEWEST_COLUMNS

    def _rows(self, codes: object) -> float:
        return float(self.counts[np.isin(self.values, np.asarray(codes))].sum())

    def _is_rare(self, codes: object) -> bool:
        return self._rows(codes) < RARE * self.counts.sum()

    def _is_skip(self, codes: np.ndarray) -> bool:
        """Whether other columns' answers account for the commonest of the codes."""
        answers = self.column.observed & ~np.isin(self.column.cells.numbers, codes)
        return self.evidence.accounts_for(self.column, max(codes, key=self._rows), answers)


def _central(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return values[counts.cumsum().searchsorted(np.multiply(CENTRAL, counts.sum()))]


def _is_amid(code: float, values: np.ndarray, counts: np.ndarray) -> bool:
    """Whether it lies in the middle of real values, with close neighbours that are not just round numbers."""
    low, high = _central(values, counts)
    is_near = (np.abs(values - code) < 5) & (values != code) & (values % 5 != 0)
    return bool(max(low, 0) < code < high and is_near.any())


def _names_its_amount(number: float, label: str) -> bool:
    """Whether a label repeats its number, as "90 or more" does, or the one below, as "Over 96" does at 97."""
    spelled = f"{number:g}|{number - 1:g}" if number > 1 else f"{number:g}"
    spelled = "|".join(filter(None, [spelled, vocabulary.NUMBER_WORDS.get(number)]))
    return bool(re.search(rf"\b(?:{spelled})\b", re.sub(r"^\S+[.:)] ", "", label.lower())))
