"""Compilation of the inner loops, cached wherever the machine allows.

numba optimises a function again with each of its callers, so compiled code is kept shallow: a kernel calls
routines, and few of those call others. Python and NumPy do whatever lies between the loops.
"""

import hashlib
import numbers
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from vbmi_cli.engine.kernels.jit import arrays, simd
from vbmi_cli.engine.kernels.jit.code_cache import Entry

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.Lock()  # numba has one cache folder for the whole process


class Kernel:
    """A function that is loaded, or else compiled, on first use. Its annotations give its types."""

    def __init__(self, function: Callable[..., Any], nogil: bool) -> None:
        update_wrapper(self, function)
        self.function, self.options = function, {"nogil": nogil, "error_model": "numpy"}
        self.is_loaded = False

    def __call__(self, *arguments: Any) -> Any:
        compiled = self.compiled
        try:
            return compiled(*arguments)
        except TypeError:  # such as an array that a library has made read-only
            return self.for_other_types(*arguments)

    @cached_property
    def entry(self) -> Entry:
        module = self.function.__module__
        return Entry(f"{module.rpartition('.')[2]}-{self.function.__name__}", _sources(module))

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        signatures, compiled = [arrays.argument_types(self.function)], None
        with _lock, suppress(OSError), tempfile.TemporaryDirectory(prefix="vbmi-code-") as scratch:
            self.entry.copy_into(Path(scratch))
            before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, scratch
            try:
                compiled = numba.njit(cache=True, **self.options)(self.function)
            finally:
                numba.config.CACHE_DIR = before
            compiled.compile(signatures[0])
            self.entry.keep(Path(scratch))
        if compiled is None or not compiled.signatures:  # there is no room even for a copy
            compiled = numba.njit(signatures, **self.options)(self.function)
        compiled.disable_compile()
        self.is_loaded = True
        return compiled

    @cached_property
    def for_other_types(self) -> Callable[..., Any]:
        return numba.njit(**self.options)(self.function)


def kernel(function: Function) -> Function:
    """For Python to call. Compiled code must not: that is what a `routine` is for."""
    return cast(Function, Kernel(function, nogil=False))


def long_kernel(function: Function) -> Function:
    """A kernel that lets other threads run meanwhile. After a short one, getting back in takes the longer."""
    return cast(Function, Kernel(function, nogil=True))


def routine(function: Function) -> Function:
    """For kernels to call. No sum is reordered anywhere, so it rounds alike in each of them."""
    return register_jitable(error_model="numpy")(function)


@cache
def _sources(module: str) -> str:
    """What a module's machine code is made from: its text, the numbers that it imports, and the same for each
    module of kernels that it takes a name from.
    """
    texts, pending = {}, [module, __name__, arrays.__name__, simd.__name__]
    while pending:
        if (name := pending.pop()) in texts:
            continue
        namespace = vars(sys.modules[name])
        texts[name] = hashlib.sha256(Path(namespace["__file__"]).read_bytes()).hexdigest()
        for key, value in list(namespace.items()):
            if isinstance(value, numbers.Number):
                texts[name] += f" {key}={value}"
            elif str(getattr(value, "__module__", "")).startswith("vbmi_cli.engine.kernels"):
                pending.append(value.__module__)
    return repr(sorted(texts.items()))


def can_compile() -> bool:
    """The kernels use vector instructions, which Python cannot run in their place."""
    return not numba.config.DISABLE_JIT
