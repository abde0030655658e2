"""The spec's column names matched to the file's."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from vbmi_cli.messages import InputError, printable, shown, suggestion
from vbmi_cli.spec.checks import find_problems
from vbmi_cli.spec.fields import Section
from vbmi_cli.spec.language.expressions import parse_expression
from vbmi_cli.spec.language.formulas import parse_formula
from vbmi_cli.spec.language.tokens import rename_columns
from vbmi_cli.spec.problems import MOST_PROBLEMS_SHOWN, KeyPath, SpecFault
from vbmi_cli.spec.schema import RULE_KEYS, Spec

SomeSection = TypeVar("SomeSection", bound=Section)


def named_columns(spec: Spec) -> list[str]:
    """Every column that the spec names anywhere, once each."""
    return list(dict.fromkeys(name for _, name in _mentions(spec)))


def match_columns(spec: Spec, names: Sequence[str]) -> Spec:
    """The spec with each column spelled as in `names`.

    A name matches exactly, or else the one column that differs from it only in case, padding or the
    encoding of its accents.
    """
    if spec.survey:
        try:
            spec = spec.model_copy(update={"survey": spec.survey.for_file(names)})
        except InputError as error:
            raise spec.origin.error([SpecFault(("survey", "replicates", "columns"), str(error))]) from None
    exact = set(names)
    inexact = [(path, name) for path, name in _mentions(spec) if name not in exact]
    if not inexact:
        return spec
    alike = defaultdict(list)
    for name in names:
        alike[_folded(name)].append(name)
    unmatched = [(path, name) for path, name in inexact if len(alike[_folded(name)]) != 1]
    if unmatched:
        # The search for a near name is slow, and only the first problems are shown.
        unmatched.sort(key=lambda mention: spec.origin.line(SpecFault(mention[0], "")))
        raise spec.origin.error(
            SpecFault(
                path, _mismatch(path, name, alike[_folded(name)], names if at < MOST_PROBLEMS_SHOWN else ())
            )
            for at, (path, name) in enumerate(unmatched)
        )
    return _respelled(spec, lambda name: name if name in exact else alike[_folded(name)][0])


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _mismatch(path: KeyPath, name: str, alike: list[str], names: Sequence[str]) -> str:
    if alike:
        return f"{shown(name)} could be {printable(' or '.join(alike))}. Spell it as the file does."
    quoting = " If it is a level, put it in quotes." if len(path) == 3 and path[-1] in RULE_KEYS else ""
    return f"the file has no column {shown(name)}. {suggestion(name, names, most_listed=8)}{quoting}"


def _mentions(spec: Spec) -> Iterator[tuple[KeyPath, str]]:
    yield from _mentions_in(spec, ())
    if spec.survey:
        yield from _mentions_in(spec.survey, ("survey",))
        yield from ((("survey", "replicates", "columns"), name) for name in spec.survey.replicate_columns)
    for name, variable in spec.variables.items():
        yield ("variables", name), name
        yield from _mentions_in(variable, ("variables", name))
    for position, analysis in enumerate(spec.analyses):
        yield from _mentions_in(analysis, ("analyses", position))


def _mentions_in(section: Section, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    for key in (*section.COLUMN_KEYS, *section.CODE_KEYS):
        value = getattr(section, key)
        if isinstance(value, tuple):
            yield from (((*path, key, position), name) for position, name in enumerate(value))
        elif value is not None and key in section.CODE_KEYS:
            parsed = parse_formula(value) if key == "formula" else parse_expression(value)
            yield from (((*path, key), name) for name in parsed.columns)
        elif value is not None:
            yield (*path, key), value


def _respelled(spec: Spec, respell: Callable[[str], str]) -> Spec:
    problems = []
    written: dict[str, str] = {}
    for name in spec.variables:
        if (first := written.setdefault(respell(name), name)) != name:
            problems.append(
                SpecFault(("variables", name), f"is the same column as {shown(first)}. Keep one.")
            )
    respelled = _section_respelled(spec, respell).model_copy(
        update={
            "survey": spec.survey and _section_respelled(spec.survey, respell),
            "variables": {
                new: _section_respelled(spec.variables[old], respell) for new, old in written.items()
            },
            "analyses": tuple(_section_respelled(analysis, respell) for analysis in spec.analyses),
        }
    )
    # Two spellings of one column can hide a clash, such as a cycle, from the checks made at loading.
    for path, text, _ in find_problems(respelled):
        as_written = ("variables", written[str(path[1])], *path[2:]) if path[0] == "variables" else path
        problems.append(SpecFault(as_written, text))
    if problems:
        raise spec.origin.error(problems)
    return respelled


def _section_respelled(section: SomeSection, respell: Callable[[str], str]) -> SomeSection:
    update: dict[str, Any] = {}
    for key in (*section.COLUMN_KEYS, *section.CODE_KEYS):
        value = getattr(section, key)
        if isinstance(value, tuple):
            update[key] = tuple(dict.fromkeys(map(respell, value)))
        elif value is not None:
            update[key] = rename_columns(value, respell) if key in section.CODE_KEYS else respell(value)
    return section.model_copy(update=update)
