"""Telling a sampling weight from a measurement."""

import numpy as np

from vbmi_cli.drafting.columns import vocabulary
from vbmi_cli.drafting.columns.column import DraftColumn

HEAVIEST_BODY = 5000  # in grams, at birth
BY_NAME = "its name"  # the only evidence that is enough, by itself, to weight the estimates


def weight_evidence(column: DraftColumn) -> str:
    """What shows a numeric column to be a sampling weight and not, say, a body's; "" if nothing does."""
    numbers, (name, _, label) = column.numbers[column.answered], column.described.partition(" | ")
    if np.mean(numbers < 0) > 0.01 or len(column.distinct_numbers) < 3 or column.cells.unit:
        return ""
    numbers = numbers[numbers > 0]
    # Single precision spells 70.3 with many decimals, so they are counted to its accuracy.
    is_computed = np.mean(np.abs(numbers - np.round(numbers, 2)) > 2e-7 * numbers) > 0.5
    is_normalized = abs(numbers.mean() - 1) < 0.15 and is_computed
    is_uneven = numbers.std() > 0.45 * numbers.mean()
    # A long label is a question, and may mention a weight in passing, unless the values are a weight's.
    is_titled = vocabulary.WEIGHT.search(label) and (
        len(label.split()) <= 4 or vocabulary.SAMPLING.search(label) or is_normalized
    )
    is_named = vocabulary.SAMPLING_WEIGHT.search(column.described)
    # Any other label overrules a name that only looks like a weight's, unless the values agree with the name.
    is_hinted = vocabulary.WEIGHT.search(name) and (label in ("", name) or is_computed)
    if np.isin(column.distinct_numbers, column.labelled_numbers).any() and not is_computed:
        return ""
    if not (is_named or is_titled or is_hinted):
        # With no name to go by: fractional numbers of people, none small and some very large.
        is_expansion = numbers.min() >= 1 and numbers.mean() > 50 and numbers.std() > numbers.mean()
        return "its values" if is_computed and is_expansion and column.answered.all() else ""
    if vocabulary.BODY.search(column.described):
        return ""
    if is_named or vocabulary.SAMPLING.search(column.described):
        return BY_NAME
    # No group of bodies has members four times as heavy as its median.
    median = np.median(numbers)
    is_no_body = not 2 < median < HEAVIEST_BODY or (is_uneven and (is_computed or numbers.max() > 4 * median))
    if not is_no_body:
        return ""
    is_small = median <= 2 and abs(numbers.mean() - 1) > 0.05
    is_of_something = any(
        len(word) > 3 and not vocabulary.WEIGHT.search(word) for word in (label or name).split()
    )
    # A harvest or a tumour is weighed to a few decimals, where a sampling weight is computed to many.
    may_be_a_mass = (is_small or is_of_something) and not is_computed
    return "its name, though it could be a mass" if may_be_a_mass else BY_NAME
