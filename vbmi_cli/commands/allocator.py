"""Sparing a short process the cost of handing memory back to the kernel and faulting it in again."""

import ctypes
import os
import sys
from collections.abc import Callable

M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # from glibc's malloc.h
MEBIBYTE = 1 << 20


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays, however large. Each fit allocates what the last one has just freed."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_MAX, 0)
        mallopt(M_TRIM_THRESHOLD, 1024 * MEBIBYTE)
        # Arrow's own allocator would keep a second store of freed memory, which NumPy cannot use.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def with_room_for_frames(function: Callable[[], object]) -> None:
    """Call a function with half a mebibyte at hand for the frames of all that it calls.

    Python keeps frames in blocks of 16 KiB, and maps and unmaps one whenever a call crosses a block's end.
    numba's deep recursions do so all the time. A frame of just over half a mebibyte gets a block of one.
    """

    def roomy() -> None:
        function()

    roomy.__code__ = roomy.__code__.replace(co_stacksize=MEBIBYTE // 2 // ctypes.sizeof(ctypes.c_void_p))
    roomy()
