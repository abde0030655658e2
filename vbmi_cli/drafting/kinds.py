"""Each column's type and levels: from the file's metadata if it has any, else from the values."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vbmi_cli.drafting import vocabulary
from vbmi_cli.drafting.column import DraftColumn
from vbmi_cli.drafting.order import OrderEvidence
from vbmi_cli.drafting.roles import MOST_INFERRED_LEVELS
from vbmi_cli.spec.schema import Code
from vbmi_cli.survey.codes import code_text, matches

MOST_UNLABELLED_LEVELS = 9
FEWEST_ROWS_PER_LEVEL = 3
ALIGNED = 0.15  # the mean alignment of a scale's codes is above this
ASTRAY = -0.35  # and none is below this


def choose_types(columns: Sequence[DraftColumn]) -> None:
    evidence = cache(lambda: OrderEvidence(columns))  # built only if some column has bare codes
    for column in columns:
        if column.declared:
            if column.categorical and "levels" not in column.settings:
                column.settings["levels"] = column.found_levels
        elif _is_stated_category(column):
            _type_stated_category(column)
        elif _may_be_codes(column):
            _type_codes(column, evidence().alignments(column))
        else:
            _type_number(column)


def level_labels(column: DraftColumn, levels: Sequence[Code]) -> list[str]:
    return [column.cells.label(matches(column.cells, level).argmax()) for level in levels]


def _is_stated_category(column: DraftColumn) -> bool:
    """Text, two values, or numbers that the file labels or calls a category."""
    field = column.cells.field
    if not column.is_numeric or len(column.distinct_numbers) == 2:
        return True
    if len(column.distinct_numbers) > MOST_INFERRED_LEVELS:
        return False
    labelled = np.mean([number in field.value_labels for number in column.distinct_numbers])
    # SPSS calls every new whole-numbered column nominal, so that alone says nothing.
    return bool(labelled > 0.6 or field.measure == "ordinal" or field.order)


def _type_stated_category(column: DraftColumn) -> None:
    field, levels = column.cells.field, column.found_levels
    labels = level_labels(column, levels)
    order = vocabulary.scale_order(
        [label or code_text(level) for label, level in zip(labels, levels, strict=True)]
    )
    if field.order:
        ranks = {text.casefold(): rank for rank, text in enumerate(field.order)}
        levels = tuple(sorted(levels, key=lambda level: ranks.get(code_text(level).casefold(), 0)))
    elif order and (
        not column.is_numeric or (len(levels) > 2 and order not in (sorted(order), sorted(order)[::-1]))
    ):
        levels = tuple(levels[position] for position in order)
    is_ordered = bool(field.order or order or (field.measure == "ordinal" and column.is_numeric))
    kind = "binary" if len(levels) == 2 else "ordinal" if is_ordered else "nominal"
    column.settings |= {"type": kind, "levels": levels}


def _may_be_codes(column: DraftColumn) -> bool:
    most = min(MOST_INFERRED_LEVELS, column.answered.sum() / FEWEST_ROWS_PER_LEVEL)
    return len(column.distinct_numbers) <= most and column.is_whole and not _is_named_count(column)


def _type_codes(column: DraftColumn, alignments: np.ndarray) -> None:
    distinct = column.distinct_numbers
    is_unordered = len(alignments) and alignments.mean() < ASTRAY
    if len(distinct) > MOST_UNLABELLED_LEVELS:
        _type_number(column)
        if is_unordered and distinct[0] == 1:
            column.doubt(
                "type", f"its {len(distinct)} values show no order. If they are codes, make it nominal."
            )
    elif distinct[0] == 0 and not is_unordered and _tails_off(column):
        _type_number(column)
    else:
        # Nominal is the safe reading: it loses a little precision where a false order would bias.
        is_ordered = len(alignments) and alignments.mean() > ALIGNED and alignments.min() > ASTRAY
        column.settings |= {"type": "ordinal" if is_ordered else "nominal", "levels": column.found_levels}
        column.order_guessed = True


def _type_number(column: DraftColumn) -> None:
    distinct, numbers = column.distinct_numbers, column.numbers[column.answered]
    is_whole, is_positive = column.is_whole, distinct[0] >= 0
    is_counted = _is_named_count(column) or (distinct[0] <= 1 and _tails_off(column))
    column.settings["type"] = "count" if is_whole and is_positive and is_counted else "continuous"
    column.remarks.append(f"{distinct[0]:.6g} to {distinct[-1]:.6g}")
    # Many values near zero and none below it: a normal draw would cross a line that the data never do.
    is_near_zero = len(numbers) >= 50 and numbers.mean() < 2 * numbers.std()
    if is_positive and is_near_zero and not is_whole and column.missing.any():
        column.settings["bounds"] = (0, None)


def _is_named_count(column: DraftColumn) -> bool:
    return bool(vocabulary.COUNT.search(column.described))


def _tails_off(column: DraftColumn) -> bool:
    """Shaped like a count: small whole numbers, the highest of them rare."""
    distinct, counts = np.unique(column.numbers[column.answered], return_counts=True)
    is_dense = distinct[len(distinct) // 2] - distinct[0] < len(distinct)
    return bool(is_dense and counts[-1] < 0.1 * counts.max() and counts.argmax() < len(counts) / 2)
