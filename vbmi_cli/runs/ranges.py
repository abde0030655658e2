"""Sets of imputation numbers, written as in `1-4,7`."""

import re
from collections.abc import Iterable

from vbmi_cli.messages import InputError
from vbmi_cli.runs.manifest import MAX_IMPUTATIONS


def chosen_imputations(m: int, text: str | None) -> list[int] | None:
    """Check -m, and give the numbers that --only names, in order."""
    if not 1 <= m <= MAX_IMPUTATIONS:
        raise InputError(f"-m is {m}. Ask for 1 to {MAX_IMPUTATIONS:,} imputations.")
    if text is None:
        return None
    numbers: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"--only {text!r} is not a list of imputations. Write it like 3 or 1-4,7.")
        first, last = int(match[1]), int(match[2] or match[1])
        if first < 1:
            raise InputError(f"--only {text}: imputations are numbered from 1 (in Slurm, --array=1-{m}).")
        if last > m:
            raise InputError(f"--only {text} goes past -m {m}. Give every task the whole job's -m.")
        numbers.update(range(first, last + 1))
    return sorted(numbers)


def spans(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each unbroken stretch."""
    found: list[tuple[int, int]] = []
    for number in sorted(numbers):
        first = found.pop()[0] if found and found[-1][1] == number - 1 else number
        found.append((first, number))
    return found


def format_ranges(numbers: Iterable[int]) -> str:
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in spans(numbers))
