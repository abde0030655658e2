"""Random numbers inside a kernel. Handing NumPy's generator to one takes longer than a small model's draw.

A stream is one word from that generator, which SplitMix64 (Steele, Lea and Flood) then advances.
"""

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Words
from vbmi_cli.engine.kernels.jit.decorators import routine

Stream = Words  # (1,)

_STEP, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.bit_generator.random_raw(1)


@routine
def uniform(stream: Stream) -> float:
    """In [0, 1)."""
    stream[0] += _STEP
    word = (stream[0] ^ stream[0] >> np.uint64(30)) * _FIRST
    word = (word ^ word >> np.uint64(27)) * _SECOND
    return np.int64((word ^ word >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53
