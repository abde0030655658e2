"""New samples from a survey, drawn the way its analyses assume that it was."""

from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.survey.data import Column, Survey
from vbmi_cli.survey.ids import number_by_appearance

FEWEST_ROWS_IN_THINNED_UNIT = 5


@dataclass(frozen=True)
class Resampler:
    """Draws, with replacement and within strata, the units that the standard errors treat as independent."""

    population: Survey
    unit_name: str
    rows_by_unit: np.ndarray  # the population's rows, sorted by unit
    sizes: np.ndarray  # rows in each unit
    strata: tuple[np.ndarray, ...]  # the units of each stratum
    unit_share: float  # a smaller sample either draws fewer units,
    row_share: float  # or, where the units are large, keeps some of each one's rows
    clusters_nest: bool  # in the units, so that each copy of a unit brings new clusters

    def draw(self, rng: np.random.Generator) -> Survey:
        counts = [max(round(self.unit_share * len(units)), min(len(units), 2)) for units in self.strata]
        drawn = np.concatenate([rng.choice(u, count) for u, count in zip(self.strata, counts, strict=True)])
        inflation = np.repeat([len(u) / count for u, count in zip(self.strata, counts, strict=True)], counts)
        sizes = self.sizes[drawn]
        copies = np.repeat(np.arange(len(drawn)), sizes)
        within = np.arange(len(copies)) - (np.cumsum(sizes) - sizes)[copies]
        rows = self.rows_by_unit[(np.cumsum(self.sizes) - self.sizes)[drawn][copies] + within]
        kept = rng.random(len(rows)) < self.row_share
        return self._sample(rows[kept], copies[kept], inflation[copies[kept]])

    def _sample(self, rows: np.ndarray, copies: np.ndarray, inflation: np.ndarray) -> Survey:
        source = self.population
        outer = [copies] if self.clusters_nest else []
        return replace(
            source,
            rows=len(rows),
            columns={name: _take(column, rows) for name, column in source.columns.items()},
            context={name: _take(column, rows) for name, column in source.context.items()},
            clusters=None if source.clusters is None else number_by_appearance(*outer, source.clusters[rows]),
            weights=None if source.weights is None else source.weights[rows] * inflation,
            strata=None if source.strata is None else number_by_appearance(source.strata[rows]),
            replicates=None,
            psus=None if source.psus is None else number_by_appearance(copies),
        )


def make_resampler(population: Survey, rows: int) -> Resampler:
    """A resampler whose samples have about `rows` rows."""
    if population.psus is not None:
        name, units = "PSUs", population.psus
    elif population.spec.survey is None and population.clusters is not None:
        name, units = "clusters", population.clusters
    else:
        name, units = "rows", np.arange(population.rows)
    sizes = np.bincount(units)
    unit_strata = np.zeros(len(sizes), dtype=np.int64)
    if population.strata is not None:
        unit_strata[units] = population.strata
        name += " within strata"
    strata = np.split(np.argsort(unit_strata, kind="stable"), np.cumsum(np.bincount(unit_strata))[:-1])
    share = rows / population.rows
    thinned = share * sizes.mean() >= FEWEST_ROWS_IN_THINNED_UNIT
    clusters = population.clusters
    nested = clusters is not None and len(np.unique(units * population.rows + clusters)) == clusters.max() + 1
    order = np.argsort(units, kind="stable")
    unit_share, row_share = (1.0, share) if thinned else (share, 1.0)
    return Resampler(population, name, order, sizes, tuple(strata), unit_share, row_share, nested)


def _take(column: Column, rows: np.ndarray) -> Column:
    return replace(column, values=column.values[rows], missing=column.missing[rows])
