"""What is known before a draft looks at the data: from a codebook, or from the spec of an earlier wave."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vbmi_cli.drafting.columns.column import Doubt, DraftColumn
from vbmi_cli.drafting.inference import Inference, infer
from vbmi_cli.spec.language.tokens import quote_name
from vbmi_cli.spec.schema import Spec
from vbmi_cli.tables.numerals import number_text
from vbmi_cli.tables.table import Table


@dataclass
class Statements:
    table: Table  # with any labels that the codebook gives
    base: Spec  # the variables that are settled whole, and the settings that are no variable's
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the variables that are partly settled
    unused: dict[str, str] = field(default_factory=dict)  # why a column was put under `ignore`
    doubts: dict[str, list[Doubt]] = field(default_factory=lambda: defaultdict(list))
    remarks: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    # For each piece of logic that is not used, as a sentence, the columns that it governs.
    untranslated: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def doubt(self, name: str, topic: str, shared: str, cells: int | np.integer, note: str) -> None:
        self.doubts[name].append(Doubt(topic, shared, int(cells), note))

    def require(self, rule: str) -> None:
        self.base = self.base.model_copy(update={"require": tuple(dict.fromkeys((*self.base.require, rule)))})

    def completed(self) -> Inference:
        """With the rest drafted from the data."""
        inference = infer(self.table, self.base, self.keys)
        for column in inference.columns:
            # No rule was learned for it, but a whole group without answers must still not be imputed.
            if not column.declared and "applies_if" not in column.settings:
                column.stated -= {"applies_if"}
            column.doubts += self.doubts[column.name]
            column.remarks += self.remarks[column.name]
        limits = [rule for column in inference.modelled for rule in self._crossed_bounds(column)]
        return replace(inference, require=(*inference.require, *limits))

    def _crossed_bounds(self, column: DraftColumn) -> list[str]:
        """A bound that a few answers cross would refuse the file. An edit rule holds just the draws."""
        stated, kept = (
            keys.get("bounds", (None, None)) for keys in (self.keys.get(column.name, {}), column.settings)
        )
        sides = zip(stated, kept, (">=", "<="), (np.less, np.greater), strict=True)
        return [
            f"{quote_name(column.name)} {sign} {number_text(end)}"
            for end, kept_end, sign, beyond in sides
            if end is not None and kept_end is None and not column.categorical
            if 2 * beyond(column.numbers, end).sum() < column.answered.sum()
        ]
