import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vbmi_cli.messages import InputError
from vbmi_cli.spec.analyses import Analysis, SurveyDesign
from vbmi_cli.spec.loading import load_spec
from vbmi_cli.spec.schema import Spec, VariableSpec

FULL = """
cluster: school
seed: 7
missing: .m
survey: {weight: w, strata: region}
ignore: year
variables:
  age: continuous
  pay: {type: continuous, missing: -9, bounds: [0, .inf], always_include: age, delta: -2e-1}
  smoker: {type: binary, levels: [no, yes]}
  packs: {type: count, applies_if: smoker == 'yes'}
analyses: {name: pay, mean: pay, by: smoker}
engine:
input: {separator: tab, encoding: latin-1}
"""


def test_short_forms(load):
    spec = load(FULL)
    assert (spec.missing, spec.ignore, spec.survey.strata) == ((".m",), ("year",), ("region",))
    assert spec.variables["age"] == VariableSpec(type="continuous")
    assert spec.variables["pay"] == VariableSpec(
        type="continuous", missing=(-9,), bounds=(0, None), always_include=("age",), delta=-0.2
    )
    assert spec.variables["smoker"].levels == ("no", "yes")
    assert spec.analyses == (Analysis(name="pay", mean=("pay",), by="smoker"),)
    assert (spec.engine.preset, spec.input.separator) == ("default", "\t")


def test_an_empty_design_is_not_an_absent_one(load):
    assert load("survey: {}").survey == SurveyDesign()
    assert load("seed: 1").survey is None


def test_round_trips(load):
    spec = load(FULL)
    assert load_spec(spec.model_dump(mode="json")) == spec
    assert load(json.dumps(spec.model_dump(mode="json"))) == spec
    assert load("# a comment\n" + FULL) == spec
    assert load_spec(spec) == pickle.loads(pickle.dumps(spec)) == spec


def test_a_mapping_may_hold_numpy_values():
    spec = load_spec({"seed": np.int64(3), "variables": {5: {"type": "ordinal", "levels": np.arange(3)}}})
    assert spec.seed == 3
    assert json.dumps(spec.variables["5"].levels) == "[0, 1, 2]"


