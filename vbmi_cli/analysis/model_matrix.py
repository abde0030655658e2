"""A formula and a survey's columns, turned into the arrays of a regression."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vbmi_cli.analysis.estimate import FitError
from vbmi_cli.messages import InputError, shown
from vbmi_cli.spec.analyses import Family
from vbmi_cli.spec.language.expressions import Expression
from vbmi_cli.spec.language.formulas import Formula, Term
from vbmi_cli.survey.data import Survey
from vbmi_cli.survey.rule_checks import bind_rule

MAX_COEFFICIENTS = 1000

Values = Mapping[str, np.ndarray]  # columns coded as Column.values is, on the rows of one fit


class Factor:
    """A number, an expression, or a category to be spread over indicator columns."""

    def __init__(self, expression: Expression, survey: Survey, usable: np.ndarray) -> None:
        self.label = expression.label
        self.levels: tuple[str, ...] = ()
        self.reference = 0
        self._rule = None
        if not expression.is_column:
            self._rule = bind_rule(expression.text, survey.context | survey.columns)
        elif (column := survey.column(self.label)).categorical:
            self.levels = column.levels
            seen = column.values[usable & ~np.isnan(column.values)]
            self.reference = int(seen.min()) if len(seen) else 0  # a level with no rows cannot be one

    def evaluate(self, values: Values) -> np.ndarray:
        if self._rule is None:
            return values[self.label]
        result = self._rule(values)
        if np.isinf(result).any():
            raise FitError(f"{self.label} has no finite value on {np.isinf(result).sum():,} of the rows")
        return result

    def parts(self, every_level: bool) -> list["_Part"]:
        if not self.levels:
            return [(self, None)]
        kept = [at for at in range(len(self.levels)) if every_level or at != self.reference]
        return [(self, at) for at in kept]


_Part = tuple[Factor, int | None]  # a number, or the indicator of one level


class ModelMatrix:
    """The columns of some terms, coded as R's treatment contrasts are."""

    def __init__(self, terms: tuple[Term, ...], intercept: bool, survey: Survey, usable: np.ndarray) -> None:
        factors = {factor: Factor(factor, survey, usable) for term in terms for factor in term}
        self.factors = list(factors.values())
        self.spans: dict[str, range] = {}  # each term's columns
        self._products: list[tuple[_Part, ...]] = [()] if intercept else []
        present: set[frozenset[Expression]] = {frozenset()} if intercept else set()
        for term in terms:
            # A category loses its reference level only where the rest of the term is there to stand for it.
            parts = [factors[f].parts(frozenset(term) - {f} not in present) for f in term]
            start, label = len(self._products), ":".join(factor.label for factor in term)
            if start + math.prod(map(len, parts)) > MAX_COEFFICIENTS:
                raise InputError(
                    f"{shown(label)} takes the model past {MAX_COEFFICIENTS:,} coefficients, which is the "
                    "limit. Merge levels, or drop the term."
                )
            self._products += [product[::-1] for product in itertools.product(*parts[::-1])]
            self.spans[label] = range(start, len(self._products))
            present.add(frozenset(term))
            if len(term) == 1 and factors[term[0]].levels:
                present.add(frozenset())
        self.names = [":".join(map(_name, product)) or "Intercept" for product in self._products]

    def build(self, values: Values, rows: int) -> np.ndarray:
        """(rows, len(names)), with each column contiguous."""
        evaluated = {factor: factor.evaluate(values) for factor in self.factors}
        matrix = np.ones((len(self._products), rows))
        for column, product in zip(matrix, self._products, strict=True):
            for factor, level in product:
                column *= evaluated[factor] if level is None else evaluated[factor] == level
        return matrix.T


def _name(part: _Part) -> str:
    factor, level = part
    return factor.label if level is None else f"{factor.label}[{factor.levels[level]}]"


@dataclass(frozen=True)
class Response:
    factor: Factor
    family: Family
    pair: tuple[float, ...] = ()  # a binary outcome's values that count as 0 and 1
    event: str | None = None  # the second of them, as the user knows it
    level_numbers: tuple[float, ...] = ()  # what the levels of an ordinal outcome count as

    def evaluate(self, values: Values) -> np.ndarray:
        y, label = self.factor.evaluate(values), self.factor.label
        if self.level_numbers:
            y = np.array(self.level_numbers)[y.astype(np.int64)]
        pair = self.pair or ((0, 1) if self.family == "binomial" else ())
        if pair and (wrong := y[(y != pair[0]) & (y != pair[1])]).size:
            raise FitError(f"a binomial outcome is {pair[0]:g} or {pair[1]:g}, and {label} has {wrong[0]:g}")
        if self.pair:
            return (y == self.pair[1]).astype(float)
        if self.family == "poisson" and (wrong := y[y < 0]).size:
            raise FitError(f"a Poisson outcome is never negative, and {label} has {wrong[0]:g}")
        return y


def outcome_of(formula: Formula, family: Family | None, survey: Survey, usable: np.ndarray) -> Response:
    factor = Factor(formula.outcome, survey, usable)
    if not formula.outcome.is_column:
        return Response(factor, family or ("binomial" if formula.outcome.is_condition else "gaussian"))
    column = survey.column(factor.label)
    if not column.categorical:
        # A number with two values is binary unless the spec has said otherwise.
        if family == "binomial" or (family is None and column.name in survey.context):
            seen = np.unique(column.values[~np.isnan(column.values)])
            if len(seen) == 2:
                return Response(factor, "binomial", tuple(seen), f"{seen[1]:.15g}")
        return Response(factor, family or "gaussian")
    has_two = len(column.levels) == 2
    if column.type == "binary" or (has_two and (column.type == "nominal" or family == "binomial")):
        return Response(factor, family or "binomial", (0, 1), column.levels[1] if has_two else None)
    if column.type == "nominal" or column.level_numbers is None:
        raise InputError(
            f"the outcome {shown(column.name)} has {len(column.levels)} levels that are not amounts. Model "
            "one of them, as in I(y == 'a') ~ x, or make it ordinal with numeric codes."
        )
    return Response(factor, family or "gaussian", level_numbers=column.level_numbers)
