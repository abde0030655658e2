"""Categories that merely regroup another column, and so should be computed from it and not drawn."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vbmi_cli.drafting.columns.column import MOST_STEPS, DraftColumn
from vbmi_cli.spec.language.tokens import quote_name
from vbmi_cli.tables.numerals import number_text

FEWEST_ROWS_PER_LEVEL = 10
SOURCES_TRIED = 25


def find_recodes(columns: Sequence[DraftColumn]) -> None:
    """A recode has its gaps in exactly its source's rows, so only such columns are compared."""
    alike = defaultdict(list)
    for column in columns:
        if column.missing.any() and not column.needs:
            alike[np.packbits([column.answered, column.missing]).tobytes()].append(column)
    for group in alike.values():
        # The finest column first, so that it is the source of the coarser ones.
        group.sort(key=lambda column: -len(column.levels) if column.categorical else -np.inf)
        numbers = [column for column in group if not column.categorical]
        for place, column in enumerate(group):
            finer = [each for each in group[:place] if each.categorical]
            _derive_from_one_of(column, [*numbers[-SOURCES_TRIED:], *finer[-SOURCES_TRIED:]])


def find_recodes_of_gates(columns: Sequence[DraftColumn]) -> None:
    """A recode may be blank for some answers of its source, which has then been found as its gate."""
    by_name = {column.name: column for column in columns}
    for column in columns:
        if "derive" not in column.settings and column.gaps.any():
            gates = [by_name[name] for name in sorted(column.needs & by_name.keys())]
            sources = [
                g for g in gates if (g.answered >= column.answered).all() and (g.gaps >= column.gaps).all()
            ]
            _derive_from_one_of(column, sources)


def _derive_from_one_of(column: DraftColumn, sources: list[DraftColumn]) -> None:
    if not sources or not column.categorical or "derive" in column.stated or len(column.levels) > MOST_STEPS:
        return
    recoded = column.values[column.answered].astype(int)
    sizes = np.sort(np.bincount(recoded))
    if len(sizes) < 2 or sizes[-2] < FEWEST_ROWS_PER_LEVEL:  # two large levels are proof for a rare one
        return
    for source in sources:
        if "derive" not in source.settings and (branches := _branches(source, column.answered, recoded)):
            *tested, (_, last) = branches
            opening = "".join(f"ifelse({test}, {column.level_literal(level)}, " for test, level in tested)
            column.settings["derive"] = opening + column.level_literal(last) + ")" * len(tested)
            column.needs.add(source.name)
            column.doubt("identity", "", column.missing.sum(), f"a recode of {source.name}")
            return


def _branches(source: DraftColumn, rows: np.ndarray, recoded: np.ndarray) -> list[tuple[str, int]]:
    """For each level of the recode, the test on the source that gives it; nothing if there is none."""
    values, positions = np.unique(source.values[rows], return_inverse=True)
    level_of = np.empty(len(values), int)
    level_of[positions] = recoded
    if (level_of[positions] != recoded).any():
        return []
    if source.categorical:
        if len(values) * FEWEST_ROWS_PER_LEVEL > len(recoded):
            return []
        levels = np.unique(level_of).tolist()
        return [
            (source.level_test(values[level_of == level].astype(int).tolist()), level) for level in levels
        ]
    starts = np.flatnonzero(np.diff(level_of)) + 1
    if len(starts) != recoded.max():  # each level must be one stretch of the numbers
        return []
    tests = [f"{quote_name(source.name)} < {number_text(values[start])}" for start in starts]
    return list(zip([*tests, ""], level_of[[0, *starts]].tolist(), strict=True))
