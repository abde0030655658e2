"""Sets of rows: as the bits of an integer, which are quick to intersect and count, and as samples."""

import numpy as np

RowSet = int


def row_set(mask: np.ndarray) -> RowSet:
    return int.from_bytes(np.packbits(mask).tobytes())


def row_mask(chosen: RowSet, rows: int) -> np.ndarray:
    return np.unpackbits(np.frombuffer(chosen.to_bytes(-(-rows // 8)), np.uint8), count=rows).view(bool)


def sample_rows(rows: np.ndarray, most: int) -> np.ndarray:
    """A fixed pseudo-random sample. Every k-th row could be a single wave of a panel."""
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
