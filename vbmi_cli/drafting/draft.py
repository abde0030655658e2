"""A whole draft: inferred, written, and proved to load against the file that it describes."""

from dataclasses import dataclass

from vbmi_cli.drafting.inference import infer
from vbmi_cli.drafting.spec_text import draft_text
from vbmi_cli.messages import InputError
from vbmi_cli.spec.loading import load_spec, spec_from_document
from vbmi_cli.spec.problems import Origin
from vbmi_cli.spec.schema import Spec
from vbmi_cli.spec.yaml_reading import parse_yaml
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.table import Table


@dataclass(frozen=True)
class Draft:
    text: str
    summary: str
    warnings: list[str]


def starting_spec(config: str | None, cluster: str | None) -> Spec:
    """What the user has said already. `cluster` wins over the file's."""
    spec = load_spec(config) if config is not None else Spec().read_from(Origin(""))
    return spec if cluster is None else load_spec(spec.model_copy(update={"cluster": cluster}))


def draft_spec(table: Table, base: Spec, source: str) -> Draft:
    """`source` is the file's name, for the draft's heading."""
    if base.variables:  # so that a fault in the user's own lines is reported at those lines
        type_survey(table, base)
    inference = infer(table, base)
    if not inference.modelled and not base.variables:
        raise InputError(
            f"{source} has no column that can be modelled. {' '.join(inference.warnings())}".strip()
        )
    text = draft_text(inference, source, table.rows)
    survey = type_survey(table, spec_from_document(parse_yaml(text, "the draft")))
    variables = survey.spec.variables.values()
    with_gaps = sum(column.missing.any() for column in survey.columns.values())
    with_rules = sum(variable.applies_if is not None for variable in variables)
    summary = f"Variables: {len(variables):,}. With gaps: {with_gaps:,}. With a skip rule: {with_rules:,}."
    return Draft(text, summary, [*table.warnings, *inference.warnings(), *survey.warnings])
