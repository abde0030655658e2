"""What reaches a user as a short message: failures, warnings, and the quoting of their own text."""

import difflib
from collections.abc import Iterable, Mapping

LONGEST_VALUE_SHOWN = 60


class Notice(str):
    """A warning. It prints as its text; code that acts on one reads `code` and `columns` instead."""

    code: str
    columns: tuple[str, ...]

    def __new__(cls, code: str, columns: Iterable[str], text: str) -> "Notice":
        notice = super().__new__(cls, text)
        notice.code, notice.columns = code, tuple(columns)
        return notice

    def __reduce__(self) -> tuple[type, tuple[str, tuple[str, ...], str]]:
        return Notice, (self.code, self.columns, str(self))


def as_notice(warning: str) -> Notice:
    """Plain text gets the code `other`, which says that its columns are not known."""
    return warning if isinstance(warning, Notice) else Notice("other", (), warning)


class InputError(ValueError):
    """The call, the spec or the data is wrong (exit status 2).

    Each argument is one problem: a sentence or two that names the cause and the fix.
    """

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))


class RunError(RuntimeError):
    """The input is right but the work could not be done: a full disk, a lost worker (exit status 1)."""


class FolderBusyError(RunError):
    """Another run holds the output folder (exit status 75)."""


def printable(text: str) -> str:
    """`text` on one line, with its control characters spelled out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def shown(value: object) -> str:
    """A user's value as a message quotes it."""
    if isinstance(value, Mapping):
        return "a set of keys"
    if isinstance(value, list | tuple):
        return "a list"
    if value is None:
        return "nothing"
    text = str(value)
    if len(text) > LONGEST_VALUE_SHOWN:
        text = text[: LONGEST_VALUE_SHOWN - 3] + "..."
    return repr(text)


def nearest(word: str, choices: Iterable[str], likeness: float = 0.6) -> str | None:
    """The choice that `word` most likely misspells."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=likeness)
    return by_folded[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str], most_listed: int = 15) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    if close := nearest(word, choices):
        return f"Did you mean {shown(close)}?"
    more = ", ..." if len(choices) > most_listed else "."
    return f"Choose from {printable(', '.join(choices[:most_listed]))}{more}"


def listed(items: list[str], most: int = 6) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def notice_of(code: str, columns: Iterable[str], text: str, items: Iterable[str] = ()) -> list[Notice]:
    """A notice that lists the `items`, or else the columns, at the {} of `text`; none without a column."""
    names = list(columns)
    return [Notice(code, names, printable(text.format(listed(list(items) or names))))] if names else []


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
