"""Settings that are each well formed but make no sense together."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

from vbmi_cli.messages import InputError, printable, shown
from vbmi_cli.spec.analyses import Analysis, analysis_faults
from vbmi_cli.spec.language.expressions import parse_expression
from vbmi_cli.spec.problems import KeyPath, SpecFault
from vbmi_cli.spec.rule_graph import rule_inputs
from vbmi_cli.spec.schema import CATEGORICAL_TYPES, PREDICTOR_KEYS, RULE_KEYS, Code, Spec, VariableSpec

# The key at fault, and what is wrong with it.
Faults = Iterator[tuple[str, str]]


def find_problems(spec: Spec) -> list[SpecFault]:
    problems = _under((), _code_faults(spec))
    for name, variable in spec.variables.items():
        for faults in (
            _type_faults(variable),
            _code_faults(variable),
            _level_faults(variable),
            _predictor_faults(name, variable),
            _cluster_faults(variable, spec),
            _rule_faults(variable),
        ):
            problems += _under(("variables", name), faults)
    return [*problems, *_role_problems(spec), *_cycles(spec), *analysis_problems(enumerate(spec.analyses))]


def analysis_problems(analyses: Iterable[tuple[int, Analysis]]) -> Iterator[SpecFault]:
    taken = {"means"}
    for position, analysis in analyses:
        yield from _under(("analyses", position), analysis_faults(analysis, taken))
        taken.add(analysis.name)


def _under(path: KeyPath, faults: Faults) -> list[SpecFault]:
    return [SpecFault((*path, key), text) for key, text in faults]


def _type_faults(variable: VariableSpec) -> Faults:
    lower, upper = variable.bounds
    if variable.type in CATEGORICAL_TYPES:
        methods = ("auto", "logistic", "calibrate")
        if variable.bounds != (None, None):
            yield "bounds", f"are for numbers, and this variable is {variable.type}. Give `levels` instead."
    else:
        methods = ("auto", "normal", "pmm")
        if variable.levels is not None:
            yield "levels", "are for categories. Remove them, or make the type binary, ordinal or nominal."
        if lower is not None and upper is not None and lower >= upper:
            yield "bounds", f"the lowest value, {lower:g}, must be below the highest, {upper:g}."
        elif variable.type == "count" and upper is not None and upper < 0:
            yield "bounds", "a count cannot be negative. Raise the bounds, or make the type continuous."
    if variable.method not in methods:
        yield "method", f"{variable.method} does not fit the type {variable.type}. Use {', '.join(methods)}."


def _spellings(codes: Iterable[Code]) -> list[str]:
    return [str(int(code) if isinstance(code, float) and code.is_integer() else code) for code in codes]


def _code_faults(scope: Spec | VariableSpec) -> Faults:
    for code in sorted(set(_spellings(scope.missing)) & set(_spellings(scope.not_applicable))):
        yield "not_applicable", f"{shown(code)} is also under `missing`. Keep it in one of the two."


def _level_faults(variable: VariableSpec) -> Faults:
    if variable.levels is None or variable.type not in CATEGORICAL_TYPES:
        return
    levels = _spellings(variable.levels)
    if not levels:
        yield "levels", "is empty. List the levels, or remove the key to take them from the data."
    if variable.type == "binary" and len(set(levels)) > 2:
        yield "levels", f"a binary has two levels, not {len(levels)}. Make the type ordinal or nominal."
    blanks = set(_spellings(variable.missing + variable.not_applicable))
    seen = set()
    for level in levels:
        if level in seen:
            yield "levels", f"{shown(level)} is listed twice. Remove one."
        elif level in blanks:
            yield "levels", f"{shown(level)} is also a missing or not-applicable code. Keep it in one place."
        seen.add(level)


def _predictor_faults(name: str, variable: VariableSpec) -> Faults:
    for key in ("always_include", "random_slopes"):
        predictors = getattr(variable, key)
        if name in predictors:
            yield key, "a variable cannot predict itself. Remove its own name."
        for predictor in sorted(set(predictors) & set(variable.exclude)):
            yield "exclude", f"{shown(predictor)} is also under `{key}`. Keep it in one of the two."


def _cluster_faults(variable: VariableSpec, spec: Spec) -> Faults:
    for key, is_used in (("level", variable.level == "cluster"), ("random_slopes", variable.random_slopes)):
        if is_used and spec.cluster is None:
            yield key, "the spec has no clusters. Add `cluster: COLUMN` at the top."
    if variable.level == "cluster" and variable.random_slopes:
        yield "random_slopes", "a cluster-level variable has no slopes within clusters. Remove them."


def _rule_faults(variable: VariableSpec) -> Faults:
    for key in RULE_KEYS:
        if (text := getattr(variable, key)) is None:
            continue
        try:
            expression = parse_expression(text)
        except InputError as error:
            yield key, str(error)
            continue
        if key == "applies_if" and not expression.is_condition:
            yield key, f"{shown(text)} is not a condition. Compare it with a value, as in `smoker == 1`."
        if key == "derive" and expression.is_text and variable.type not in CATEGORICAL_TYPES:
            yield key, f"gives text, and this variable is {variable.type}. Make its type a category."
    if variable.derive is not None:
        for key in ("method", "delta", *PREDICTOR_KEYS):
            if getattr(variable, key) != VariableSpec.model_fields[key].default:
                yield key, "has no effect on a derived variable, which is computed and not drawn. Remove it."


def _role_problems(spec: Spec) -> Iterator[SpecFault]:
    if spec.cluster in spec.variables:
        text = "is the cluster column, which is never imputed. Remove it from `variables`."
        yield SpecFault(("variables", str(spec.cluster)), text)
    for position, name in enumerate(spec.ignore):
        if name in spec.variables:
            text = f"{shown(name)} is also under `variables`. Keep it in one of the two."
            yield SpecFault(("ignore", position), text)
    if spec.input.separator == spec.input.decimal == ".":
        yield SpecFault(("input", "separator"), "is the same as the decimal mark. Change one of them.")


def _cycles(spec: Spec) -> Iterator[SpecFault]:
    needs = {name: found for name, variable in spec.variables.items() if (found := rule_inputs(variable))}
    while True:
        try:
            TopologicalSorter(needs).prepare()
            return
        except CycleError as error:
            cycle = error.args[1][::-1]
        chain = printable(" needs ".join(cycle))
        text = f"the rules go round in a circle: {chain}. Remove one of these rules."
        yield SpecFault(("variables", cycle[0], needs[cycle[0]][cycle[1]]), text)
        for name in cycle:
            needs.pop(name, None)
