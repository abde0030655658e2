"""Numbers that others determine in the observed rows: totals, means, ratios such as BMI, and conversions."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vbmi_cli.drafting.columns.column import DraftColumn, depends
from vbmi_cli.drafting.columns.row_sets import sample_rows
from vbmi_cli.drafting.identities.partial_totals import exclude_from_parts, ignores_gaps
from vbmi_cli.spec.language.tokens import quote_name
from vbmi_cli.tables.numerals import number_text

MOST_ROWS = 600
FEWEST_ROWS = 30
MOST_TERMS = 60
FEWEST_VALUES = 5
CLEAR_GAIN = 12.0  # the chi-square that a further term must explain
MOST_DECIMALS = 6
SINGLE_PRECISION = 2e-7
CLOSE_FIT = 0.1  # the residuals' standard deviation, over the target's
SLIPS = 0.005  # the share of rows in which a mistyped or edited value may break an identity or a limit


class Identity(NamedTuple):
    """y = constant + sum_j c_j x_j, or for a product y = constant * prod_j x_j^c_j."""

    target: DraftColumn
    sources: list[DraftColumn]
    coefficients: np.ndarray
    constant: float
    is_product: bool

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """For the sources' values, (n, k)."""
        if self.is_product:
            return self.constant * np.prod(x**self.coefficients, axis=1)
        return self.constant + x @ self.coefficients

    @property
    def text(self) -> str:
        terms = [(quote_name(each.name), c) for each, c in zip(self.sources, self.coefficients, strict=True)]
        terms.sort(key=lambda term: term[1] < 0)
        if self.is_product:
            powers = (f"{'/' if c < 0 else '*'} {name}^{abs(c):g} ".replace("^1 ", " ") for name, c in terms)
            return f"{number_text(self.constant)} {''.join(powers)}".removeprefix("1 * ").strip()
        divisor = _divisor(self.coefficients) if _is_multiple(self.coefficients) else 1
        parts = [(name, round(c * divisor, 12)) for name, c in [*terms, ("", self.constant)] if c]
        parts.sort(key=lambda part: part[1] < 0)
        spelled = (
            f"{'-' if c < 0 else '+'} "
            + " * ".join(filter(None, [number_text(abs(c)) if abs(c) != 1 or not name else "", name]))
            for name, c in parts
        )
        text = " ".join(spelled).removeprefix("+ ")
        return f"({text}) / {divisor}" if divisor > 1 else text


def find_identities(columns: Sequence[DraftColumn]) -> list[str]:
    """Derive one member of each identity from the others, where any of them has gaps.

    Returns the edit rules that keep remainders from going below 0, and the places of a ranking apart.
    """
    numeric = [column for column in columns if column.is_numeric and not column.is_flag]
    if len(numeric) < 2:
        return []
    values = np.array([column.numbers.astype(np.float32) for column in numeric])
    is_positive = np.array([c.distinct_numbers[0] > 0 and not c.categorical for c in numeric])
    found, partial = [], []
    for place, target in enumerate(numeric):
        rows = np.flatnonzero(target.answered)
        if (
            "derive" in target.stated
            or len(target.distinct_numbers) < FEWEST_VALUES
            or len(rows) < FEWEST_ROWS
        ):
            continue
        if "derive" in target.settings or (target.categorical and target.labelled_numbers):
            continue
        sample = values.take(sample_rows(rows, MOST_ROWS), axis=1)
        is_candidate = (np.isnan(sample).mean(axis=1) < 0.6) & (np.arange(len(numeric)) != place)
        for is_product in (False, True) if is_positive[place] else (False,):
            among = np.flatnonzero(is_candidate & is_positive if is_product else is_candidate)
            x, y = (np.log(sample[at]) if is_product else sample[at] for at in (among, place))
            chosen = [numeric[at] for at in among[_select(x, y)]]
            fitted = _fit(target, chosen, is_product)
            if fitted and not is_product and ignores_gaps(target, fitted.sources, fitted.evaluate):
                partial.append([target, *fitted.sources])
                break
            if fitted and (judged := next(_verified(fitted), None)) and not _gives_a_code(judged[0]):
                found.append((_preference(*judged, place), *judged))
                break
    by_name, rules = {column.name: column for column in columns}, []
    for _, identity, text, _ in sorted(found, key=lambda each: each[0]):
        target, names = identity.target, [source.name for source in identity.sources]
        if not any(depends(by_name, name, target.name) for name in names):
            _derive(target, text)
            target.needs |= set(names)
            if not identity.is_product and (identity.coefficients < 0).any():
                target.settings["type"] = "continuous"  # a count's floor would stop a run that crossed it
                if _is_ranking(identity):
                    rules += [f"{a} != {b}" for a, b in combinations(map(quote_name, names), 2)]
                elif target.stops_at_zero:
                    rules.append(f"{identity.text} >= 0")
    exclude_from_parts(partial, by_name)
    return rules


