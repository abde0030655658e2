"""One completed copy of the data: its imputed cells, and the design that follows from them."""

import numpy as np

from vbmi_cli.engine.design.features import Basis
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.kernels.rows.cross_products import cluster_sums
from vbmi_cli.engine.kernels.rows.encoding import replace_cells, store
from vbmi_cli.engine.kernels.rows.storage import Design
from vbmi_cli.engine.problem import RowFunction, Target
from vbmi_cli.engine.sampler.shared_design import SharedDesign


class CompletedData:
    """`drawn[v]` has a draw for each gap of v, and `cells[v]` what its gate and formula make of it.

    A draw outlives a closed gate, so that a gate which opens again finds a value behind it.
    """

    def __init__(self, shared: SharedDesign, design: Design, drawn: list[np.ndarray]) -> None:
        problem = shared.problem
        self.shared, self.variables, self.nesting = shared, problem.variables, problem.nesting
        self.design, self.drawn = design, drawn
        self.cells: list[np.ndarray] = []
        self.codes = np.zeros(sum(len(self.variables[index].gaps) for index in problem.coded), np.intp)
        self.sums = np.zeros((len(self.nesting.starts[-1]) - 1, design.size))
        for index, variable in enumerate(self.variables):
            everywhere = np.arange(len(variable.gaps))
            self.cells.append(self._resolve(index, everywhere) if len(everywhere) else drawn[index])
            if len(everywhere):
                self._store(index, everywhere, variable.gaps, self.cells[index])
        # The design held the last imputation's cells, so the sums that `store` adjusted are of no use.
        self.sums = cluster_sums(design, self.nesting.starts[-1])

    def values(self, index: int, rows: np.ndarray) -> np.ndarray:
        """A variable's observed or imputed values in `rows`."""
        observed = self.variables[index].values[rows]
        if not len(self.cells[index]):
            return observed.astype(np.float64)
        positions = self.shared.positions(index)[rows]
        return np.where(positions < 0, observed, self.cells[index][positions])

    def evaluate(self, rule: RowFunction, rows: np.ndarray) -> np.ndarray:
        return np.broadcast_to(rule([self.values(index, rows) for index in rule.inputs]), rows.shape)

    def assign(self, index: int, positions: np.ndarray, values: np.ndarray) -> None:
        """Put new draws in some of a variable's gaps, and bring all that depends on them up to date."""
        self.drawn[index][positions] = values
        rows = self._refresh(index, positions)
        for descendant in self.shared.descendants[index] if len(rows) else ():
            if len(self.cells[descendant]):
                found = self.shared.positions(descendant)[rows]
                self._refresh(descendant, found[found >= 0])

    def limits(self, index: int, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest value that each of some gaps may take."""
        variable, size = self.variables[index], len(positions)
        low, high = np.full(size, variable.lower), np.full(size, variable.upper)
        if variable.limits is not None:
            low, high = variable.limits[:, positions]
        for end, tighter, bound in zip((low, high), (np.fmax, np.fmin), variable.bounds, strict=True):
            if bound is not None:
                tighter(end, self.evaluate(bound, variable.gaps[positions]), out=end)
        return low, np.maximum(low, high)

    def undefined(self) -> set[int]:
        """The derived variables whose rule, in some gap that applies, fails as log(-1) does or gives a value
        that the column cannot hold.
        """
        found = set()
        for index, variable in enumerate(self.variables):
            if variable.formula is not None and len(rows := variable.gaps):
                applies = variable.gate is None or self.evaluate(variable.gate, rows) == 1
                result = self.evaluate(variable.formula, rows)
                rounding = variable.resolution / 2 + 1e-6 * np.abs(self.cells[index])
                if ((np.isinf(result) | (np.abs(result - self.cells[index]) > rounding)) & applies).any():
                    found.add(index)
        return found

    def sample(self, target: Target) -> Sample:
        variable = self.variables[target.variable]
        outcome = variable.values
        if len(target.augmented):
            outcome = outcome.copy()
            outcome[variable.gaps[target.augmented]] = self.cells[target.variable][target.augmented]
        rows = Sample(self.design, self.nesting, self.sums, target.part(outcome))
        return rows if target.level is None else self._by_unit(target, target.level, rows)

    def _by_unit(self, target: Target, level: int, rows: Sample) -> Sample:
        """A sample with a row for each unit of a level, whose features are the units' means."""
        sums, nesting = self.nesting.totals(level, self.sums), self.nesting.above(level)
        means = sums / sums[:, :1] / self.shared.mean_scales(level)
        outcome = np.fmax.reduceat(rows.outcome, self.nesting.starts[level][:-1])
        for index in (target.response, *target.scales):
            if isinstance(response := self.shared.problem.features[index], Basis):
                means[:, index] = response(outcome)
        return Sample(Design.of(means.T), nesting, np.add.reduceat(means, nesting.starts[-1][:-1]), outcome)

    def _resolve(self, index: int, positions: np.ndarray) -> np.ndarray:
        variable = self.variables[index]
        values = self.drawn[index][positions]
        if variable.formula is not None:
            values = self.evaluate(variable.formula, variable.gaps[positions])
            values = variable.stored(np.where(np.isinf(values), np.nan, values))
        if variable.gate is not None:
            values = np.where(self.evaluate(variable.gate, variable.gaps[positions]) == 1, values, np.nan)
        return values

    def _refresh(self, index: int, positions: np.ndarray) -> np.ndarray:
        """Resolve some cells again, patch what is built on them, and return the rows that changed."""
        if not len(positions):
            return positions
        gaps, values = self.variables[index].gaps, self._resolve(index, positions)
        positions, rows, values = replace_cells(self.cells[index], gaps, positions.astype(np.int64), values)
        if len(rows):
            self._store(index, positions, rows, values)
        return rows

    def write(self, index: int, rows: np.ndarray, values: np.ndarray) -> None:
        """Put a variable's values in the design, with all that is built on them."""
        encoder = self.shared.encoders[index]
        affected = self.nesting.whole_clusters(rows) if encoder.lagged else rows
        written = encoder.features, rows, encoder(values), encoder.recipes, affected
        store(self.design, self.sums, self.nesting.clusters, *written)

    def _store(self, index: int, positions: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
        self.write(index, rows, values)
        if coded := self.shared.problem.coded.get(index):
            places = np.minimum(coded.support.searchsorted(values), len(coded.support) - 1)
            codes = np.where(coded.support[places] == values, coded.first_code + places, -1)
            self.codes[coded.first_cell + positions] = codes
