"""The columns of the design: how each variable enters the models of the others."""

from collections.abc import Mapping
from functools import reduce
from itertools import combinations, product
from typing import Literal

import numpy as np
from scipy.special import ndtri

from vbmi_cli.engine.design.features import Basis, Built, Feature, Given
from vbmi_cli.engine.design.support import fences
from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.variables import ModelVariables, innermost

# The standard deviation of an even split. Scaling a rare indicator by its own would give it a wild prior.
INDICATOR_SCALE = 0.5
_KNOTS = 100


def is_skewed(values: np.ndarray) -> bool:
    """Clearly skewed, or with a point mass at an end."""
    centred = values - values.mean()
    if not (largest := np.abs(centred).max()):
        return False
    centred /= largest
    squares = centred * centred
    mass = max(np.count_nonzero(values == values.min()), np.count_nonzero(values == values.max()))
    skewed = abs(squares @ centred) * len(values) ** 0.5 > TUNING.terms.skewness * squares.sum() ** 1.5
    return bool(skewed or mass >= max(TUNING.terms.mass_share * len(values), TUNING.terms.mass_rows))


class Features:
    """The design's columns, built as models ask for them. Feature 0 is the intercept."""

    def __init__(
        self, variables: ModelVariables, shapes: bool, splines: Mapping[int, list[np.ndarray]]
    ) -> None:
        """`shapes`: also offer an ordinal variable as steps, and a number by its log and normal score.

        `splines` has the knots of the analyses' splines, by variable.
        """
        self.variables, self.shapes, self.splines = variables, shapes, splines
        self.features: list[Feature] = [Given(np.ones(variables.survey.rows, np.float32))]
        self.names = ["Intercept"]
        self._own: dict[int, list[int]] = {}
        self._built: dict[Built, int] = {}
        self._lines: dict[int, int] = {}
        self._shapes: set[int] = set()  # features that describe a skewed number beyond its line
        self.masses: dict[int, float] = {}

    def of(self, variable: int) -> list[int]:
        """Every feature of one variable."""
        if variable not in self._own:
            self._own[variable] = self._build(variable)
        return self._own[variable]

    def main(self, variable: int) -> list[int]:
        """The features that an analysis of the variable would have in it."""
        return [index for index in self.of(variable) if index not in self._shapes]

    def of_kind(self, variable: int, *kinds: str) -> list[int]:
        return [index for index in self.of(variable) if self.kind(index) in kinds]

    def kind(self, index: int) -> str:
        feature = self.features[index]
        return feature.kind if isinstance(feature, Basis) else ""

    def basis(self, index: int) -> Basis:
        feature = self.features[index]
        assert isinstance(feature, Basis)
        return feature

    def level(self, index: int) -> int | None:
        """Of the units in which a feature has one value."""
        feature = self.features[index]
        if isinstance(feature, Built):
            return innermost([self.level(feature.first), self.level(feature.second)])
        return self.variables[feature.variable].level if isinstance(feature, Basis) else None

    def sloped(self, variable: int) -> list[int]:
        return [index for index in self.main(variable) if self.kind(index) in ("line", "equals")]

    def minimal(self, variable: int) -> list[int]:
        """The fewest features that say where a value stands: no steps, and a normal score for a line."""
        curved = bool(self.of_kind(variable, "curve"))
        return self.of_kind(variable, "equals", "absent", "curve" if curved else "line")

    def line(self, variable: int) -> int:
        """The variable as one standardised number; a category's levels count 0, 1, 2 and so on."""
        if variable not in self._lines:
            entry = self.variables[variable]
            observed = entry.observed.astype(np.float64)
            held = fences(entry.variable.ecdf) if self.shapes and not entry.column.categorical else None
            observed = observed if held is None else np.clip(observed, *held)
            centre, scale = (observed.mean(), observed.std()) if len(observed) else (0.0, 1.0)
            scale = INDICATOR_SCALE if entry.column.type == "binary" else scale or 1.0
            name = f"{entry.name}[{entry.column.levels[-1]}]" if entry.column.type == "binary" else entry.name
            basis = Basis(variable, "line", centre=centre, scale=scale, fences=held)
            coded = basis.coded(len(entry.column.levels) - 1) if entry.column.categorical else basis
            self._lines[variable] = self.add(name, coded)
        return self._lines[variable]

    def scales(self, variable: int, two_part: bool) -> list[int]:
        """The features that a number's model may explain, the likeliest to suit first."""
        line, logs = [self.line(variable)], self.of_kind(variable, "power")
        # The score of a number with a point mass describes the rest of it, and suits only that part's model.
        if variable in self.masses and not two_part:
            return line
        if not (curves := self.of_kind(variable, "curve")):
            return line + logs
        observed = self.variables[variable].observed
        return logs + curves + line if logs and not is_skewed(np.log(observed)) else curves + logs + line

    def products(self, variables: tuple[int, ...]) -> list[int]:
        """An interaction's features. They are products of centred factors, so lower orders come too."""
        found = []
        for size in range(2, len(variables) + 1):
            for subset in combinations(sorted(variables), size):
                for factors in product(*map(self.main, subset)):
                    found.append(reduce(self.product, factors))
        return found

    def product(self, first: int, second: int, limit: float = np.inf) -> int:
        built = Built("product", min(first, second), max(first, second), limit)
        return self.add(f"{self.names[first]}:{self.names[second]}", built)

    def given(self, name: str, values: np.ndarray, scale: float = INDICATOR_SCALE) -> int:
        """A centred column that no variable holds."""
        return self.add(
            name, Given(((values - values[self.variables.training].mean()) / scale).astype(np.float32))
        )

    def add(self, name: str, feature: Feature) -> int:
        if isinstance(feature, Built):
            if feature in self._built:
                return self._built[feature]
            self._built[feature] = len(self.features)
        self.features.append(feature)
        self.names.append(name)
        return len(self.features) - 1

    def _build(self, variable: int) -> list[int]:
        entry = self.variables[variable]
        column, observed = entry.column, entry.observed
        found = []
        if column.type != "nominal":
            found.append(self.line(variable))
        if column.type == "nominal" or (column.type == "ordinal" and self.shapes):
            found += self._indicators(
                variable, np.bincount(observed.astype(np.int64), minlength=len(column.levels))
            )
        elif self.shapes and not column.categorical and self._predicts(variable):
            found += self._skewed(variable, observed) if is_skewed(observed) else []
            found += self._logarithm(variable, observed)
        if variable in self.splines:
            found += self._spline(variable, observed)
        rows, gaps = self.variables.survey.training_rows, len(entry.variable.gaps)
        absent = (
            rows - len(observed) - int(self.variables.training[entry.variable.gaps[entry.open_gaps]].sum())
        )
        if absent or (gaps and entry.variable.gate is not None):
            basis = _indicator(variable, "absent", 0, absent / rows)
            found.append(self.add(f"{entry.name}[not applicable]", basis))
        return found

    def _predicts(self, variable: int) -> bool:
        entry, design = self.variables[variable], self.variables.survey.spec.survey
        predicts = entry.modelled or (design is not None and design.weight == entry.name)
        return predicts and len(entry.observed) > 0

    def _skewed(self, variable: int, observed: np.ndarray) -> list[int]:
        """A normal score; or, with a large point mass at one end, an indicator and a score of the rest."""
        name, found = self.variables[variable].name, []
        mass = max(observed.min(), observed.max(), key=lambda end: np.count_nonzero(observed == end))
        rest = observed[observed != mass]
        massed = len(observed) - len(rest) >= max(
            TUNING.terms.large_mass * len(observed), TUNING.terms.rows_beside_step
        )
        if massed and len(rest) >= TUNING.terms.rows_beside_step and rest.min() < rest.max():
            self.masses[variable] = float(mass)
            basis = _indicator(variable, "equals", mass, 1 - len(rest) / len(observed))
            found.append(self.add(f"{name}[{mass:g}]", basis))
            observed = rest
        found.append(self.add(f"normal_score({name})", _normal_score(variable, observed)))
        self._shapes.update(found)
        return found

    def _logarithm(self, variable: int, observed: np.ndarray) -> list[int]:
        """For a positive number that ranges widely enough for it to differ from the line."""
        entry = self.variables[variable]
        low, high = fences(entry.variable.ecdf)
        observed = np.clip(observed, low, high)
        if (
            len(entry.variable.distinct) < 3
            or not 0 < TUNING.terms.log_ratio * observed.min() < observed.max()
        ):
            return []
        logs, held = np.log(observed), (max(low, observed.min() / 2), high)
        basis = Basis(variable, "power", centre=logs.mean(), scale=logs.std(), fences=held)
        self._shapes.add(feature := self.add(f"log({entry.name})", basis))
        return [feature]

    def _spline(self, variable: int, observed: np.ndarray) -> list[int]:
        """What natural splines add to the line. They are made uncorrelated, so that no prior bends them.

        With knots k_1 < ... < k_K, they span d_j - d_(K-1), where
        d_j = (max(x - k_j, 0)^3 - max(x - k_K, 0)^3) / (k_K - k_j).
        """
        column = self.variables[variable].column
        grid = np.arange(len(column.levels), dtype=float) if column.categorical else _spline_grid(observed)
        x, curves = np.array(column.level_numbers or grid), []
        for knots in self.splines[variable]:
            cubes = np.maximum((x - knots[:, None]) / np.ptp(knots), 0) ** 3
            d = (cubes[:-1] - cubes[-1]) / ((knots[-1] - knots[:-1]) / np.ptp(knots))[:, None]
            curves += list(d[:-1] - d[-1])
        shares = np.bincount(grid.searchsorted(observed), minlength=len(grid)) / len(observed)
        basis, found = [np.ones(len(grid))], list[int]()
        for place, curve in enumerate([grid - grid.mean(), *curves]):
            size = shares @ curve**2
            for earlier in basis:
                curve = curve - (shares @ (curve * earlier)) * earlier
            if (variance := shares @ curve**2) > 1e-12 * size:
                basis.append(curve / np.sqrt(variance))
                if place:
                    feature = Basis(variable, "spline", knots=np.stack([grid, basis[-1]]))
                    found.append(self.add(f"ns({column.name})[{len(found) + 2}]", feature))
        return found

    def _indicators(self, variable: int, counts: np.ndarray) -> list[int]:
        """Every level of a nominal variable but its commonest, or the well-filled steps of an ordinal one."""
        column, total = self.variables[variable].column, counts.sum()
        at_least = counts[::-1].cumsum()[::-1]
        found = []
        for level in np.flatnonzero(counts).tolist():
            if column.type == "nominal" and level != counts.argmax():
                basis = _indicator(variable, "equals", level, counts[level] / total)
                found.append(self.add(f"{column.name}[{column.levels[level]}]", basis))
            elif (
                column.type == "ordinal"
                and TUNING.terms.rows_beside_step <= at_least[level] <= total - TUNING.terms.rows_beside_step
            ):
                basis = _indicator(variable, "at_least", level, at_least[level] / total)
                found.append(self.add(f"{column.name}[>={column.levels[level]}]", basis))
        return found


