"""Pairs that nearly decide each other once the other columns are known, as two parts of a total do.

No two-way table shows such a tie. Where both are missing, going round would keep them near their first fill.
"""

from collections.abc import Iterator

import numpy as np

from vbmi_cli.imputation.catalogue import Catalogue
from vbmi_cli.imputation.crosstabs import LOOP

_MAX_ROWS, _MAX_COLUMNS = 6000, 1500
_SUSPECT = 0.25  # a partial correlation, which gaps filled with the mean have weakened
_RIDGE = 0.01
_NEIGHBOURS = 8
_MIN_ROWS = 100
_SHARED = 0.005  # of the rows


def conditional_ties(catalogue: Catalogue) -> Iterator[tuple[int, int]]:
    """The inverse correlation matrix names suspects. Each pair that shares gaps is then judged by its squared
    partial correlation given its nearest neighbours, in the rows that have them all.
    """
    members = [index for index in catalogue.modelled if _is_own_number(catalogue, index)]
    members = sorted(members, key=lambda index: -len(catalogue[index].cells))[:_MAX_COLUMNS]
    fewest = _SHARED * catalogue.survey.rows
    drawn = sum(len(catalogue[index].cells) > fewest for index in members)
    if drawn < 2 or catalogue.survey.rows < max(_MIN_ROWS, len(members)):
        return
    step = -(-catalogue.survey.rows // _MAX_ROWS)
    values = np.array([_standardised(catalogue, index, step) for index in members])
    partial = np.abs(_partial_correlations(np.nan_to_num(values), _RIDGE))
    for a, b in np.argwhere(np.triu(partial[:drawn, :drawn] > _SUSPECT, 1)).tolist():
        gaps = catalogue[members[a]].variable.gaps[catalogue[members[a]].cells]
        if catalogue.gaps_at(gaps, [members[b]]).sum() > fewest:
            block = values[[a, b, *_neighbours(values, partial, a, b)]]
            block = block[:, ~np.isnan(block).any(axis=0)]
            if block.shape[1] >= _MIN_ROWS and _partial_correlations(block, _RIDGE / 10)[0, 1] ** 2 > LOOP:
                yield members[a], members[b]


def _is_own_number(catalogue: Catalogue, index: int) -> bool:
    variable = catalogue[index].variable
    return variable.ordered and variable.formula is None and len(catalogue[index].observed) > 1


def _standardised(catalogue: Catalogue, index: int, step: int) -> np.ndarray:
    entry = catalogue[index]
    observed = entry.observed[:: -(-len(entry.observed) // _MAX_ROWS)].astype(np.float64)
    return ((entry.variable.values[::step] - observed.mean()) / (observed.std() or 1)).astype(np.float32)


def _neighbours(values: np.ndarray, partial: np.ndarray, a: int, b: int) -> list[int]:
    """The columns most closely tied to either, among those that mostly have a value where both do."""
    nearest = np.argsort(-np.maximum(partial[a], partial[b]), kind="stable")[: _NEIGHBOURS + 2].tolist()
    both = ~np.isnan(values[a] + values[b])
    return [k for k in nearest if k not in (a, b) and 2 * np.isnan(values[k, both]).sum() < both.sum()]


def _partial_correlations(block: np.ndarray, ridge: float) -> np.ndarray:
    """-Q_ij / sqrt(Q_ii Q_jj), (k, k), with Q the inverse of the covariance of k standardised rows."""
    block = block - block.mean(axis=1, keepdims=True)
    precision = np.linalg.inv(block @ block.T / block.shape[1] + ridge * np.eye(len(block)))
    scales = np.sqrt(precision.diagonal())
    return -precision / scales / scales[:, None]
