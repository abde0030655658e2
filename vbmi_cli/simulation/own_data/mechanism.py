"""Which rows of a sample are likelier to lose values: a score of columns that never lose any."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from vbmi_cli.simulation.deletion import standardised
from vbmi_cli.survey.data import Column, Survey

MOST_DRIVERS = 5
LEAST_CORRELATION = 0.5
MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class Mechanism:
    """score = sum over `drivers` of effect[name][level], or of effect[name] * value for a number."""

    drivers: dict[str, np.ndarray]  # each one's effects; empty when deletion is completely at random
    correlation: float  # between the score and the normal variable that ranks the rows

    def propensity(self, sample: Survey, rng: np.random.Generator) -> np.ndarray:
        """The score as normal quantiles, (n,), ties broken at random."""
        score = np.zeros(sample.rows)
        for name, effects in self.drivers.items():
            score += _features(sample.columns[name]) @ effects
        ranks = np.argsort(np.lexsort((rng.random(sample.rows), score)))
        return ndtri((ranks + 0.5) / sample.rows)

    def ranking(self, propensity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """r * propensity + sqrt(1 - r^2) * noise: the rows that are highest in it lose the most."""
        noise = rng.standard_normal(len(propensity))
        return self.correlation * propensity + np.sqrt(1 - self.correlation**2) * noise


def find_mechanism(candidates: dict[str, Column], gaps: dict[str, np.ndarray], variables: int) -> Mechanism:
    """Regress the file's gaps per row on the complete `candidates` that predict them best.

    Without a complete one, that with the fewest gaps serves and is spared. Without a gap, the one that
    says most about the others does. The only one of the survey's `variables` to have gaps is never spared.
    """
    usable = [c for c in candidates.values() if not np.isnan(c.values).any() and np.ptp(c.values) > 0]
    if not gaps:
        return _central_mechanism(usable if variables > 1 else [])
    complete = [column for column in usable if column.name not in gaps]
    if not complete and len(gaps) > 1:
        complete = sorted(usable, key=lambda column: gaps[column.name].sum())[:1]
    spared = {column.name for column in complete}
    target = standardised(np.sum([rows for name, rows in gaps.items() if name not in spared], axis=0))
    complete.sort(key=lambda column: -_fit([column], target)[1])
    return _regression_mechanism(complete[:MOST_DRIVERS], target)


def _central_mechanism(columns: list[Column]) -> Mechanism:
    if not columns:
        return Mechanism({}, 0.0)
    values = standardised(np.column_stack([column.values for column in columns]))
    central = columns[int(np.argmax(np.sum((values.T @ values) ** 2, axis=0)))]
    return Mechanism({central.name: _rising(central)}, LEAST_CORRELATION)


def _regression_mechanism(columns: list[Column], target: np.ndarray) -> Mechanism:
    if not columns or not target.any():
        return _central_mechanism(columns)
    effects, correlation = _fit(columns, target)
    ends = np.cumsum([len(_rising(column)) for column in columns])[:-1]
    drivers = dict(zip((column.name for column in columns), np.split(effects, ends), strict=True))
    return Mechanism(drivers, float(np.clip(correlation, LEAST_CORRELATION, MOST_CORRELATION)))


def _fit(columns: list[Column], target: np.ndarray) -> tuple[np.ndarray, float]:
    """Least-squares effects on a standardised target, and the multiple correlation."""
    features = np.hstack([_features(column) for column in columns])
    scaled = standardised(features)
    effects = np.linalg.lstsq(scaled.T @ scaled, scaled.T @ target, rcond=1e-10)[0]
    spread = features.std(axis=0)
    return effects / np.where(spread > 0, spread, 1.0), float((scaled @ effects).std())


def _features(column: Column) -> np.ndarray:
    if column.type == "nominal":
        return (column.values[:, None] == np.arange(len(column.levels))).astype(float)
    return column.values[:, None]


def _rising(column: Column) -> np.ndarray:
    """Effects under which the score is the column's own value."""
    return np.arange(len(column.levels), dtype=float) if column.type == "nominal" else np.ones(1)