def test_all_problems_come_together_in_file_order(refusal):
    content = """clustr: school
variables:
  a: {type: binary, method: pmm, levls: [1, 2]}
  b: contnuous
  a: count
  type: {type: count, derive: c + 1, bonds: 1}
  c: {type: count, applies_if: type > 1}
analyses:
  - {mean: a}
  - {name: fit, formula: a ~ sin(b)}
"""
    assert [problem.removeprefix("spec.yaml, line ").split(". ")[:2] for problem in refusal(content)] == [
        ["1: clustr: unknown key", "Did you mean 'cluster'?"],
        ["3: variables.a.levls: unknown key", "Did you mean 'levels'?"],
        ["3: variables.a.method: pmm does not fit the type binary", "Use auto, logistic, calibrate."],
        ["4: variables.b.type: 'contnuous' is not a choice here", "Did you mean 'continuous'?"],
        ["5: variables.a: repeats the key on line 3", "Keep one of them."],
        ["6: variables.type.bonds: unknown key", "Did you mean 'bounds'?"],
        [
            "6: variables.type.derive: the rules go round in a circle: type needs c needs type",
            "Remove one of these rules.",
        ],
        ["9: analyses[1].name: is required", "Add it."],
        ["10: analyses[2].formula: In 'a ~ sin(b)': 'sin' is not an allowed function", "Did you mean 'min'?"],
    ]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("", "type: is required. Give one of continuous, count"),
        ("{type:count}", "Put a space after the colon"),
        ("{type: count, method: logistic}", "logistic does not fit the type count"),
        ("{type: count, levels: [1, 2]}", "levels: are for categories"),
        ("{type: nominal, bounds: [0, 1]}", "bounds: are for numbers"),
        ("{type: count, bounds: 0}", "expected [lowest, highest]"),
        ("{type: count, bounds: [5, 1]}", "5, must be below the highest, 1"),
        ("{type: count, bounds: [.inf, 1]}", "expected a number, null or an expression"),
        ("{type: count, bounds: [b +, 1]}", "bounds: In 'b +'"),
        ("{type: count, bounds: [0, b > 1]}", "is not a number. Put a condition under `require`"),
        ("{type: count, bounds: [0, a + 1]}", "cannot bound itself"),
        ("{type: count, level: class}", "'class' is not a choice here, nor under `cluster`"),
        ("{type: count, bounds: [null, -1]}", "a count cannot be negative"),
        ("{type: count, delta: nan}", "expected a finite number"),
        ("{type: binary, levels: [1, 2, 3]}", "a binary has two levels, not 3"),
        ("{type: ordinal, levels: [1, 2, 1.0]}", "'1' is listed twice"),
        ("{type: ordinal, levels: []}", "levels: is empty"),
        ("{type: ordinal, levels: [[1, 2]]}", "expected a number or text, found a list"),
        ("{type: ordinal, levels: [1, 9], missing: 9}", "'9' is also a missing"),
        ("{type: count, missing: 9, not_applicable: '9'}", "'9' is also under `missing`"),
        ("{type: count, always_include: b, exclude: b}", "'b' is also under `always_include`"),
        ("{type: count, always_include: a}", "cannot predict itself"),
        ("{type: count, random_slopes: b}", "the spec has no clusters"),
        ("{type: count, level: cluster}", "the spec has no clusters"),
        ("{type: count, applies_if: b}", "'b' is not a condition"),
        ("{type: count, applies_if: a > 1}", "a needs a"),
        ("{type: count, derive: b + 1, delta: 1}", "no effect on a derived variable"),
        ("""{type: count, derive: "ifelse(b > 1, 'x', 'y')"}""", "gives text"),
    ],
)
def test_a_variable_that_makes_no_sense(refusal, entry, message):
    text = "\n".join(refusal(f"seed: 1\nvariables:\n  a: {entry}"))
    assert message in text
    assert text.startswith("spec.yaml, line 3: variables.a")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cluster: [state, town, school, class]", "up to 3 nested levels"),
        ("cluster: [school, school]", "listed twice"),
        ("time: wave", "Add `cluster: ID`"),
        ("cluster: [id, wave]\ntime: wave", "also under `cluster`"),
        ("require: [age + 1]", "is not a condition"),
        ("cluster: a\nvariables: {a: nominal}", "is the cluster column"),
        ("ignore: a\nvariables: {a: nominal}", "also under `variables`"),
        ("variables: [a, b]", "expected lines of the form `key: value`, found a list"),
        ("seed: -1", "greater than or equal to 0"),
        ("engine: {sweeps: 1001}", "less than or equal to 1000"),
        ("engine: {preset: paper}", "Choose from default, published"),
        ("input: {separator: ';;'}", "expected one character"),
        ("input: {encoding: zip}", "not a known encoding"),
        ("analyses: {name: means, mean: a}", "the table of all means"),
        ("analyses: [{name: x, mean: a}, {name: x, mean: b}]", "an earlier analysis"),
        ("analyses: {name: x}", "nothing to estimate"),
        ("analyses: {name: x, mean: a, formula: a ~ b}", "not both"),
        ("analyses: {name: x, mean: a, family: poisson}", "goes with a `formula`"),
        ('"\\e[31m": 1', "\\x1b[31m: unknown key"),
    ],
)
def test_other_settings_that_make_no_sense(refusal, content, message):
    (problem,) = refusal(content)
    assert message in problem


def test_a_flood_of_problems_is_cut_short(refusal):
    problems = refusal("variables:\n" + "".join(f"  v{n}: number\n" for n in range(80)))
    assert (len(problems), problems[-1]) == (51, "spec.yaml: and 30 more.")


WORDS = st.sampled_from(
    [*Spec.model_fields, *VariableSpec.model_fields, *Analysis.model_fields, "count", "a > 1"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | st.integers(0, 1), inner, max_size=4),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.dictionaries(st.sampled_from(list(Spec.model_fields)), VALUES, max_size=2))
def test_any_mapping_loads_and_round_trips_or_is_refused(mapping):
    try:
        spec = load_spec(mapping)
    except InputError as error:
        assert all(problem.startswith("spec: ") for problem in error.args)
    else:
        assert load_spec(spec.model_dump(mode="json")) == spec
