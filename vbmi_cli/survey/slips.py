"""Text that is probably not what it seems: a blank by another name, or a slip of the keyboard."""

import re
import unicodedata
from collections import Counter

from vbmi_cli.tables.numerals import parse_number

_BLANK_LOOKING = re.compile(
    r"n/a|null|<na>|-+|\?|\.[a-z]|[+-]?inf(inity)?|#(n/a|[a-z/0]+[!?])", re.IGNORECASE
)
_RARE = 0.01


def looks_blank(word: str) -> bool:
    """Such as n/a, NULL, .m, or a spreadsheet's #DIV/0!."""
    return bool(_BLANK_LOOKING.fullmatch(word))


def odd_spellings(counts: Counter[str]) -> list[str]:
    """Among ids or levels: the rarer of two that look alike (Nord, nord.), and rare words among numbers."""
    usual: dict[str, str] = {}
    twins = [text for text, _ in counts.most_common() if usual.setdefault(_outline(text), text) != text]
    words = [text for text in counts if parse_number(text) is None]
    is_stray = sum(counts[word] for word in words) <= max(_RARE * counts.total(), 1) < counts.total() / 10
    return list(dict.fromkeys(twins + words)) if is_stray else twins


def _outline(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".,;:")
