"""The keys that say what to estimate, and under which sampling design."""

from collections.abc import Iterator, Sequence
from typing import Literal

from pydantic import Field

from vbmi_cli.messages import InputError, shown
from vbmi_cli.spec.fields import Names, Section, Text, as_tuple
from vbmi_cli.spec.language.formulas import parse_formula

Family = Literal["gaussian", "binomial", "poisson"]


class SurveyDesign(Section):
    """The sampling design, for standard errors. An empty one means independent rows."""

    COLUMN_KEYS = ("weight", "strata", "psu")

    weight: Text | None = Field(default=None, description="The column of sampling weights.")
    strata: Names = Field(default=(), description="The columns that together identify a stratum.")
    psu: Text | None = Field(default=None, description="The column of primary sampling units, within strata.")

    @property
    def replicate_columns(self) -> tuple[str, ...]:
        return ()

    def for_file(self, names: Sequence[str]) -> "SurveyDesign":
        """With the replicate weights listed as a file with these columns spells them."""
        return self


class Analysis(Section):
    """An estimate to pool: means or a regression."""

    COLUMN_KEYS = ("mean", "by")
    CODE_KEYS = ("formula",)

    name: Text = Field(description="Its name in the pooled table.")
    mean: Names = Field(default=(), description="Columns whose means or shares are estimated.")
    by: Text | None = Field(default=None, description="A column whose values are domains, estimated apart.")
    formula: Text | None = Field(default=None, description="A regression, such as y ~ age + (1 | school).")
    family: Family | None = Field(
        default=None, description="If omitted, binomial for a binary outcome and gaussian otherwise."
    )

    @property
    def described(self) -> tuple[str, ...]:
        """The columns that are summarised one at a time."""
        return self.mean

    @property
    def groups(self) -> tuple[str, ...]:
        """The `by` columns."""
        return as_tuple(self.by)

    @property
    def selectors(self) -> tuple[str, ...]:
        """The columns that decide which rows are analysed."""
        return ()

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that it reads."""
        in_formula = parse_formula(self.formula).columns if self.formula else ()
        return tuple(dict.fromkeys((*self.described, *in_formula, *self.groups, *self.selectors)))


def analysis_faults(analysis: Analysis, taken: set[str]) -> Iterator[tuple[str, str]]:
    if not analysis.name.strip():
        yield "name", "is empty. Give the analysis a name."
    elif analysis.name in taken:
        owner = "the table of all means" if analysis.name == "means" else "an earlier analysis"
        yield "name", f"{shown(analysis.name)} is the name of {owner}. Choose another."
    if analysis.formula is None:
        if not analysis.mean:
            yield "name", f"{shown(analysis.name)} has nothing to estimate. Give it a `mean` or a `formula`."
        if analysis.family:
            yield "family", "goes with a `formula`. Add one, or remove the family."
        return
    if analysis.mean:
        yield "mean", "an analysis has a `mean` or a `formula`, not both. Make it two analyses."
    try:
        parse_formula(analysis.formula)
    except InputError as error:
        yield "formula", str(error)
