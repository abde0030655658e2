"""y ~ N(eta, sigma^2). Its log-likelihood is quadratic, so the fit takes no steps."""

from dataclasses import replace

import numpy as np

from vbmi_cli.engine import fitting
from vbmi_cli.engine.model import Effort, Fit, Likelihood, Parameters
from vbmi_cli.engine.posterior import FLAT, LINEAR_SLAB, PriorScales
from vbmi_cli.engine.quadratic import Quadratic
from vbmi_cli.engine.sample import Sample


class Linear(Likelihood):
    scales = PriorScales(LINEAR_SLAB, forced=2.5, intercept=FLAT, effect=1.0)

    def refit(self, sample: Sample, fit: Fit, effort: Effort) -> tuple[Fit, Quadratic]:
        terms = fit.terms
        data = terms.complete(sample.linear_model(terms.features, terms.random, fit.response), sample)
        posterior = fitting.inference(fit).fit(data, fit.prior, fit.posterior, fitting.TOLERANCE)
        estimate = terms.parameters(posterior.mean, sample)
        return replace(fit, posterior=posterior, estimate=estimate, converged=posterior.converged), data

    def residuals(self, sample: Sample, fit: Fit) -> np.ndarray:
        fitted = fit.terms.predict(fit.estimate, sample)
        return (sample.design[fit.response] - fitted) * ~np.isnan(sample.outcome)

    def log_density(self, fit: Fit, point: Parameters, eta: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -((y - eta[0]) ** 2) / (2 * point.noise)
