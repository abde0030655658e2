"""The design matrix, (P, n), with a byte a cell for the features that have few values.

Most of a survey's features are indicators and short scales. As codes they take a quarter of the memory, and
reading them is what a pass over the rows spends its time on.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Bytes2, Integers, Singles2
from vbmi_cli.engine.kernels.jit.decorators import long_kernel, routine
from vbmi_cli.engine.kernels.jit.simd import LANES, WIDE, load, prefetch, put, single, zeros

MAX_CODE = 255
BLOCK = 512  # rows that a pass works on at a time, in cache
_AHEAD = 2  # how many features early a copy asks for the memory that it will read
_CHUNK = 1 << 19  # cells handed to BLAS at a time


class Design(NamedTuple):
    """A coded feature is (code - zero) * step. The others have a step of 0.

    Both stores have LANES spare columns, so that a vector can be read from any row.
    """

    codes: Bytes2  # (coded features, n + LANES) uint8
    numbers: Singles2  # (the others, n + LANES) float32
    places: Integers  # (P,) each feature's row in its store
    grids: Singles2  # (P, 2) float32: zero and step

    @classmethod
    def blank(cls, grids: np.ndarray, rows: int, room: int = 0) -> "Design":
        """Its codes and numbers are 0. The `room` for more features costs no memory until it is taken."""
        coded = np.count_nonzero(grids[:, 1])
        codes = np.empty((coded + room, rows + LANES), np.uint8)
        numbers = np.empty((len(grids) - coded + room, rows + LANES), np.float32)
        empty = cls(codes[:0], numbers[:0], np.zeros(0, np.int64), np.zeros((0, 2), np.float32))
        return empty.extended(grids)

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Design":
        """With no feature coded."""
        return cls.over(np.pad(np.asarray(matrix, np.float32, order="C"), ((0, 0), (0, LANES))))

    @classmethod
    def over(cls, numbers: np.ndarray) -> "Design":
        """The same without a copy, for numbers that have their spare columns already."""
        size = len(numbers)
        return cls(np.zeros((0, 0), np.uint8), numbers, np.arange(size), np.zeros((size, 2), np.float32))

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def rows(self) -> int:
        return self.numbers.shape[1] - LANES

    def extended(self, grids: np.ndarray) -> "Design":
        """With more features, from its room. It shares this one's cells."""
        coded, places, stores = grids[:, 1] != 0, np.empty(len(grids), np.int64), []
        for store, own in ((self.codes, coded), (self.numbers, ~coded)):
            room, size = store.base, len(store) + np.count_nonzero(own)
            assert room is not None and len(room) >= size
            room[len(store) : size], places[own] = 0, np.arange(len(store), size)
            stores.append(room[:size])
        grids = np.vstack([self.grids, grids], dtype=np.float32)
        return Design(stores[0], stores[1], np.append(self.places, places), grids)

    def ends(self, feature: int) -> np.ndarray:
        """A feature's least and greatest value."""
        zero, step = self.grids[feature]
        stored = (self.codes if step else self.numbers)[self.places[feature], :-LANES]
        return (np.array([stored.min(), stored.max()], np.float32) - zero) * (step or 1)

    def copy(self) -> "Design":
        return Design(*map(np.copy, self))

    def write(self, feature: int, values: np.ndarray) -> None:
        """A whole feature. Its cluster sums are the caller's concern."""
        zero, step = self.grids[feature]
        if step:
            self.codes[self.places[feature], :-LANES] = np.clip(values / step + (zero + 0.5), 0, MAX_CODE)
        else:
            self.numbers[self.places[feature], :-LANES] = values

    def write_rounded(self, feature: int, values: np.ndarray) -> None:
        """A coded feature, on the grid that suits these values."""
        self.grids[feature] = grid_between(values.min(), values.max())
        self.write(feature, values)

    def take(self, features: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(q, m) float32."""
        block = np.empty((len(features), padded(len(rows))), np.float32)
        gather(self, features, rows, block)
        return block[:, : len(rows)]

    def values(self, feature: int, rows: np.ndarray) -> np.ndarray:
        return self.take(np.array([feature]), rows)[0]

    def chunks(self, features: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """All the rows, some at a time, with the features' values in them."""
        step = max(_CHUNK // max(len(features), 1), BLOCK)
        for start in range(0, self.rows, step):
            rows = np.arange(start, min(start + step, self.rows))
            yield slice(start, start + step), self.take(features, rows)

    def products(self, weights: np.ndarray, size: int) -> np.ndarray:
        """weights X' for the first `size` features: (k, n) gives (k, size)."""
        totals = np.zeros((len(weights), size))
        for rows, block in self.chunks(np.arange(size)):
            totals += weights[:, rows] @ block.T
        return totals


def grid_between(low: float, high: float) -> tuple[float, float]:
    """The zero and the step of codes that hold 0 exactly, and `low` to `high` to 1/500 of the range."""
    step = (max(high, 0) - min(low, 0)) / (MAX_CODE - 2) or 1.0
    return math.ceil(max(-low, 0) / step), step


@long_kernel
def gather(design: Design, features: Integers, rows: Integers, block: Singles2) -> None:
    copy_rows(design, features, rows, block)


@routine
def padded(count: int) -> int:
    """Room for so many numbers, and for any vector that starts among them.

    It is an odd number of cache lines, or the rows of a block would all compete for the same few.
    """
    return (count + 2 * WIDE - 1) // WIDE * WIDE + WIDE // 2


@routine
def copy_rows(design: Design, features: np.ndarray, rows: np.ndarray, block: np.ndarray) -> None:
    """block[:q, :m] = the features in these rows, and finite numbers from there to a multiple of WIDE.

    Up to LANES neighbouring rows move together, as a whole vector whose tail the next move writes over.
    """
    codes, numbers, places, grids = design
    sources, spots, count = np.empty(len(rows) + 1, np.int64), np.empty(len(rows) + 1, np.int64), 0
    source, spot = -1, -LANES
    for i in range(len(rows)):
        sources[count], spots[count] = rows[i], i
        is_new = (rows[i] - source != i - spot) | (i - spot == LANES)
        source, spot, count = rows[i] if is_new else source, i if is_new else spot, count + is_new
    for k in range(len(features)):
        place, zero, step = places[features[k]], grids[features[k], 0], grids[features[k], 1]
        ahead = features[min(k + _AHEAD, len(features) - 1)]
        coming, is_coded = places[ahead], grids[ahead, 1] != 0
        for move in range(0, count, 4 if is_coded else 2):
            if is_coded:
                prefetch(codes, coming, sources[move])
            else:
                prefetch(numbers, coming, sources[move])
        put(block, k, len(rows), zeros(WIDE))
        if step == 0:
            for move in range(count):
                put(block, k, spots[move], load(numbers, place, sources[move], LANES))
        else:
            for move in range(count):
                put(block, k, spots[move], (single(load(codes, place, sources[move], LANES)) - zero) * step)
