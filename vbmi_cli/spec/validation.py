"""A YAML document checked against a pydantic model, with pydantic's errors put in a user's words."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from vbmi_cli.messages import shown, suggestion
from vbmi_cli.spec.problems import KeyPath, SpecFault
from vbmi_cli.spec.yaml_reading import Document

Model = TypeVar("Model", bound=BaseModel)

_EXPECTED = {
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "a single name or text",
    "tuple": "a list",
    "list": "a list",
    "dict": "lines of the form `key: value`",
    "model": "lines of the form `key: value`",
}


def validate(model: type[Model], document: Document) -> Model:
    """The document as a `model`, or an InputError with all its problems and their lines."""
    value, problems = try_validate(model, document.data)
    if value is None or document.problems:
        raise document.origin.error([*document.problems, *problems])
    return value


def try_validate(model: type[Model], data: Any) -> tuple[Model | None, list[SpecFault]]:
    try:
        return model.model_validate(data), []
    except ValidationError as error:
        return None, [SpecFault(tuple(detail["loc"]), _explain(detail, model)) for detail in error.errors()]


def _explain(detail: Any, model: type[BaseModel]) -> str:
    kind, found, path = detail["type"], detail["input"], detail["loc"]
    if kind in ("extra_forbidden", "invalid_key"):
        key = str(path[-1])
        if re.search(r":\S", key):
            return "unknown key. Put a space after the colon."
        return f"unknown key. {suggestion(key, _section_at(model, path[:-1]).model_fields)}"
    if kind == "missing":
        field = _section_at(model, path[:-1]).model_fields.get(path[-1])
        choices = [choice for choice in get_args(field and field.annotation) if isinstance(choice, str)]
        return f"is required. Give one of {', '.join(choices)}." if choices else "is required. Add it."
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", detail["ctx"]["expected"])
        if choices and all(choice[0].isalpha() for choice in choices):
            return f"{shown(found)} is not a choice here. {suggestion(str(found), choices)}"
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return f"expected {expected}, found {shown(found)}."
    return f"{detail['msg'].removeprefix('Input ')}; found {shown(found)}."


def _section_at(model: type[BaseModel], path: KeyPath) -> type[BaseModel]:
    """The model that the keys under `path` belong to."""
    keys = iter(path)
    for key in keys:
        if key not in model.model_fields:
            continue  # a position in a list
        annotation = model.model_fields[str(key)].annotation
        if getattr(annotation, "__origin__", None) is dict:
            next(keys, None)  # a name of the user's, which may look like a key
        model = next(_models_in(annotation), model)
    return model


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
