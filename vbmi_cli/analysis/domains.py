"""The groups of an analysis's `by` column."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.messages import InputError, shown
from vbmi_cli.spec.analyses import Analysis
from vbmi_cli.survey.data import Column, Fill, Survey

MAX_NUMERIC_GROUPS = 200


@dataclass(frozen=True)
class Domain:
    """The rows where `column` has one value; with no column, every row."""

    column: Column | None = None
    value: float = np.nan
    label: str = ""

    @property
    def where(self) -> str:
        """Words to follow a term in a message."""
        return f" where {self.column.name} is {self.label}" if self.column else ""


def domains_of(survey: Survey, analysis: Analysis) -> list[Domain]:
    """A domain for each level of a category, or for each value that a number takes."""
    if analysis.by is None:
        return [Domain()]
    column = survey.column(analysis.by)
    if column.categorical:
        return [Domain(column, position, level) for position, level in enumerate(column.levels)]
    values = np.unique(column.values[~np.isnan(column.values)])
    if len(values) > MAX_NUMERIC_GROUPS:
        raise InputError(
            f"Analysis {shown(analysis.name)} is by {shown(column.name)}, a number with {len(values):,} "
            f"values. Group by a category, or by a number with at most {MAX_NUMERIC_GROUPS} values."
        )
    return [Domain(column, value, f"{value:.15g}") for value in values]


def falls_between(domains: list[Domain], fill: Fill) -> bool:
    """Whether a numeric `by` column was imputed with a value that no observed row has."""
    column = domains[0].column if domains else None
    if column is None or column.categorical or column.name not in fill:
        return False
    drawn = fill[column.name]
    return not np.isin(drawn[~np.isnan(drawn)], [domain.value for domain in domains]).all()
