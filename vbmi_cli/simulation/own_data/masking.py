"""Deleting values from a complete sample, at random given observed columns, as the file lost its own."""

from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.simulation.deletion import standardised
from vbmi_cli.simulation.own_data.brackets import Brackets, find_brackets
from vbmi_cli.simulation.own_data.mechanism import Mechanism, find_mechanism
from vbmi_cli.simulation.own_data.patterns import Patterns, find_patterns
from vbmi_cli.spec.rule_graph import rule_inputs, rule_order
from vbmi_cli.survey.data import Column, Survey

FEWEST_LEFT = 5  # observed values that deletion leaves in a variable


@dataclass(frozen=True)
class Loss:
    """How one variable loses values."""

    rate: float  # of the cells that apply, or of the units for a variable with one value in each
    gaps: np.ndarray | None  # its gaps in the file's rows
    gates: tuple[str, ...]  # whose loss takes this variable along
    exact: bool  # whether the file's patterns must be topped up or thinned to reach the rate
    sources: tuple[str, ...] | None  # of a derived variable, which goes with them too,
    outlasts: np.ndarray  # except in the file's rows where it is known and they are not, as a total can be
    brackets: Brackets | None


@dataclass(frozen=True)
class Masker:
    mechanism: Mechanism
    patterns: Patterns
    losses: dict[str, Loss]  # a gate before its follow-ups, a source before what derives from it

    def mask(self, sample: Survey, rng: np.random.Generator) -> Survey:
        """Give each row the gaps of one of the file's rows: the more gaps, the higher its ranking."""
        propensity = self.mechanism.propensity(sample, rng)
        donors = self.patterns.donors(sample, propensity, self.mechanism, rng)
        deleted: dict[str, np.ndarray] = {}
        context = sample.context
        for name, loss in self.losses.items():
            column = sample.columns[name]
            forced = _in_any([deleted[gate] for gate in loss.gates], sample.rows)
            if loss.sources is not None:
                own = _in_any([deleted[source] for source in loss.sources], sample.rows)
                own &= ~loss.outlasts[donors]
            elif column.level is not None:
                own = self._whole_units(loss, column, sample.units[column.level], propensity, rng)
            else:
                own = self._rows(loss, column, forced, donors, propensity, rng)
            if loss.brackets:
                own, ends = loss.brackets.disclose(column.values, own & ~forced, rng)
                context = context | ends
            deleted[name] = forced | own
        columns = [_without(sample.columns[name], rows) for name, rows in deleted.items()]
        # A rare follow-up may be left with no value to learn from: it stays as it was.
        learnable = {column.name: column for column in columns if not np.isnan(column.values).all()}
        return replace(sample, columns=sample.columns | learnable, context=context)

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

    def _whole_units(
        self,
        loss: Loss,
        column: Column,
        units: np.ndarray,
        propensity: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        applies = ~np.isnan(column.values)
        free = np.bincount(units, applies) > 0
        means = standardised(np.bincount(units, propensity) / np.bincount(units))
        wanted = rng.binomial(free.sum(), loss.rate)
        return self._adjusted(np.zeros_like(free), free, wanted, means, rng)[units] & applies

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
    variables = survey.spec.variables
    # A follow-up or a derived column of a deleted value is deleted too, so it cannot drive deletion.
    free = [name for name in variables if not rule_inputs(variables[name]) and name != survey.spec.time]
    mechanism = find_mechanism({name: population.columns[name] for name in free}, gaps, len(variables))

    losses: dict[str, Loss] = {}
    for name in rule_order(survey.spec, variables):
        if name in mechanism.drivers or name == survey.spec.time:
            continue
        column, derived = population.columns[name], variables[name].derive is not None
        own = _own_rate(column, gaps.get(name), survey)
        share = own if rate is None or (gaps and name not in gaps) else rate
        gates, sources = (
            tuple(other for other in rule_inputs(variables[name], [key]) if other in losses)
            for key in ("applies_if", "derive")
        )
        if gates or sources or (share > 0 and not derived and not column.missing.any()):
            outlasts = _in_any([gaps[source] for source in sources if source in gaps], survey.rows)
            losses[name] = Loss(
                share,
                gaps.get(name),
                gates,
                exact=rate is not None or bool(np.isnan(column.values).any()),
                sources=sources if derived else None,
                outlasts=outlasts & ~np.isnan(survey.columns[name].values) & (name not in survey.created),
                brackets=find_brackets(survey, name, gaps[name]) if name in gaps and not derived else None,
            )
    counts = np.sum([np.zeros(survey.rows), *gaps.values()], axis=0)
    return Masker(mechanism, find_patterns(survey, counts), losses)


def _in_any(masks: list[np.ndarray], rows: int) -> np.ndarray:
    return np.any([np.zeros(rows, bool), *masks], axis=0)


def _true_gaps(survey: Survey, completed: Column) -> np.ndarray:
    """The file's missing cells that have an answer to impute, and that no other row gives away."""
    column = survey.columns[completed.name]
    gaps = column.missing & ~np.isnan(completed.values)
    if column.level is not None:
        units = survey.units[column.level]
        gaps &= (np.bincount(units, ~np.isnan(column.values)) == 0)[units]
    return gaps


def _own_rate(column: Column, gaps: np.ndarray | None, survey: Survey) -> float:
    if gaps is None:
        return 0.0
    applies = ~np.isnan(column.values)
    units = np.arange(survey.rows) if column.level is None else survey.units[column.level]
    return len(np.unique(units[gaps])) / len(np.unique(units[applies]))


def _without(column: Column, rows: np.ndarray) -> Column:
    return replace(column, values=np.where(rows, np.nan, column.values), missing=column.missing | rows)
