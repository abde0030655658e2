"""The pooled table, and the pieces that each analysis adds to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vbmi_cli.analysis.pooling import Pooled
from vbmi_cli.messages import Notice, printable
from vbmi_cli.messages import listed as listed
from vbmi_cli.spec.analyses import Analysis

POOLED_COLUMNS = (
    *("estimate", "std_error", "conf_low", "conf_high", "statistic", "df", "p_value"),
    *("riv", "lambda", "fmi", "mc_error"),
)
AVAILABLE_CASE_COLUMNS = ("cc_estimate", "cc_conf_low", "cc_conf_high")
NUMBER_COLUMNS = (*POOLED_COLUMNS, "n", "missing_rate", *AVAILABLE_CASE_COLUMNS)
COLUMNS = ("analysis", "term", "group", *NUMBER_COLUMNS)


@dataclass(frozen=True)
class Summary:
    table: pd.DataFrame  # COLUMNS; `group` is "" outside an analysis with `by`
    warnings: tuple[Notice, ...] = ()  # a number is absent, or should not be taken at face value
    notes: tuple[str, ...] = ()  # how to read the table: events, references, the variance, more imputations
    titles: dict[str, str] = field(default_factory=dict)  # what each analysis is, in a line


@dataclass(frozen=True)
class Rows:
    """Some terms of one analysis in one group. A column left out of `numbers` is empty."""

    analysis: str
    terms: Sequence[str]
    group: str
    numbers: dict[str, np.ndarray | float]


@dataclass
class Findings:
    """What the analyses have to say, collected as each is pooled."""

    gaps_known: bool
    rows: list[Rows] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, analysis: Analysis, text: str, where: str = "", code: str = "analysis") -> None:
        text = printable(f"Analysis {analysis.name}{where}: {text}")
        self.warnings.append(Notice(code, analysis.columns, text))

    def note(self, analysis: Analysis, text: str, where: str = "") -> None:
        self.notes.append(printable(f"Analysis {analysis.name}{where}: {text}"))

    def table(self) -> pd.DataFrame:
        numbers = {
            name: np.hstack([[], *(np.full(len(r.terms), r.numbers.get(name, np.nan)) for r in self.rows)])
            for name in NUMBER_COLUMNS
        }
        for column in () if self.gaps_known else ("missing_rate", *AVAILABLE_CASE_COLUMNS):
            numbers[column][:] = np.nan
        return pd.DataFrame(
            {
                "analysis": [rows.analysis for rows in self.rows for _ in rows.terms],
                "term": [term for rows in self.rows for term in rows.terms],
                "group": [rows.group for rows in self.rows for _ in rows.terms],
                **numbers,
                "n": np.rint(numbers["n"]).astype(np.int64),
            }
        )


def pooled_numbers(pooled: Pooled) -> dict[str, np.ndarray | float]:
    return {name: getattr(pooled, "lambda_" if name == "lambda" else name) for name in POOLED_COLUMNS}


def row_counts(used: Sequence[int], available: int) -> dict[str, np.ndarray | float]:
    """The rows used, averaged over imputations, and the share of them that had an imputed cell."""
    n = float(np.mean(used))
    return {"n": n, "missing_rate": 1 - available / n if n else np.nan}
