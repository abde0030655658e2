"""How rows are grouped: up to three nested levels, the outermost first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# For each level, from the outermost in: each unit's number in the level outside, or 0 in the outermost.
Tree = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Nesting:
    """Rows are sorted by unit at every level. The innermost units are the clusters.

    Data without groups have one level with one unit.
    """

    starts: tuple[np.ndarray, ...]  # for each level, each unit's first row, then n

    @classmethod
    def flat(cls, rows: int) -> "Nesting":
        return cls((np.array([0, rows]),))

    @property
    def rows(self) -> int:
        return int(self.starts[-1][-1])

    @property
    def depth(self) -> int:
        return len(self.starts)

    @property
    def clustered(self) -> bool:
        return len(self.starts[-1]) > 2

    @cached_property
    def clusters(self) -> np.ndarray:
        """(n,) each row's cluster."""
        return np.repeat(np.arange(len(self.starts[-1]) - 1), np.diff(self.starts[-1]))

    @cached_property
    def groups(self) -> tuple[np.ndarray, ...]:
        """For each level, each unit's first cluster, then C."""
        return tuple(self.starts[-1].searchsorted(starts) for starts in self.starts)

    @cached_property
    def tree(self) -> Tree:
        parents = (self.units(k, starts[:-1]) for k, starts in enumerate(self.starts[1:]))
        return np.zeros(len(self.starts[0]) - 1, np.int64), *parents

    def units(self, level: int, rows: np.ndarray) -> np.ndarray:
        return self.starts[level].searchsorted(rows, "right") - 1

    def drawn_units(self, level: int | None, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
        """The units, or with no level the rows, that get a draw each; and what spreads those over `rows`."""
        return (
            (rows, slice(None)) if level is None else np.unique(self.units(level, rows), return_inverse=True)
        )

    def totals(self, level: int, by_cluster: np.ndarray) -> np.ndarray:
        """(C, ...) summed within the units of a level."""
        return by_cluster if level == self.depth - 1 else np.add.reduceat(by_cluster, self.groups[level][:-1])

    def spread(self, level: int, by_unit: np.ndarray) -> np.ndarray:
        """A level's values, repeated for each cluster of its units."""
        return by_unit if level == self.depth - 1 else np.repeat(by_unit, np.diff(self.groups[level]), axis=0)

    def above(self, level: int) -> "Nesting":
        """The nesting whose rows are the units of a level."""
        own = self.starts[level]
        if not level:
            return Nesting.flat(len(own) - 1)
        return Nesting(tuple(own.searchsorted(starts) for starts in self.starts[:level]))

    def of_rows(self, chosen: np.ndarray) -> "Nesting":
        """The nesting of the rows in a mask (n,). Units without any are left out."""
        before = np.append(0, chosen.cumsum())
        return Nesting(tuple(np.unique(before[starts]) for starts in self.starts))

    def has_any(self, level: int, chosen: np.ndarray) -> np.ndarray:
        """For each unit of a level, whether it has a row of the mask (n,)."""
        return np.logical_or.reduceat(chosen, self.starts[level][:-1])

    def whole_clusters(self, rows: np.ndarray) -> np.ndarray:
        """Every row of the clusters that `rows` are in, ascending."""
        clusters, starts = np.unique(self.clusters[rows]), self.starts[-1]
        sizes = starts[clusters + 1] - starts[clusters]
        return np.repeat(starts[clusters] - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
