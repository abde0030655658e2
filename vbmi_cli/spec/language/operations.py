"""Everything that an expression can do, on float arrays where NaN is "no value" and truth is 1 or 0."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

Operation = Callable[..., Any]


class Function(NamedTuple):
    compute: Operation
    parameters: str = "x"
    fewest: int = 1
    most: float = 1


def look_up(table: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """table[positions]. The table's last entry is for NaN, which `fmin` turns into that position."""
    return table[np.fmin(positions, len(table) - 1).astype(np.intp)]


def position_among(numbers: tuple[float, ...], values: np.ndarray) -> np.ndarray:
    """Each value's position in `numbers`, allowing for rounding error; +inf if it is not there."""
    positions = np.where(np.isnan(values), np.nan, np.inf)
    for position, number in enumerate(numbers):
        positions[np.abs(values - number) <= 1e-12 * abs(number)] = position
    return positions


def _fold(pairwise: np.ufunc, *values: np.ndarray) -> np.ndarray:
    return reduce(pairwise, values)


def _compare(test: np.ufunc, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def _among(value: np.ndarray, *choices: float) -> np.ndarray:
    return np.where(np.isnan(value), np.nan, np.isin(value, choices))


def _all(*truths: np.ndarray) -> np.ndarray:
    """False if any is false; else unknown if any is unknown."""
    return np.where(reduce(np.fmin, truths) == 0, 0.0, reduce(np.minimum, truths))


def _any(*truths: np.ndarray) -> np.ndarray:
    """True if any is true; else unknown if any is unknown."""
    return np.where(reduce(np.fmax, truths) == 1, 1.0, reduce(np.maximum, truths))


def _choose(truth: np.ndarray, if_true: np.ndarray, if_false: np.ndarray) -> np.ndarray:
    return np.where(truth == 1, if_true, np.where(truth == 0, if_false, np.nan))


def _power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    # IEEE has NaN^0 = 1^NaN = 1, which would make a value out of none.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _round(value: np.ndarray, digits: float = 0.0) -> np.ndarray:
    scale = np.power(10.0, digits)
    return np.rint(value * scale) / scale


COMPARISONS: dict[str, np.ufunc] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}

FUNCTIONS = {
    "abs": Function(np.abs),
    "sqrt": Function(np.sqrt),
    "exp": Function(np.exp),
    "log": Function(np.log),
    "log10": Function(np.log10),
    "log1p": Function(np.log1p),
    "floor": Function(np.floor),
    "ceil": Function(np.ceil),
    "round": Function(_round, "x, digits", 1, 2),
    "min": Function(partial(_fold, np.minimum), "x, y, ...", 2, math.inf),
    "max": Function(partial(_fold, np.maximum), "x, y, ...", 2, math.inf),
    "ifelse": Function(_choose, "condition, x, y", 3, 3),
    "I": Function(np.positive),
}

OPERATIONS: dict[str, Operation] = {
    "+": partial(_fold, np.add),
    "negative": np.negative,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "^": _power,
    "and": _all,
    "or": _any,
    "not": partial(np.subtract, 1.0),
    "in": _among,
    **{symbol: partial(_compare, test) for symbol, test in COMPARISONS.items()},
    **{name: function.compute for name, function in FUNCTIONS.items()},
}
