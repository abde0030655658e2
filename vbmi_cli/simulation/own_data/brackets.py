"""Bounds that the file gives only where a value is withheld, given anew to the values that a sample loses.

Left where they are, such bounds would mark the rows that were once withheld, and so make the lack of one
informative. Here the chance that a value is replaced by a bracket is the same all through that bracket, so
the data are coarsened at random.
"""

from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.spec.language.expressions import parse_expression
from vbmi_cli.survey.data import Column, Survey
from vbmi_cli.survey.rule_checks import row_limits

MOST_BRACKETS = 200


@dataclass(frozen=True)
class Brackets:
    ends: tuple[Column, ...]  # the columns that the bounds read, with one entry for each bracket
    limits: np.ndarray  # (brackets, 2)
    cards: np.ndarray  # each bracket's show card: the brackets of one card do not overlap
    chances: np.ndarray  # of each card; no bracket at all is a card too

    def disclose(
        self, values: np.ndarray, chosen: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, Column]]:
        """Each chosen row draws a card, and names its bracket there. One that has none keeps its value.

        Returns the rows that lose their value, and the columns that the bounds read.
        """
        card = rng.choice(len(self.chances), len(values), p=self.chances)
        named = np.full(len(values), -1)
        for bracket, (lower, upper) in enumerate(self.limits):
            named[chosen & (card == self.cards[bracket]) & (lower <= values) & (values <= upper)] = bracket
        ends = {end.name: np.append(end.values, np.nan)[named] for end in self.ends}
        columns = (replace(end, values=ends[end.name], missing=np.isnan(ends[end.name])) for end in self.ends)
        return named >= 0, {column.name: column for column in columns}


def find_brackets(survey: Survey, name: str, gaps: np.ndarray) -> Brackets | None:
    """None unless the variable's row bounds are blank beside most of its observed values."""
    variable, observed = survey.spec.variables[name], ~np.isnan(survey.columns[name].values)
    read = [other for text in filter(None, variable.row_bounds) for other in parse_expression(text).columns]
    ends = [survey.context[other] for other in dict.fromkeys(read) if other in survey.context]
    ends = [end for end in ends if np.isnan(end.values[observed]).mean() > 0.5]
    if not ends or len(ends) < len(set(read)):
        return None
    limits = np.column_stack(row_limits(name, variable, survey.context | survey.columns))[gaps]
    limits, first, counts = np.unique(limits, axis=0, return_index=True, return_counts=True)
    kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_BRACKETS])
    limits, rows = limits[kept], np.flatnonzero(gaps)[first[kept]]
    cards, tops = np.empty(len(kept), np.intp), list[float]()
    for bracket, (lower, upper) in enumerate(limits):  # in rising order
        card = next((card for card, top in enumerate(tops) if top <= lower), len(tops))
        cards[bracket], tops[card : card + 1] = card, [upper]
    chances = np.bincount(cards, counts[kept]) / counts[kept].sum()
    return Brackets(
        tuple(replace(end, values=end.values[rows], coded=None) for end in ends), limits, cards, chances
    )
