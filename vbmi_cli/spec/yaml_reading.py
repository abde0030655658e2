"""YAML read as it is written: `yes`, `on` and `01` stay text, and every value keeps its line."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import yaml

from vbmi_cli.messages import InputError, printable, shown
from vbmi_cli.spec.limits import MAX_SPEC_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from vbmi_cli.spec.problems import KeyPath, Origin, SpecFault

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]+)?")
_INDENT = re.compile(r"^[ \t\xa0]+(?=[^\s#])", re.MULTILINE)
_LEADING_SPACE = re.compile(r"^[ \t\xa0]*(-[ \t\xa0])?([\w.]+:\xa0)?", re.MULTILINE)
_UNDECODED = "\U0010fffd"  # a private-use character, which the parser accepts and no survey holds
_PLAIN_TAGS = {None, "!"} | {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map")}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Document:
    """Plain dicts, lists and scalars, with where they came from."""

    data: Any
    origin: Origin = field(default_factory=Origin)
    problems: tuple[SpecFault, ...] = ()  # those that did not stop the reading, such as a repeated key


def read_yaml(path: str | os.PathLike[str]) -> Document:
    """Read a YAML file, or standard input for "-"."""
    name = "standard input" if path == "-" else printable(os.fspath(path))
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(MAX_SPEC_BYTES + 1)
        else:
            with open(path, "rb") as file:
                raw = file.read(MAX_SPEC_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Give the path of a YAML file.") from None
    if len(raw) > MAX_SPEC_BYTES:
        raise InputError(
            f"{name} is over {MAX_SPEC_BYTES:,} bytes, the limit for a spec. Is it the data file?"
        )
    return parse_yaml(_decode(raw), name)


def parse_yaml(text: str, name: str = "spec") -> Document:
    text = _indent_with_spaces(re.sub(r"\r+\n?", "\n", text).rstrip("\x1a"), name)
    builder = _Builder(yaml.parse(text, Loader=_LOADER), name)
    try:
        data = builder.document()
    except yaml.MarkedYAMLError as error:
        raise builder.origin.error([_syntax_problem(error, text)]) from None
    except yaml.YAMLError:
        control = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        problem = SpecFault((), "has a control character. Check that this is a YAML text file.", line)
        raise builder.origin.error([problem]) from None
    return Document(data, builder.origin, tuple(builder.problems))


def plain_value(text: str) -> str | int | float | None:
    """What an unquoted scalar means: a number only if that number is written the same way again."""
    if text in ("", "~", "null"):
        return None
    if _NUMBER.fullmatch(text):
        number = float(text) if "." in text else int(text)
        if str(number) == text:
            return number
    return text


def _decode(raw: bytes) -> str:
    """Undecodable bytes are marked: they are harmless in a comment, and refused in a value."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2].count(0) == 1:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        return (
            raw.decode(encoding or "utf-8", errors="replace").lstrip("\ufeff").replace("\ufffd", _UNDECODED)
        )


def _indent_with_spaces(text: str, name: str) -> str:
    """Accept tabs and no-break spaces as indentation, unless the nesting would hang on a tab's width."""
    if "\t" not in text and "\xa0" not in text:
        return text
    indents = list(_INDENT.finditer(text))
    tabbed = [indent for indent in indents if "\t" in indent[0]]
    if tabbed and not all(indent[0].startswith("\t") for indent in indents):
        line = text.count("\n", 0, tabbed[0].start()) + 1
        problem = SpecFault(
            (), "is indented with a tab, and other lines with spaces. Use spaces throughout.", line
        )
        raise Origin(name).error([problem])
    return _LEADING_SPACE.sub(lambda run: run[0].replace("\xa0", " ").expandtabs(4), text)


def _syntax_problem(error: yaml.MarkedYAMLError, text: str) -> SpecFault:
    # An unclosed bracket or quote is noticed lines later; the context points to where it opened.
    context = error.context or ""
    unclosed = "flow" in context or "quoted" in context or "simple key" in context
    mark = error.context_mark if unclosed else error.problem_mark
    line = mark.line + 1 if mark else 1
    source = text.split("\n")[line - 1 : line]
    found = f" in {shown(source[0].strip())}" if source and source[0].strip() else ""
    advice = "Check the indentation, colons and brackets, and put quotes around a rule, formula or odd name."
    return SpecFault((), f"not valid YAML ({error.problem}){found}. {advice}", line)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


class _Builder:
    """Turns the parser's events into values. PyYAML's own constructors never run, so no tag can run code."""

    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events = events
        self.lines: dict[KeyPath, int] = {}
        self.origin = Origin(name, self.lines)
        self.problems: list[SpecFault] = []
        self.anchors: dict[str, tuple[Any, int]] = {}  # each one's value, and how many values it holds
        self.count = 0

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, ())
                if data is not None and value is not None:
                    raise self.refusal(event, "a second YAML document starts here. Remove the --- above it.")
                data = value if data is None else data
        return data

    def until(self, end: type) -> Iterator[Any]:
        return takewhile(lambda event: not isinstance(event, end), self.events)

    def refusal(self, event: Any, text: str) -> InputError:
        return self.origin.error([*self.problems, SpecFault((), text, _line(event))])

    def value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refusal(
                    event, f"no anchor &{event.anchor} ends above this line. Put text in quotes."
                )
            value, size = self.anchors[event.anchor]
            self.add(size, event)
            return value
        if event.tag not in _PLAIN_TAGS:
            raise self.refusal(event, f"the YAML tag {shown(event.tag)} is not allowed. Put text in quotes.")
        if len(path) > MAX_YAML_DEPTH:
            raise self.refusal(
                event, f"values are nested more than {MAX_YAML_DEPTH} deep, which is the limit."
            )
        before = self.count
        self.add(1, event)
        if isinstance(event, yaml.ScalarEvent):
            quoted = event.style or event.tag == "tag:yaml.org,2002:str"
            value = self.text(event) if quoted else plain_value(self.text(event))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(path)
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def add(self, size: int, event: Any) -> None:
        self.count += size
        if self.count > MAX_YAML_VALUES:
            text = f"with its aliases expanded the file passes the limit of {MAX_YAML_VALUES:,} values."
            raise self.refusal(event, text)

    def text(self, event: Any) -> str:
        if _UNDECODED in event.value:
            legible = shown(event.value.replace(_UNDECODED, "?"))
            raise self.refusal(event, f"{legible} is not UTF-8 text. Save the file as UTF-8.")
        return event.value

    def sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        for event in self.until(yaml.SequenceEndEvent):
            self.lines[*path, len(items)] = _line(event)
            items.append(self.value(event, (*path, len(items))))
        return items

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self.until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refusal(event, "a key must be a single name. Put it in quotes.")
            key, line = self.text(event), _line(event)
            value = self.value(next(self.events), (*path, key))
            if key == "<<" and not event.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self.refusal(event, "<< must be followed by the alias of a set of keys.")
                    merged = source | merged
            elif key in own:
                text = f"repeats the key on line {self.lines[*path, key]}. Keep one of them."
                self.problems.append(SpecFault((*path, key), text, line))
            else:
                own[key], self.lines[*path, key] = value, line
        return merged | own
