"""What a column's values can have wrong with them."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.messages import shown
from vbmi_cli.tables.cells import Cells
from vbmi_cli.tables.table import Table


class DataFault(ValueError):
    """One column is unfit for its role. `type_survey` gathers these, and adds the spec's line."""


@dataclass(frozen=True)
class Located:
    """A column's values, with the table that can say where they are."""

    table: Table
    cells: Cells

    def example(self, chosen: np.ndarray) -> str:
        """Such as "row 7 has 'n/a' (and 2 more rows)", for a mask over the distinct values."""
        row = self.cells.first_row(chosen)
        others = int(self.cells.counts[chosen].sum()) - 1
        text = self.spelling(row)
        value = f"has {shown(text)}" if text else "is empty"
        return f"{self.table.where(row)} {value}" + (f" (and {others:,} more)" if others else "")

    def spelling(self, row: int) -> str:
        position = self.cells.positions[row]
        if self.cells.kind == "text" and position < len(self.cells.stored):
            return self.cells.stored[position].as_py()
        return self.cells.text(position)
