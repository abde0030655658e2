"""What the engine is asked to do, as arrays. Rows are sorted by cluster.

Symbols used throughout the engine:

    n  rows             P  features (columns of the design)      q  terms in one model
    C  clusters         L  linear predictors of one model        l  random effects per cluster
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from vbmi_cli.engine.model import Likelihood

MethodName = Literal["normal", "pmm", "logistic", "calibrate"]

INTERCEPT = 0  # feature 0 is all ones


def no_indices() -> np.ndarray:
    return np.zeros(0, np.int64)


class RowFunction(Protocol):
    """A function of other variables in the same row: 1, 0 or a number, and NaN where it has no value."""

    @property
    def inputs(self) -> tuple[int, ...]: ...

    def __call__(self, values: Sequence[np.ndarray]) -> np.ndarray: ...


@dataclass(frozen=True)
class Variable:
    values: np.ndarray  # (n,) a number, or a level's position; NaN at gaps and where it does not apply
    gaps: np.ndarray  # (g,) the rows to fill, ascending
    known: np.ndarray  # (g,) what a gap must hold, where that takes no model; else NaN
    categorical: bool = False
    ordered: bool = False
    resolution: float = 0.0  # what its values are rounded to: 1 for whole numbers
    lower: float = -np.inf
    upper: float = np.inf
    stored: Callable[[np.ndarray], np.ndarray] = np.asarray  # the nearest values that its file can hold
    gate: RowFunction | None = None  # a gap stays NaN unless this is 1
    formula: RowFunction | None = None  # gaps are computed, not drawn

    @cached_property
    def sorted_values(self) -> np.ndarray:
        return np.sort(self.values[~np.isnan(self.values)])

    @property
    def inputs(self) -> set[int]:
        return {index for rule in (self.gate, self.formula) if rule is not None for index in rule.inputs}


@dataclass(frozen=True)
class Basis:
    """One function of one variable, (f(x) - centre) / scale, and 0 where x does not apply.

    f is x itself, [x = level], [x >= level], [x does not apply], or the broken line through `knots`.
    """

    variable: int
    kind: Literal["line", "equals", "at_least", "absent", "curve"]
    level: float = 0
    centre: float = 0.0
    scale: float = 1.0
    knots: np.ndarray | None = None  # (2, k): x, then f(x)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        absent = np.isnan(values)
        if self.kind == "absent":
            return (absent - self.centre) / self.scale
        if self.kind == "equals":
            raw = values == self.level
        elif self.kind == "at_least":
            raw = values >= self.level
        else:
            raw = values if self.knots is None else np.interp(values, *self.knots)
        return np.where(absent, 0.0, (raw - self.centre) / self.scale)


# A column of the design: the product of its bases. With none it is the intercept.
Feature = tuple[Basis, ...]


@dataclass(frozen=True)
class Evidence:
    """What observed cells further down the rules say of a variable's gaps, as positions in them."""

    derived: np.ndarray  # an observed category is derived from the gap
    answered: np.ndarray  # a follow-up is answered, so the gap must open it
    silent: np.ndarray  # no follow-up is answered
    response_rate: float  # the chance of an answer behind a gap that is in truth open


@dataclass(frozen=True)
class Target:
    """One model: the gaps it fills, and the features it may use."""

    variable: int
    method: MethodName
    likelihood: Likelihood
    cells: np.ndarray  # positions in the variable's gaps
    response: int  # the feature that a linear model explains
    offered: np.ndarray = field(default_factory=no_indices)  # features that are candidates for selection
    offered_means: np.ndarray = field(default_factory=no_indices)  # features whose cluster mean is one
    forced: np.ndarray = field(default_factory=no_indices)  # features that are never selected away
    forced_means: np.ndarray = field(default_factory=no_indices)
    slopes: np.ndarray = field(default_factory=no_indices)  # forced features that also get a random slope
    balanced: np.ndarray = field(default_factory=no_indices)  # the features of its balancing score
    classes: np.ndarray = field(default_factory=no_indices)  # a category's observed levels, ascending
    cluster_level: bool = False
    delta: float = 0.0
    # An auxiliary target fills nothing itself, and serves the one that names it.
    auxiliary: bool = False
    # Auxiliary models of outcomes in which this variable has a product or a random slope.
    outcomes: tuple[int, ...] = ()
    # A number with a point mass at one end has an auxiliary model of being on it, and one of the rest.
    mass: float | None = None
    at_mass: int | None = None
    evidence: Evidence | None = None

    @property
    def outputs(self) -> int:
        return self.likelihood.outputs(len(self.classes))

    def part(self, values: np.ndarray) -> np.ndarray:
        """What this model explains of a variable's values; NaN in the rows that it leaves out."""
        if self.mass is None:
            return values
        if self.auxiliary:
            return np.where(np.isnan(values), np.nan, values == self.mass).astype(np.float32)
        return np.where(values == self.mass, np.nan, values)


@dataclass(frozen=True)
class Options:
    """What tells the presets apart inside the engine."""

    collapsed: bool  # integrate the random effects out, with a narrow slab and joint draws
    sweeps: int
    warm_up_sweeps: int
    settling_sweeps: int  # draws from the warm-up's models that follow a chain's random first fill
    working_set: int  # candidates that a model keeps even when they show no sign of mattering


@dataclass(frozen=True)
class Problem:
    variables: tuple[Variable, ...]  # a rule's inputs come before its variable
    features: tuple[Feature, ...]
    targets: tuple[Target, ...]  # in the order of their visits
    starts: np.ndarray  # (C + 1,) each cluster's first row, then n; one cluster means a single-level model
    options: Options

    @property
    def rows(self) -> int:
        return int(self.starts[-1])

    @property
    def clusters(self) -> np.ndarray:
        """(n,) each row's cluster."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
