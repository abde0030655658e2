"""One column on its way to becoming a line of the spec."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from vbmi_cli.drafting.row_sets import RowSet, row_set
from vbmi_cli.drafting.vocabulary import plain_words
from vbmi_cli.spec.checks import rule_inputs
from vbmi_cli.spec.language.tokens import quote_name, quote_text
from vbmi_cli.spec.schema import CATEGORICAL_TYPES, Code, VariableSpec
from vbmi_cli.survey.codes import MISSING, NOT_APPLICABLE, OBSERVED, code_text, matches
from vbmi_cli.survey.levels import found_levels
from vbmi_cli.tables.cells import Cells

Topic = Literal["undecided", "worded", "type", "rule", "blanks", "recode", "aside"]


class Doubt(NamedTuple):
    """A guess that deserves a look."""

    topic: Topic
    text: str  # for the draft
    brief: str = ""  # for a warning that lists many columns


@dataclass
class DraftColumn:
    """Filled in stages: first the blanks, then the type, then the rules."""

    cells: Cells
    states: np.ndarray  # OBSERVED, MISSING or NOT_APPLICABLE for each distinct value
    declared: bool = False  # the user's spec lists it, and nothing about it is guessed
    settings: dict[str, Any] = field(default_factory=dict)  # the keys of its Variable
    aside: str = ""  # why it is not modelled
    design_role: Literal["weight", "strata", "psu"] | None = None
    order_guessed: bool = False  # ordinal or nominal, with only the values to go by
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

    def doubt(self, topic: Topic, text: str, brief: str = "") -> None:
        self.doubts.append(Doubt(topic, text, brief))

    def declare(self, code: Code, state: int) -> None:
        self.states[matches(self.cells, code)] = state
        key = "missing" if state == MISSING else "not_applicable"
        self.settings[key] = (*self.settings.get(key, ()), code)

    @property
    def observed(self) -> np.ndarray:
        """Which distinct values are answers."""
        return self.states == OBSERVED

    @property
    def is_numeric(self) -> bool:
        return bool(self.observed.any() and np.isfinite(self.cells.numbers[self.observed]).all())

    @cached_property
    def distinct_numbers(self) -> np.ndarray:
        return np.unique(self.cells.numbers[self.observed])

    @property
    def is_whole(self) -> bool:
        return bool((self.distinct_numbers % 1 == 0).all())

    @property
    def found_levels(self) -> tuple[Code, ...]:
        return found_levels(self.cells, self.observed).codes

    # The rest have an entry per row.

    def holds(self, code: Code) -> np.ndarray:
        return matches(self.cells, code)[self.cells.positions]

    @cached_property
    def answered(self) -> np.ndarray:
        return self.observed[self.cells.positions]

    @property
    def missing(self) -> np.ndarray:
        return (self.states == MISSING)[self.cells.positions]

    @property
    def not_applicable(self) -> np.ndarray:
        return (self.states == NOT_APPLICABLE)[self.cells.positions]

    @property
    def blank(self) -> np.ndarray:
        """Missing without a code to say why."""
        return (self.cells.blank & (self.states == MISSING))[self.cells.positions]

    def rows_by_value(self, chosen: np.ndarray) -> list[RowSet]:
        return [row_set(self.cells.positions == position) for position in np.flatnonzero(chosen)]

    @property
    def numbers(self) -> np.ndarray:
        return np.where(self.observed, self.cells.numbers, np.nan)[self.cells.positions]

    @property
    def values(self) -> np.ndarray:
        """The number or the level's position; NaN without an answer."""
        if not self.categorical:
            return self.numbers
        positions = np.full(len(self.states), np.nan)
        for position, level in enumerate(self.levels):
            positions[matches(self.cells, level) & self.observed] = position
        return positions[self.cells.positions]

    # These need the type.

    @property
    def categorical(self) -> bool:
        return self.settings["type"] in CATEGORICAL_TYPES

    @property
    def levels(self) -> tuple[Code, ...]:
        return self.settings["levels"]

    @property
    def cluster_level(self) -> bool:
        return self.settings.get("level") == "cluster"

    @property
    def rule_inputs(self) -> set[str]:
        return set(rule_inputs(VariableSpec(**self.settings)))

    def level_literal(self, position: int) -> str:
        """A level as an expression spells it: all of a column's in quotes, or none."""
        text = code_text(self.levels[position])
        if any(isinstance(level, str) for level in self.levels):
            return quote_text(text)
        return text.lower()

    def level_test(self, positions: Sequence[int]) -> str:
        """The condition that the column has one of these levels."""
        literals = [self.level_literal(position) for position in positions]
        test = f"== {literals[0]}" if len(literals) == 1 else f"in [{', '.join(literals)}]"
        return f"{quote_name(self.name)} {test}"
