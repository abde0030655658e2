"""A codebook in memory, in a form that is the same for every kind."""

import html
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

LONGEST_LABEL = 120

# "open" leaves the type to the data. "text" is free text unless its cells are numbers.
Kind = Literal["choice", "ordered", "multiple", "integer", "number", "text", "open", "unused"]
Dialect = Literal["redcap", "xpath"]


@dataclass(frozen=True)
class Entry:
    """One question or variable. Codes are spelled as the codebook spells them."""

    name: str
    kind: Kind
    label: str = ""
    choices: Mapping[str, str] = field(default_factory=dict)  # labels by code, in the codebook's order
    missing: tuple[str, ...] = ()  # codes that are no answers, whether or not the question was asked
    missing_ranges: tuple[tuple[float, float], ...] = ()
    limits: tuple[float | None, float | None] = (None, None)
    conditions: tuple[str, ...] = ()  # it is asked if all hold: its groups' conditions, then its own
    constraint: str = ""
    calculation: str = ""
    groups: tuple[str, ...] = ()  # outermost first; an export may put them before the name
    in_repeat: bool = False
    form: str = ""  # REDCap's instrument
    ranking: str = ""  # the list whose items it shares out places with, each place once
    is_weight: bool = False
    remark: str = ""  # why it is unused; or else what the codebook says in words, such as its universe


@dataclass(frozen=True)
class Codebook:
    entries: list[Entry]
    dialect: Dialect | None = None  # of its logic; None if it describes a file and is no form
    layout: dict[str, tuple[int, ...]] = field(default_factory=dict)  # as the spec's `input.layout`
    file_name: str = ""  # of the data that it describes, where a codebook has several files
    advice: str = ""  # for when it does not fit the data


def plain_label(text: str) -> str:
    """Without the HTML and Markdown that forms allow, on one line, and short enough for a table."""
    text = re.sub(r"</?(?:p|br|div|td|li|h\d)\b[^<>]*>", " ", text, flags=re.IGNORECASE)
    text = html.unescape(re.sub(r"</?[A-Za-z][^<>]*>|\*\*|^#+ ", "", text))
    words = " ".join(text.split())
    if len(words) <= LONGEST_LABEL:
        return words
    return textwrap.wrap(words, LONGEST_LABEL - 3)[0] + "..."


def heading_key(heading: str) -> str:
    """A heading's letters alone, since programs respell its spaces and punctuation."""
    return re.sub(r"[^a-z]", "", heading.casefold())


def number_or_none(text: str | None) -> float | None:
    found = re.fullmatch(r"[-+]?(?:\d{1,30}(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d\d?)?", (text or "").strip())
    return float(found[0].replace(",", ".")) if found else None
