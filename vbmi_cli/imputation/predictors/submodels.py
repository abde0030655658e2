"""A variable's gaps in parts, where the rest of their rows calls for different models.

Each function here splits one submodel into several, so a gap gets every treatment that concerns it.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.edits.follow_ups import GateEvidence
from vbmi_cli.imputation.structure.markers import Marker
from vbmi_cli.imputation.variables import ModelVariables


@dataclass(frozen=True)
class Submodel:
    cells: np.ndarray  # positions among the variable's gaps
    rows: np.ndarray | None = None  # (n,) bool: its model is fitted to these alone
    hidden: list[int] = field(default_factory=list)  # variables that its model leaves out
    revealed: set[int] = field(default_factory=set)  # follow-ups that its model may read
    censored: bool = False
    extrapolated: bool = False  # its gaps lie beyond its rows, where only a straight line is safe
    lags: tuple[str, ...] = ()  # of the variable itself, in a panel
    stages: np.ndarray | None = None

    def split(self, chosen: np.ndarray, **changes: Any) -> list["Submodel"]:
        """The cells that are not `chosen`, as they are, and the chosen with the changes."""
        parts = replace(self, cells=self.cells[~chosen]), replace(self, cells=self.cells[chosen], **changes)
        return [part for part in parts if len(part.cells)]


def split_censored(variables: ModelVariables, index: int, part: Submodel) -> list[Submodel]:
    """The gaps whose interval holds too few observed values to match them with."""
    variable = variables[index].variable
    if variable.limits is None:
        return [part]
    low, high = variable.limits[:, part.cells]
    values, below = variable.ecdf
    donors = below[values.searchsorted(high, "right")] - below[values.searchsorted(low)]
    few = np.less(donors, TUNING.terms.censored_donor_share * below[-1])
    return part.split(_by_unit(variables, index, part.cells, few, np.logical_or), censored=True)


def split_answered(
    variables: ModelVariables, index: int, rest: Submodel, gates: list[GateEvidence]
) -> list[Submodel]:
    """The gaps whose follow-ups are answered, if that still leaves a choice of values.

    Among rows with an open gate the follow-ups are ordinary predictors, so the model is fitted to those.
    """
    entry, parts, tuning = variables[index], [], TUNING.terms
    gaps, observed = entry.variable.gaps, entry.teaches
    for gate in sorted(gates, key=lambda gate: -np.count_nonzero(gate.answered[gaps]))[
        : tuning.max_gate_submodels
    ]:
        answered, values = gate.answered[gaps[rest.cells]], entry.variable.values[gate.is_open & observed]
        few = answered.sum() < tuning.submodel_gaps or len(values) < tuning.submodel_rows
        if entry.level is not None or few or not np.ptp(values):
            continue
        wider = [other for other in gates if other.is_open[gate.is_open & observed].all()]
        asked = {follow_up for other in wider for follow_up in other.follow_ups}
        direct = {k for k, other in enumerate(variables.entries) if index in other.variable.inputs}
        revealed = variables.with_descendants(asked) - variables.with_descendants(direct - asked)
        parts.append(replace(rest, cells=rest.cells[answered], rows=gate.is_open, revealed=revealed or asked))
        rest = replace(rest, cells=rest.cells[~answered])
    return [rest, *parts] if len(rest.cells) else parts


def split_beyond(variables: ModelVariables, index: int, part: Submodel, unread: set[int]) -> list[Submodel]:
    """The gaps that lie beyond every answered row in some number, as infants do if height starts at two.

    They get a straight line through the nearest rows, since a curve through all can go anywhere out there.
    """
    entry, size = variables[index], TUNING.terms.nearest_rows
    fitted = entry.teaches if part.rows is None else entry.teaches & part.rows
    gaps, most, parts = entry.variable.gaps[part.cells], TUNING.terms.beyond_gaps, [part]
    unread = variables.with_descendants({*unread, *part.hidden})
    others = [variables[k].variable for k in variables.modelled if k not in unread and len(gaps) > most]
    for values in (sign * other.values for other in others if not other.categorical for sign in (1, -1)):
        known = values[fitted & ~np.isnan(values)]
        if len(known) < 2 * size:
            continue
        beyond = values[gaps] < known.min()
        if (count := int((beyond & variables.training[gaps]).sum())) > most:
            near = values <= np.partition(known, size)[size]
            most, parts = (
                count,
                part.split(beyond, extrapolated=True, rows=near if part.rows is None else near & part.rows),
            )
    return parts


def split_marked(
    variables: ModelVariables, index: int, part: Submodel, markers: list[Marker]
) -> list[Submodel]:
    """The gaps that another column only records. Their model leaves that column out."""
    rows = variables[index].variable.gaps[part.cells]
    found = {marker: marked for marker in markers if (marked := marker.rows(variables)[rows]).any()}
    if not found:
        return [part]
    marked = _by_unit(variables, index, part.cells, np.logical_or.reduce(list(found.values())), np.logical_or)
    return part.split(marked, hidden=[*part.hidden, *(marker.variable for marker in found)])


def split_by_pattern(
    variables: ModelVariables, index: int, part: Submodel, partners: set[int], later: list[int]
) -> list[Submodel]:
    """The gaps by which of the variable's near functions, of those visited `later`, are missing too.

    Going round, these would hold each other still, or drift as one. So the variable is drawn without what is
    missing after it, and that is drawn from it. A row whose pattern has no model takes the one that leaves
    out most of what it lacks, and nothing that it has. `partners` includes the variable itself.
    """
    tuning = TUNING.structure
    if len(partners) == 1 or not later:
        return [part]
    entry = variables[index]
    missing = variables.gaps_at(entry.variable.gaps[part.cells], later)
    missing = _by_unit(variables, index, part.cells, missing, np.logical_and)
    # Several columns can decide it together where no one of them does, so those that it goes missing with
    # count.
    ties = np.flatnonzero(
        np.isin(later, list(partners)) | (missing.mean(axis=0) >= tuning.pattern_missing_share)
    )
    if not len(ties):
        return [part]
    patterns, membership, counts = np.unique(
        missing[:, ties], axis=0, return_inverse=True, return_counts=True
    )
    common = [k for k in np.argsort(-counts, kind="stable") if patterns[k].any()][: tuning.sequenced_patterns]
    fewest = variables.survey.rows * len(variables.modelled) / tuning.cells_per_pattern_row
    fewest = max(fewest, tuning.pattern_rows) if entry.variable.categorical else fewest
    common = common[:1] + [k for k in common[1:] if counts[k] >= fewest]
    chosen = np.vstack([np.zeros(len(ties), bool), patterns[common]])
    fits = ~(chosen & ~patterns[:, None]).any(axis=2)
    assigned, parts = np.where(fits, chosen.sum(axis=1), -1).argmax(axis=1)[membership.ravel()], []
    for k in np.unique(assigned):
        mostly = missing[assigned == k].mean(axis=0) >= tuning.pattern_missing_share
        hidden = np.compress(mostly, later).tolist() if k else []
        parts.append(replace(part, cells=part.cells[assigned == k], hidden=[*part.hidden, *hidden]))
    return parts


def _by_unit(
    variables: ModelVariables, index: int, cells: np.ndarray, flags: np.ndarray, combine: np.ufunc
) -> np.ndarray:
    """A unit gets one draw, so its rows share their flags."""
    entry = variables[index]
    _, spread = variables.nesting.drawn_units(entry.level, entry.variable.gaps[cells])
    if isinstance(spread, slice):
        return flags
    return combine.reduceat(flags, np.flatnonzero(np.diff(spread, prepend=-1)))[spread]