def _gives_a_code(identity: Identity) -> bool:
    """Whether it would fill a gap with one of the target's codes, which `impute` refuses."""
    target = identity.target
    x = np.column_stack([source.numbers[target.gaps] for source in identity.sources])
    return bool(np.isin(identity.evaluate(x), target.cells.numbers[~target.observed]).any())


def _is_ranking(identity: Identity) -> bool:
    """Whether each complete row has the places 1 to k once. Then the sources need only differ."""
    places = np.column_stack([column.numbers for column in (identity.target, *identity.sources)])
    places = np.sort(places[~np.isnan(places).any(axis=1)])
    return bool((places == np.arange(1, places.shape[1] + 1)).all())


def _derive(target: DraftColumn, text: str) -> None:
    if target.categorical:  # a total can take a value that the file happens to lack
        target.settings["type"] = "continuous"
        del target.settings["levels"]
    target.settings.pop("bounds", None)
    target.settings["derive"] = text
    target.drop_doubts("order", "blanks")
    target.doubt("identity", "", target.missing.sum(), "")


def _preference(identity: Identity, text: str, is_exact: bool, place: int) -> tuple[bool | int, ...]:
    """Lowest for the member that was computed: it has all the others' gaps, or is their total."""
    target, sources = identity.target, identity.sources
    outlives = any((target.answered & source.missing).any() for source in sources)
    is_computed = not outlives and all((source.answered & target.missing).any() for source in sources)
    is_total = identity.is_product or (identity.coefficients > 0).all()
    return not is_exact, not is_computed, not is_total, outlives, -place


