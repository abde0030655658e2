"""What a fit does with its quadratic, whatever its likelihood."""

from dataclasses import replace
from types import ModuleType

import numpy as np

from vbmi_cli.engine.design.quadratic import Quadratic
from vbmi_cli.engine.model import collapsed, mean_field
from vbmi_cli.engine.model.fit import Effort, Fit, Parameters
from vbmi_cli.engine.model.posterior import Posterior
from vbmi_cli.engine.tuning import TUNING


def inference(fit: Fit) -> ModuleType:
    return mean_field if fit.prior.slab.free_mean else collapsed


VISIT = Effort(40, 0, 0.03)
FIRST_FIT = Effort(40, 8, 0.15)
SCREENING = Effort(3, 3, 0.02, tolerance=0.4)  # enough to see which candidates are missing


def without(fit: Fit, data: Quadratic, features: np.ndarray) -> Posterior:
    """The posterior with some forced features' coefficients held at zero."""
    held = np.flatnonzero(np.isin(fit.terms.features, features))
    if not len(held):
        return fit.posterior
    precision = fit.prior.precision.copy()
    precision[held] = 1e18
    return inference(fit).fit(
        data, replace(fit.prior, precision=precision), fit.posterior, TUNING.fit.tolerance
    )


def draw(fit: Fit, data: Quadratic, rng: np.random.Generator) -> Parameters:
    """Parameters from the posterior of the last quadratic.

    Where the steps stopped short, that quadratic's optimum is not to be trusted but its spread is the best
    there is, so the draw is centred on the estimate instead.
    """
    terms, estimate = fit.terms, fit.estimate
    drawn = terms.parameters(inference(fit).draw(data, fit.prior, fit.posterior, rng), data)
    if not fit.converged:
        optimum = terms.parameters(fit.posterior.mean, data)
        coefficients = drawn.coefficients + estimate.coefficients - optimum.coefficients
        effects = drawn.effects + estimate.effects - optimum.effects
        drawn = drawn._replace(coefficients=coefficients, effects=effects)
    if (root := fit.dispersion_root) is None:
        return drawn._replace(dispersion=estimate.dispersion)
    return drawn._replace(dispersion=estimate.dispersion + root @ rng.standard_normal(root.shape[1]))
