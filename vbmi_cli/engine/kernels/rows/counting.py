"""How often sets of rows overlap, counted 64 rows at a time."""

from collections.abc import Iterable

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Words2
from vbmi_cli.engine.kernels.jit.decorators import kernel

_PAIRS, _QUARTETS, _OCTETS, _BYTES = (np.uint64((2**64 - 1) // divisor) for divisor in (3, 5, 17, 255))


def overlaps(masks: Iterable[np.ndarray]) -> np.ndarray:
    """M M', (k, k) float32, for the k masks that these blocks, each (some, n), hold."""
    words = _words(masks)
    return _shared_bits(words, words, True)


def overlaps_between(first: Iterable[np.ndarray], second: Iterable[np.ndarray]) -> np.ndarray:
    """A B', for two such sets of masks."""
    return _shared_bits(_words(first), _words(second), False)


def _words(masks: Iterable[np.ndarray]) -> np.ndarray:
    bits = np.concatenate([np.packbits(block, axis=1) for block in masks])
    return np.pad(bits, ((0, 0), (0, -bits.shape[1] % 8))).view(np.uint64)


@kernel
def _shared_bits(words: Words2, others: Words2, same: bool) -> np.ndarray:
    counts = np.empty((len(words), len(others)), np.float32)
    for j in range(len(words)):
        for k in range(j + 1 if same else len(others)):
            count = np.uint64(0)
            for i in range(words.shape[1]):  # the compiler knows this for the processor's count of set bits
                x = words[j, i] & others[k, i]
                x -= x >> np.uint64(1) & _PAIRS
                x = (x & _QUARTETS) + (x >> np.uint64(2) & _QUARTETS)
                count += (x + (x >> np.uint64(4)) & _OCTETS) * _BYTES >> np.uint64(56)
            counts[j, k] = count
            if same:
                counts[k, j] = count
    return counts
