"""The one route to a draw: a variable's model times every factor that the rest of the row adds.

    p(x | the rest)  [x keeps the rules]  t(x)  prod_y p(y | x, the rest)

t is the evidence of blank follow-ups, and each y is an outcome whose own model takes part. A category's
levels are enumerated. A number is chosen among draws from its model. `totals` weighs its sets by the same
factors.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from vbmi_cli.engine.sampler.blank_follow_ups import blank_log_odds
from vbmi_cli.engine.sampler.completed_data import CompletedData
from vbmi_cli.engine.sampler.methods import METHODS
from vbmi_cli.engine.sampler.methods.visit import Visit
from vbmi_cli.engine.sampler.rule_evaluation import RuleEvaluator, rule_costs
from vbmi_cli.engine.tuning import TUNING

CERTAIN = 1000.0  # the log odds that one unit of a rule's weight outweighs
_GRIDS = (64, 2048)  # values tried where all the draws break a rule

# Values (J, m) for m units, and the log of each one's weight.
Candidates = tuple[np.ndarray, np.ndarray]


class ConstrainedDraw:
    """One target, with the parameters that a visit drew for its model and for its `outcomes`' models.

    In a sweep a cell heeds the observed cells and those drawn before it, and the later ones then heed it.
    Heeding all would let two cells that decide each other hold each other still, so only repair does that.
    """

    def __init__(self, visit: Visit, outcomes: list[Visit], rng: np.random.Generator) -> None:
        self.visit, self.outcomes, self.data, self.rng = visit, outcomes, visit.data, rng
        self.target, self.variable, self.index = visit.target, visit.variable, visit.target.variable
        self.sampler = METHODS[self.target.method](visit, rng)
        self.edits, problem = self.data.shared.edits[self.index], self.data.shared.problem
        self.has_rules = bool(self.edits) or self.index in problem.coded or self.index in problem.monotone

    def draw(self, cells: np.ndarray, heed_all: bool = False) -> None:
        """Fill `cells`, which must hold whole units if the variable has one value in each.

        No regression of x on y can agree with a model for y that multiplies x by something, bends it or gives
        it a random slope, so y's likelihood weighs the candidates (Bartlett, Seaman, White and Carpenter).
        With a number's present value among them, that leaves its distribution unchanged however few they are.
        """
        if not self.outcomes:
            self.data.assign(self.index, cells, self.propose(cells, heed_all))
            return
        rows = self.variable.gaps[cells]
        if self.sampler.shares is not None:
            values, weights = self._candidates(rows)
            weights = weights + self._tilt(cells, values)
        else:
            fresh = self.propose(np.tile(cells, TUNING.sampler.proposals), heed_all).reshape(-1, len(cells))
            values, weights = np.vstack([self.data.drawn[self.index][cells], fresh]), np.zeros(1)
        weights = weights - CERTAIN * self.costs(cells, values, heed_all)
        resample(
            self.data, {self.index: (cells, values)}, weights, lambda: self.log_likelihood(rows), self.rng
        )

    def propose(self, cells: np.ndarray, heed_all: bool = False) -> np.ndarray:
        """A value for each of `cells` from all the factors but the outcomes'. Nothing is written.

        A first draw is kept if it breaks no rule, with chance t. Only the others are drawn among candidates.
        """
        units, spread = self.units(cells)
        values = self.variable.stored(self.sampler.draw(units))
        if self.has_rules or self._tilts:
            rejected = self.costs(cells, values[spread], heed_all) > 0
            if self._tilts:
                rejected |= self._tilt(cells, values) < -self.rng.standard_exponential(len(cells))
            if rejected.any():
                again = _any_by_unit(rejected, spread)
                values[again] = self._choose(cells[again[spread]], values[again], heed_all)
        return values[spread]

    def log_likelihood(self, rows: np.ndarray) -> np.ndarray:
        """Of the outcomes in these rows, as the data now stand."""
        return sum((outcome.log_density(rows) for outcome in self.outcomes), np.zeros(len(rows)))

    def costs(self, cells: np.ndarray, values: np.ndarray, heed_all: bool) -> np.ndarray:
        return rule_costs(self.data, self.index, cells, values, heed_all)

    def rule_breakers(self) -> np.ndarray:
        """The target's cells, with their units, whose present values break a rule."""
        cells = self.target.cells
        if not self.has_rules:
            return cells[:0]
        applies = ~np.isnan(self.data.cells[self.index][cells]) | bool(self.edits)
        broken = applies & (self.costs(cells, self.data.drawn[self.index][cells], True) > 0)
        spread = self.units(cells)[1]
        return cells[_any_by_unit(broken, spread)[spread]]

    def units(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
        return self.data.nesting.drawn_units(self.target.level, self.variable.gaps[cells])

    def _candidates(self, units: np.ndarray) -> Candidates:
        """Every level with its probability, where the method can say; else some draws."""
        if self.sampler.shares is not None:
            shares = self.sampler.shares(units)
            levels = self.visit.fit.classes.astype(np.float64)[:, None]
            return np.broadcast_to(levels, shares.shape), np.log(shares + 1e-30)
        count = TUNING.sampler.candidates
        values = self.variable.stored(self.sampler.draw(np.tile(units, count)))
        return values.reshape(count, -1), np.full((count, len(units)), -np.log(count))

    def _choose(self, cells: np.ndarray, first: np.ndarray, heed_all: bool, attempt: int = 0) -> np.ndarray:
        """For each unit the cheapest candidate, at random by weight. Failing a free one, search wider."""
        units, spread = self.units(cells)
        if attempt:
            values, weights = self._grid(cells, first, attempt), np.zeros(1)
        else:
            values, weights = self._candidates(units)
        if attempt or self._projects:
            distances = np.abs(values - first) / self.variable.deviation
            weights = -np.minimum(TUNING.sampler.nearness * distances, CERTAIN / 2)
        costs = self.costs(cells, values[:, spread], heed_all)
        if not isinstance(spread, slice):
            costs = np.add.reduceat(costs, np.flatnonzero(np.diff(spread, prepend=-1)), axis=1)
        if self._tilts:
            weights = weights + self._tilt(cells, values)
        if attempt:
            weights = weights - CERTAIN * self._cost_of_limits(values, first)
        best = _pick(weights - CERTAIN * costs, self.rng)
        chosen, stuck = values[best, np.arange(len(units))], costs.min(axis=0) > 0
        # The last grid is costly, and most cells that need it are freed by a later variable's draw.
        grids = 2 if heed_all and self.edits else 1
        if stuck.any() and self.sampler.shares is None and attempt < grids:
            chosen[stuck] = self._choose(cells[stuck[spread]], chosen[stuck], heed_all, attempt + 1)
        return chosen

    def _grid(self, cells: np.ndarray, near: np.ndarray, attempt: int) -> np.ndarray:
        """Observed values, and at the second attempt any within a range's width of them: (J, units)."""
        variable, size = self.variable, _GRIDS[attempt - 1]
        grid = variable.distinct
        if attempt > 1 and not variable.categorical:
            width = max(grid[-1] - grid[0], variable.resolution)
            low, high = max(grid[0] - width, variable.lower), min(grid[-1] + width, variable.upper)
            grid = np.unique(variable.stored(np.linspace(low, high, size)))
        elif len(grid) > size and not variable.categorical:
            grid = grid[np.linspace(0, len(grid) - 1, size).astype(np.intp)]
        values = np.vstack([near, np.broadcast_to(grid[:, None], (len(grid), len(near)))])
        if attempt > 1 and not variable.categorical and self.target.level is None:
            read = {index for edit, _ in self.edits for index in edit.rule.inputs}
            equals = [self.data.values(index, variable.gaps[cells]) for index in sorted(read)]
            values = np.vstack([values, variable.stored(np.where(np.isnan(equals), near, equals))])
        return values

    def _cost_of_limits(self, values: np.ndarray, first: np.ndarray) -> np.ndarray:
        """For going further past the column's natural limits than the `first` draw: (J, units).

        With d the excess in standard deviations, it is w (2 - exp(-d)). So only a declared rule takes a value
        out there, and then no further than it must.
        """
        support = self.variable.support
        within = np.clip(values, np.minimum(support.lower, first), np.maximum(support.upper, first))
        excess = np.abs(values - within) / self.variable.deviation
        return TUNING.edits.limit_weight * (excess > 0) * (2 - np.exp(-excess))

    @property
    def _projects(self) -> bool:
        """Whether a rejected number moves to the nearest allowed draw, instead of being drawn afresh.

        The fitted rows keep the rules too, so the model's mean allows for them already, and truncation would
        count them twice. It is right only where a rule tells of this row what the model does not know.
        """
        return not (self.variable.categorical or len(self.target.constrained) or self.target.follow_ups)

    @cached_property
    def _tilts(self) -> list[np.ndarray]:
        """For each gate, the log odds of its being open that blank follow-ups add in each gap."""
        if not (groups := self.target.follow_ups):
            return []
        rows = self.variable.gaps
        values, weights = self._candidates(rows)
        trial = RuleEvaluator(self.data, rows, {self.index: values})
        opened = [((trial.evaluate(group.gate)[0] == 1) * np.exp(weights)).sum(axis=0) for group in groups]
        return list(map(blank_log_odds, groups, np.minimum(opened, 1)))

    def _tilt(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """ln t, which is at most 0."""
        trial = RuleEvaluator(self.data, self.variable.gaps[cells], {self.index: values})
        total = np.zeros(values.shape)
        for group, tilts in zip(self.target.follow_ups, self._tilts, strict=True):
            total += np.minimum(np.where(trial.evaluate(group.gate)[0] == 1, tilts[cells], -tilts[cells]), 0)
        return total


def resample(
    data: CompletedData,
    block: Mapping[int, tuple[np.ndarray, np.ndarray]],
    log_weights: np.ndarray,
    log_factor: Callable[[], np.ndarray],
    rng: np.random.Generator,
) -> None:
    """Give each of m rows one of J candidates, with a chance in proportion to its weight times the factor.

    `block` has, for each variable, its m cells (-1 in a row that has none to set) and their candidates (J,
    m). `log_factor` is called with each candidate in place.
    """

    def put(chosen: np.ndarray) -> None:
        for index, (cells, values) in block.items():
            data.assign(index, cells[cells >= 0], values[chosen, np.arange(len(cells))][cells >= 0])

    factors = np.zeros(log_weights.shape)
    for candidate in range(len(factors)) if len(factors) > 1 else ():
        put(np.full(len(factors[0]), candidate))
        factors[candidate] = log_factor()
    put(_pick(log_weights + factors, rng))


def _pick(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A row of (J, m) for each column, with a chance in proportion to its weight."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=0)


def _any_by_unit(flags: np.ndarray, spread: np.ndarray | slice) -> np.ndarray:
    return flags if isinstance(spread, slice) else np.bincount(spread, flags) > 0
