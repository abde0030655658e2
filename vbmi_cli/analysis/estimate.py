"""What every complete-data estimator returns."""

from dataclasses import dataclass, field

import numpy as np


class FitError(ArithmeticError):
    """A model has no answer on these rows. The text completes "could not be fitted: ..."."""


@dataclass(frozen=True)
class Coefficients:
    """p regression coefficients. One that the rows cannot determine is NaN, and is listed with the cause."""

    coefficients: np.ndarray  # (p,)
    covariance: np.ndarray  # (p, p)
    df: np.ndarray  # (p,) complete-data degrees of freedom; 0 or less when the design has too few PSUs
    # A column that earlier ones add up to, with those columns: none for a column of zeros.
    aliased: dict[int, tuple[int, ...]] = field(default_factory=dict)
    separated: tuple[int, ...] = ()  # columns whose estimate runs to infinity
    residual_variance: float = np.nan  # mixed models only, as are the next two
    random_covariance: np.ndarray | None = None  # (q, q)
    singular: bool = False  # the random covariance is on the boundary

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(np.diag(self.covariance), 0)  # rounding can take a variance of 0 below it
