"""What the engine is asked to do, as arrays. Rows are sorted by cluster, and in a panel by time.

Symbols used throughout the engine:

    n  rows             P  features (columns of the design)      q  terms in one model
    C  clusters         L  linear predictors of one model        l  random effects per cluster
    g  gaps of one variable; a cell is named by its position among them
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from vbmi_cli.engine.design.ecdf import Ecdf
from vbmi_cli.engine.design.features import Feature
from vbmi_cli.engine.design.nesting import Nesting
from vbmi_cli.engine.design.support import Support
from vbmi_cli.engine.model.fit import Likelihood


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
    delta: RowFunction | None = None  # shifts its finished imputations
    limits: np.ndarray | None = None  # (2, g): the interval that the row's observed cells leave each gap
    bounds: tuple[RowFunction | None, ...] = (None, None)  # those of its row bounds that read imputed cells
    training: np.ndarray | None = None  # (n,) bool: the rows that models learn from, if not all

    @cached_property
    def training_values(self) -> np.ndarray:
        """`values`, and NaN in the rows that teach nothing."""
        return self.values if self.training is None else np.where(self.training, self.values, np.nan)

    @cached_property
    def ecdf(self) -> Ecdf:
        return Ecdf.of(self.training_values)

    @property
    def distinct(self) -> np.ndarray:
        return self.ecdf.values

    @cached_property
    def support(self) -> Support:
        return Support.of(self.ecdf)

    @cached_property
    def deviation(self) -> float:
        return float(np.nanstd(self.training_values)) or 1.0

    @property
    def inputs(self) -> set[int]:
        return {index for rule in (self.gate, self.formula) if rule is not None for index in rule.inputs}


@dataclass(frozen=True)
class Edit:
    """An edit rule: a condition that the imputed cells of some rows are to keep."""

    rule: RowFunction  # 0 where it is broken
    rows: np.ndarray  # (n,) bool
    weight: float  # where rules conflict, the lighter ones give way
    strict: bool = False  # having no value breaks it too


@dataclass(frozen=True)
class Exclusions:
    """The values of one variable that the other cells of a row rule out, as bits: bit k is `support[k]`.

    `Problem.coded` numbers the values of all such variables together, and their gaps likewise.
    """

    support: np.ndarray
    first_code: int
    first_cell: int
    by_observed: np.ndarray  # (g,) uint64
    by_code: np.ndarray  # (all codes + 1,) uint64; the last code is "no value"
    links: np.ndarray  # (2, k): a cell of this variable, and another's in the same row; earlier visits first
    earlier: int  # how many links are to variables that are visited earlier


@dataclass(frozen=True)
class Total:
    """Rows in which a derived value is observed, so that some of its sources' gaps must reproduce it."""

    variable: int
    rows: np.ndarray  # (m,)
    tolerance: np.ndarray  # (m,)
    free: Mapping[int, np.ndarray]  # for each source, which of the rows leave it to be set

    def take(self, places: np.ndarray) -> "Total":
        free = {index: rows[places] for index, rows in self.free.items()}
        return Total(self.variable, self.rows[places], self.tolerance[places], free)


@dataclass(frozen=True)
class Monotone:
    """In a panel, sign * x never falls within a cluster."""

    sign: int
    low: np.ndarray  # (g,): the last observed sign * x before each gap, or NaN
    high: np.ndarray  # and the first after it


@dataclass(frozen=True)
class FollowUps:
    """What the follow-ups behind one gate say of a variable's gaps, as masks (g,)."""

    gate: RowFunction
    undecided: np.ndarray  # the observed cells leave the gate neither open nor closed
    answered: np.ndarray
    blank: np.ndarray  # the other undecided rows are marked as not applying
    behind_open: tuple[np.ndarray, np.ndarray]  # the rows with an open gate that answer, and that do not
    blank_log_odds: np.ndarray  # what a blank adds to the log odds of an open gate, judged by like rows
    nonresponse_log_odds: np.ndarray | None = None  # of not answering an open gate, less a constant


