"""What a method is given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vbmi_cli.engine.model import Fit, Parameters
from vbmi_cli.engine.problem import Basis, Target, Variable
from vbmi_cli.engine.sample import Sample

Sampler = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Visit:
    target: Target
    variable: Variable
    response: Basis  # how a linear model's response was standardised
    sample: Sample
    fit: Fit
    drawn: Parameters
    at_mass: "Visit | None" = None  # the other part of a two-part model

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """The drawn linear predictors, (L, m)."""
        return self.fit.terms.predict(self.drawn, self.sample, rows)
