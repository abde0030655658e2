"""An analysis of means and shares, taken through the imputations."""

from collections import defaultdict

import numpy as np
from scipy import special

from vbmi_cli.analysis.domains import Domain
from vbmi_cli.analysis.estimators.means import MeanEstimator, Means
from vbmi_cli.analysis.findings import Findings, Rows, pooled_numbers, row_counts
from vbmi_cli.analysis.pooling import UPPER_TAIL, pool, t_quantile
from vbmi_cli.analysis.sampling import SamplingDesign
from vbmi_cli.messages import listed
from vbmi_cli.spec.analyses import Analysis
from vbmi_cli.survey.data import Column, Fill, Survey


class PooledMeans:
    def __init__(
        self, survey: Survey, analysis: Analysis, domains: list[Domain], design: SamplingDesign | None
    ) -> None:
        self.analysis = analysis
        self.title = "means and shares" + (f" by {analysis.by}" if analysis.by else "")
        columns = [survey.column(name) for name in analysis.mean]
        self._cells = [_Cell(column, domain, design) for column in columns for domain in domains]

    def add(self, fill: Fill) -> None:
        for cell in self._cells:
            cell.add(fill)

    def finish(self, findings: Findings) -> None:
        troubled = defaultdict(list)
        for cell in self._cells:
            findings.rows.append(cell.pooled(self.analysis.name))
            if trouble := cell.trouble():
                troubled[trouble].append(cell.column.name + cell.domain.where)
        for trouble, names in troubled.items():
            findings.warn(self.analysis, trouble.format(listed(names)))


class _Cell:
    """One column in one domain."""

    def __init__(self, column: Column, domain: Domain, design: SamplingDesign | None) -> None:
        self.column, self.domain = column, domain
        values, changing = column.values, column.missing
        if by := domain.column:
            inside = by.values == domain.value
            values = np.where(inside, values, np.nan)
            changing = (inside & column.missing) | (by.missing & ~column.not_applicable)
        rows = np.flatnonzero(changing)
        self._estimator = MeanEstimator(values, len(column.levels), rows, design)
        self._values = _Cells(column, rows)
        self._groups = _Cells(by, rows) if by else None
        self._complete = len(rows) == 0
        self._available = self._estimator.estimate()
        self._draws: list[Means] = []

    def add(self, fill: Fill) -> None:
        if self._complete:
            self._draws = [self._available] * 2  # known to be the same in any number of imputations
            return
        values = self._values.completed(fill)
        if self._groups:
            values[self._groups.completed(fill) != self.domain.value] = np.nan
        self._draws.append(self._estimator.estimate(values))

    def pooled(self, analysis: str) -> Rows:
        draws, available, column = self._draws, self._available, self.column
        df = [draw.df for draw in draws if not np.isnan(draw.df)]
        pooled = pool(
            np.array([draw.estimates for draw in draws]),
            np.array([draw.variances for draw in draws]),
            min(df, default=np.nan),
        )
        numbers = pooled_numbers(pooled) | row_counts([draw.n for draw in draws], available.n)
        numbers["conf_low"], numbers["conf_high"] = self._interval(
            pooled.estimate, pooled.std_error, pooled.df, float(numbers["n"])
        )
        numbers["cc_estimate"] = available.estimates
        numbers["cc_conf_low"], numbers["cc_conf_high"] = self._interval(
            available.estimates, np.sqrt(available.variances), available.df, available.n
        )
        terms = [f"{column.name}[{level}]" for level in column.levels] or [column.name]
        return Rows(analysis, terms, self.domain.label, numbers)

    def trouble(self) -> str | None:
        """A warning, with a place for the names of the cells that share it."""
        filled = [draw for draw in self._draws if draw.n]
        if not filled:
            return "no row has a value of {}, so the estimate is empty."
        if any(np.isnan(draw.df) for draw in filled):
            return "the rows of {} are one row, cluster or PSU, so the standard error is empty."
        if len(filled) < len(self._draws):
            return "some imputations have no row for {}; it is pooled over the others."
        return None

    def _interval(
        self, estimate: np.ndarray, std_error: np.ndarray, df: np.ndarray | float, n: float
    ) -> tuple[np.ndarray, np.ndarray]:
        reach = t_quantile(df) * std_error
        if self.column.levels:
            return _share_interval(estimate, reach, n)
        return estimate - reach, estimate + reach


def _share_interval(share: np.ndarray, reach: np.ndarray, n: float) -> tuple[np.ndarray, np.ndarray]:
    """expit(logit(p) -+ reach / (p (1 - p))). A share of 0 or 1 gets the exact binomial limit instead."""
    none, every = share <= 0, share >= 1 - 1e-13
    inner = np.where(none | every, 0.5, share)
    centre, width = special.logit(inner), reach / (inner * (1 - inner))
    exact = (1 - UPPER_TAIL) ** (1 / max(n, 1))
    low = np.where(none, 0.0, np.where(every, exact, special.expit(centre - width)))
    high = np.where(none, 1 - exact, np.where(every, 1.0, special.expit(centre + width)))
    return np.where(np.isnan(reach), np.nan, low), np.where(np.isnan(reach), np.nan, high)


class _Cells:
    """A column on a few of its rows, to be completed without touching the others."""

    def __init__(self, column: Column, rows: np.ndarray) -> None:
        self._name = column.name
        self._values = column.values[rows]
        self._gaps = column.missing[rows]
        self._places = np.searchsorted(np.flatnonzero(column.missing), rows[self._gaps])

    def completed(self, fill: Fill) -> np.ndarray:
        values = self._values.copy()
        if self._name in fill:
            values[self._gaps] = fill[self._name][self._places]
        return values