@dataclass(frozen=True)
class Target:
    """One model: the gaps it fills, and the features it may use."""

    variable: int
    method: str
    likelihood: Likelihood
    cells: np.ndarray  # positions in the variable's gaps
    response: int  # the feature that a linear model explains
    scales: tuple[int, ...] = ()  # features that the warm-up may choose among for `response`
    offered: np.ndarray = field(default_factory=no_indices)  # features that are candidates for selection
    forced: np.ndarray = field(default_factory=no_indices)  # features that are never selected away
    may_force: int = 0  # how many candidates the warm-up may force too
    # For each level: the features whose unit means are offered and forced, and those with a random effect.
    offered_means: tuple[np.ndarray, ...] = ()
    forced_means: tuple[np.ndarray, ...] = ()
    random: tuple[np.ndarray, ...] = (no_indices(),)
    dispersion: np.ndarray = field(default_factory=no_indices)  # features that log sigma^2 is linear in
    scores: np.ndarray = field(default_factory=no_indices)  # its balancing score, if it has one
    balanced: np.ndarray = field(default_factory=no_indices)  # the features that the score combines
    factors: np.ndarray = field(default_factory=no_indices)  # features that the search may build terms of
    classes: np.ndarray = field(default_factory=no_indices)  # a category's observed levels, ascending
    level: int | None = None  # for a variable with one value per unit, the units' level
    rows: np.ndarray | None = None  # (n,) bool: the fit reads only these
    constrained: np.ndarray = field(default_factory=no_indices)  # gaps whose row limits their value
    augmented: np.ndarray = field(default_factory=no_indices)  # gaps whose draws join the fit, as those do
    share: float = 0.0  # of the cells that are imputed, in the variable that this model helps to impute
    stages: np.ndarray | None = None  # (g,): cells that read one another are drawn in this order
    sequels: tuple[int, ...] = ()  # variables that it leaves out, so that their gaps follow from its draws
    # An auxiliary target fills nothing itself, and serves the one that names it.
    auxiliary: bool = False
    # Auxiliary models of outcomes in which this variable has a product or a random slope.
    outcomes: tuple[int, ...] = ()
    outcome_terms: np.ndarray = field(default_factory=no_indices)  # their features, for a plainer model
    edges: np.ndarray | None = None  # a number's model explains how many of these lie below it
    # A number with a point mass has an auxiliary model of being on it, and one of the rest. The mass is at
    # one end, or at the row's value of the variable `mass_source`, and then has its observed values, (n,).
    mass: float | np.ndarray | None = None
    mass_source: int | None = None
    at_mass: int | None = None
    follow_ups: tuple[FollowUps, ...] = ()

    @property
    def outputs(self) -> int:
        return self.likelihood.outputs(len(self.classes))

    def part(self, values: np.ndarray) -> np.ndarray:
        """What this model explains of a variable's values; NaN in the rows that it leaves out."""
        if self.rows is not None:
            values = np.where(self.rows, values, np.nan)
        if self.edges is not None:
            return self.classified(values)
        if self.mass is None:
            return values
        unknown = np.isnan(values + self.mass)
        if self.auxiliary:
            return np.where(unknown, np.nan, values == self.mass).astype(np.float32)
        return np.where(unknown | (values == self.mass), np.nan, values)

    def classified(self, values: np.ndarray) -> np.ndarray:
        if self.edges is None:
            return values
        return np.where(np.isnan(values), np.nan, self.edges.searchsorted(values)).astype(np.float32)

    @cached_property
    def own_draws(self) -> int:
        """How many of the rows that it is fitted to hold its own draws."""
        return len(np.intersect1d(self.cells, self.augmented, assume_unique=True))


class Redraw(NamedTuple):
    target: int
    cells: np.ndarray


def with_sequels(
    targets: Sequence[Target], variables: Sequence[Variable], chosen: Callable[[int], np.ndarray]
) -> Iterator[Redraw]:
    """Each target's `chosen` cells, asked for in turn, and those that must be drawn again because of them.

    A variable that leads a sequence is drawn without the rest of it, so the rest must follow it again.
    """
    following = defaultdict[int, list[np.ndarray]](list)
    for position, target in enumerate(targets):
        if target.auxiliary or not len(target.cells):
            continue
        cells, gaps = chosen(position), variables[target.variable].gaps
        if target.level is None and (leads := following[target.variable]):
            cells = np.union1d(cells, target.cells[np.isin(gaps[target.cells], np.concatenate(leads))])
        if len(cells):
            yield Redraw(position, cells)
            for later in target.sequels:
                following[later].append(gaps[cells])


@dataclass(frozen=True)
class Options:
    """What tells the presets apart inside the engine."""

    collapsed: bool  # integrate the random effects out, with a narrow slab and joint draws
    sweeps: int
    warm_up_sweeps: int
    settling_sweeps: int  # draws from the warm-up's models that follow a chain's random first fill
    simplifies: bool  # a model that fails the check on hidden answers
    working_set: int  # candidates that a model keeps even when they show no sign of mattering


@dataclass(frozen=True)
class Problem:
    variables: tuple[Variable, ...]  # a rule's inputs come before its variable
    features: tuple[Feature, ...]  # each after those that it is built on
    targets: tuple[Target, ...]  # in the order of their visits
    nesting: Nesting
    options: Options
    edits: tuple[Edit, ...] = ()
    coded: Mapping[int, Exclusions] = field(default_factory=dict)  # by variable
    monotone: Mapping[int, Monotone] = field(default_factory=dict)
    totals: tuple[Total, ...] = ()  # each after those that set its inputs
    redraws: tuple[Redraw, ...] = ()  # cells that mix slowly: drawn again after each sweep, in this order

    @property
    def rows(self) -> int:
        return self.nesting.rows
