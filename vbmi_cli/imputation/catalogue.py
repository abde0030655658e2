"""A survey's columns as the engine's variables: sorted by cluster, with their rules bound."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vbmi_cli.engine.problem import Variable
from vbmi_cli.messages import InputError, shown
from vbmi_cli.spec.language.expressions import Expression, Rule
from vbmi_cli.spec.rule_graph import rule_order
from vbmi_cli.survey.data import Column, Survey
from vbmi_cli.survey.rule_checks import bind_rule


@dataclass(frozen=True)
class _IndexedRule:
    inputs: tuple[int, ...]
    rule: Rule

    def __call__(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return self.rule(dict(zip(self.rule.columns, values, strict=True)))


@dataclass(frozen=True)
class Entry:
    """One variable: a modelled column, a column that is only read, or an expression from a formula."""

    column: Column  # for its description; the arrays are in `variable`
    variable: Variable
    modelled: bool
    open_gaps: np.ndarray  # positions of the gaps that the observed data alone do not close
    ancestors: frozenset[int]  # the variables that its rules depend on, however indirectly

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def observed(self) -> np.ndarray:
        return self.variable.values[~np.isnan(self.variable.values)]

    @property
    def cells(self) -> np.ndarray:
        """Positions of the gaps that take a model."""
        if self.variable.formula is not None:
            return self.open_gaps[:0]
        return self.open_gaps[np.isnan(self.variable.known[self.open_gaps])]


class Catalogue:
    """The variables, each after those that its rules read."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        clusters = np.zeros(survey.rows, np.int64) if survey.clusters is None else survey.clusters
        # Within a cluster the rows with gaps come together, so that reading them touches little memory.
        incomplete = np.zeros(survey.rows, bool)
        for column in survey.columns.values():
            incomplete |= column.missing
        self.order = np.argsort(2 * clusters + incomplete, kind="stable")
        sizes = np.bincount(clusters)
        # Clusters of one row throughout cannot be told from the rows themselves.
        self.starts = (
            np.append(0, sizes[sizes > 0].cumsum()) if sizes.max() > 1 else np.array([0, survey.rows])
        )
        self.clustered = len(self.starts) > 2
        self.entries: list[Entry] = []
        self.index: dict[str | Expression, int] = {}
        self.constant: list[str] = []  # columns with gaps and only one observed value
        self._columns = survey.context | survey.columns
        for name in rule_order(survey.spec, self._columns):
            self._add(name, self._columns[name], *self._rules(name), modelled=name in survey.columns)

    def __getitem__(self, index: int) -> Entry:
        return self.entries[index]

    def find(self, expression: Expression) -> int:
        """The variable that holds an expression's value; more than a name is added on first use."""
        if expression.is_column:
            return self.index[expression.columns[0]]
        if expression not in self.index:
            rule = bind_rule(expression.text, self._columns)
            inputs = [self._columns[name] for name in rule.columns]
            values = rule({column.name: column.values for column in inputs})
            missing = np.isnan(values) & np.any([column.missing for column in inputs], axis=0)
            column = Column(
                expression.label,
                "nominal" if rule.texts else "continuous",
                np.where(np.isinf(values), np.nan, values),
                missing,
                levels=rule.texts,
                cluster_level=all(column.cluster_level for column in inputs),
            )
            self._add(expression, column, None, expression.text, modelled=False)
        return self.index[expression]

    def is_cluster_level(self, index: int) -> bool:
        return self.clustered and self[index].column.cluster_level

    def with_descendants(self, indices: Iterable[int]) -> set[int]:
        family = set(indices)
        return family | {index for index, entry in enumerate(self.entries) if entry.ancestors & family}

    def sources(self, index: int) -> set[int]:
        """The variables whose draws decide this one's value: itself, unless it is derived."""
        formula = self[index].variable.formula
        return {index} if formula is None else set().union(*map(self.sources, formula.inputs))

    def is_usable(self, index: int) -> bool:
        """False where a gap in an unmodelled column would leave it without a value."""
        return all(self[s].modelled or not self[s].column.missing.any() for s in self.sources(index))

    def _rules(self, name: str) -> tuple[str | None, str | None]:
        settings = self.survey.spec.variables.get(name)
        return (settings.applies_if, settings.derive) if settings else (None, None)

    def _bind(self, text: str | None, derived: Column | None = None) -> _IndexedRule | None:
        if text is None:
            return None
        rule = bind_rule(text, self._columns)
        if derived is not None and derived.categorical:
            rule = rule.for_levels(derived.levels, derived.level_numbers)
        return _IndexedRule(tuple(self.index[name] for name in rule.columns), rule)

    def _add(
        self, key: str | Expression, column: Column, gate: str | None, formula: str | None, modelled: bool
    ) -> None:
        values = column.values[self.order].astype(
            np.float32 if column.categorical else np.float64, copy=False
        )
        filled = (modelled or formula is not None) and column.missing.any()
        gaps = np.flatnonzero(column.missing[self.order]) if filled else np.zeros(0, np.int64)
        variable = Variable(
            values,
            gaps,
            self._known(column, values, gaps),
            categorical=column.categorical,
            ordered=column.type != "nominal",
            resolution=column.resolution,
            lower=column.lower,
            upper=column.upper,
            stored=replace(column, values=values[:0], missing=gaps[:0]).storable,
            gate=self._bind(gate),
            formula=self._bind(formula, column),
        )
        ancestors = frozenset(variable.inputs).union(*(self[parent].ancestors for parent in variable.inputs))
        entry = Entry(column, variable, modelled, self._open_gaps(column, variable, modelled), ancestors)
        if len(entry.cells):
            entry = self._settle_constant(entry)
        self.index[key] = len(self.entries)
        self.entries.append(entry)

    def _known(self, column: Column, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """A cluster-level gap takes the value that another row of its cluster has."""
        if not column.cluster_level or not len(gaps):
            return np.full(len(gaps), np.nan)
        if len(self.starts) == 2 and self.survey.clusters is not None and self.survey.clusters.any():
            return np.full(len(gaps), np.nan)  # every row is a cluster of its own
        by_cluster = np.fmax.reduceat(values, self.starts[:-1]).astype(np.float64)
        return by_cluster[self.starts.searchsorted(gaps, "right") - 1]

    def _open_gaps(self, column: Column, variable: Variable, modelled: bool) -> np.ndarray:
        is_open = np.ones(len(variable.gaps), bool)
        for key, rule in (("applies_if", variable.gate), ("derive", variable.formula)):
            if rule is None or not len(is_open):
                continue
            result = rule(
                [self[index].variable.values[variable.gaps].astype(np.float64) for index in rule.inputs]
            )
            pending = np.zeros(len(is_open), bool)
            for entry in map(self.entries.__getitem__, rule.inputs):
                pending |= np.isin(variable.gaps, entry.variable.gaps[entry.open_gaps])
                unread = not entry.modelled and entry.column.missing[self.order[variable.gaps]]
                if modelled and (is_open & np.isnan(result) & unread).any():
                    raise InputError(
                        f"`{key}` of {shown(column.name)} reads {shown(entry.name)}, which has gaps "
                        "in the same rows and is not imputed. Add it to `variables`."
                    )
            closed = np.isnan(result) & ~pending
            is_open &= ~(closed | (result == 0)) if key == "applies_if" else ~closed
        return np.flatnonzero(is_open)

    def _settle_constant(self, entry: Entry) -> Entry:
        observed = entry.observed
        if not len(observed):
            raise InputError(
                f"{shown(entry.name)} has no observed value to learn from. Remove it from `variables`."
            )
        if observed.min() < observed.max():
            return entry
        self.constant.append(entry.name)
        known = np.full(len(entry.variable.gaps), observed[0], np.float64)
        return replace(entry, variable=replace(entry.variable, known=known))
