import pytest

from vbmi_cli.messages import InputError
from vbmi_cli.spec.matching import match_columns, named_columns

SPEC = """cluster: school
survey: {weight: w, strata: [region], psu: home}
ignore: year
variables:
  age: {type: count, exclude: log}
  pay: {type: continuous, applies_if: "log(age) > log and job == 'age'", random_slopes: age}
analyses:
  - {name: age, formula: pay ~ I(age^2) + (1 | school), by: job}
"""


def test_named_columns(load):
    assert named_columns(load(SPEC)) == ["school", "year", "w", "region", "home", "age", "log", "pay", "job"]


def test_names_take_the_spelling_of_the_file(load):
    names = [name.upper() for name in named_columns(load(SPEC))]
    spec = match_columns(load(SPEC), names)
    assert named_columns(spec) == names
    assert spec.variables["PAY"].applies_if == "log(AGE) > LOG and JOB == 'age'"
    assert (spec.analyses[0].name, spec.analyses[0].formula) == ("age", "PAY ~ I(AGE^2) + (1 | SCHOOL)")


def test_padding_and_accent_encoding_do_not_matter(load):
    spec = match_columns(load("variables: {b: {type: count, derive: âge + 1}}"), ["b", "a\u0302ge "])
    assert spec.variables["b"].derive == "`a\u0302ge ` + 1"


def test_an_exact_match_wins(load):
    assert list(match_columns(load("variables: {age: count}"), ["AGE", "age"]).variables) == ["age"]


@pytest.mark.parametrize(
    ("variables", "names", "message"),
    [
        (
            "incme: count",
            ["income"],
            "line 2: variables.incme: the file has no column 'incme'. Did you mean 'income'?",
        ),
        ("age: count", ["AGE", "Age"], "'age' could be AGE or Age"),
        ("age: count\n  AGE: count", ["age"], "line 3: variables.AGE: is the same column as 'age'"),
        ("a: {type: count, applies_if: b == yes}", ["a", "b"], "If it is a level, put it in quotes"),
        (
            "a: {type: count, derive: A + 1}",
            ["A"],
            "line 2: variables.a.derive: the rules go round in a circle",
        ),
    ],
)
def test_refusals(load, variables, names, message):
    with pytest.raises(InputError) as caught:
        match_columns(load(f"variables:\n  {variables}"), names)
    assert message in str(caught.value)
