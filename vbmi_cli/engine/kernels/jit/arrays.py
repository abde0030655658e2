"""The types of a kernel's arguments. An array is contiguous, and the digit is its number of dimensions."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from numba import types

Doubles = Annotated[np.ndarray, types.float64[::1]]
Doubles2 = Annotated[np.ndarray, types.float64[:, ::1]]
Doubles3 = Annotated[np.ndarray, types.float64[:, :, ::1]]
Doubles4 = Annotated[np.ndarray, types.float64[:, :, :, ::1]]
Singles = Annotated[np.ndarray, types.float32[::1]]
Singles2 = Annotated[np.ndarray, types.float32[:, ::1]]
Integers = Annotated[np.ndarray, types.int64[::1]]
Integers2 = Annotated[np.ndarray, types.int64[:, ::1]]
ShortIntegers = Annotated[np.ndarray, types.int32[::1]]
Bytes2 = Annotated[np.ndarray, types.uint8[:, ::1]]
Words = Annotated[np.ndarray, types.uint64[::1]]
Words2 = Annotated[np.ndarray, types.uint64[:, ::1]]

_PLAIN = {bool: types.boolean, int: types.int64, float: types.float64, np.random.Generator: types.npy_rng}


def argument_types(function: Callable[..., Any]) -> tuple[types.Type, ...]:
    """As numba names them, from the annotations of a function or a named tuple."""
    hints = get_type_hints(function, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> types.Type:
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is tuple:
        return types.Tuple(list(map(_numba_type, get_args(hint))))
    return _PLAIN.get(hint) or types.BaseTuple.from_types(argument_types(hint), hint)
