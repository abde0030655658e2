"""Sparing a short process the cost of handing memory back to the kernel and faulting it in again."""

import ctypes
import mmap
import os
import sys

M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # from glibc's malloc.h
MADV_HUGEPAGE = 14  # from Linux's mman.h
MEBIBYTE = 1 << 20


def keep_freed_memory() -> None:
    """Have glibc reuse freed arrays, however large. Each fit allocates what the last one has just freed."""
    if sys.platform == "linux" and (mallopt := getattr(libc := ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_MAX, 0)
        mallopt(M_TRIM_THRESHOLD, 1024 * MEBIBYTE)
        _ask_for_huge_pages(libc)
        # Arrow's own allocator would keep a second store of freed memory, which NumPy cannot use.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def _ask_for_huge_pages(libc: ctypes.CDLL) -> None:
    """For the start of the heap, where the small arrays will lie. NumPy asks for its large ones itself."""
    libc.malloc.restype, size = ctypes.c_void_p, ctypes.c_size_t(128 * MEBIBYTE)
    if block := libc.malloc(size):
        libc.madvise(ctypes.c_void_p(block - block % mmap.PAGESIZE), size, MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(block))
