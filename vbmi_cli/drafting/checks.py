"""The kinds of guess that deserve a look, gathered across columns so that each is said once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vbmi_cli.drafting.columns.column import DraftColumn
from vbmi_cli.messages import Notice, listed, printable


class Topic(NamedTuple):
    tag: str  # marks the columns' own lines in the draft
    finding: str
    advice: str


# Those likeliest to change a result come first.
TOPICS = {
    "contradicted": Topic(
        "contradicts:",
        "The data contradict what is stated of these columns",
        "The draft keeps every answer. Correct the data or the line.",
    ),
    "untranslated": Topic(
        "logic?",
        "The skip logic of these columns could not be translated, so their blanks are left",
        'To impute the gaps among them, write the `applies_if`, and remove "" from `not_applicable`.',
    ),
    "optional": Topic(
        "optional?",
        "These questions are blank for most of those who were shown them, so their blanks are left",
        'If a blank is a gap and does not mean "none", remove "" from the column\'s `not_applicable`.',
    ),
    "unoffered": Topic(
        "not offered?",
        "These tick boxes are blank where their question was answered, as a choice is that the form gained "
        "later, so their blanks are left",
        'To impute them, remove "" from the column\'s `not_applicable`.',
    ),
    "unit": Topic(
        "unit?",
        "Rows seem to repeat a person or a household, and these columns have one value for each",
        "Unless that id is a cluster, one unit's rows can be given different values: add a --cluster for it.",
    ),
    "open": Topic(
        "settled?",
        "The file leaves these questions open, and the draft answers them so",
        "Remove the answer from the column's line, and `vbmi impute` will list the others.",
    ),
    "unasked": Topic(
        "unasked?",
        "These columns have many blanks that no rule explains and that look like questions not asked, so "
        "they are left blank",
        'To impute them, remove "" from the column\'s `not_applicable`, or move their code to `missing`, '
        "and give any `applies_if`.",
    ),
    "blanks": Topic(
        "blanks?",
        "These columns have blanks that no rule explains, and all are imputed",
        "If a question was not asked, give its `applies_if`.",
    ),
    "stopped": Topic(
        "stopped?",
        "Some respondents seem to have stopped partway, and their blanks in these columns are imputed",
        "If they were routed past these questions, give the `applies_if`.",
    ),
    "sentinel": Topic(
        "missing?",
        "These values look like codes that no other answer accounts for, and will be imputed",
        "If one means that the question was not asked, move it from `missing` to `not_applicable`. If it is "
        "an answer, remove it and add it to any `levels` or `bounds`.",
    ),
    "amount": Topic(
        "number?", "These words among numbers are read as a number", "Correct `read_as` if it is another."
    ),
    "undecided": Topic(
        "code?",
        "These values may be skips or answers of another kind, and are neither used nor imputed",
        "To impute one, move it from the column's `not_applicable` to `missing`. If it is an answer, "
        "remove it and add it to any `levels`.",
    ),
    "rule": Topic(
        "rule?",
        "Blanks in these columns are read as questions not asked, by a rule that the data keep to",
        "Remove the `applies_if` to impute them.",
    ),
    "aside": Topic(
        "unused?",
        "These columns are not modelled, though they may hold answers",
        "List one under `variables` to model it.",
    ),
    "identity": Topic(
        "derived?",
        "These columns follow from others in every observed row, and imputed rows will agree",
        "Remove the `derive` if that is an accident.",
    ),
    "not_asked": Topic(
        "skip:",
        "These values are read by their wording as questions not asked, and left alone",
        "If one is an answer, move it to `levels`.",
    ),
    "no_answer": Topic(
        "gap:",
        "These values are read by their wording as no answer, and will be imputed",
        "If one is an answer, move it to `levels`.",
    ),
    "order": Topic(
        "order?",
        "These codes are ordinal where related columns move steadily along them, and nominal otherwise",
        "",
    ),
}


@dataclass(frozen=True)
class Check:
    """One topic, with the columns that raise it."""

    name: str
    groups: dict[str, list[str]]  # columns by what they have in common, those with most cells at stake first

    @property
    def topic(self) -> Topic:
        return TOPICS[self.name]

    def text(self, most_groups: int, most_columns: int) -> str:
        most_columns = most_columns * most_groups // min(len(self.groups), most_groups)
        groups = [
            listed(names, most_columns) + (f" ({shared})" if shared else "")
            for shared, names in self.groups.items()
        ]
        more = f"; and {len(groups) - most_groups:,} more" if len(groups) > most_groups else ""
        return printable(
            f"{self.topic.finding}: {'; '.join(groups[:most_groups])}{more}. {self.topic.advice}".strip()
        )

    def notice(self) -> Notice:
        columns = dict.fromkeys(name for names in self.groups.values() for name in names)
        return Notice(f"inferred_{self.name}", columns, self.text(most_groups=6, most_columns=2))


def gather_checks(columns: Sequence[DraftColumn]) -> Iterator[Check]:
    found: dict[str, dict[str, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
    for column in columns:
        for doubt in column.doubts:
            if not column.aside or doubt.topic == "aside":
                found[doubt.topic][doubt.shared][column.name] = doubt.cells
    for name in filter(found.__contains__, TOPICS):
        groups = sorted(found[name].items(), key=lambda group: -sum(group[1].values()))
        yield Check(name, {shared: sorted(cells, key=lambda each: -cells[each]) for shared, cells in groups})
