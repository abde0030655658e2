"""A regression taken through the imputations, with a warning for every number that is left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vbmi_cli.analysis.domains import Domain
from vbmi_cli.analysis.estimate import Coefficients
from vbmi_cli.analysis.findings import AVAILABLE_CASE_COLUMNS, Findings, Rows, pooled_numbers, row_counts
from vbmi_cli.analysis.pooling import joint_test, pool, t_quantile
from vbmi_cli.analysis.regression import Attempt, Regression
from vbmi_cli.analysis.sampling import SamplingDesign
from vbmi_cli.messages import listed
from vbmi_cli.spec.analyses import Analysis, SurveyDesign
from vbmi_cli.survey.data import Fill, Survey


class PooledRegression:
    def __init__(
        self, survey: Survey, analysis: Analysis, domains: list[Domain], design: SamplingDesign | None
    ) -> None:
        self.analysis = analysis
        self._model = model = Regression(survey, analysis, design)
        kind = "linear mixed model" if model.random else f"{model.kind} regression"
        self.title = f"{kind}, {analysis.formula}" + (f", by {analysis.by}" if analysis.by else "")
        self._ignores_design = model.random and survey.spec.survey not in (None, SurveyDesign())
        columns = model.columns + ([survey.column(analysis.by)] if analysis.by else [])
        self._complete = not any(column.missing.any() for column in columns)
        self._attempts: list[tuple[Domain, list[Attempt]]] = [(domain, []) for domain in domains]

    def add(self, fill: Fill) -> None:
        for domain, attempts in self._attempts:
            if not self._complete:
                attempts.append(self._model.attempt(fill, domain, attempts[0].fit if attempts else None))
            elif not attempts:  # known to be the same in any number of imputations
                attempts += [self._model.attempt(fill, domain)] * 2

    def finish(self, findings: Findings) -> None:
        analysis, model = self.analysis, self._model
        if model.outcome.event is not None:
            findings.note(analysis, f"the event is {model.outcome.factor.label} = {model.outcome.event}.")
        first_levels = (f"{f.label}[{f.levels[f.reference]}]" for f in model.fixed.factors if f.levels)
        if references := [level for level in first_levels if level not in model.fixed.names]:
            verb = "level is" if len(references) == 1 else "levels are"
            findings.note(analysis, f"the reference {verb} {listed(references, 20)}.")
        if self._ignores_design:
            findings.warn(analysis, "a mixed model does not use the survey's weights, strata or PSUs.")
        for domain, attempts in self._attempts:
            available = attempts[0] if self._complete else model.attempt({}, domain, attempts[0].fit)
            _Pooling(model, domain, attempts, available, findings).run()


@dataclass
class _Pooling:
    """The fits of one domain."""

    model: Regression
    domain: Domain
    attempts: list[Attempt]
    available: Attempt
    findings: Findings

    def __post_init__(self) -> None:
        self.terms = self.model.fixed.names
        self.fits = [attempt.fit for attempt in self.attempts if attempt.fit]

    def run(self) -> None:
        available = self.available
        # An empty domain says nothing about the coefficients; any other failure may, so it spoils the pool.
        failed = [attempt for attempt in self.attempts if not attempt.fit and (attempt.n or not self.fits)]
        if failed:
            self.warn(f"no estimates{self.how_often(len(failed))}, because {failed[0].failure}.")
            self.add(self.terms, _available_numbers(available.fit))
            return
        if empty := len(self.attempts) - len(self.fits):
            self.warn(f"there are no rows{self.how_often(empty)}; it is pooled over the others.")
        estimates, df = self.comparable_estimates(), self.complete_df()
        pooled = pool(estimates, np.array([fit.variances for fit in self.fits]), df)
        self.add(self.terms, pooled_numbers(pooled) | _available_numbers(available.fit))
        if self.findings.gaps_known:
            self.check_available(available, pooled.estimate)
        self.add_joint_tests(estimates, df)
        if self.model.random:
            self.add_variances(self.model.random.names, available.fit)

    def add(self, terms: list[str], numbers: dict[str, np.ndarray | float]) -> None:
        counts = row_counts([attempt.n for attempt in self.attempts], self.available.n)
        self.findings.rows.append(Rows(self.model.analysis.name, terms, self.domain.label, numbers | counts))

    def warn(self, text: str) -> None:
        self.findings.warn(self.model.analysis, text, self.domain.where)

    def how_often(self, count: int) -> str:
        return "" if count == len(self.attempts) else f" in {count} of {len(self.attempts)} imputations"

    def named(self, columns: list[int] | tuple[int, ...]) -> str:
        return listed([self.terms[column] for column in columns])

    def comparable_estimates(self) -> np.ndarray:
        """(m, p), with NaN wherever a coefficient is unknown or differs in meaning from the other fits'."""
        estimates = np.array([fit.coefficients for fit in self.fits])
        if separated := sorted({column for fit in self.fits for column in fit.separated}):
            estimates[:, separated] = np.nan  # to pool only the finite ones would pull them towards zero
            count = sum(bool(fit.separated) for fit in self.fits)
            self.warn(
                f"separation{self.how_often(count)}: some rows' outcome is predicted perfectly, so there "
                f"is no finite estimate of {self.named(separated)}. Merge rare levels, or drop the term."
            )
        causes: dict[tuple[tuple[int, ...], int], list[int]] = {}
        for column in sorted({column for fit in self.fits for column in fit.aliased}):
            affected = [at for at, fit in enumerate(self.fits) if column in fit.aliased]
            causes.setdefault((self.fits[affected[0]].aliased[column], len(affected)), []).append(column)
            if len(affected) < len(self.fits):
                for at in affected:  # there, its partners have absorbed its effect
                    estimates[at, list(self.fits[at].aliased[column])] = np.nan
        for (partners, count), columns in causes.items():
            cause = f"is collinear with {self.named(partners)}" if partners else "is 0 on every row"
            outcome = (
                "so it has no estimate" if count == len(self.fits) else "so it is pooled over the others"
            )
            self.warn(f"{self.named(columns)} {cause}{self.how_often(count)}, {outcome}.")
        return estimates

    def complete_df(self) -> np.ndarray:
        df = np.fmin.reduce([fit.df for fit in self.fits], axis=0)
        if (df < 1).any():
            self.warn(
                "there are more coefficients than the clusters or PSUs can support. The intervals use 1 "
                "degree of freedom, and are wide; drop some terms."
            )
        return np.maximum(df, 1)

    def check_available(self, available: Attempt, pooled: np.ndarray) -> None:
        if available.fit is None:
            reason = f"no available-case estimates, because {available.failure}."
        elif lost := np.flatnonzero(np.isnan(available.fit.coefficients) & ~np.isnan(pooled)).tolist():
            reason = f"the available cases cannot estimate {self.named(lost)} (separation or collinearity)."
        else:
            return
        self.findings.note(self.model.analysis, reason, self.domain.where)

    def add_joint_tests(self, estimates: np.ndarray, df: np.ndarray) -> None:
        for label, columns, fits in self.testable_terms(estimates):
            covariances = np.array([self.fits[at].covariance[np.ix_(columns, columns)] for at in fits])
            try:
                test = joint_test(estimates[np.ix_(fits, columns)], covariances, float(df[columns].min()))
            except np.linalg.LinAlgError:
                self.warn(f"{label} has too many coefficients for a joint test on so few clusters or PSUs.")
                continue
            self.add([f"D1({label})"], test._asdict())

    def testable_terms(self, estimates: np.ndarray) -> Iterator[tuple[str, list[int], list[int]]]:
        """Each term with several coefficients: its label, its columns, and the fits that have them all."""
        for label, span in self.model.fixed.spans.items():
            columns = [column for column in span if not all(column in fit.aliased for fit in self.fits)]
            fits = np.flatnonzero(~np.isnan(estimates[:, columns]).any(axis=1)).tolist()
            if len(columns) > 1 and len(fits) > 1:
                yield label, columns, fits

    def add_variances(self, effects: list[str], available: Coefficients | None) -> None:
        """The variance components, averaged. They get no interval: their distribution is far from normal."""
        group = self.model.group
        pairs = [*((i, i) for i in range(len(effects))), *combinations(range(len(effects)), 2)]
        terms = [
            f"var({effects[i]}|{group})" if i == j else f"cov({effects[i]},{effects[j]}|{group})"
            for i, j in pairs
        ]

        def components(fit: Coefficients) -> list[float]:
            return [*(np.asarray(fit.random_covariance)[pair] for pair in pairs), fit.residual_variance]

        values = np.array([components(fit) for fit in self.fits])
        pooled = pool(values, np.zeros_like(values))
        numbers: dict[str, np.ndarray | float] = {"estimate": pooled.estimate, "mc_error": pooled.mc_error}
        if available:
            numbers["cc_estimate"] = np.array(components(available))
        self.add([*terms, "var(Residual)"], numbers)
        if singular := sum(fit.singular for fit in self.fits):
            self.warn(
                f"the random term ({' + '.join(effects)} | {group}) is singular{self.how_often(singular)}: a "
                "variance is 0 or a correlation is 1. The coefficients hold; a simpler term may do."
            )


def _available_numbers(fit: Coefficients | None) -> dict[str, np.ndarray | float]:
    if fit is None:
        return {}
    reach = t_quantile(np.maximum(fit.df, 1)) * np.sqrt(fit.variances)
    numbers = fit.coefficients, fit.coefficients - reach, fit.coefficients + reach
    return dict(zip(AVAILABLE_CASE_COLUMNS, numbers, strict=True))
