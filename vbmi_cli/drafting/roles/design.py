"""The sampling design that a draft declares: its weight, and its strata and sampling units or replicates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vbmi_cli.drafting.columns.column import DraftColumn
from vbmi_cli.drafting.roles.design_columns import named_design_role
from vbmi_cli.drafting.roles.replicates import ReplicateSet, find_replicates
from vbmi_cli.drafting.roles.weights import BY_NAME, weight_evidence
from vbmi_cli.messages import Notice, counted, listed, printable
from vbmi_cli.survey.slips import looks_blank

_ROLE_NAMES = {"weight": "weight", "strata": "strata", "psu": "sampling units"}


@dataclass
class Design:
    keys: dict[str, Any] = field(default_factory=dict)  # of the spec's `survey`; empty for no design
    columns: list[str] = field(default_factory=list)  # those that the keys name
    remarks: list[str] = field(default_factory=list)
    incomplete: bool = False  # some row lacks its weight or ids, so `impute` will refuse the design

    def warnings(self) -> list[Notice]:
        text = printable(" ".join(self.remarks))
        return [Notice("inferred_design", self.columns, text)] if text else []


def find_design(
    columns: Sequence[DraftColumn], clusters: Sequence[DraftColumn], names: Collection[str]
) -> Design:
    """Choose among the columns that have a `design_role`, and set aside replicates and further weights."""
    weights = [column for column in columns if column.design_role == "weight"]
    replicates = find_replicates(columns, weights, names)
    if replicates:
        for column in replicates.members:
            column.aside, column.design_role = f"a replicate of {replicates.weight.name}", None
            column.doubts.clear()
        weights = [column for column in weights if column.design_role]
    # A weight that only its values suggest may be an income, and weighting by that would be the worse error.
    # But a file with strata or sampling units has a weight, so a lone candidate there is it.
    has_design = any(column.design_role in ("strata", "psu") for column in columns)
    named = [
        column
        for column in weights
        if weight_evidence(column) == BY_NAME or (has_design and len(weights) == 1)
    ]

    candidates = {"weight": [replicates.weight] if replicates else sorted(named, key=_weight_rank)}
    if not (replicates and replicates.method):
        for role in ("strata", "psu"):
            candidates[role] = sorted((each for each in columns if each.design_role == role), key=_unfit_rows)
    if weights or any(candidates.values()):
        for column in clusters:
            candidates.get(named_design_role(column) or "", []).append(column)
    chosen = {role: found[0] for role, found in candidates.items() if found}
    # Strata alone would only take the clusters out of the standard errors.
    design = _declared(chosen, replicates) if chosen.keys() - {"strata"} else Design()
    for role, found in (candidates | {"weight": weights}).items():
        if others := [column.name for column in found if column.name not in design.columns]:
            advice = "Name the right one" if role in design.keys else "If so, name it"
            design.remarks.append(
                f"The {_ROLE_NAMES[role]} could be {listed(others)}. {advice} under `survey`, as `{role}`."
            )
    return design


def _declared(chosen: dict[str, DraftColumn], replicates: ReplicateSet | None) -> Design:
    names = {role: column.name for role, column in chosen.items()}
    parts = ", ".join(f"{_ROLE_NAMES[role]} {name}" for role, name in names.items())
    design = Design(dict(names), list(names.values()))
    design.remarks.append(
        f"Estimates follow the sampling design that the file seems to have: {parts}. Compare it with the "
        "survey's documentation, and correct `survey` if it differs."
    )
    if replicates and replicates.method:
        design.keys["replicates"] = {"columns": replicates.columns, **replicates.method}
        design.columns += [column.name for column in replicates.members]
    elif replicates:
        design.remarks.append(
            f"Standard errors do not yet use the {len(replicates.members)} replicate weights, whose values "
            f"suggest a multiplier near {replicates.multiplier:.3g} but do not settle it. Add `replicates` "
            "to `survey`, with their `columns` and the documented `method` and `scale`."
        )
    for column in chosen.values():
        column.drop_doubts("aside")
        if rows := _unfit_rows(column):
            design.incomplete = True
            design.remarks.append(
                f"`impute` will refuse the file while {column.name} has no usable value in "
                f"{counted(rows, 'row')}. Complete or remove those rows, or take it out of `survey`."
            )
        elif codes := [column.cells.text(at) for at in np.flatnonzero(~column.observed)]:
            design.remarks.append(
                f"{column.name} holds {listed(codes)}. If that is a code, correct those rows."
            )
    return design


def _unfit_rows(column: DraftColumn) -> int:
    cells = column.cells
    unfit = cells.blank | cells.marked
    if column.design_role == "weight":
        unfit |= ~(cells.numbers >= 0)
    else:
        unfit[[position for position, word in cells.words.items() if looks_blank(word)]] = True
    return int(cells.counts[unfit].sum())


def _weight_rank(weight: DraftColumn) -> tuple[int, int, int]:
    """Lowest for the weight of the whole sample, and for a person's before a household's, which repeats."""
    numbers = weight.numbers
    return _unfit_rows(weight), int(np.sum(~(numbers > 0))), int(np.sum(numbers[1:] == numbers[:-1]))
