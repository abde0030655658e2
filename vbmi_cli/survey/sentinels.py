"""Numbers that look like missing codes which nobody declared."""

from collections.abc import Iterable

import numpy as np

# Survey codebooks take their codes from the top of a field's width: 66 to 99, 994 to 999, or a byte's 127.
_HIGH_CODES = {
    float(code)
    for width in range(2, 11)
    for code in (*(digit * width for digit in "6789"), *("9" * (width - 1) + last for last in "45678"))
} | {99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99, 127.0, 32767.0}
_LOW_CODES = {-code for code in _HIGH_CODES} | {float(-digit) for digit in range(1, 10)}
# These are codes only below another.
_BESIDE_CODES = {55.0} | {float(digit * width) for digit in "12345" for width in range(3, 11)}
_CODES = np.array(sorted(_HIGH_CODES | _LOW_CODES))
_NEIGHBOURS = 6
_FEWEST_AMOUNTS = 20
_HEAP_ROWS = 5
_TAIL_SHARE = 0.05  # a code is far if the gap before it is wider than the stretch that these last rows cover,
_HEAP_GAP = 0.2  # or, for a heap, than this share of the range
_OUTLIER_ROWS, _OUTLIER_GAP = 2, 5  # so few rows may be real outliers, within so many ranges
_REMOTE = 10  # ranges


def is_sentinel_shaped(number: float) -> bool:
    return number in _HIGH_CODES or number in _LOW_CODES


def suspect_codes(numbers: np.ndarray, counts: np.ndarray, also: Iterable[float] = ()) -> list[float]:
    """Sentinel codes such as -9, 99 and 999, among a column's distinct finite numbers in any order.

    The numbers in `also` are taken for codes too, if they lie as far off.
    """
    also = set(also)
    if len(numbers) < 2 or not (also or np.isin(numbers, _CODES).any()):
        return []
    values, positions = np.unique(numbers, return_inverse=True)
    totals = np.bincount(positions, counts)
    beside = _BESIDE_CODES if values[-1] in _HIGH_CODES else set()
    low = _run_length(values, _LOW_CODES | also)
    high = _run_length(values[low:][::-1], _HIGH_CODES | beside | also)
    top = _far_off(values[low:][::-1], totals[low:][::-1], high)
    kept = len(values) - len(top)
    bottom = _far_off(values[:kept], totals[:kept], low) or _lone_negatives(values[:kept], totals[:kept], low)
    return sorted(bottom + top + _point_masses(values[len(bottom) : kept], totals[len(bottom) : kept]))


def far_heaps(numbers: np.ndarray, counts: np.ndarray) -> list[float]:
    """Those of a column's distinct finite numbers that lie too far outside the rest to pass for answers.

    A heap inside or next to the range, such as ages capped at 99, is often real, and is not among them.
    """
    values, positions = np.unique(numbers, return_inverse=True)
    totals = np.bincount(positions, counts)
    if len(values) < 2:
        return []
    low = _run_length(values, _LOW_CODES)
    beside = _BESIDE_CODES if values[-1] in _HIGH_CODES else set()
    high = _run_length(values[low:][::-1], _HIGH_CODES | beside)
    top = _far_run(values[low:][::-1], totals[low:][::-1], high)
    kept = len(values) - len(top)
    bottom = _far_run(values[:kept], totals[:kept], low) or _negative_heaps(values[:kept], totals[:kept], low)
    return sorted(bottom + top)


