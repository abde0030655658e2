"""A spec from a file or a mapping, checked as far as it can be without the data."""

import os
from collections.abc import Mapping
from typing import Any

from vbmi_cli.messages import InputError
from vbmi_cli.spec.analyses import Analysis
from vbmi_cli.spec.checks import analysis_problems, find_problems
from vbmi_cli.spec.fields import as_tuple
from vbmi_cli.spec.problems import SpecFault
from vbmi_cli.spec.schema import Spec, VariableSpec
from vbmi_cli.spec.validation import try_validate
from vbmi_cli.spec.yaml_reading import Document, read_yaml


def load_spec(source: str | os.PathLike[str] | Mapping[str, Any] | Spec) -> Spec:
    """Read a spec from a YAML file or a mapping. An InputError lists all its problems, with their lines."""
    if isinstance(source, Spec):
        return spec_from_document(Document(source, source.origin))
    if isinstance(source, Mapping):
        return spec_from_document(Document(source))
    if isinstance(source, str | os.PathLike):
        return spec_from_document(read_yaml(source))
    raise InputError(f"A spec is the path of a YAML file or a mapping, not a {type(source).__name__}.")


def spec_from_document(document: Document) -> Spec:
    if not isinstance(document.data, Mapping | Spec):
        fault = "is empty" if document.data is None else "is not a spec: it has no `key: value` lines"
        raise InputError(f"{document.origin.name} {fault}. `vbmi init INPUT` drafts a spec from the data.")
    spec, problems = try_validate(Spec, document.data)
    problems += document.problems
    problems += _problems_in_sound_parts(dict(document.data)) if spec is None else find_problems(spec)
    if spec is None or problems:
        raise document.origin.error(problems)
    return spec.read_from(document.origin)


def _problems_in_sound_parts(data: dict[str, Any]) -> list[SpecFault]:
    """Check what did pass the schema, so that one round of edits mends everything."""
    sound = {key: value for key, value in data.items() if try_validate(Spec, {key: value})[0] is not None}
    if "cluster" in data:
        sound.setdefault("cluster", "")  # wrong, but not absent
    if isinstance(data.get("variables"), Mapping):
        variables = {str(name): _sound_variable(entry) for name, entry in data["variables"].items()}
        sound["variables"] = {name: variable for name, variable in variables.items() if variable}
    analyses = (try_validate(Analysis, entry)[0] for entry in as_tuple(data.get("analyses")))
    return [
        *find_problems(Spec.model_validate(sound | {"analyses": ()})),
        *analysis_problems((position, entry) for position, entry in enumerate(analyses) if entry),
    ]


def _sound_variable(entry: Any) -> VariableSpec | None:
    variable, problems = try_validate(VariableSpec, entry)
    if variable is None and isinstance(entry, Mapping):
        faulty = {problem.path[0] for problem in problems}
        variable, _ = try_validate(VariableSpec, {key: entry[key] for key in entry if key not in faulty})
    return variable
