"""One target's model: its terms, its parameters and the state of its fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vbmi_cli.engine.design.quadratic import Curvature, Quadratic, folded, with_cluster_terms
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.kernels.rows.matvec import Predictor, predict
from vbmi_cli.engine.model.dispersion import log_ratios
from vbmi_cli.engine.model.posterior import Draw, Posterior, Prior, PriorScales
from vbmi_cli.engine.tuning import TUNING

ROW, CUT = -1, -2


class Parameters(NamedTuple):
    """What it takes to predict a row."""

    coefficients: np.ndarray  # of the row terms, then the free cuts of a cumulative model
    effects: np.ndarray  # (C, l), with the cluster terms folded into the random intercepts
    noise: float = 1.0
    dispersion: np.ndarray = np.zeros(0)  # gamma
    contextual: np.ndarray = np.zeros(0)  # the coefficients of those cluster terms


@dataclass(frozen=True)
class Terms:
    """A model's coefficients, in order: row terms sorted by linear predictor, free cuts, cluster terms."""

    features: np.ndarray
    outputs: np.ndarray  # the linear predictor that each row term joins
    cuts: int
    mean_features: np.ndarray  # a cluster term is the mean of a feature in the units of a level
    mean_levels: np.ndarray
    mean_outputs: np.ndarray
    random: np.ndarray  # (width,) features with a random effect in each linear predictor; the intercept first
    dispersion: np.ndarray  # the features that log sigma^2 is linear in, the intercept first; or none

    @property
    def row_size(self) -> int:
        return len(self.features) + self.cuts

    @cached_property
    def intercepts(self) -> np.ndarray:
        """For each cluster term, the effect that it shifts."""
        return self.mean_outputs * len(self.random)

    @cached_property
    def keys(self) -> np.ndarray:
        """(coefficients, 3): ROW, CUT or the level of a mean; its linear predictor; its feature or cut."""
        places = np.concatenate([np.repeat([ROW, CUT], [len(self.features), self.cuts]), self.mean_levels])
        outputs = np.concatenate([self.outputs, np.zeros(self.cuts, np.int64), self.mean_outputs])
        return np.array(
            [places, outputs, np.concatenate([self.features, np.arange(self.cuts), self.mean_features])]
        ).T

    def complete(self, rows: Quadratic, sample: Sample) -> Quadratic:
        """Extend the quadratic of the row terms to the cluster terms."""
        return with_cluster_terms(rows, sample.means(self.mean_features, self.mean_levels), self.intercepts)

    def parameters(self, draw: Draw, data: Quadratic) -> Parameters:
        effects, contextual = draw.effects, draw.coefficients[self.row_size :]
        if data.means is not None:
            effects = folded(effects, data.means, self.intercepts, contextual)
        return Parameters(draw.coefficients[: self.row_size], effects, draw.noise, contextual=contextual)

    def cut_points(self, parameters: Parameters) -> np.ndarray:
        """All K - 1 cuts of a cumulative model; the first is 0, since there is an intercept."""
        return np.concatenate([[0.0], parameters.coefficients[len(self.features) :]])

    def variances(self, parameters: Parameters, sample: Sample, rows: np.ndarray) -> np.ndarray:
        """The residual variances of `rows` in a linear model, (m,)."""
        return parameters.noise * np.exp(self.log_ratios(parameters, sample, rows), dtype=np.float64)

    def log_ratios(self, parameters: Parameters, sample: Sample, rows: np.ndarray) -> np.ndarray:
        return log_ratios(sample.design, self.dispersion, parameters.dispersion, rows)

    def predictor(self, parameters: Parameters) -> Predictor:
        return self.features, self.outputs, parameters.coefficients, self.random, parameters.effects

    def predict(self, parameters: Parameters, sample: Sample, rows: np.ndarray) -> np.ndarray:
        """The linear predictors of `rows`, (L, m) in single precision."""
        return predict(sample.design, sample.clusters, self.predictor(parameters), rows)


@dataclass(frozen=True)
class Selected:
    """A model's candidates as the warm-up judged them, for the user to read."""

    keys: np.ndarray
    inclusion: np.ndarray
    coefficients: np.ndarray


@dataclass(frozen=True)
class FixedRows:
    """Rows in which none of a model's terms is imputed never change, so their sums are kept."""

    moving: np.ndarray  # the others
    quadratic: Quadratic  # of the settled rows; a categorical model has their gradient at `point` in it
    weights: np.ndarray  # a linear model's for the moving rows, or a categorical one's spread, (C, L)
    point: Parameters


@dataclass(frozen=True)
class Fit:
    """Never changed in place, so every chain can start from the warm-up's."""

    likelihood: "Likelihood"
    response: int  # the feature that a linear model explains
    terms: Terms
    prior: Prior
    posterior: Posterior
    estimate: Parameters
    classes: np.ndarray  # a categorical model's levels, in its own order
    converged: bool = False
    curvature: Curvature | None = None  # a categorical model's cached Hessian of the row terms
    anchor: Parameters | None = None  # where that was computed
    dispersion_root: np.ndarray | None = None  # of the covariance of gamma
    baseline: np.ndarray | None = None  # (n,): a hazard model's cumulative baseline hazard
    selected: Selected | None = None
    settled: FixedRows | None = None


class Effort(NamedTuple):
    """How hard a categorical fit tries."""

    steps: int
    rough_steps: int  # the first so many use a Hessian from a subsample
    hessian_error: float  # its relative error, even where it was computed
    tolerance: float = TUNING.fit.tolerance  # of the fit to each step's quadratic


class Likelihood(ABC):
    scales: PriorScales
    latent_variance: float | None = None  # of a category's latent error; a number has sigma^2 instead

    def outputs(self, levels: int) -> int:
        """L, for a category with so many levels."""
        return 1

    def start(self, levels: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The model's classes, and the intercepts (L,) and free cuts that give the observed shares."""
        return levels, np.zeros(1), np.zeros(0)

    def for_rows(self, rows: np.ndarray) -> "Likelihood":
        """For a sample that has only these rows."""
        return self

    def extended(self, fit: Fit, rows: np.ndarray) -> Fit:
        """A fit that was made `for_rows`, able to give the density of the others too."""
        return fit

    @abstractmethod
    def refit(self, sample: Sample, fit: Fit, effort: Effort) -> tuple[Fit, Quadratic]:
        """The fit brought up to date with the data, and the quadratic that a draw needs."""

    @abstractmethod
    def prepare(self, sample: Sample, fit: Fit, moving: np.ndarray | None) -> Fit:
        """The fit with what the chains share: an exact Hessian, and the part of all rows but the `moving`."""

    @abstractmethod
    def residuals(self, sample: Sample, fit: Fit, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient for eta in some of the fit's rows, and its expected variance: each (L, m) float32."""

    @abstractmethod
    def log_density(
        self, sample: Sample, fit: Fit, point: Parameters, rows: np.ndarray, y: np.ndarray
    ) -> np.ndarray: ...