def _select(x: np.ndarray, y: np.ndarray) -> list[int]:
    """Forward selection among the rows of x, (p, n), with each gap at its column's mean."""
    if not len(x):
        return []
    x = np.nan_to_num(x - np.nanmean(x, axis=1, keepdims=True))
    x /= np.maximum(np.abs(x).max(axis=1, keepdims=True), 1e-30)
    residual = (y - y.mean()) / max(np.ptp(y), 1e-30)
    lengths, total = np.einsum("pn,pn->p", x, x), residual @ residual
    floors, basis = 1e-4 * lengths, np.empty((0, len(y)), np.float32)
    chosen: list[int] = []
    while len(chosen) < min(MOST_TERMS, len(y) // 5) and residual @ residual > 1e-8 * total:
        gains = np.where(lengths > floors, (x @ residual) ** 2 / np.maximum(lengths, 1e-30), 0)
        best = int(gains.argmax())
        if gains[best] * len(y) <= CLEAR_GAIN * (residual @ residual):
            break
        direction = x[best] - (basis @ x[best]) @ basis
        direction /= np.linalg.norm(direction)
        residual = residual - (direction @ residual) * direction
        lengths, basis = lengths - (x @ direction) ** 2, np.vstack([basis, direction])
        chosen.append(best)
    # Gaps in the sources leave some of the variance unexplained, but not most of it.
    return sorted(chosen) if residual @ residual < 0.5 * total else []


def _verified(fitted: Identity) -> Iterator[tuple[Identity, str, bool]]:
    """The identity with the simplest constants that holds but for slips; its rule; whether it is exact."""
    target = fitted.target
    if not any(each.gaps.any() for each in (target, *fitted.sources)):
        return
    x, y = np.column_stack([source.numbers for source in fitted.sources]), target.numbers
    complete = ~np.isnan(x).any(axis=1) & ~np.isnan(y)
    x, y = x[complete], y[complete]
    decimals, noise = _decimals(target), 1e-6 * np.abs(y).max()
    own = _rounding_errors(y, decimals) + noise
    if decimals and np.median(own) > 10.0**-decimals:  # most rows have the shorter form
        decimals -= 1
    # Rows at the commonest value, often zero, fit many formulas and are no evidence.
    most_slips = SLIPS * (len(y) - np.unique(y, return_counts=True)[1].max())
    # A source that was rounded after the target was computed moves it too.
    steps = [0.5 * 10.0**-places if (places := _decimals(source)) else 0.0 for source in fitted.sources]
    for identity in _simplest_first(fitted, x, y):
        expected = identity.evaluate(x)
        errors = np.abs(y - expected)
        inherited = sum(np.abs(identity.evaluate(x + step) - expected) for step in np.diag(steps))
        fits = errors <= own + inherited
        if np.count_nonzero(~fits) <= most_slips and errors[fits].std() < CLOSE_FIT * y.std():
            text = identity.text
            if decimals is not None and errors[fits].max() > noise:
                text = f"round({text}{_tie_break(expected, y, decimals)}, {decimals})"
            yield identity, text, bool(np.count_nonzero(errors > own) <= most_slips)


def _rounding_errors(y: np.ndarray, decimals: int | None) -> np.ndarray | float:
    """The most that rounding has moved each value. One that ends in 0 may have had a digit less."""
    if decimals is None:
        return 0.0
    is_short = np.isclose(y, y.round(max(decimals - 1, 0)), SINGLE_PRECISION, 0) & (decimals > 0)
    return np.where(is_short, 5.0, 0.5) * 10.0**-decimals


def _tie_break(expected: np.ndarray, y: np.ndarray, decimals: int) -> str:
    """`round` takes halves to the even digit. SAS, Stata and spreadsheets take them up."""
    even, up = (np.abs((expected + nudge).round(decimals) - y).sum() for nudge in (0.0, 1e-9))
    return " + 1e-9" if up < even else ""


def _fit(target: DraftColumn, sources: list[DraftColumn], is_product: bool) -> Identity | None:
    """Least squares on the complete rows, twice: the first fit shows which sources only stood in for gaps."""
    for _ in range(2):
        rows = np.flatnonzero(np.logical_and.reduce([each.answered for each in (target, *sources)]))
        if not sources or len(rows) < max(FEWEST_ROWS, 3 * len(sources)):
            return None
        rows = sample_rows(rows, 4 * MOST_ROWS)
        data = np.column_stack(
            [each.cells.numbers[each.cells.positions[rows]] for each in (*sources, target)]
        )
        coefficients, spreads, error = _trimmed_least_squares(np.log(data) if is_product else data)
        if error >= CLOSE_FIT * spreads[-1]:
            return None
        matters = np.abs(coefficients) * spreads[:-1] > max(error / 2, 1e-5 * spreads[-1])
        sources = [source for source, keep in zip(sources, matters, strict=True) if keep]
    if not sources or any((source.closed & target.answered).any() for source in sources):
        return None  # the rule would leave no value where a source does not apply
    return Identity(target, sources, coefficients[matters], 0.0, is_product)


def _trimmed_least_squares(data: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The last column of `data` (n, k + 1) on the others, refitted without the rows that may be slips.

    Gives the slopes (k,), the columns' standard deviations (k + 1,) and that of the residuals.
    """
    for _ in range(2):
        centred = data - data.mean(axis=0)
        slopes = np.linalg.lstsq(centred[:, :-1], centred[:, -1], rcond=None)[0]
        residuals = centred[:, -1] - centred[:, :-1] @ slopes
        data = data[np.argsort(np.abs(residuals))[: len(data) - int(2 * SLIPS * len(data))]]
    return slopes, centred.std(axis=0), float(residuals.std())


def _simplest_first(fitted: Identity, x: np.ndarray, y: np.ndarray) -> Iterator[Identity]:
    slopes, divisor = fitted.coefficients, _divisor(fitted.coefficients)
    if fitted.is_product:
        options = [np.round(2 * slopes) / 2]
    else:
        options = [np.round(slopes * divisor) / divisor]
        options += [np.array([float(f"{c:.{digits}g}") for c in slopes]) for digits in range(1, 8)]
    for coefficients in filter(np.all, options):
        bare = fitted._replace(coefficients=coefficients, constant=float(fitted.is_product))
        constant = np.median(y / bare.evaluate(x) if fitted.is_product else y - bare.evaluate(x))
        if not fitted.is_product:
            yield bare
        for rounded in dict.fromkeys(float(f"{constant:.{digits}g}") for digits in range(1, 8)):
            yield bare._replace(constant=rounded)


def _divisor(coefficients: np.ndarray) -> int:
    """The k of a mean of k items, or the 60 of minutes among hours."""
    return max(round(1 / np.abs(coefficients).min()), 1)


def _is_multiple(coefficients: np.ndarray) -> bool:
    """Whether all are whole numbers over their divisor."""
    scaled = coefficients * _divisor(coefficients)
    return np.allclose(scaled, scaled.round(), 1e-9, 0)


def _decimals(column: DraftColumn) -> int | None:
    """How many decimals the column is rounded to, if it is."""
    numbers = column.distinct_numbers
    rounded = (
        d for d in range(MOST_DECIMALS + 1) if np.allclose(numbers, numbers.round(d), SINGLE_PRECISION, 1e-12)
    )
    return next(rounded, None)
