"""Synthetic surveys with awkward features, for benchmarks/validity.py.

Each draws a complete table, deletes cells at random given observed columns, and says what a user would put
in the spec. Columns that it does not describe are continuous.
"""

from scenarios import relations, shapes, structures
from scenarios.world import SCENARIOS, Study

__all__ = ["SCENARIOS", "Study", "relations", "shapes", "structures"]
