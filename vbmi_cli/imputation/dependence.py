"""Ties between columns that the spec does not declare, found in their two-way tables.

A follow-up has a value only after certain answers to its gate, so it predicts the gate perfectly. A near
function of another column, missing in the same rows, would hold both at their first fill.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vbmi_cli.imputation.catalogue import Catalogue, Entry

_MAX_ROWS = 60_000
_MAX_BINS, _ROWS_PER_BIN, _ALL_BINS = 32, 40, 3000
_CHUNK, _BLOCK_CODES = 4096, 2000
_MAX_COMPLETE = 300  # complete columns serve only a warning, which is not worth a table for each of more
# A pair of draws forgets its start at the rate of the squared maximal correlation, per sweep.
_LOOP = 0.5
_SHRINKAGE = 3  # rows added to each margin, so that a level seen once or twice proves nothing
_LEAK = 0.01  # of the answers expected behind a closed gate, which slips of the pen may leave there
_SURPRISE = 15.0  # minus the log of the chance that a level has so few answers by luck
_MIN_UNASKED = 30


@dataclass(frozen=True)
class Dependence:
    follow_ups: dict[int, set[int]]  # for a variable, those whose applicability depends on it
    partners: dict[int, set[int]]  # near functions that share gaps
    unasked: dict[int, tuple[int, int]]  # the (gate, level) where it is always blank, with no rule to say so


def find_dependence(catalogue: Catalogue) -> Dependence:
    found = Dependence(defaultdict(set), defaultdict(set), {})
    modelled = [index for index, entry in enumerate(catalogue.entries) if entry.modelled]
    members = [index for index in modelled if np.isnan(catalogue[index].variable.values).any()]
    complete = [index for index in set(modelled) - set(members) if catalogue[index].variable.categorical]
    if members and len(complete) <= _MAX_COMPLETE:
        members = sorted(members + complete)
    if len(members) < 2:
        return found
    bins = _ALL_BINS // max(sum(not catalogue[index].variable.categorical for index in members), 1)
    step = -(-catalogue.survey.rows // _MAX_ROWS)
    coded = {index: _code(catalogue[index], step, bins) for index in members}
    # Very wide files go two blocks at a time, so that memory does not grow with the square of the width.
    block = np.cumsum([size for _, size in coded.values()]) // _BLOCK_CODES
    for pair in combinations(range(max(block[-1], 1) + 1), 2):
        some = np.compress(np.isin(block, pair), members).tolist()
        codes, sizes = zip(*(coded[index] for index in some), strict=True)
        _record(found, catalogue, some, _Tables(codes, np.array(sizes)))
    return found


def _record(found: Dependence, catalogue: Catalogue, members: list[int], tables: "_Tables") -> None:
    entries = [catalogue[index] for index in members]
    for gate, _, other in tables.closures(tables.not_applicable):
        if len(entries[gate].cells):
            found.follow_ups[members[gate]].add(members[other])
    for gate, level, other in tables.closures(tables.blank):
        column, count = entries[gate].column, tables.counts[tables.firsts[gate] + level, tables.blank[other]]
        if column.categorical and not column.cluster_level and count >= _MIN_UNASKED:
            found.unasked.setdefault(members[other], (members[gate], level))
    for first, second in tables.near_functions():
        one, other = members[first], members[second]
        related = one in catalogue[other].ancestors or other in catalogue[one].ancestors
        drawn = len(entries[first].cells) and len(entries[second].cells)
        if drawn and not related and catalogue.is_cluster_level(one) == catalogue.is_cluster_level(other):
            found.partners[one].add(other)
            found.partners[other].add(one)


def _code(entry: Entry, step: int, most_bins: int) -> tuple[np.ndarray, int]:
    """Codes for every `step`-th row: the level or bin, then "does not apply", then "to be imputed"."""
    variable = entry.variable
    values = variable.values[::step]
    unobserved = np.isnan(values)
    if variable.categorical:
        size, codes = len(entry.column.levels), np.nan_to_num(values).astype(np.int64)
    else:
        observed = np.sort(values[~unobserved])
        bins = max(min(_MAX_BINS, len(observed) // _ROWS_PER_BIN, most_bins), 2)
        edges = np.unique(observed[np.arange(1, bins) * len(observed) // bins]) if len(observed) else observed
        size, codes = len(edges) + 1, edges.searchsorted(values)
    codes[unobserved] = size
    rows = variable.gaps[entry.open_gaps]
    codes[rows[rows % step == 0] // step] = size + 1
    return codes.astype(np.int16), size + 2


class _Tables:
    """Every two-way table at once, as the Gram matrix of all the codes' indicators."""

    def __init__(self, codes: tuple[np.ndarray, ...], sizes: np.ndarray) -> None:
        ends = sizes.cumsum()
        self.firsts, self.not_applicable, self.blank = ends - sizes, ends - 2, ends - 1
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.is_answer = np.ones(ends[-1], bool)
        self.is_answer[self.not_applicable] = self.is_answer[self.blank] = False
        self.counts = np.zeros((ends[-1], ends[-1]), np.float32)
        for start in range(0, len(codes[0]), _CHUNK):
            columns = np.stack([code[start : start + _CHUNK] for code in codes], axis=1) + self.firsts
            indicators = np.zeros((len(columns), ends[-1]), np.float32)
            np.put_along_axis(indicators, columns, 1, axis=1)
            self.counts += indicators.T @ indicators
        # Rows with each answer, among those where each variable is answered too: (codes, variables).
        self.answers = self.counts * self.is_answer * self.is_answer[:, None]
        self.margins = np.add.reduceat(self.answers, self.firsts, axis=1)

    def closures(self, state: np.ndarray) -> list[tuple[int, int, int]]:
        """(gate, level, variable) where that level, unlike others, leaves the variable in `state`."""
        answered, unanswered = self.margins, self.counts[:, state] * self.is_answer[:, None]
        asked = answered + unanswered
        elsewhere = [np.add.reduceat(count, self.firsts)[self.owner] - count for count in (answered, asked)]
        rate = elsewhere[0] / (elsewhere[1] + 1)
        share = asked / (asked + elsewhere[1] + 1)
        surprise = np.minimum(-asked * np.log1p(-rate), -elsewhere[0] * np.log1p(-share))
        codes, variables = np.nonzero((answered <= _LEAK * asked * rate) & (surprise > _SURPRISE))
        order = np.argsort(-surprise[codes, variables], kind="stable")
        gates = self.owner[codes[order]]
        levels = codes[order] - self.firsts[gates]
        found = zip(gates.tolist(), levels.tolist(), variables[order].tolist(), strict=True)
        return [(gate, level, variable) for gate, level, variable in found if gate != variable]

    def near_functions(self) -> list[tuple[int, int]]:
        """Pairs that share gaps and whose table, scaled by its margins, has a large second singular value."""
        margins = self.margins[:, self.owner]
        totals = np.add.reduceat(self.margins, self.firsts)[self.owner][:, self.owner]
        expected = margins * margins.T / np.maximum(totals, 1)
        scaled = (self.answers - expected) / np.sqrt((margins + _SHRINKAGE) * (margins.T + _SHRINKAGE))
        # The sum of the squared singular values bounds the largest, and costs no decomposition.
        bound = np.add.reduceat(np.add.reduceat(scaled**2, self.firsts), self.firsts, axis=1)
        suspects = np.triu((bound > _LOOP) & (self.counts[self.blank][:, self.blank] > 0), 1)
        spans = [slice(first, end) for first, end in zip(self.firsts, self.not_applicable, strict=True)]
        pairs = np.argwhere(suspects).tolist()
        return [(a, b) for a, b in pairs if np.linalg.norm(scaled[spans[a], spans[b]], 2) ** 2 > _LOOP]
