"""Alike items that are missing together, as on a skipped page.

Each item is drawn from the others, so a sweep moves their common level only a little.
"""

import numpy as np

from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.structure.dependence import Dependence


def skipped_with_battery(dependence: Dependence, index: int, cells: np.ndarray) -> np.ndarray:
    """Those of a variable's cells whose fellow items are mostly missing too, if they are enough to matter."""
    variables, follow_ups = dependence.variables, dependence.follow_ups[index]
    items = [k for k in dependence.alike[index] if k not in follow_ups and variables[k].level is None]
    entry, fewest = variables[index], TUNING.terms.battery_gaps * variables.survey.rows
    if len(items) < 2 or entry.level is not None or len(cells) <= fewest:
        return cells[:0]
    cells = cells[variables.gaps_at(entry.variable.gaps[cells], items).mean(axis=1) >= 0.5]
    return cells if len(cells) > fewest else cells[:0]
