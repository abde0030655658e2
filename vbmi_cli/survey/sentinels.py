"""Numbers that look like missing codes which nobody declared."""

import numpy as np

# Survey codebooks take their codes from the top of a field's width: 7 to 9, 77 to 99, 996 to 999.
_HIGH_CODES = {
    float(code)
    for width in range(2, 11)
    for code in (*(digit * width for digit in "789"), *("9" * (width - 1) + last for last in "5678"))
} | {99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99}
_LOW_CODES = {-code for code in _HIGH_CODES} | {float(-digit) for digit in range(1, 10)}
_NEIGHBOURS = 6


def suspect_codes(numbers: np.ndarray, counts: np.ndarray) -> list[float]:
    """Sentinel codes such as -9, 99 and 999, among a column's distinct finite numbers in any order."""
    if len(numbers) < 2 or not (numbers.max() in _HIGH_CODES or numbers.min() in _LOW_CODES):
        return []
    values, positions = np.unique(numbers, return_inverse=True)
    totals = np.bincount(positions, counts)
    low = _run_length(values, _LOW_CODES)
    high = _run_length(values[low:][::-1], _HIGH_CODES)
    top = _far_off(values[low:][::-1], totals[low:][::-1], high)
    kept = len(values) - len(top)
    bottom = _far_off(values[:kept], totals[:kept], low) or _lone_negatives(values[:kept], totals[:kept], low)
    return sorted(bottom + top)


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
    if not candidates or rest[0] < 0 or len(rest) <= 10 or totals[:candidates].sum() < 2:
        return []
    return values[:candidates].tolist() if candidates == 1 or rest[0] - values[candidates - 1] > 1 else []
