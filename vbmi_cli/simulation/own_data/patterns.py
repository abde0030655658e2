"""Which of the file's rows lends its gaps to each row of a sample."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.simulation.deletion import standardised
from vbmi_cli.simulation.own_data.mechanism import Mechanism
from vbmi_cli.survey.data import Survey


@dataclass(frozen=True)
class Patterns:
    """The file's histories. One is a row; in a panel, a unit's rows in time order, so that drop-out lasts."""

    rows: np.ndarray  # one history after another
    starts: np.ndarray  # of each history in `rows`, from the fewest gaps a row to the most
    sizes: np.ndarray

    def donors(
        self, sample: Survey, propensity: np.ndarray, mechanism: Mechanism, rng: np.random.Generator
    ) -> np.ndarray:
        """The file's row for each of the sample's. A unit that outlasts its donor repeats its last row."""
        history, order, starts, sizes = _histories(sample)
        if sample.time is not None:
            propensity = standardised(np.bincount(history, propensity) / sizes)
        lender = np.empty(len(sizes), np.int64)
        lender[np.argsort(mechanism.ranking(propensity, rng))] = np.sort(
            rng.integers(len(self.sizes), size=len(sizes))
        )
        occasion, lender = np.argsort(order) - starts[history], lender[history]
        return self.rows[self.starts[lender] + np.minimum(occasion, self.sizes[lender] - 1)]


def find_patterns(survey: Survey, gaps_per_row: np.ndarray) -> Patterns:
    history, order, starts, sizes = _histories(survey)
    ranked = np.argsort(np.bincount(history, gaps_per_row) / sizes, kind="stable")
    return Patterns(order, starts[ranked], sizes[ranked])


def _histories(survey: Survey) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each row's history; the rows sorted by history and time; and each history's start and size there."""
    history = np.arange(survey.rows) if survey.time is None else survey.units[-1]
    order = history if survey.time is None else np.lexsort((survey.time, history))
    sizes = np.bincount(history)
    return history, order, np.cumsum(sizes) - sizes, sizes
