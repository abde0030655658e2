"""A formula tied to a survey: checked once, then fitted to any completion of it."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.analysis.domains import Domain
from vbmi_cli.analysis.estimate import Coefficients, FitError
from vbmi_cli.analysis.estimators import MODELS
from vbmi_cli.analysis.estimators.glm import NotConvergedError
from vbmi_cli.analysis.estimators.mixed import fit_mixed
from vbmi_cli.analysis.model_matrix import ModelMatrix, Values, outcome_of
from vbmi_cli.analysis.sampling import SamplingDesign
from vbmi_cli.messages import InputError, shown
from vbmi_cli.spec.analyses import Analysis
from vbmi_cli.spec.language.formulas import parse_formula
from vbmi_cli.survey.data import Fill, Survey


class UnfittedModelError(InputError):
    """A model that can guide the imputations but that vbmi cannot fit."""


@dataclass(frozen=True)
class Attempt:
    """A fit to n rows, or why there is none."""

    n: int
    fit: Coefficients | None
    failure: str = ""


class Regression:
    def __init__(self, survey: Survey, analysis: Analysis, design: SamplingDesign | None) -> None:
        formula = parse_formula(str(analysis.formula))
        self.analysis, self._design = analysis, None if formula.random else design
        self._clusters = None
        names = list(formula.columns)
        self.group = formula.random.group if formula.random else ""
        if self.group == survey.spec.cluster:
            self._clusters = survey.clusters
            if self.group not in survey.context:
                names.remove(self.group)
        self.columns = [survey.column(name) for name in names]
        self._counted = np.ones(survey.rows, bool) if self._design is None else self._design.weights > 0
        usable = self._counted & ~np.any([column.not_applicable for column in self.columns], axis=0)
        try:
            self.outcome = outcome_of(formula, analysis.family, survey, usable)
            self.fixed = ModelMatrix(formula.terms, formula.intercept, survey, usable)
            self.random = None
            if formula.random:
                slopes = tuple((slope,) for slope in formula.random.slopes)
                self.random = ModelMatrix(slopes, formula.random.intercept, survey, usable)
            self._check_observed(usable)
        except (InputError, FitError) as error:
            fix = ". Change the formula or its family." if isinstance(error, FitError) else ""
            raise InputError(f"Analysis {shown(analysis.name)}: {error}{fix}") from None
        self.kind, self._estimator = MODELS[self.outcome.family]
        if self.random and self.outcome.family != "gaussian":
            raise UnfittedModelError(
                f"Analysis {shown(analysis.name)}: only linear mixed models can be fitted, and this one is "
                f"{self.kind}. Drop the random term to get cluster-robust standard "
                "errors, make the family gaussian, or use `vbmi export`."
            )

    def _check_observed(self, usable: np.ndarray) -> None:
        """Evaluate everything on the observed cells, so that a wrong formula is known before any imputing."""
        factors = [*self.fixed.factors, *(self.random.factors if self.random else ())]
        values = {column.name: column.values[usable] for column in self.columns}
        for factor in factors:
            factor.evaluate(values)
        answered = ~np.isnan(self.outcome.factor.evaluate(values))
        self.outcome.evaluate({name: column[answered] for name, column in values.items()})

    def attempt(self, fill: Fill, domain: Domain, near: Coefficients | None = None) -> Attempt:
        """Fit the rows of the domain that have every value. An empty fill gives the available cases.

        A fit to another imputation, `near`, is a good place to start from.
        """
        completed = {column.name: column.completed(fill) for column in self.columns}
        inside = self._counted & ~np.any([np.isnan(values) for values in completed.values()], axis=0)
        if domain.column:
            inside &= domain.column.completed(fill) == domain.value
        rows = np.flatnonzero(inside)
        try:
            return Attempt(len(rows), self._fit(completed, rows, near))
        except NotConvergedError as error:
            term = self.fixed.names[error.column]
            return Attempt(len(rows), None, f"the estimate of {term} did not converge")
        except (FitError, np.linalg.LinAlgError) as error:
            return Attempt(len(rows), None, str(error))

    def _fit(self, completed: Values, rows: np.ndarray, near: Coefficients | None) -> Coefficients:
        values = {name: column[rows] for name, column in completed.items()}
        if len(rows) == 0:
            raise FitError("no row has a value of every variable")
        X, y = self.fixed.build(values, len(rows)), self.outcome.evaluate(values)
        if self.random is None:
            return self._estimator(X, y, design=self._design, rows=rows, start=near and near.coefficients)
        clusters = values[self.group] if self._clusters is None else self._clusters[rows]
        return fit_mixed(X, y, clusters, self.random.build(values, len(rows)))
