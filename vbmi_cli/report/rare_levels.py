"""Keeping the levels that only a few rows have out of every text on the page."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from vbmi_cli.messages import printable, shown
from vbmi_cli.survey.data import Column

RARE = "a rare level"
WITHHELD = "[withheld]"
Span = tuple[int, int]


@dataclass(frozen=True)
class RareLevels:
    columns: Mapping[str, Column]
    positions: Mapping[str, list[int]]  # of the rare levels, for each column that has any

    def has(self, name: str, level: str) -> bool:
        return any(self.columns[name].levels[at] == level for at in self.positions.get(name, ()))

    def hidden(self, text: str, about: Iterable[str] = ()) -> str:
        """`text` without the rare levels of the columns that it names, or is `about`.

        In a term such as job[3], it is plain whose level that is. Elsewhere a rare word is withheld wherever
        it stands. A number may be a count, so it stays where the names on both sides are other columns'.
        """
        if not self.positions:
            return text
        mentions = list(self._mentions(text))
        edits = {
            (start, end): f"{name}[{RARE}]"
            if level is not None and self.has(name, level)
            else text[start:end]
            for start, end, name, level in mentions
        }
        named = {name for _, _, name, level in mentions if level is None}
        for name in sorted((named | set(about)) & self.positions.keys()):
            for (start, end), is_number in self._quotations(text, name):
                before = [other for _, stop, other, _ in mentions if stop <= start][-1:]
                after = [other for begin, _, other, _ in mentions if begin >= end][:1]
                is_anothers = is_number and name in named and name not in before + after
                # Within a name, a term or a longer level it is no level; but it may have a name within it.
                is_within = any(begin <= start and end <= stop for begin, stop in edits)
                if not (is_anothers or is_within):
                    crossed = [span for span in edits if span[0] < end and start < span[1]]
                    ends = [start, end, *(place for span in crossed for place in span)]
                    edits = {span: new for span, new in edits.items() if span not in crossed}
                    edits[min(ends), max(ends)] = WITHHELD
        for (start, end), new in sorted(edits.items(), reverse=True):
            text = text[:start] + new + text[end:]
        return text

    def _mentions(self, text: str) -> Iterator[tuple[int, int, str, str | None]]:
        """Each column's name in the text: its start and end, and the level if it is a term such as job[3]."""
        end = 0
        while match := self._names.search(text, end):
            name, end = self._by_spelling[match[0]], match.end()
            levels = self.columns[name].levels if text.startswith("[", end) else ()
            forms = ((word, level) for level in levels for word in (level, printable(level)))
            written = [form for form in forms if text.startswith(f"[{form[0]}]", end)]
            word, level = max(written, key=lambda pair: len(pair[0]), default=("", None))
            end += 0 if level is None else len(word) + 2
            yield match.start(), end, name, level

    def _quotations(self, text: str, name: str) -> Iterator[tuple[Span, bool]]:
        """Where a rare level of the column, or its label, stands as a word; and whether that is a number."""
        column, folded = self.columns[name], text.lower()
        words = [column.levels[at] for at in self.positions[name]]
        words += [column.level_labels[at] for at in self.positions[name] if column.level_labels]
        forms = {form for w in words if w for form in (w, printable(w), shown(w)[1:-1], w.replace("'", "''"))}
        for form in sorted((form for form in forms if form.lower() in folded), key=lambda f: (-len(f), f)):
            is_number = bool(re.fullmatch(r"[-+.\d]+", form))
            pattern = r"(?<![\w.]){}(?![\w%]|\.\d|,\d{{3}}\b)" if is_number else r"(?<!\w){}(?!\w)"
            for match in re.finditer(pattern.format(re.escape(form)), text, re.IGNORECASE):
                yield match.span(), is_number

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        return {spelling: name for name in self.columns for spelling in (name, printable(name))}

    @cached_property
    def _names(self) -> re.Pattern[str]:
        longest_first = sorted(self._by_spelling, key=len, reverse=True)
        return re.compile(rf"(?<!\w)(?:{'|'.join(map(re.escape, longest_first))})(?!\w)")
