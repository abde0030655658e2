"""The one path from a table to a survey that is fit to impute."""

from dataclasses import replace

from vbmi_cli.analysis.summary import check_analyses
from vbmi_cli.spec.schema import Spec
from vbmi_cli.survey.data import Survey
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.table import Table


def checked_survey(table: Table, spec: Spec) -> Survey:
    """Infer, type and check. The survey has the warnings of every step, the reading included."""
    guesses: list[str] = []
    if spec.other_columns == "infer":  # few runs need the drafting package, which takes a while to load
        from vbmi_cli.drafting.inference import infer_other_columns

        spec, guesses = infer_other_columns(table, spec)
    survey = type_survey(table, spec)
    check_analyses(survey)
    return replace(survey, warnings=(*table.warnings, *guesses, *survey.warnings))
