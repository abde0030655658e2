"""A run's files as the blocks of one stack, with every code for a blank marked as one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vbmi_cli.analysis.completed import for_analysis
from vbmi_cli.export.examples import example_rows
from vbmi_cli.messages import Notice
from vbmi_cli.runs.folder import Run
from vbmi_cli.spec.schema import Spec
from vbmi_cli.survey.codes import NOT_APPLICABLE, OBSERVED, classify, code_text, read_as
from vbmi_cli.survey.data import Column
from vbmi_cli.survey.faults import Located
from vbmi_cli.survey.levels import variable_levels
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.cells import kind_of, view_cells
from vbmi_cli.tables.formats import TEXT_FORMATS
from vbmi_cli.tables.reading import read_table
from vbmi_cli.tables.stacking import rows_from, stack_tables
from vbmi_cli.tables.table import Field, Table, Tags
from vbmi_cli.writing.conversion import convert
from vbmi_cli.writing.retyping import fits_double


class Exported(NamedTuple):
    lines: list[str]  # that load the file in its program
    warnings: list[Notice]


@dataclass(frozen=True)
class Block:
    """Modelled columns are numbers; their other codes are tags, or SPSS's own user-missing values.

    A `coded` category becomes 1, 2, ... in level order, with the levels as value labels.
    The table starts with the run's example rows, which are not written. They make every block agree on
    all but its own cells: types, labels, warnings and the lines that load the file.
    """

    table: Table
    examples: int  # how many rows stand above the block's own
    spec: Spec
    columns: dict[str, Column]  # the modelled ones, as one imputation types them
    coded: frozenset[str]  # the categories that were text, or numbers too long for a double
    imputed: list[str]


class Stack:
    """Reads the files once for their examples, and again for the blocks, one at a time."""

    def __init__(self, run: Run, index: tuple[str, ...], with_incomplete: bool, reserved: str) -> None:
        """`index` names the columns in front: the block, 0 for the incomplete data, then any row number."""
        self._run, self._index, self._with_incomplete = run, index, with_incomplete
        # Only the variables are typed: clusters, time and the design pass through like any other column.
        variables = for_analysis(run.spec).variables
        spec = Spec(variables=variables, missing=run.spec.missing, not_applicable=run.spec.not_applicable)
        self._spec = spec.read_from(run.spec.origin)
        first = read_table(run.files[0], run.spec.input)
        self._columns = type_survey(first, self._spec).columns
        others = (read_table(file, run.spec.input, list(variables)) for file in run.files[1:])
        self._examples = example_rows(first, others, self._spec)
        self._imputed = run.imputed_rows()
        self._names, self.warnings = _beside_index(first.names, index, reserved)

    def blocks(self) -> Iterator[Block]:
        return map(self._block, range(0 if self._with_incomplete else 1, self._run.m + 1))

    def whole(self) -> Block:
        """All the blocks as one, for a format that cannot be written in parts."""
        blocks = list(self.blocks())
        table = stack_tables([rows_from(block.table, block.examples) for block in blocks])
        return replace(blocks[0], table=table, examples=0)

    def _block(self, number: int) -> Block:
        run, spec, columns, names = self._run, self._spec, self._columns, self._names
        examples, file = self._examples.rows, run.files[max(number, 1) - 1]  # block 0 is the first, emptied
        table = stack_tables([self._examples, read_table(file, run.spec.input)])
        if table.format in TEXT_FORMATS:
            table = replace(convert(table, run.spec, "parquet", columns).table, format="parquet")
        coded = {
            name for name in columns if columns[name].categorical and not _is_plain_number(table.fields[name])
        }
        fields = dict(table.fields)
        for name in columns:
            fields[name] = _as_numbers(table, spec, name, name in coded)
            if self._with_incomplete and name in self._imputed:
                # Every block goes through this, so that all end with the same type.
                gaps = self._imputed[name] if number == 0 else np.empty(0, int)
                fields[name] = _emptied(fields[name], examples + gaps)
        numbers = np.full(table.rows, number), np.arange(table.rows) + 1 - examples
        front = {
            name: Field(name, pa.array(values, pa.int32()))
            for name, values in zip(self._index, numbers, strict=False)
        }
        fields = front | {names[name]: replace(field, name=names[name]) for name, field in fields.items()}
        return Block(
            replace(table, fields=fields),
            examples,
            spec.model_copy(update={"variables": {names[name]: spec.variables[name] for name in columns}}),
            {names[name]: column for name, column in columns.items()},
            frozenset(names[name] for name in coded),
            [names[name] for name in table.names if name in self._imputed],
        )


def _is_plain_number(field: Field) -> bool:
    return kind_of(field) == "number" and fits_double(field.plain)


def _as_numbers(table: Table, spec: Spec, name: str, is_coded: bool) -> Field:
    """Left as it is, a not-applicable code such as -8 would be analysed as an answer."""
    field, variable = table.fields[name], spec.variables[name]
    cells = view_cells(field)
    states = classify(cells, spec, variable)
    observed = states == OBSERVED
    file_marks_every_code = (~observed == (cells.blank | cells.marked)).all()
    keeps_its_numbers = cells.kind == "number" and not is_coded and not variable.read_as
    if keeps_its_numbers and file_marks_every_code:
        return field
    if is_coded:
        levels = variable_levels(Located(table, cells), observed, variable)
        numbers = pa.array(levels.of_value + 1, pa.int16(), mask=~observed)
        names = [code_text(code) for code in levels.codes]
        labels: dict[float | str, str] = {
            float(code): field.value_labels.get(level, level) for code, level in enumerate(names, 1)
        }
    else:
        numbers = pa.array(read_as(cells, variable.read_as or {}).numbers, mask=~observed)
        if keeps_its_numbers and not pa.types.is_decimal(field.value_type):
            numbers = numbers.cast(field.value_type)
        labels = dict(field.value_labels)
    has_code = ~observed & (~cells.blank | (states == NOT_APPLICABLE))
    codes = {at: code for at in np.flatnonzero(has_code).tolist() if (code := cells.text(at))}
    for at, code in codes.items():
        if label := labels.pop(cells.numbers[at], "") if not is_coded else cells.label(at):
            labels[code] = label
    return replace(
        field,
        data=numbers.take(cells.positions),
        tags=Tags.spread(codes, cells.positions),
        value_labels=labels,
        missing_ranges=(),
        missing_texts=(),
        display=field.display if cells.kind == "number" and not is_coded else "",
    )


def _emptied(field: Field, rows: np.ndarray) -> Field:
    """With plain nulls, never the original code: Stata takes a lettered value to mean "do not impute"."""
    gaps = np.zeros(len(field.data), bool)
    gaps[rows] = True
    tags = field.tags and Tags(field.tags.names, np.where(gaps, np.int8(-1), field.tags.positions)).compact()
    return replace(field, data=pc.if_else(pa.array(gaps), None, field.plain), tags=tags)


def _beside_index(
    names: list[str], index: tuple[str, ...], reserved: str
) -> tuple[dict[str, str], list[Notice]]:
    """Each column's name in the stack: an index column's name, or a `reserved` prefix, has to change."""
    clashing = {name.casefold() for name in index}
    taken = clashing | {name.casefold() for name in names}
    new, warnings = {name: name for name in names}, []
    for name in names:
        if name.casefold() in clashing or (reserved and name.startswith(reserved)):
            while new[name].casefold() in taken:
                new[name] = f"data_{new[name]}"
            taken.add(new[name].casefold())
            text = f"The layout needs the name {name!r}, so that column is written as {new[name]!r}."
            warnings.append(Notice("index_name_taken", [name], text))
    return new, warnings
