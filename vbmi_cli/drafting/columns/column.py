"""One column on its way to becoming a line of the spec."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from vbmi_cli.spec.language.tokens import quote_name, quote_text
from vbmi_cli.spec.schema import CATEGORICAL_TYPES, Code
from vbmi_cli.spec.yaml_reading import plain_value
from vbmi_cli.survey.codes import MISSING, NOT_APPLICABLE, OBSERVED, code_number, code_text, matches, read_as
from vbmi_cli.survey.label_meanings import (
    plain_words,
)
from vbmi_cli.survey.levels import found_levels
from vbmi_cli.tables.cells import Cells

COMMON = 0.1  # a code in this share of the rows may be a skip, whatever else it looks like
FEWEST_COLUMNS = 3  # that share a habit, for it to be the file's
MOST_STEPS = 12  # of a rating scale, or of a list of brackets


class Doubt(NamedTuple):
    """A guess that deserves a look."""

    topic: str  # a key of `checks.TOPICS`
    shared: str  # what it may have in common with other columns' doubts, such as a code
    cells: int  # how many are at stake
    note: str  # for the column's own line


@dataclass
class DraftColumn:
    """Filled in stages: first the codes, then the type, then the rules."""

    cells: Cells
    states: np.ndarray  # OBSERVED, MISSING or NOT_APPLICABLE for each distinct value
    declared: bool = False  # the user's spec lists it, and nothing about it is guessed
    settings: dict[str, Any] = field(default_factory=dict)  # the keys of its Variable
    stated: frozenset[str] = frozenset()  # the keys that a spec or a codebook gave, which are not guessed
    place: int = 0  # among the file's columns
    aside: str = ""  # why it is not modelled
    is_flag: bool = False  # it only records where another column is missing or was imputed
    design_role: Literal["weight", "strata", "psu"] | None = None
    needs: set[str] = field(default_factory=set)  # the columns that its rules read
    refusals: list[str] = field(default_factory=list)  # the missing codes that prove the question was asked
    ruled_out: np.ndarray | bool = False  # the rows that its `applies_if` closes
    broken_off: np.ndarray | np.bool_ = np.False_  # the rows that are blank since the respondent had stopped
    units_per_row: float = 1.0  # below 1 if it has one value per cluster
    answers: dict[str, Any] = field(default_factory=dict)  # the settings that answer an open question
    remarks: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.cells.field.name

    @cached_property
    def name_words(self) -> str:
        return plain_words(self.name)

    @cached_property
    def described(self) -> str:
        """The words of its name and of its label."""
        return f"{self.name_words} | {plain_words(self.cells.field.label)}"

    @cached_property
    def labelled_numbers(self) -> list[float]:
        return sorted(key for key in self.cells.field.value_labels if not isinstance(key, str))

    def doubt(
        self, topic: str, shared: str = "", cells: int | np.integer = 0, note: str | None = None
    ) -> None:
        self.doubts.append(
            Doubt(topic, shared, int(cells), f"{shared} (n = {cells:,})" if note is None else note)
        )

    def drop_doubts(self, *topics: str) -> None:
        self.doubts = [doubt for doubt in self.doubts if doubt.topic not in topics]

    def label_of(self, code: Code) -> str:
        found = matches(self.cells, code)
        return self.cells.label(found.argmax()) if found.any() else self._unused_label(code)

    def _unused_label(self, code: Code) -> str:
        labels, number = self.cells.field.value_labels, code_number(code)
        return labels.get(code_text(code) if number is None else number, "")

    def spelled(self, code: Code) -> str:
        """A value with its label, if it has one."""
        return f"{code_text(code)} {self.label_of(code)}".strip()

    def declare(self, code: Code, state: int) -> None:
        self.states[matches(self.cells, code)] = state
        key = "missing" if state == MISSING else "not_applicable"
        self.settings[key] = (*self.settings.get(key, ()), code)

    def reread_as_skip(self, code: Code) -> None:
        """Make one of its missing codes not applicable."""
        self.settings["missing"] = tuple(each for each in self.settings["missing"] if each != code)
        self.doubts = [doubt for doubt in self.doubts if doubt.shared != self.spelled(code)]
        self.declare(code, NOT_APPLICABLE)

    def read_as(self, text: str, amount: float) -> None:
        """Take a word or a code for the number that it stands for."""
        self.states[matches(self.cells, text)] = OBSERVED
        self.settings["read_as"] = {**self.settings.get("read_as", {}), text: plain_value(f"{amount:.15g}")}
        self.cells = read_as(self.cells, {text: amount})

    @property
    def observed(self) -> np.ndarray:
        """Which distinct values are answers."""
        return self.states == OBSERVED

    @cached_property
    def stated_values(self) -> np.ndarray:
        """Which distinct values a spec or a codebook lists, as levels or as codes."""
        found = np.zeros(len(self.states), bool)
        for key in self.stated & {"levels", "missing", "not_applicable"}:
            for code in self.settings.get(key, ()):
                found |= matches(self.cells, code)
        return found

    @property
    def is_numeric(self) -> bool:
        return bool(self.observed.any() and np.isfinite(self.cells.numbers[self.observed]).all())

    @property
    def is_labelled(self) -> bool:
        """Whether most of its answers have a label, which makes them codes and no amounts."""
        return bool(
            np.isin(self.cells.numbers[self.observed], self.labelled_numbers).sum() > self.observed.sum() / 2
        )

    # Some of the properties below are cached, and must not be read until the column's codes are declared.

    @cached_property
    def distinct_numbers(self) -> np.ndarray:
        return np.unique(self.cells.numbers[self.observed])

    @property
    def is_whole(self) -> bool:
        return bool((self.distinct_numbers == self.distinct_numbers.round()).all())

    @property
    def found_levels(self) -> tuple[Code, ...]:
        return found_levels(self.cells, self.observed).codes

    # These have an entry per row.

    def holds(self, code: Code) -> np.ndarray:
        return matches(self.cells, code)[self.cells.positions]

    @cached_property
    def answered(self) -> np.ndarray:
        return self.observed.take(self.cells.positions)

    @cached_property
    def asked(self) -> np.ndarray:
        return np.logical_or.reduce([self.answered, *map(self.holds, self.refusals)])

    @property
    def closed(self) -> np.ndarray:
        return self.not_applicable | (self.missing & self.ruled_out)

    @property
    def gaps(self) -> np.ndarray:
        return self.missing & ~self.closed

    @property
    def missing(self) -> np.ndarray:
        return (self.states == MISSING).take(self.cells.positions)

    @property
    def not_applicable(self) -> np.ndarray:
        return (self.states == NOT_APPLICABLE).take(self.cells.positions)

    @property
    def blank(self) -> np.ndarray:
        """Missing without a code to say why."""
        return (self.cells.blank & (self.states == MISSING))[self.cells.positions]

    @property
    def vague_codes(self) -> list[Code]:
        """Common codes such as "Missing", which some files give to the unasked too."""
        return [
            code
            for code in self.settings.get("missing", ())
            if code_text(code) not in self.refusals
            and self.cells.counts[matches(self.cells, code)].sum() >= COMMON * len(self.cells.positions)
        ]

    @property
    def unanswered(self) -> np.ndarray:
        """Missing, with nothing to show that the question was asked, or would have been."""
        coded = (matches(self.cells, code) for code in self.vague_codes)
        unsaid = np.any([self.cells.blank & (self.states == MISSING), *coded], axis=0)
        return unsaid.take(self.cells.positions) & ~self.broken_off

    @property
    def numbers(self) -> np.ndarray:
        return np.where(self.observed, self.cells.numbers, np.nan).take(self.cells.positions)

    @property
    def stops_at_zero(self) -> bool:
        """Many values near zero and none below it."""
        numbers = self.numbers[self.answered]
        return bool(len(numbers) >= 50 and numbers.min() >= 0 and numbers.mean() < 2 * numbers.std())

    @property
    def values(self) -> np.ndarray:
        """The number or the level's position; NaN without an answer."""
        return self.distinct_values.take(self.cells.positions)

    # These need the type.

    @property
    def categorical(self) -> bool:
        return self.settings["type"] in CATEGORICAL_TYPES

    @property
    def levels(self) -> tuple[Code, ...]:
        return self.settings["levels"]

    @property
    def distinct_values(self) -> np.ndarray:
        """As `values`, for each distinct stored value."""
        if not self.categorical:
            return np.where(self.observed, self.cells.numbers, np.nan)
        positions = np.full(len(self.states), np.nan)
        for position, level in enumerate(self.levels):
            positions[matches(self.cells, level) & self.observed] = position
        return positions

    @property
    def cluster_level(self) -> bool:
        return self.settings.get("level", "row") != "row"

    def level_literal(self, position: int) -> str:
        """A level as an expression spells it: all of a column's in quotes, or none."""
        text = code_text(self.levels[position])
        if any(isinstance(level, str) for level in self.levels):
            return quote_text(text)
        return text.lower()

    def level_test(self, positions: Sequence[int], negated: bool = False) -> str:
        """The condition that the column has one of these levels, or none of them."""
        literals = [self.level_literal(position) for position in positions]
        one, several = ("!=", "not in") if negated else ("==", "in")
        test = f"{one} {literals[0]}" if len(literals) == 1 else f"{several} [{', '.join(literals)}]"
        return f"{quote_name(self.name)} {test}"


def as_code(text: str) -> Code:
    value = plain_value(text)
    return text if value is None else value


def depends(columns: Mapping[str, DraftColumn], name: str, on: str) -> bool:
    """Whether a column is another, or its rules read that one, however indirectly."""
    seen, waiting = set(), [name]
    while waiting and on not in seen:
        seen.add(current := waiting.pop())
        waiting += columns[current].needs - seen if current in columns else ()
    return on in seen
