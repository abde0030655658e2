"""Replicate weights: which columns they are, and the variance's multiplier where their values settle it."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from vbmi_cli.drafting.columns.column import DraftColumn
from vbmi_cli.spec.analyses import Replicates

FEWEST_REPLICATES = 8
ROWS_COMPARED = 2000
# Calibrating each replicate moves its factors a little. A variance within 25% is an error within 12%.
MULTIPLIER_TOLERANCE = 1.25
CALIBRATION_NOISE = 0.2  # the most that it moves a typical row's factor


class ReplicateSet(NamedTuple):
    weight: DraftColumn
    members: list[DraftColumn]
    columns: str | list[str]  # as a spec names them: by a pattern, if one fits just these
    method: dict[str, Any]  # `method`, with any `rho` or `scale`; empty if the values do not settle it
    multiplier: float  # the one that the values suggest


def find_replicates(
    columns: Sequence[DraftColumn], weights: Sequence[DraftColumn], names: Collection[str]
) -> ReplicateSet | None:
    """Numbered columns whose mean in each row is one of the weights. `names`: all of the file's."""
    families = defaultdict(list)
    for column in columns:
        stem = re.sub(r"\d+(\D*)$", r"*\1", column.name)
        if stem != column.name and np.isfinite(column.cells.numbers).all():
            families[stem].append(column)
    weights = [weight for weight in weights if np.isfinite(weight.cells.numbers).all()]
    for pattern, family in families.items():
        if len(family) < FEWEST_REPLICATES or not weights:
            continue
        means = np.mean([_sampled(column) for column in family], axis=0)
        weight = min(weights, key=lambda column: np.mean(abs(_sampled(column) - means)))
        members, full = [column for column in family if column is not weight], _sampled(weight)
        factors = np.column_stack([_sampled(column) for column in members])[full > 0] / full[full > 0, None]
        spread = np.median(factors.std(axis=1)) if len(factors) else 0
        # The mean of a few 0-to-3 ratings is near a weight of 1 too, but does not rise with it.
        follows = np.cov(means, full)[0, 1] > 0.5 * means.std() * full.std()
        if follows and spread > 0 and np.median(abs(factors.mean(axis=1) - 1)) < min(0.25, spread / 2):
            prefix, _, suffix = pattern.casefold().partition("*")
            others = [name.casefold() for name in names if name != weight.name]
            matched = sum(name.startswith(prefix) and name.endswith(suffix) for name in others)
            named = pattern if matched == len(members) else [column.name for column in members]
            return ReplicateSet(weight, members, named, *_method(factors))
    return None


def _sampled(column: DraftColumn) -> np.ndarray:
    """Rows from all through the file, which is often sorted by stratum."""
    positions = column.cells.positions
    return column.cells.numbers[positions[:: -(-len(positions) // ROWS_COMPARED)]]


def _method(factors: np.ndarray) -> tuple[dict[str, Any], float]:
    """From f, each row's replicate weights over its full weight, (n, R).

    A variance is c times a sum over replicates, and counts each row's own square once if

        c * sum_r (f_r - 1)^2 = 1.

    That suggests c. It is settled only where the factors also have the pattern of a method with that c.
    """
    distances = abs(factors - 1)
    sums = (distances**2).sum(axis=1)
    suggested, count = float(1 / np.median(sums)), factors.shape[1]
    method = _jackknife(distances, sums) or _balanced_or_bootstrap(factors)
    multiplier = Replicates(columns=tuple(map(str, range(count))), **method).multiplier if method else np.inf
    is_settled = max(multiplier / suggested, suggested / multiplier) < MULTIPLIER_TOLERANCE
    return method if is_settled else {}, suggested


def _jackknife(distances: np.ndarray, sums: np.ndarray) -> dict[str, Any]:
    """Each row is dropped or doubled once. With m units in its stratum, its sum is m / (m - 1).

    Strata of unequal size need a multiplier for each replicate, which a spec cannot give.
    """
    count = distances.shape[1]
    low, typical, high = np.quantile(sums, [0.05, 0.5, 0.95])
    if typical > 2 * MULTIPLIER_TOLERANCE or np.median(distances.max(axis=1)) < 0.9:
        return {}
    if high > MULTIPLIER_TOLERANCE * low:
        return {}
    # The others of its stratum rise by 1 / (m - 1) in their own replicates.
    rise = np.median(np.sort(distances, axis=1)[:, -2])
    if rise > max(CALIBRATION_NOISE, 1.5 / (count - 1)):
        return {"method": "jackknife", "scale": round(1 - 1 / round(1 + 1 / float(rise)), 6)}
    is_paired = np.mean(np.median(distances, axis=1) < 0.5 / count) > 0.5
    return {"method": "jackknife", "scale": 1} if is_paired else {"method": "jackknife"}


def _balanced_or_bootstrap(factors: np.ndarray) -> dict[str, Any]:
    """|f - 1| is 1 under BRR, 1 - rho under Fay's method, and 0 or 0.71 under successive differences.

    A bootstrap leaves a row out of a third of its replicates, or fewer where strata are small.
    """
    distances = abs(factors - 1)
    low, typical, high = np.quantile(distances, [0.2, 0.5, 0.8])
    if high - low < 0.5 * typical and typical > 0.25:
        return {"method": "brr"} if typical > 0.9 else {"method": "fay", "rho": round(float(1 - typical), 1)}
    if np.mean(factors < 0.05) > 0.2:
        return {"method": "bootstrap"}
    return {"method": "sdr"} if low < 0.2 and high > 0.55 else {}
