"""The complete-data estimators, a module each. A regression is a line in MODELS."""

from collections.abc import Callable
from functools import partial

from vbmi_cli.analysis.estimate import Coefficients
from vbmi_cli.analysis.estimators.glm import fit_glm

Estimator = Callable[..., Coefficients]  # of X, y, and by keyword the design, the rows in it and a start

MODELS: dict[str, tuple[str, Estimator]] = {
    "gaussian": ("linear", partial(fit_glm, family="gaussian")),
    "binomial": ("logistic", partial(fit_glm, family="binomial")),
    "poisson": ("Poisson", partial(fit_glm, family="poisson")),
}
