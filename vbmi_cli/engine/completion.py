"""One completed copy of the data: its imputed cells, and the design that follows from them."""

from collections import defaultdict
from functools import cached_property, reduce

import numpy as np

from vbmi_cli.engine.passes import add_cluster_sums, gather
from vbmi_cli.engine.problem import INTERCEPT, Problem, RowFunction, Target
from vbmi_cli.engine.sample import Sample, SharedGram


class Template:
    """What every completion of a problem shares: the design with its gaps at zero, and who depends on whom.

    The design has a row per feature, then one per target for its balancing score.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.clusters = problem.clusters
        self.design = np.zeros((len(problem.features) + len(problem.targets), problem.rows), np.float32)
        features_of = defaultdict(list)
        for index, feature in enumerate(problem.features):
            row = self.design[index]
            row[:] = 1
            for basis in feature:
                variable = problem.variables[basis.variable]
                row *= basis(variable.values)
                row[variable.gaps] = 0
            for owner in {basis.variable for basis in feature}:
                features_of[owner].append(index)
        self.features_of = [np.array(features_of[v], np.int64) for v in range(len(problem.variables))]

        self.descendants: list[list[int]] = [[] for _ in problem.variables]
        ancestors: list[set[int]] = []
        for index, variable in enumerate(problem.variables):
            ancestors.append(variable.inputs.union(*(ancestors[parent] for parent in variable.inputs)))
            for ancestor in ancestors[index]:
                self.descendants[ancestor].append(index)

    def score_feature(self, target_index: int) -> int:
        return len(self.problem.features) + target_index

    @cached_property
    def mean_scales(self) -> np.ndarray:
        """What a cluster-level model divides each feature's cluster means by.

        Means of pure noise then have unit variance, and those of rare indicators are not blown up to it.
        """
        sizes = np.diff(self.problem.starts)
        means = np.add.reduceat(self.design, self.problem.starts[:-1], axis=1) / sizes
        scales = np.maximum(means.std(axis=1), sizes.mean() ** -0.5)
        scales[INTERCEPT] = 1
        return scales


class Completion:
    """`drawn[v]` has a draw for each gap of v, and `cells[v]` what its gate and formula make of it.

    A draw outlives a closed gate, so that a gate which opens again finds a value behind it.
    """

    def __init__(self, template: Template, drawn: list[np.ndarray]) -> None:
        self.template, self.variables = template, template.problem.variables
        self.drawn = drawn
        self.cells: list[np.ndarray] = []
        self.gram: SharedGram | None = None
        self.design = template.design.copy()
        for index, variable in enumerate(self.variables):
            self.cells.append(self._resolve(index, np.arange(len(variable.gaps))))
        for index, variable in enumerate(self.variables):
            if len(variable.gaps):
                self._encode(index, variable.gaps, self.cells[index])
        self.sums = np.zeros((len(template.problem.starts) - 1, len(self.design)))
        add_cluster_sums(self.design, self.design[0], template.clusters, self.sums)

    def values(self, index: int, rows: np.ndarray) -> np.ndarray:
        """A variable's observed or imputed values in `rows`."""
        values = self.variables[index].values[rows].astype(np.float64)
        found, positions = self._locate(index, rows)
        values[found] = self.cells[index][positions]
        return values

    def assign(self, index: int, positions: np.ndarray, values: np.ndarray) -> None:
        """Put new draws in some of a variable's gaps, and bring all that depends on them up to date."""
        self.drawn[index][positions] = values
        rows = self._refresh(index, positions)
        for descendant in self.template.descendants[index] if len(rows) else ():
            self._refresh(descendant, self._locate(descendant, rows)[1])

    def misderives(self, index: int, rows: np.ndarray) -> np.ndarray:
        """Which of `rows` hold an observed category that this variable's cell would derive otherwise."""
        found = np.zeros(len(rows), bool)
        for variable in map(self.variables.__getitem__, self.template.descendants[index]):
            if variable.formula is not None and variable.categorical:
                observed = variable.values[rows]
                found |= ~np.isnan(observed) & (self._evaluate(variable.formula, rows) != observed)
        return found

    def follow_ups(self, index: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of `rows` have a follow-up of this variable open, and which have an answered one closed."""
        opened, contradicted = np.zeros((2, len(rows)), bool)
        for variable in map(self.variables.__getitem__, self.template.descendants[index]):
            if variable.gate is not None:
                is_open = self._evaluate(variable.gate, rows) == 1
                opened |= is_open
                contradicted |= ~is_open & ~np.isnan(variable.values[rows])
        return opened, contradicted

    def undefined(self) -> set[int]:
        """The derived variables whose rule, in some gap that applies, fails as log(-1) does or gives a value
        that the column cannot hold.
        """
        found = set()
        for index, variable in enumerate(self.variables):
            if variable.formula is not None and len(rows := variable.gaps):
                applies = variable.gate is None or self._evaluate(variable.gate, rows) == 1
                result = self._evaluate(variable.formula, rows)
                rounding = variable.resolution / 2 + 1e-6 * np.abs(self.cells[index])
                if ((np.isinf(result) | (np.abs(result - self.cells[index]) > rounding)) & applies).any():
                    found.add(index)
        return found

    def sample(self, target: Target) -> Sample:
        outcome = self.variables[target.variable].values
        if target.outcomes:
            # Its model leaves the outcome out, and the observed rows alone may have been selected on that.
            outcome = outcome.copy()
            outcome[self.variables[target.variable].gaps] = self.cells[target.variable]
        template, outcome = self.template, target.part(outcome)
        rows = Sample(self.design, template.problem.starts, template.clusters, self.sums, outcome, self.gram)
        return self._by_cluster(target, rows) if target.cluster_level else rows

    def _by_cluster(self, target: Target, rows: Sample) -> Sample:
        """A single-level sample with a row per cluster, whose features are the cluster means."""
        count = len(rows.sums)
        means = (rows.means(np.arange(len(self.design))) / self.template.mean_scales).T
        outcome = np.fmax.reduceat(rows.outcome, rows.starts[:-1])
        if target.likelihood.latent_variance is None:
            means[target.response] = self.template.problem.features[target.response][0](outcome)
        design = np.ascontiguousarray(means, np.float32)
        return Sample(
            design, np.array([0, count]), np.zeros(count, np.int64), means.sum(axis=1)[None], outcome
        )

    def _locate(self, index: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of `rows` are gaps of a variable, and their positions among its gaps."""
        gaps = self.variables[index].gaps
        if not len(gaps):
            return np.zeros(len(rows), bool), gaps
        positions = np.minimum(gaps.searchsorted(rows), len(gaps) - 1)
        found = gaps[positions] == rows
        return found, positions[found]

    def _evaluate(self, rule: RowFunction, rows: np.ndarray) -> np.ndarray:
        return np.broadcast_to(rule([self.values(index, rows) for index in rule.inputs]), rows.shape)

    def _resolve(self, index: int, positions: np.ndarray) -> np.ndarray:
        variable = self.variables[index]
        values = self.drawn[index][positions]
        if variable.formula is not None:
            values = self._evaluate(variable.formula, variable.gaps[positions])
            values = variable.stored(np.where(np.isinf(values), np.nan, values))
        if variable.gate is not None:
            values = np.where(self._evaluate(variable.gate, variable.gaps[positions]) == 1, values, np.nan)
        return values

    def _refresh(self, index: int, positions: np.ndarray) -> np.ndarray:
        """Resolve some cells again, patch what is built on them, and return the rows that changed."""
        if not len(positions):
            return positions
        new, old = self._resolve(index, positions), self.cells[index][positions]
        changed = (new != old) & ~(np.isnan(new) & np.isnan(old))
        self.cells[index][positions] = new
        rows, features = self.variables[index].gaps[positions[changed]], self.template.features_of[index]
        if len(rows) and len(features):
            before = gather(self.design, features, rows)
            after = self._encode(index, rows, new[changed])
            change = np.subtract(after, before, dtype=np.float64)
            for feature, shift in zip(features, change, strict=True):
                self.sums[:, feature] += np.bincount(self.template.clusters[rows], shift, len(self.sums))
            if self.gram is not None:
                self.gram.patch(self.design, features, rows, change)
        return rows

    def _encode(self, index: int, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Write the features that involve a variable, given its `values` in `rows`, and return them."""
        features = self.template.features_of[index]
        block = np.empty((len(features), len(rows)), np.float32)
        for feature, encoded in zip(features, block, strict=True):
            factors = (
                basis(values if basis.variable == index else self.values(basis.variable, rows))
                for basis in self.template.problem.features[feature]
            )
            encoded[:] = reduce(np.multiply, factors)
            self.design[feature][rows] = encoded
        return block
