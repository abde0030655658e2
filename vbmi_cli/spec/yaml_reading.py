"""YAML read as it is written: `yes`, `on` and `01` stay text, and every value keeps its line."""

import os
import re
import sys
from dataclasses import dataclass, field
from typing import Any

import yaml

from vbmi_cli.messages import InputError, printable, shown
from vbmi_cli.spec.decoding import decode
from vbmi_cli.spec.limits import MAX_SPEC_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from vbmi_cli.spec.problems import KeyPath, Origin, SpecFault

_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]+)?")
_INDENT = re.compile(r"^[ \t\xa0]+(?=[^\s#])", re.MULTILINE)
_LEADING_SPACE = re.compile(r"^[ \t\xa0]*(-[ \t\xa0])?([\w.]+:\xa0)?", re.MULTILINE)
_UNDECODED = "\U0010fffd"  # a private-use character, which the parser accepts and no survey holds
_TOO_DEEP = f"values are nested more than {MAX_YAML_DEPTH} deep, which is the limit."
_PLAIN_TAGS = {None, "!"} | {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "seq", "map")}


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
    try:
        text = decode(raw, name).text
    except InputError:  # bytes that are not text are harmless in a comment, and refused in a value
        text = raw.decode("utf-8-sig", errors="replace").replace("\ufffd", _UNDECODED)
    return parse_yaml(text, name)


def parse_yaml(text: str, name: str = "spec") -> Document:
    text = _indent_with_spaces(re.sub(r"\r+\n?", "\n", text).rstrip("\x1a"), name)
    walk = _Walk(name)
    try:
        data = walk.document(text)
    except RecursionError:
        raise walk.origin.error([SpecFault((), _TOO_DEEP)]) from None
    except yaml.MarkedYAMLError as error:
        raise walk.origin.error([_syntax_problem(error, text)]) from None
    except yaml.YAMLError:
        control = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        problem = SpecFault((), "has a control character. Check that this is a YAML text file.", line)
        raise walk.origin.error([problem]) from None
    return Document(data, walk.origin, tuple(walk.problems))


def plain_value(text: str) -> str | int | float | None:
    """What an unquoted scalar means: a number only if that number is written the same way again."""
    if text in ("", "~", "null"):
        return None
    if _NUMBER.fullmatch(text):
        number = float(text) if "." in text else int(text)
        if str(number) == text:
            return number
    return text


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


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1


class _Loader(yaml.composer.Composer, yaml.CBaseLoader):
    """libyaml's fast parser under PyYAML's composer: the compiled composer crashes on very deep nesting."""

    def __init__(self, text: str) -> None:
        yaml.CBaseLoader.__init__(self, text)
        yaml.composer.Composer.__init__(self)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        """A node has a tag only if the file gives it one."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()
        if not isinstance(event, yaml.AliasEvent):  # YAML lets an anchor's name be used again
            self.anchors.pop(event.anchor, None)
        return super().compose_node(parent, index)


class _Walk:
    """Turns nodes into plain values. PyYAML's own constructors never run, so no tag can run code."""

    def __init__(self, name: str) -> None:
        self.lines: dict[KeyPath, int] = {}
        self.origin = Origin(name, self.lines)
        self.problems: list[SpecFault] = []
        self.walked: dict[yaml.Node, tuple[Any, int]] = {}  # for aliases: the value, and how many it holds
        self.count = 0

    def document(self, text: str) -> Any:
        documents = [(node, self.value(node, ())) for node in yaml.compose_all(text, _Loader)]
        documents = [(node, value) for node, value in documents if value is not None]
        if len(documents) > 1:
            raise self.refusal(
                documents[1][0], "a second YAML document starts here. Remove the --- above it."
            )
        return documents[0][1] if documents else None

    def refusal(self, node: yaml.Node, text: str) -> InputError:
        return self.origin.error([*self.problems, SpecFault((), text, _line(node))])

    def value(self, node: yaml.Node, path: KeyPath) -> Any:
        if node.tag not in _PLAIN_TAGS:
            raise self.refusal(node, f"the YAML tag {shown(node.tag)} is not allowed. Put text in quotes.")
        if len(path) > MAX_YAML_DEPTH:
            raise self.refusal(node, _TOO_DEEP)
        before = self.count
        value: Any
        if node in self.walked:
            value, size = self.walked[node]
            self.count += size - 1
        elif isinstance(node, yaml.ScalarNode):
            quoted = node.style or node.tag == "tag:yaml.org,2002:str"
            value = self.text(node) if quoted else plain_value(self.text(node))
        elif isinstance(node, yaml.SequenceNode):
            self.lines.update({(*path, place): _line(item) for place, item in enumerate(node.value)})
            value = [self.value(item, (*path, place)) for place, item in enumerate(node.value)]
        else:
            value = self.mapping(node, path)
        self.count += 1
        if self.count > MAX_YAML_VALUES:
            text = f"with its aliases expanded the file passes the limit of {MAX_YAML_VALUES:,} values."
            raise self.refusal(node, text)
        self.walked[node] = value, self.count - before
        return value

    def text(self, node: yaml.ScalarNode) -> str:
        if _UNDECODED in node.value:
            legible = shown(node.value.replace(_UNDECODED, "?"))
            raise self.refusal(node, f"{legible} is not UTF-8 text. Save the file as UTF-8.")
        return node.value

    def mapping(self, node: yaml.Node, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.refusal(key_node, "a key must be a single name. Put it in quotes.")
            key = self.text(key_node)
            value = self.value(value_node, (*path, key))
            if key == "<<" and not key_node.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self.refusal(key_node, "<< must be followed by the alias of a set of keys.")
                    merged = source | merged
            elif key in own:
                text = f"repeats the key on line {self.lines[*path, key]}. Keep one of them."
                self.problems.append(SpecFault((*path, key), text, _line(key_node)))
            else:
                own[key], self.lines[*path, key] = value, _line(key_node)
        return merged | own
