"""The spec's `require` rules, its row bounds, and its bounds on derived numbers."""

from dataclasses import replace
from functools import partial

import numpy as np

from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.edits.rule_book import Combined, RuleBook, Value
from vbmi_cli.spec.language.tokens import quote_name

_ROUNDINGS = 8  # of the column's floating point, by which a stored value may pass its bound


def add_declared_rules(book: RuleBook) -> None:
    variables = book.variables
    for text in variables.survey.spec.require:
        rule = variables.bind(text)
        book.state(text, "spec", rule)
        book.enforce(rule, TUNING.edits.declared_weight, variables.evaluate(rule) != 0)
    for index in variables.modelled:
        if not variables[index].variable.categorical:
            _add_bounds(book, index)


def narrow(book: RuleBook, index: int, cells: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Hold some gaps of a number between these ends, where they are finite and leave it a value."""
    variable = book.variables[index].variable
    limits = np.repeat([[variable.lower], [variable.upper]], len(variable.gaps), axis=1)
    limits = limits if variable.limits is None else variable.limits.copy()
    low = np.maximum(limits[0, cells], np.where(np.isfinite(low), low, -np.inf))
    high = np.minimum(limits[1, cells], np.where(np.isfinite(high), high, np.inf))
    tighter = ((low > limits[0, cells]) | (high < limits[1, cells])) & (low <= high)
    if tighter.any():
        limits[:, cells[tighter]] = low[tighter], high[tighter]
        book.variables.update(index, replace(variable, limits=limits))
        book.constrain(index, variable.gaps[cells[tighter]])


def _add_bounds(book: RuleBook, index: int) -> None:
    variables, entry = book.variables, book.variables[index]
    formula, gaps = entry.variable.formula, entry.variable.gaps
    lower, upper = entry.settings.constant_bounds
    lower = 0.0 if lower is None and entry.column.type == "count" else lower
    if formula is not None and (lower, upper) != (None, None):
        # The cell itself is clipped, so the rule reads the formula. What its storage can hold binds nothing.
        half = entry.variable.resolution / 2
        low, high = -np.inf if lower is None else lower - half, np.inf if upper is None else upper + half
        book.enforce(
            Combined(partial(_between, low, high), (Value(index), formula), 2),
            TUNING.edits.declared_weight,
            entry.mask(),
        )
    bounds = [variables.bind(text) if text else None for text in entry.settings.row_bounds]
    if not any(bounds):
        return
    slack = _ROUNDINGS * float(np.finfo(entry.column.storage.precision).eps)
    for bound, sign, symbol in zip(bounds, (1, -1), (">=", "<="), strict=True):
        if bound is not None:
            rule = Combined(partial(_on_side, sign, slack), (Value(index), bound))
            book.state(f"{quote_name(entry.name)} {symbol} {bound.rule.text}", "spec", rule)
            book.enforce(rule, TUNING.edits.declared_weight, variables.evaluate(rule) != 0)
    rows = gaps[entry.cells]
    ends = [variables.evaluate(bound, rows) if bound else np.full(len(rows), np.nan) for bound in bounds]
    narrow(book, index, entry.cells, *ends)
    moving = tuple(bound if bound and variables.awaited(bound, rows) else None for bound in bounds)
    variables.update(index, replace(variables[index].variable, bounds=moving))


def _between(low: float, high: float, _cell: np.ndarray, result: np.ndarray) -> np.ndarray:
    return (low <= result) & (result <= high)


def _on_side(sign: int, slack: float, values: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """A bound that is blank or undefined is open."""
    return ~np.isfinite(bound) | (sign * (values - bound) >= -slack * np.abs(bound))
