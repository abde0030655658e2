"""Each column's type and levels: from the file's metadata if it has any, else from the values."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from vbmi_cli.drafting.columns import vocabulary
from vbmi_cli.drafting.columns.column import MOST_STEPS, DraftColumn
from vbmi_cli.drafting.columns.scales import is_labelled_scale, scale_order
from vbmi_cli.drafting.columns.stated import keep_stated_bounds, keep_stated_type
from vbmi_cli.drafting.roles.design_columns import MOST_INFERRED_LEVELS, names_things
from vbmi_cli.drafting.types.order import OrderEvidence
from vbmi_cli.spec.schema import Code
from vbmi_cli.survey.codes import code_text
from vbmi_cli.survey.data import Column
from vbmi_cli.survey.events import event_codes

MOST_UNLABELLED_LEVELS = 9
FEWEST_ROWS_PER_LEVEL = 3
ALIGNED = 0.15  # the mean alignment of a scale's codes is above this
ASTRAY = -0.35  # and none is below this
WELL_ALIGNED = 0.4  # what it takes where the labels give no sign of a scale


def choose_types(columns: Sequence[DraftColumn]) -> None:
    evidence = cache(lambda: OrderEvidence(columns))  # built only if some column has bare codes
    batteries = defaultdict(list)
    for column in columns:
        if column.declared:
            if column.categorical and "levels" not in column.settings:
                column.settings["levels"] = column.found_levels
        elif keep_stated_type(column):
            pass
        elif "read_as" in column.settings:
            _type_number(column)
        elif _is_stated_category(column):
            _type_stated_category(column)
            if column.settings["type"] == "nominal" and column.is_numeric and _may_be_steps(column):
                batteries[tuple(level_labels(column, column.levels))].append(column)
        elif _may_be_codes(column):
            _type_codes(column, evidence().alignments(column))
        else:
            _type_number(column)
        if "levels" not in column.stated and column.settings["type"] == "binary":
            _put_event_last(column)
        if not column.declared:
            keep_stated_bounds(column)
    for battery in batteries.values():
        _order_by_evidence(battery, evidence())


def level_labels(column: DraftColumn, levels: Sequence[Code]) -> list[str]:
    return [column.label_of(level) for level in levels]


def _put_event_last(column: DraftColumn) -> None:
    """With Yes after No, a model of the column is of Yes, and No is the reference where it predicts."""
    texts, labels = tuple(map(code_text, column.levels)), tuple(level_labels(column, column.levels))
    bare = Column(column.name, "binary", np.empty(0), np.empty(0, bool), levels=texts, level_labels=labels)
    column.settings["levels"] = tuple(column.levels[int(at)] for at in event_codes(bare))


def _is_stated_category(column: DraftColumn) -> bool:
    """Text, two values, or numbers that the file labels or calls a category."""
    field, distinct = column.cells.field, column.distinct_numbers
    if not column.is_numeric or len(distinct) == 2:
        return True
    if len(distinct) > MOST_INFERRED_LEVELS:
        return False
    labels = [field.value_labels.get(number, "") for number in distinct.tolist()]
    # SPSS calls every new whole-numbered column nominal, so that alone says nothing.
    is_stated = np.mean(list(map(bool, labels))) > 0.6 or field.measure == "ordinal" or field.order
    return bool(is_stated or names_things(column) or (len(distinct) <= MOST_STEPS and _is_scale(column)))


def _is_scale(column: DraftColumn) -> bool:
    codes = column.distinct_numbers.tolist()
    return is_labelled_scale(codes, [column.cells.field.value_labels.get(code, "") for code in codes])


def _type_stated_category(column: DraftColumn) -> None:
    field, levels = column.cells.field, column.found_levels
    labels = level_labels(column, levels)
    order = None
    if any(labels) or not column.is_numeric:
        order = scale_order([label or code_text(level) for label, level in zip(labels, levels, strict=True)])
    if field.order:
        ranks = {text.casefold(): rank for rank, text in enumerate(field.order)}
        levels = tuple(sorted(levels, key=lambda level: ranks.get(code_text(level).casefold(), 0)))
    elif order and (
        not column.is_numeric or (len(levels) > 2 and order not in (sorted(order), sorted(order)[::-1]))
    ):
        levels = tuple(levels[position] for position in order)
    is_ordered = field.order or order or (column.is_numeric and _is_scale(column))
    is_ordered = is_ordered or (field.measure == "ordinal" and column.is_numeric and not any(labels))
    kind = "binary" if len(levels) == 2 else "ordinal" if is_ordered else "nominal"
    column.settings |= {"type": kind, "levels": levels}


def _may_be_steps(column: DraftColumn) -> bool:
    distinct = column.distinct_numbers
    return bool(len(distinct) <= MOST_STEPS and (np.diff(distinct) == 1).all())


def _order_by_evidence(battery: Sequence[DraftColumn], evidence: OrderEvidence) -> None:
    """Labels in words that say nothing here. Columns that share them are judged together."""
    found = [alignments for column in battery if len(alignments := evidence.alignments(column))]
    if found and (pooled := np.mean(found, axis=0)).mean() > WELL_ALIGNED and pooled.min() > ALIGNED:
        for column in battery:
            column.settings["type"] = "ordinal"
            column.doubt("order", "", column.missing.sum(), "")


def _may_be_codes(column: DraftColumn) -> bool:
    most = min(MOST_INFERRED_LEVELS, column.answered.sum() / FEWEST_ROWS_PER_LEVEL)
    return (
        len(column.distinct_numbers) <= most
        and column.is_whole
        and not _is_named_count(column)
        and not column.cells.unit
    )


def _type_codes(column: DraftColumn, alignments: np.ndarray) -> None:
    distinct = column.distinct_numbers
    is_unordered = len(alignments) and alignments.mean() < ASTRAY
    if len(distinct) > MOST_UNLABELLED_LEVELS:  # a long list of codes starts at 1 and has few holes
        is_number = not (is_unordered and distinct[0] == 1 and distinct[-1] <= 2 * len(distinct))
    else:
        is_number = distinct[0] == 0 and not is_unordered and _tails_off(column)
    if is_number:
        _type_number(column)
    else:
        # Nominal is the safe reading: it loses a little precision where a false order would bias.
        is_ordered = len(alignments) and alignments.mean() > ALIGNED and alignments.min() > ASTRAY
        column.settings |= {"type": "ordinal" if is_ordered else "nominal", "levels": column.found_levels}
        column.doubt("order", "", column.missing.sum(), "")


def _type_number(column: DraftColumn) -> None:
    distinct = column.distinct_numbers
    is_whole, is_positive = column.is_whole, distinct[0] >= 0
    is_counted = _is_named_count(column) or (distinct[0] <= 1 and _tails_off(column))
    column.settings["type"] = "count" if is_whole and is_positive and is_counted else "continuous"
    column.remarks.append(f"{distinct[0]:.6g} to {distinct[-1]:.6g}")
    # A normal draw would cross a line that the data never do.
    if column.stops_at_zero and not is_whole and column.missing.any():
        column.settings.setdefault("bounds", (0, None))


def _is_named_count(column: DraftColumn) -> bool:
    return bool(vocabulary.COUNT.search(column.described))


def _tails_off(column: DraftColumn) -> bool:
    """Shaped like a count: small whole numbers, the highest of them rare."""
    distinct, counts = np.unique(column.numbers[column.answered], return_counts=True)
    is_dense = distinct[len(distinct) // 2] - distinct[0] < len(distinct)
    return bool(is_dense and counts[-1] < 0.1 * counts.max() and counts.argmax() < len(counts) / 2)
