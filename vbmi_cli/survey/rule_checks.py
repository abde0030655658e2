"""`applies_if` and `derive` held against the observed cells."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vbmi_cli.messages import Notice, notice_of
from vbmi_cli.spec.language.expressions import parse_expression
from vbmi_cli.spec.language.rules import Rule
from vbmi_cli.survey.data import Column
from vbmi_cli.tables.cells import view_cells
from vbmi_cli.tables.table import Table

_TOLERANCE = 1e-6  # single precision, and what a statistics package writes as text


def bind_rule(text: str, columns: Mapping[str, Column]) -> Rule:
    expression = parse_expression(text)
    inputs = (columns[name] for name in expression.columns)
    return expression.bind({c.name: (c.levels, c.level_numbers) for c in inputs if c.categorical})


def closed_rows(gate: Rule, columns: Mapping[str, Column], rows: int) -> np.ndarray:
    """Where the gate is false, or has no answer although nothing that it reads is missing."""
    truth = np.broadcast_to(gate({name: columns[name].values for name in gate.columns}), rows)
    unanswerable = np.isnan(truth)
    for name in gate.columns:
        unanswerable &= ~columns[name].missing
    return (truth == 0) | unanswerable


def with_closing_code(column: Column, closed: np.ndarray, table: Table) -> Column:
    """Note a row with the not-applicable code that the column most often has where its gate is closed."""
    rows = np.flatnonzero(closed & column.not_applicable)
    if not len(rows):
        return column
    positions = view_cells(table.fields[column.name]).positions[rows]
    row = rows[np.argmax(positions == np.bincount(positions).argmax())]
    return replace(column, storage=replace(column.storage, closed_row=int(row)))


def underived_rows(column: Column, rule: Rule, columns: Mapping[str, Column]) -> np.ndarray:
    """Where an observed cell is not what its rule gives, allowing for the column's rounding."""
    if column.categorical:
        rule = rule.for_levels(column.levels, column.level_numbers)
    expected = rule({name: columns[name].values for name in rule.columns})
    slack = 0.0 if column.categorical else _TOLERANCE * np.abs(column.values)
    return np.abs(column.values - expected) > column.resolution / 2 + slack


def broken_rule_warning(broken: Mapping[tuple[str, str], np.ndarray], table: Table) -> list[Notice]:
    """`broken` has the offending rows, as a mask, for each column and key."""
    examples = [
        f"`{key}` of {name} ({rows.sum():,}, first in {table.where(int(rows.argmax()))})"
        for (name, key), rows in broken.items()
    ]
    text = "Some observed cells break their rule, and are kept as they are: {}. Check the rule."
    return notice_of("broken_rule", dict.fromkeys(name for name, _ in broken), text, examples)