def _far_run(values: np.ndarray, totals: np.ndarray, candidates: int) -> list[float]:
    """The leading values that are far off. The first `candidates` have the shape of a code."""
    while count := len(_far_off(values, totals, candidates)):
        rest, sizes = values[count:], totals[count:]
        gap, spread = abs(values[count - 1] - rest[0]), abs(rest[0] - rest[-1])
        tail = abs(rest[0] - rest[sizes.cumsum().searchsorted(_TAIL_SHARE * sizes.sum())])
        rows = totals[:count].sum()
        if rows <= _OUTLIER_ROWS:
            least_gap = _OUTLIER_GAP * spread
        elif rows >= _HEAP_ROWS * sizes[:_NEIGHBOURS].max():
            least_gap = min(tail, _HEAP_GAP * spread)
        else:
            least_gap = tail
        if gap > least_gap and -values[count - 1] not in rest:  # -3 beside 3 is the end of a scale
            return values[:count].tolist()
        candidates = count - 1
    # Any number but zero can be a code, if a heap of it lies so far off.
    rest = values[1:]
    is_remote = len(rest) >= _FEWEST_AMOUNTS and abs(values[0] - rest[0]) > _REMOTE * abs(rest[0] - rest[-1])
    return [float(values[0])] if is_remote and values[0] != 0 and totals[0] >= _HEAP_ROWS else []


def _negative_heaps(values: np.ndarray, totals: np.ndarray, candidates: int) -> list[float]:
    """A heap at -9 is far from an amount that is never negative, however wide its range. One at -1 is not."""
    if not candidates or values[candidates] < 0 or len(values) - candidates <= 10:
        return []
    for count in range(candidates, 0, -1):
        gap, next_step = np.diff(values[count - 1 : count + 2])
        least_gap = 2 if count == candidates else 4
        if gap >= least_gap and gap != next_step and totals[:count].sum() >= _HEAP_ROWS:
            return values[:count].tolist()
    return []


def _point_masses(values: np.ndarray, totals: np.ndarray) -> list[float]:
    """Codes amid real amounts, given away by how many rows hold them: -9 among losses, 9999 among sums."""
    is_code = np.isin(values, _CODES)
    amounts, sizes = values[~is_code], totals[~is_code]
    # Where prices end in 9, so may a common one.
    if len(amounts) < _FEWEST_AMOUNTS or sizes[amounts % 10 == 9].sum() > 0.3 * sizes.sum():
        return []
    found = []
    for code, rows in zip(values[is_code].tolist(), totals[is_code], strict=True):
        place = int(amounts.searchsorted(code))
        is_inside = 0 < place < len(amounts) and (code < 0 or amounts[-1] > max(100, 1.02 * code))
        around = sizes[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
        # Round numbers draw answers of their own. A change of -1 is about as common as one of 1.
        is_close = (np.minimum(abs(amounts - code), abs(amounts + code)) <= 2) & (amounts % 10 != 0)
        if (
            is_inside
            and rows >= 8
            and rows > 5 * max(np.quantile(around, 0.75), sizes[is_close].max(initial=0))
        ):
            found.append(code)
    return found


def _run_length(values: np.ndarray, codes: set[float]) -> int:
    """How many of the leading values are codes, leaving at least one value."""
    return next((place for place, value in enumerate(values[:-1]) if value not in codes), len(values) - 1)


def _far_off(values: np.ndarray, totals: np.ndarray, candidates: int) -> list[float]:
    """The longest run of leading candidates that a wide gap parts from the other values."""
    for count in range(candidates, 0, -1):
        rest = values[count:]
        gap, spread = abs(values[count - 1] - rest[0]), abs(rest[0] - rest[-1])
        spacing = np.abs(np.diff(rest[:_NEIGHBOURS])).max(initial=1.0 if len(rest) == 1 else 0.0)
        rows = totals[:count].sum()
        piled = rows >= 5 and rows > 5 * totals[count : count + _NEIGHBOURS].max()
        if gap > (2 if piled else 4) * spacing and gap > (0.1 if rows > 1 else 2) * spread:
            return values[:count].tolist()
    return []


def _lone_negatives(values: np.ndarray, totals: np.ndarray, candidates: int) -> list[float]:
    """-9 is far from an amount that is never negative, however wide the amount's range."""
    rest = values[candidates:]
    if (
        not candidates
        or values[candidates - 1] >= 0
        or rest[0] < 0
        or len(rest) <= 10
        or totals[:candidates].sum() < 2
    ):
        return []
    return values[:candidates].tolist() if candidates == 1 or rest[0] - values[candidates - 1] > 1 else []
