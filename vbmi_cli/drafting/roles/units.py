"""The units that rows belong to: which columns have one value per cluster, and ids that no cluster names."""

from collections.abc import Sequence

import numpy as np

from vbmi_cli.drafting.columns.column import DraftColumn
from vbmi_cli.messages import printable
from vbmi_cli.spec.problems import SpecFault
from vbmi_cli.spec.schema import Spec
from vbmi_cli.survey.cluster_level import detected_level, is_cluster_level
from vbmi_cli.survey.faults import DataFault, Located
from vbmi_cli.survey.ids import number_by_appearance, read_ids
from vbmi_cli.tables.cells import view_cells
from vbmi_cli.tables.table import Table

MEAN_UNIT_SIZES = (1.1, 30)


def read_units(table: Table, spec: Spec) -> list[np.ndarray]:
    """For each level, outermost first, every row's unit as a code from 0."""
    try:
        ids = [
            read_ids(Located(table, view_cells(table.fields[n])), spec, "cluster id") for n in spec.clusters
        ]
    except DataFault as fault:
        raise spec.origin.error([SpecFault(("cluster",), printable(str(fault)))]) from None
    return [number_by_appearance(*ids[: depth + 1]) for depth in range(len(ids))]


def mark_levels(columns: Sequence[DraftColumn], spec: Spec, units: Sequence[np.ndarray]) -> None:
    for column in columns:
        stated = column.settings.get("level")
        index = (
            spec.level_index(stated) if stated else detected_level(column.values, units) if units else None
        )
        if index is not None:
            column.settings.setdefault("level", spec.level_name(index))
            column.units_per_row = (units[index].max() + 1) / len(units[index])


def doubt_inner_units(
    columns: Sequence[DraftColumn], usable: Sequence[DraftColumn], units: Sequence[np.ndarray]
) -> None:
    """Doubt the columns that have one value for each id of a person or household within the cluster."""
    traits = [column for column in usable if not column.cluster_level]
    best: tuple[str, list[DraftColumn]] = ("", [])
    for column in columns:
        if (inner := _inner_units(column, units)) is not None:
            fixed = [each for each in traits if each is not column and is_cluster_level(each.values, inner)]
            best = max(best, (column.name, fixed), key=lambda each: len(each[1]))
    for column in best[1]:
        column.doubt("unit", f"per {best[0]}", column.missing.sum())


def _inner_units(column: DraftColumn, units: Sequence[np.ndarray]) -> np.ndarray | None:
    """The small groups of rows that a column marks out, if it is an id or keeps them together."""
    if not column.answered.all() or column.design_role:
        return None
    inner = number_by_appearance(*units[-1:], column.cells.positions)
    is_unit = column.aside.startswith("an id") or (np.diff(inner) >= 0).all()
    is_small = MEAN_UNIT_SIZES[0] <= len(inner) / (inner.max() + 1) <= MEAN_UNIT_SIZES[1]
    return inner if is_unit and is_small else None
