"""The one place that decides which terms a model must hold.

Selection drops weak effects and shrinks strong ones, and a later analysis inherits both. Holding a term costs
precision and time instead. So each source of terms makes a claim, and claims are granted while the data last.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.problem import no_indices
from vbmi_cli.engine.tuning import TUNING


class Claim(NamedTuple):
    terms: Sequence[int]
    cases_per_term: float  # rows or units that each held term needs, the earlier claims' included
    most: float = TUNING.terms.max_undeclared


def ration(claims: Iterable[Claim], cases: int) -> np.ndarray:
    """The terms of the claims that so many rows or units can afford. The claims come in order of need."""
    held: dict[int, None] = {}
    for claim in claims:
        new = [term for term in dict.fromkeys(claim.terms) if term not in held]
        affordable = (
            min(claim.most, cases / claim.cases_per_term - len(held)) if claim.cases_per_term else len(new)
        )
        if len(new) <= affordable:
            held |= dict.fromkeys(new)
    return indices(held)


def indices(*groups: Iterable[int]) -> np.ndarray:
    """The groups' features together, ascending."""
    arrays = (group if isinstance(group, np.ndarray) else np.fromiter(group, np.int64) for group in groups)
    return np.unique(np.concatenate([no_indices(), *arrays]))
