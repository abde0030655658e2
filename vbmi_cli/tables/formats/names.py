"""Column names that Stata and SPSS accept, and a note from which reading restores the originals."""

import re
from collections.abc import Mapping, Sequence
from urllib.parse import parse_qsl, urlencode

from vbmi_cli.messages import listed

_STATA_WORDS = (
    "_all _b byte _coef _cons double float if in int long _n _N _pi _pred _r_b _rc _r_ci _r_cri _r_crlb "
    "_r_crub _r_df _r_lb _r_p _r_se _r_ub _r_z _r_z_abs _se _skip strL using with"
)
_RESERVED = {
    "dta": re.compile("|".join([*_STATA_WORDS.split(), "str[0-9]+"])),
    "sav": re.compile("all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with", re.IGNORECASE),
}
_NOTE = "vbmi names: "
_NOTE_WIDTH = 64  # SPSS keeps notes in lines of 80 bytes


def legal_names(names: Sequence[str], file_format: str) -> dict[str, str]:
    """Each name as a "dta" or "sav" file will have it. Names that are legal already do not change."""
    fold = str.casefold if file_format == "sav" else str
    legal: dict[str, str] = {}
    taken = set()
    for name in sorted(names, key=lambda name: _repaired(name, file_format) != name):
        candidate, number = _repaired(name, file_format), 1
        while fold(candidate) in taken:
            number += 1
            candidate = _repaired(name, file_format, f"_{number}")
        taken.add(fold(candidate))
        legal[name] = candidate
    return {name: legal[name] for name in names}


def _repaired(name: str, file_format: str, suffix: str = "") -> str:
    others, starts = ("_", "_") if file_format == "dta" else ("_.@#$", "@")
    name = "".join(c if c.isalpha() or c in "0123456789" + others else "_" for c in name)
    if not name or not (name[0].isalpha() or name[0] in starts) or _RESERVED[file_format].fullmatch(name):
        name = "v_" + name
    if file_format == "dta":
        return name[: 32 - len(suffix)] + suffix
    return shortened(name, 64 - len(suffix)).rstrip(".") + suffix


def shortened(text: str, size: int) -> str:
    """At most `size` bytes of UTF-8, ending on a whole character."""
    return text.encode()[:size].decode(errors="ignore")


def renaming_notes(legal: Mapping[str, str]) -> list[str]:
    record = urlencode({new: old for old, new in legal.items() if new != old})
    return [_NOTE + record[start : start + _NOTE_WIDTH] for start in range(0, len(record), _NOTE_WIDTH)]


def split_notes(notes: Sequence[str]) -> tuple[dict[str, str], tuple[str, ...]]:
    """The original name of each renamed column, and the file's own notes."""
    record = "".join(note.removeprefix(_NOTE) for note in notes if note.startswith(_NOTE))
    return dict(parse_qsl(record)), tuple(note for note in notes if not note.startswith(_NOTE))


def renaming_warnings(legal: Mapping[str, str], program: str) -> list[str]:
    renamed = [f"{old!r} as {new}" for old, new in legal.items() if new != old]
    if not renamed:
        return []
    return [f"{program} does not allow some column names, so they are written {listed(renamed)}."]
