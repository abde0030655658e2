"""A form's skip logic, calculations and constraints as `applies_if`, `derive` and `require`.

Each is held against the data. One that cannot be used is named, with the reason.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from vbmi_cli.drafting.codebooks.entries import Codebook
from vbmi_cli.drafting.codebooks.instruments import form_conditions
from vbmi_cli.drafting.codebooks.logic.conditions import Condition, all_of, spelled
from vbmi_cli.drafting.codebooks.logic.limits import read_limits
from vbmi_cli.drafting.codebooks.logic.parsing import Node, Untranslatable, parse_logic
from vbmi_cli.drafting.codebooks.logic.translation import Translator
from vbmi_cli.drafting.codebooks.matching import Match
from vbmi_cli.drafting.columns.column import DraftColumn, depends
from vbmi_cli.drafting.statements import Statements
from vbmi_cli.messages import InputError, counted
from vbmi_cli.spec.language.expressions import parse_expression
from vbmi_cli.spec.language.rules import Rule
from vbmi_cli.spec.language.tokens import quote_name
from vbmi_cli.survey.codes import code_number, code_text

LONGEST_LOGIC_SHOWN = 200


class RuleWriter:
    """Adds each column's rules to the statements. Take the columns in the form's order: gates come first."""

    def __init__(
        self, book: Codebook, found: Sequence[Match], columns: Mapping[str, DraftColumn], into: Statements
    ) -> None:
        self.book, self.columns, self.into = book, columns, into
        self.translator = Translator(book, found, columns)
        self.forms = form_conditions(found, columns)
        self.form_of = {each.name: each.entry.form for each in found}
        self.read: set[str] = set()  # the columns that some rule reads
        self.skipped: dict[str, np.ndarray] = {}  # each column's blanks that are no gaps
        # An answer under a condition shows that it held in that row, whether or not it can be translated.
        self.shown_true: dict[str, np.ndarray | bool] = defaultdict(bool)
        self.ranked: dict[str, list[str]] = defaultdict(list)  # each ranking's items so far
        self.answered: dict[int, np.ndarray | bool] = defaultdict(bool)  # by question, in any of its columns
        for each in found:
            if not each.is_instance and not self._is_zero_when_hidden(each):
                self.answered[id(each.entry)] = self.answered[id(each.entry)] | each.filled
                for text in each.entry.conditions:
                    self.shown_true[text] = self.shown_true[text] | each.filled

    def write(self, found: Match) -> None:
        self._applies_if(found)
        if found.is_instance:
            return
        if found.entry.calculation:
            try:
                self._derive(found)
            except Untranslatable as reason:
                self._name(found, "calculation", found.entry.calculation, reason)
        self._require(found)
        if found.entry.ranking:
            self._rank(found)

    def _is_zero_when_hidden(self, found: Match) -> bool:
        return found.box is not None and self.book.dialect == "redcap"

    def _name(self, found: Match, what: str, text: str, reason: object) -> None:
        text = " ".join(text.split())
        text = text if len(text) <= LONGEST_LOGIC_SHOWN else text[: LONGEST_LOGIC_SHOWN - 3] + "..."
        self.into.untranslated[f"The {what} `{text}` {reason}"].append(found.name)

    def _contradict(self, found: Match, what: str, cells: int | np.integer) -> None:
        if cells:
            self.into.doubt(
                found.name, "contradicted", f"{what}, n = {cells:,}", cells, f"{what} (n = {cells:,})"
            )

    # Evaluation, on the observed cells.

    def _bound(self, text: str) -> Rule:
        try:
            expression = parse_expression(text)
            inputs = [self.columns[name] for name in expression.columns]
            return expression.bind({each.name: _levels(each) for each in inputs if each.categorical})
        except InputError as error:
            raise Untranslatable(f"has no equivalent ({error})") from None

    def _result(self, rule: Rule) -> np.ndarray:
        return rule({name: self.columns[name].values for name in rule.columns})

    def _has_gap(self, names: Sequence[str]) -> np.ndarray:
        gaps = (self.columns[name].missing & ~self.skipped.get(name, np.False_) for name in names)
        return np.logical_or.reduce([np.zeros(self.into.table.rows, bool), *gaps])

    def _open_and_closed(self, condition: Condition) -> tuple[np.ndarray, np.ndarray]:
        """The rest wait for a gate to be imputed."""
        if isinstance(condition, bool):
            return np.full(self.into.table.rows, condition), np.full(self.into.table.rows, not condition)
        rule = self._bound(spelled(condition))
        truth = self._result(rule)
        return truth == 1, (truth == 0) | (np.isnan(truth) & ~self._has_gap(rule.columns))

    def _check_inputs(self, found: Match, rule: Rule) -> None:
        for name in rule.columns:
            if depends(self.columns, name, found.name):
                raise Untranslatable(f"goes round in a circle, through {name}")
            forms = (self.forms.get(self.form_of.get(each, ""), True) for each in (found.name, name))
            own, other = (self._open_and_closed(form)[0] for form in forms)
            if (own & ~other).any() and not (own & other & found.filled).any():
                raise Untranslatable(f"reads {name} from another row")

    def _use(self, found: Match, key: str, text: str) -> None:
        self.into.keys[found.name][key] = text
        names = parse_expression(text).columns
        self.columns[found.name].needs |= set(names)
        self.read |= {found.name, *names}

    # Skip logic.

    def _applies_if(self, found: Match) -> None:
        column = self.columns[found.name]
        conditions, failures = self._conditions(found)
        condition = all_of([self.forms.get(found.entry.form, True), *conditions])
        if condition is False:
            self._contradict(found, "answers, though its skip logic never asks it", column.answered.sum())
        opened, closed = self._open_and_closed(condition)
        # Most answers past a skip show that the file was recoded, or made by another version of the form.
        if (
            conditions
            and condition
            and (strays := (column.answered & closed).sum()) > column.answered.sum() / 2
        ):
            self._contradict(found, "answers that its skip logic does not ask for", strays)
            failures |= dict.fromkeys(found.entry.conditions[-1:], "is false for most of the answers")
            condition = self.forms.get(found.entry.form, True)
            opened, closed = self._open_and_closed(condition)
        blanks = column.blank & ~closed
        for text, reason in failures.items():
            self._name(found, "condition", text, reason)
        if found.is_instance:
            self._name(found, "repeat", found.entry.groups[-1], "has a column for each instance")
        # Without logic an XLSForm asks everybody. REDCap can also skip by means that its dictionary omits.
        is_stated = condition is not True or self.book.dialect == "xpath"
        unproved = [blanks & ~np.asarray(self.shown_true[text]) for text in failures]
        if np.any(unproved) or ((condition is False or found.is_instance) and column.blank.any()):
            left = column.blank.sum() if condition is False else blanks.sum()
            self.into.doubt(found.name, "untranslated", "", left, f"{counted(int(left), 'blank')} left")
            closed = closed | self._leave_blanks(found)
        # A form shows an optional question, such as a second dose, to many who have nothing to put there.
        elif is_stated and not found.entry.calculation and 2 * (blanks & opened).sum() > opened.sum():
            note = f"blank in {(blanks & opened).sum():,} of the {opened.sum():,} rows where it was shown"
            self.into.doubt(found.name, "optional", "", blanks.sum(), note)
            closed = closed | self._leave_blanks(found)
        # Whoever answers a multiple choice ticks or leaves each box that the form then has.
        elif found.box is not None and (unoffered := (blanks & self.answered[id(found.entry)]).sum()):
            self.into.doubt(found.name, "unoffered", "", unoffered, counted(int(unoffered), "blank"))
            closed = closed | self._leave_blanks(found)
        self.skipped[found.name] = closed
        if not isinstance(condition, bool):
            self._use(found, "applies_if", spelled(condition))
        elif is_stated:
            self.into.keys[found.name]["applies_if"] = None

    def _conditions(self, found: Match) -> tuple[list[Condition], dict[str, str]]:
        """The terms that can be translated; and for each condition with one that cannot, the reason."""
        texts = () if found.is_instance or self._is_zero_when_hidden(found) else found.entry.conditions
        terms: list[tuple[str, Node]] = []
        conditions, failures = [], {}
        for text in texts:
            try:
                terms += [(text, term) for term in self.translator.terms(text)]
            except Untranslatable as reason:
                failures[text] = str(reason)
        for text, term in terms:
            try:
                self.translator.start(found.entry, given=[other for _, other in terms])
                condition = self.translator.condition(term)
                if not isinstance(condition, bool):
                    self._check_inputs(found, self._bound(spelled(condition)))
                conditions.append(condition)
            except Untranslatable as reason:
                failures.setdefault(text, str(reason))
        return conditions, failures

    def _leave_blanks(self, found: Match) -> np.ndarray:
        """Gives their rows. A coded refusal is still imputed: it shows that the question was put."""
        column, keys = self.columns[found.name], self.into.keys[found.name]
        blank = np.flatnonzero(column.cells.blank & ~column.observed)
        spellings = {column.cells.text(position) for position in blank}
        # Where NA is also a choice of the question's own, it is that question's code for no answer.
        if "" in spellings:
            spellings -= set(found.spellings.values())
        keys["not_applicable"] = tuple(dict.fromkeys((*keys.get("not_applicable", ()), *sorted(spellings))))
        return np.logical_or.reduce([np.zeros_like(column.blank), *map(column.holds, spellings)])

    # Calculations and constraints.

    def _derive(self, found: Match) -> None:
        column = self.columns[found.name]
        self.translator.start(found.entry, given=[])
        text = self.translator.expression(parse_logic(found.entry.calculation, self.translator.dialect))
        if code_number(text) is not None:
            raise Untranslatable("gives one value")
        rule = self._bound(text)
        self._check_inputs(found, rule)
        if rule.texts and not column.categorical:
            raise Untranslatable("gives text")
        # The form counted a missing part as 0, or its code as an amount. `derive` would impute just that.
        if stale := (column.answered & self._has_gap(rule.columns)).sum():
            self._contradict(found, "values computed from a gap, so it is not derived", stale)
            self.into.remarks[found.name].append(f"to compute it afresh, give a new name the derive: {text}")
            self._keep_from_predicting(found.name, rule.columns)
            return
        try:
            result = self._result(rule.for_levels(*_levels(column)) if column.categorical else rule)
        except InputError:
            raise Untranslatable("gives numbers, where the file has text") from None
        judged = column.answered & ~np.isnan(result)
        wrong = judged & ~(abs(result - column.values) <= _rounding_error(column))
        if 2 * wrong.sum() > judged.sum():
            raise Untranslatable(f"differs from {wrong.sum():,} of {judged.sum():,} values")
        self._contradict(found, "values that differ from its calculation", wrong.sum())
        self._use(found, "derive", text)

    def _keep_from_predicting(self, name: str, parts: Sequence[str]) -> None:
        self.into.keys[name]["derive"] = None
        for part in parts:
            keys = self.into.keys.get(part)
            if keys is not None and not keys.get("derive") and self._has_gap([part]).any():
                keys |= {"derive": None, "exclude": (*keys.get("exclude", ()), name)}

    def _require(self, found: Match) -> None:
        terms = read_limits(found.entry).terms
        boxes = [box for box in self.translator.by_entry[id(found.entry)] if box is not None]
        if found.box is not None and found.box != boxes[0]:  # the boxes share one constraint
            return
        try:
            if terms is None:
                parse_logic(found.entry.constraint, "xpath")  # for its reason
            for term in terms or ():
                self.translator.start(found.entry, given=[])
                self._require_one(found, self.translator.condition(term))
        except Untranslatable as reason:
            self._name(found, "constraint", found.entry.constraint, reason)

    def _rank(self, found: Match) -> None:
        for other in self.ranked[found.entry.ranking]:
            text = f"{quote_name(other)} != {quote_name(found.name)}"
            try:
                self._require_one(found, text)
            except Untranslatable as reason:
                self._name(found, "ranking", text, reason)
        self.ranked[found.entry.ranking].append(found.name)

    def _require_one(self, found: Match, condition: Condition) -> None:
        if isinstance(condition, bool):
            return
        rule = self._bound(spelled(condition))
        truth = self._result(rule)
        broken, judged = (truth == 0).sum(), (~np.isnan(truth)).sum()
        if 2 * broken > judged:
            raise Untranslatable(f"is false in {broken:,} of {judged:,} rows")
        self._contradict(found, "rows that break its constraint", broken)
        self.into.require(rule.text)
        self.read |= set(rule.columns)


def _levels(column: DraftColumn) -> tuple[tuple[str, ...], tuple[float, ...] | None]:
    numbers = tuple(number for level in column.levels if (number := code_number(level)) is not None)
    return tuple(map(code_text, column.levels)), numbers if len(numbers) == len(column.levels) else None


def _rounding_error(column: DraftColumn) -> float:
    """Half of the last decimal place that the file keeps."""
    if column.categorical:
        return 0.0
    numbers = column.distinct_numbers
    places = next((place for place in range(7) if np.allclose(numbers, numbers.round(place), 0, 1e-9)), 7)
    return 0.5 * 10.0**-places + 1e-6 * float(abs(numbers).max())