def _indicator(
    variable: int, kind: Literal["equals", "at_least", "absent"], level: float, share: float
) -> Basis:
    return Basis(variable, kind, level, share, INDICATOR_SCALE).coded(1)


def _normal_score(variable: int, observed: np.ndarray) -> Basis:
    """Phi^-1 of the mid-rank, as a broken line through evenly spaced normal quantiles."""
    ordered = np.sort(observed)
    ranks = len(ordered) / (1 + np.exp(-np.linspace(-9, 9, _KNOTS)))
    knots = np.unique(ordered[np.concatenate([[0, -1], ranks.astype(np.int64)])])
    scores = ndtri((ordered.searchsorted(knots) + ordered.searchsorted(knots, "right")) / (2 * len(ordered)))
    values = np.interp(ordered, knots, scores)
    return Basis(variable, "curve", centre=values.mean(), scale=values.std(), knots=np.stack([knots, scores]))


def _spline_grid(observed: np.ndarray) -> np.ndarray:
    """Fine where the values are, and as wide again on each side, where a natural spline is straight."""
    low, high, shares = observed.min(), observed.max(), np.linspace(0, 1, _KNOTS)
    return np.unique(
        [2 * low - high, *np.quantile(observed, shares), *(low + (high - low) * shares), 2 * high - low]
    )
