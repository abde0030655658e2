"""A study whose population is the user's own file."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from vbmi_cli.analysis.summary import summarize
from vbmi_cli.imputation.plan import make_plan
from vbmi_cli.messages import InputError, Notice, listed, notice_of
from vbmi_cli.parallel.resources import jobs_that_fit
from vbmi_cli.simulation.imputing import impute_survey
from vbmi_cli.simulation.own_data.masking import make_masker
from vbmi_cli.simulation.own_data.resampling import make_resampler
from vbmi_cli.simulation.study import (
    ANALYSES,
    BASELINES,
    MEANS,
    MIRRORS,
    Estimates,
    Interval,
    Quantity,
    random_stream,
    with_baselines,
)
from vbmi_cli.spec.analyses import Analysis
from vbmi_cli.survey.data import Column, Survey

FEWEST_ROWS = 30
POOLED = ["estimate", "conf_low", "conf_high"]
AVAILABLE = ["cc_estimate", "cc_conf_low", "cc_conf_high"]


class OwnDataStudy:
    """Resample the completed file, delete values, and impute. The truth is the completed file's answer."""

    true_coefficients: np.ndarray | None = None

    def __init__(
        self,
        name: str,
        survey: Survey,
        methods: tuple[str, ...],
        m: int,
        rows: int | None = None,
        rate: float | None = None,
    ) -> None:
        self.name, self.m, self.seed, self.methods = name, m, survey.spec.seed, with_baselines(methods)
        self.rows = survey.rows if rows is None else rows
        _check_size(survey, self.rows)
        plan = make_plan(survey)
        jobs_that_fit(1, plan.shared_bytes, plan.bytes_per_job)
        population = complete_once(survey, random_stream(self.seed, 0, "population"))
        self.resampler = make_resampler(population, self.rows)
        self.masker = make_masker(survey, population, rate)
        if not self.masker.losses:
            fix = "Add --missing-rate, such as 0.2." if rate is None else "List more variables in the spec."
            raise InputError(f"No variable has a gap to imitate, so nothing would be deleted. {fix}")
        losing = [column for name, column in survey.columns.items() if name in self.masker.losses]
        groups = {term: group for column in losing for term, group in _mean_terms(column).items()}
        truth = summarize(population, [{}])
        table = _by_quantity(truth.table).dropna(subset="cc_estimate")
        own = table["analysis"] != "means"
        table = pd.concat([table[own], table[~own & table["term"].isin(groups)]])
        means = Analysis(name="means", mean=tuple(column.name for column in losing))
        self.analyses = [one for one in (*survey.spec.analyses, means) if one.name in set(table["analysis"])]
        self.quantities = tuple(
            Quantity(quantity, value, groups.get(quantity, ANALYSES), self.methods)
            for quantity, value in table["cc_estimate"].items()
        )
        self.without_interval = table.index[table["cc_conf_low"].isna()]  # variance components
        self.bytes_per_job = int((plan.shared_bytes + plan.bytes_per_job) * self.rows / survey.rows)
        self.notes: tuple[str, ...] = (_truth_note(survey), *self._sampling_notes(survey, rate))
        about_analyses = [notice for notice in truth.warnings if notice.code in ("analysis", "not_imputed")]
        self.warnings = (*survey.warnings, *plan.warnings, *about_analyses, *_delta_warning(survey))

    def draw(self, rng: np.random.Generator) -> tuple[Survey, Survey]:
        sample = self.resampler.draw(rng)
        return sample, self.masker.mask(sample, rng)

    def estimate(self, method: str, sample: tuple[Survey, Survey], rng: np.random.Generator) -> Estimates:
        survey = sample[0] if method == "complete" else sample[1]
        fills = [{}] if method in BASELINES else impute_survey(survey, method, self.m, rng)
        found = Estimates()
        for analysis in self.analyses:
            try:
                summary = summarize(survey, fills, [analysis])
            except InputError as error:  # this sample lacks something that the analysis needs
                found.failure = str(error)
                continue
            table = _by_quantity(summary.table)[AVAILABLE if method in BASELINES else POOLED]
            whole = table.notna().all(axis=1) | table.index.isin(self.without_interval)
            found.values |= {name: Interval(*values) for name, *values in table[whole].itertuples()}
            found.failure = next((str(n) for n in summary.warnings if n.code == "analysis"), found.failure)
        return found

    def _sampling_notes(self, survey: Survey, rate: float | None) -> Iterator[str]:
        yield (
            f"Each replicate draws {self.resampler.unit_name} with replacement, about {self.rows:,} rows."
            " `complete` is that sample before deletion: its coverage is the one to match."
        )
        if survey.replicates is not None:
            yield "The replicate weights do not fit a new sample, so its standard errors go without them."
        count, drivers = len(self.masker.losses), list(self.masker.mechanism.drivers)
        amount = "in the file's own patterns and rates" if rate is None else f"at a rate of {100 * rate:g}%"
        cause = f"at random given {listed(drivers)}" if drivers else "completely at random"
        if any(survey.columns[name].missing.any() for name in drivers):
            cause += " (kept complete, as no variable is)"
        yield f"{count:,} of {len(survey.columns):,} variables then lose values {amount}, {cause}."


def complete_once(survey: Survey, rng: np.random.Generator) -> Survey:
    """The survey with its gaps filled by one default imputation, as if they had been observed."""
    fill = impute_survey(survey, "default", 1, rng)[0]
    no_gaps = np.zeros(survey.rows, dtype=bool)
    filled = {name: survey.columns[name] for name in fill}
    filled = {
        name: replace(c, values=c.completed(fill), missing=no_gaps, coded=None) for name, c in filled.items()
    }
    return replace(survey, columns=survey.columns | filled)


def _check_size(survey: Survey, rows: int) -> None:
    if survey.rows < FEWEST_ROWS:
        raise InputError(f"The file has {survey.rows} rows, and a population needs {FEWEST_ROWS} or more.")
    if not FEWEST_ROWS <= rows <= survey.rows:
        raise InputError(
            f"--rows {rows} is out of range. Give {FEWEST_ROWS} to {survey.rows}, the file's rows."
        )


def _by_quantity(table: pd.DataFrame) -> pd.DataFrame:
    """A summary indexed by names such as `income`, `need: age` and `by_sex: income (group 2)`."""
    rows = zip(table["analysis"], table["term"], table["group"], strict=True)
    names = [
        (term if analysis == "means" else f"{analysis}: {term}") + (f" (group {group})" if group else "")
        for analysis, term, group in rows
    ]
    return table.set_axis(names)


def _mean_terms(column: Column) -> dict[str, str]:
    """A variable's terms in the `means` analysis, each with its group."""
    terms = [f"{column.name}[{level}]" for level in column.levels] or [column.name]
    return dict.fromkeys(terms, MEANS) | ({terms[1]: MIRRORS} if len(terms) == 2 else {})


def _truth_note(survey: Survey) -> str:
    gaps = sum(column.missing.sum() for column in survey.columns.values())
    note = f"The truth is each analysis's answer on the whole file ({survey.rows:,} rows)"
    if not gaps:
        return f"{note}, which has no gaps."
    cells = sum(np.sum(~column.not_applicable) for column in survey.columns.values())
    return (
        f"{note}, with its {gaps:,} gaps ({gaps / cells:.1%} of the cells) filled once by the default preset."
        " The larger that share, the more the test favours that preset."
    )


def _delta_warning(survey: Survey) -> list[Notice]:
    shifted = [name for name, variable in survey.spec.variables.items() if variable.delta]
    return notice_of("delta", shifted, "Deletion here is at random, so the `delta` of {} will show as bias.")
