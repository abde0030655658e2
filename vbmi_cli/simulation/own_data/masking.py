"""Deleting values from a complete sample, at random given observed columns, as the file lost its own."""

from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.simulation.deletion import standardised
from vbmi_cli.simulation.own_data.mechanism import Mechanism, find_mechanism
from vbmi_cli.spec.rule_graph import rule_inputs, rule_order
from vbmi_cli.survey.data import Column, Survey

FEWEST_LEFT = 5  # observed values that deletion leaves in a variable


@dataclass(frozen=True)
class Loss:
    """How one variable loses values."""

    rate: float  # of the cells that apply, or of the clusters for a cluster-level variable
    gaps: np.ndarray | None  # its gaps in the file's rows, which are sorted by their number of gaps
    follows: tuple[str, ...]  # the gates and sources whose loss takes this variable along
    derived: bool
    exact: bool  # whether the file's patterns must be topped up or thinned to reach the rate


@dataclass(frozen=True)
class Masker:
    mechanism: Mechanism
    losses: dict[str, Loss]  # a gate before its follow-ups, a source before what derives from it
    file_rows: int

    def mask(self, sample: Survey, rng: np.random.Generator) -> Survey:
        """Give each row the gaps of one of the file's rows: the more gaps, the higher its ranking."""
        propensity = self.mechanism.propensity(sample, rng)
        donors = np.empty(sample.rows, dtype=np.int64)
        donors[np.argsort(self.mechanism.ranking(propensity, rng))] = np.sort(
            rng.integers(self.file_rows, size=sample.rows)
        )
        deleted: dict[str, np.ndarray] = {}
        for name, loss in self.losses.items():
            column = sample.columns[name]
            forced = np.zeros(sample.rows, dtype=bool)
            for source in loss.follows:
                forced |= deleted[source]
            if loss.derived:
                deleted[name] = forced
            elif column.cluster_level and sample.clusters is not None:
                deleted[name] = forced | self._whole_clusters(loss, column, sample.clusters, propensity, rng)
            else:
                deleted[name] = forced | self._rows(loss, column, forced, donors, propensity, rng)
        columns = [_without(sample.columns[name], rows) for name, rows in deleted.items()]
        # A rare follow-up may be left with no value to learn from: it stays as it was.
        learnable = {column.name: column for column in columns if not np.isnan(column.values).all()}
        return replace(sample, columns=sample.columns | learnable)

    def _rows(
        self,
        loss: Loss,
        column: Column,
        forced: np.ndarray,
        donors: np.ndarray,
        propensity: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        applies = ~np.isnan(column.values)
        free = applies & ~forced
        chosen = free & (False if loss.gaps is None else loss.gaps[donors])
        wanted = (
            rng.binomial(applies.sum(), loss.rate) - np.sum(applies & forced) if loss.exact else chosen.sum()
        )
        return self._adjusted(chosen, free, wanted, propensity, rng)

    def _whole_clusters(
        self,
        loss: Loss,
        column: Column,
        clusters: np.ndarray,
        propensity: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        applies = ~np.isnan(column.values)
        free = np.bincount(clusters, applies) > 0
        means = standardised(np.bincount(clusters, propensity) / np.bincount(clusters))
        wanted = rng.binomial(free.sum(), loss.rate)
        return self._adjusted(np.zeros_like(free), free, wanted, means, rng)[clusters] & applies

    def _adjusted(
        self,
        chosen: np.ndarray,
        free: np.ndarray,
        wanted: int,
        propensity: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """`chosen`, thinned at random or topped up by ranking to `wanted` of the `free` cells."""
        extra = max(min(wanted, free.sum() - FEWEST_LEFT), 0) - chosen.sum()
        if extra < 0:
            chosen[rng.choice(np.flatnonzero(chosen), -extra, replace=False)] = False
        elif extra > 0:
            others = np.flatnonzero(free & ~chosen)
            chosen[others[np.argsort(self.mechanism.ranking(propensity[others], rng))[-extra:]]] = True
        return chosen


def make_masker(survey: Survey, population: Survey, rate: float | None) -> Masker:
    """Learn the gaps of `survey`, of which `population` is the completed copy.

    With a `rate`, each variable that has gaps loses that share; in a file with no gap, every variable does.
    """
    gaps = {name: _true_gaps(survey, population.columns[name]) for name in survey.columns}
    gaps = {name: rows for name, rows in gaps.items() if rows.any()}
    sources = {name: rule_inputs(variable) for name, variable in survey.spec.variables.items()}
    # A follow-up or a derived column of a deleted value is deleted too, so it cannot drive deletion.
    independent = {name: column for name, column in population.columns.items() if not sources[name]}
    mechanism = find_mechanism(independent, gaps, len(survey.columns))
    order = np.argsort(np.sum([np.zeros(survey.rows), *gaps.values()], axis=0), kind="stable")

    losses: dict[str, Loss] = {}
    for name in rule_order(survey.spec, sources):
        if name in mechanism.drivers:
            continue
        column = population.columns[name]
        own = _own_rate(column, gaps.get(name), survey.clusters)
        share = own if rate is None or (gaps and name not in gaps) else rate
        follows = tuple(source for source in sources[name] if source in losses)
        derived = survey.spec.variables[name].derive is not None
        if follows or (share > 0 and not derived and not column.missing.any()):
            exact = rate is not None or bool(np.isnan(column.values).any())
            losses[name] = Loss(share, gaps[name][order] if name in gaps else None, follows, derived, exact)
    return Masker(mechanism, losses, survey.rows)


def _true_gaps(survey: Survey, completed: Column) -> np.ndarray:
    """The file's missing cells that have an answer to impute, and that no other row gives away."""
    column = survey.columns[completed.name]
    gaps = column.missing & ~np.isnan(completed.values)
    if column.cluster_level and survey.clusters is not None:
        gaps &= (np.bincount(survey.clusters, ~np.isnan(column.values)) == 0)[survey.clusters]
    return gaps


def _own_rate(column: Column, gaps: np.ndarray | None, clusters: np.ndarray | None) -> float:
    if gaps is None:
        return 0.0
    applies = ~np.isnan(column.values)
    if column.cluster_level and clusters is not None:
        return len(np.unique(clusters[gaps])) / len(np.unique(clusters[applies]))
    return float(gaps.sum() / applies.sum())


def _without(column: Column, rows: np.ndarray) -> Column:
    return replace(column, values=np.where(rows, np.nan, column.values), missing=column.missing | rows)
