"""From a job to all that imputing needs, with every check of the input on the way. Writes nothing."""

from dataclasses import dataclass

from vbmi_cli.imputation.plan import Plan, make_plan
from vbmi_cli.intake import checked_new_rows, checked_survey
from vbmi_cli.parallel.resources import jobs_that_fit
from vbmi_cli.parallel.versions import engine_fingerprint, installed_versions
from vbmi_cli.runs.earlier_run import read_earlier
from vbmi_cli.runs.job import Job
from vbmi_cli.runs.manifest import InputRecord, Manifest, UnfilledRecord, warning_fields
from vbmi_cli.runs.memory import (
    Memory,
    PackedSurvey,
    check_memory_to_read,
    check_memory_to_type,
    estimate_memory,
)
from vbmi_cli.survey.created import with_created_columns
from vbmi_cli.survey.data import Survey
from vbmi_cli.survey.design_groups import modelled_groups
from vbmi_cli.survey.earlier import Earlier
from vbmi_cli.survey.gaps import IGNORED, UNLISTED, unfilled_cells
from vbmi_cli.tables.reading import read_table
from vbmi_cli.tables.table import Table
from vbmi_cli.writing.writer import Writer, output_format


@dataclass(frozen=True)
class Prepared:
    table: Table
    survey: PackedSurvey
    plan: Plan
    writer: Writer
    manifest: Manifest
    memory: Memory
    jobs: int  # as many of those asked for as fit in memory
    earlier: Earlier | None


def read_survey(job: Job) -> tuple[Table, Survey]:
    table = _read(job)
    survey = checked_survey(table, job.spec)
    return with_created_columns(table, survey), survey


def _read(job: Job) -> Table:
    job.check_spec()
    check_memory_to_read(job.source.files)
    table = read_table(job.source.location, job.spec.input, data=job.source.data)
    job.source.check_unchanged()
    check_memory_to_type(table, job.spec)
    return table


def prepare(job: Job, m: int, jobs: int) -> Prepared:
    earlier = None
    if job.using:
        check_memory_to_read(job.using.files[:1])
        table, earlier = _read(job), read_earlier(job.using)
        survey, planned = checked_new_rows(table, job.spec, earlier)
        table = with_created_columns(table, survey)
    else:
        table, survey = read_survey(job)
        planned = survey
    plan = make_plan(planned)
    file_format = output_format(table, job.format)
    writer = Writer(table, survey, file_format, job.flags)
    memory = estimate_memory(table, plan)
    jobs = jobs_that_fit(jobs, memory.shared, memory.per_job)
    warnings = (*survey.warnings, *plan.warnings, *writer.warnings)
    resolved, output_spec = (
        each.model_dump(mode="json", exclude_none=True) for each in (survey.spec, writer.read_back_spec)
    )
    unfilled = unfilled_cells(table, survey)
    manifest = Manifest(
        versions=installed_versions(),
        engine=engine_fingerprint(),
        input=InputRecord(
            name=job.source.name,
            sha256=job.source.sha256,
            rows=table.rows,
            columns=len(table.names) - len(survey.created),
            default_format=output_format(table, None),
        ),
        seed=job.spec.seed,
        m=m,
        format=file_format,
        sweeps=plan.sweeps,
        modelled_groups=modelled_groups(planned),
        **warning_fields(warnings),
        not_imputed={each.column: each.cells for each in unfilled if each.reason in (UNLISTED, IGNORED)},
        unfilled=[UnfilledRecord(**each._asdict()) for each in unfilled],
        created=list(survey.created),
        added_rows=survey.added.count if survey.added else 0,
        flags=writer.flags if job.flags else None,
        using=job.using_record,
        given_spec=job.given_spec,
        spec=resolved,
        output_spec=None if output_spec == resolved else output_spec,
    )
    return Prepared(table, PackedSurvey(survey), plan, writer, manifest, memory, jobs, earlier)
