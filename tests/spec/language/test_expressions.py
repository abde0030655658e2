import pickle
import re

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from vbmi_cli.messages import InputError
from vbmi_cli.spec.language.expressions import parse_expression
from vbmi_cli.spec.language.tokens import quote_name, quote_text

LEVELS = {
    "plan": (("5", "1", "2"), (5.0, 1.0, 2.0)),
    "health": (("poor", "fair", "good"), None),
    "before": (("good", "fair", "poor"), None),
    "owns": (("true", "false"), None),
}
POSITIONS = np.array([0, 1, 2, nan])
VALUES = {
    "x": np.array([1, 4, -2, nan]),
    "owns": np.array([0, 1, 1, nan]),
    **dict.fromkeys(["plan", "health", "before"], POSITIONS),
}


def rule(text):
    return pickle.loads(pickle.dumps(parse_expression(text).bind(LEVELS)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x - 3 - x", [-1, 2, -4]),
        ("-x^2", [-1, -16, -4]),
        ("2 ** x ^ 2", [2, 65536, 16]),
        ("x / 2 / 2", [0.25, 1, -0.5]),
        ("x % 3", [1, 1, 1]),
        ("x ^ 0", [1, 1, 1]),
        ("max(x, 0, 2) + min(x, 0)", [2, 4, 0]),
        ("round(x / 3, 1) + round(x / 3)", [0.3, 2.3, -1.7]),
        ("floor(x / 3) + ceil(abs(x) / 3)", [1, 3, 0]),
        ("log(exp(x)) + log10(100) + log1p(0)", [3, 6, 0]),
        ("sqrt(x)", [1, 2, inf]),
        ("ifelse(x > 0, sqrt(x), 0)", [1, 2, 0]),
        ("0 < x <= 1", [1, 0, 0]),
        ("x in [1, -2]", [1, 0, 1]),
        ("x not in (1, -2)", [0, 1, 0]),
        ("not x == 1 and x > 0 or x < 0", [0, 1, 1]),
        ("(x > 0) + (x > 1)", [1, 2, 0]),
        ("plan", [5, 1, 2]),
        ("plan == 5", [1, 0, 0]),
        ("plan == '1.0'", [0, 1, 0]),
        ("1.5 < plan", [1, 0, 1]),
        ("plan > x", [1, 0, 1]),
        ("health in ['Good', \"poor\"]", [1, 0, 1]),
        ("health >= 'fair'", [0, 1, 1]),
        ("health == before", [0, 1, 0]),
        ("owns == true", [1, 0, 0]),
        ("owns == 0", [0, 1, 1]),
        ("owns * x", [1, 0, 0]),
    ],
)
def test_values(text, expected):
    assert_allclose(rule(text)(VALUES), [*expected, nan])


def test_three_valued_logic():
    values = {"a": np.repeat([0, 1, nan], 3), "b": np.tile([0, 1, nan], 3)}
    assert_array_equal(rule("a == 1 and b == 1")(values), [0, 0, 0, 0, 1, nan, 0, nan, nan])
    assert_array_equal(rule("a == 1 or b == 1")(values), [0, 1, nan, 1, 1, 1, nan, 1, nan])


def test_the_result_is_never_the_input_array():
    assert not np.shares_memory(rule("x")(VALUES), VALUES["x"])


@pytest.mark.parametrize(
    ("text", "levels", "numbers", "expected"),
    [
        ("x > 0", ("1", "0"), (1.0, 0.0), [0, 0, 1]),
        ("x > 0", ("Yes", "No"), None, [0, 0, 1]),
        ("x > 0", ("1", "2"), (1.0, 2.0), [1, 1, 0]),
        ("x > 0", ("1",), (1.0,), [0, 0, inf]),
        ("ifelse(x > 0, 1, 2)", ("1", "2"), (1.0, 2.0), [0, 0, 1]),
        ("x * 0.1 + 0.2", ("0", "0.3"), (0.0, 0.3), [1, inf, 0]),
        ("ifelse(x > 1, 'high', ifelse(x > 0, 'mid', 'odd'))", ("mid", "high"), None, [0, 1, inf]),
        ("health", ("good", "fair", "poor"), None, [2, 1, 0]),
    ],
)
def test_a_derived_category_gets_level_positions(text, levels, numbers, expected):
    derived = pickle.loads(pickle.dumps(rule(text).for_levels(levels, numbers)))
    assert_array_equal(derived(VALUES), [*expected, nan])


def test_numbers_cannot_derive_text_levels():
    with pytest.raises(InputError, match="gives numbers, but the levels are text"):
        rule("x + 1").for_levels(("low", "high"), None)


@pytest.mark.parametrize("name", ["class", "q.1", "âge", "2019", "a b", "and", "True", "[red]", "a`b", "log"])
def test_any_name_can_be_written(name):
    expression = parse_expression(quote_name(name))
    assert (expression.is_column, expression.columns, expression.label) == (True, (name,), name)


def test_any_level_can_be_written():
    levels = ('don\'t "know"', "a\\b")
    bound = parse_expression(f"q == {quote_text(levels[0])}").bind({"q": (levels, None)})
    assert_array_equal(bound({"q": np.array([0.0, 1.0])}), [1, 0])


def test_a_long_sum_is_not_deep():
    names = [f"item{n}" for n in range(2000)]
    assert rule(" + ".join(names))(dict.fromkeys(names, np.ones(1))) == 2000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "'__import__' is not an allowed function"),
        ("x.sum()", "'x.sum' is not an allowed function"),
        ("x[0]", "expected an operator at character 2"),
        ("lambda: x", "expected an operator"),
        ("x = 1", "Write == to compare"),
        ("x > 1 & x < 2", "Write `and`"),
        ("x > 1 AND x < 2", "Write `and` in lower case"),
        ("x %in% c(1, 2)", "Write `in`"),
        ("health == \u201cgood\u201d", "Use straight quotes"),
        ("health == 'good", "Close the quote"),
        ("2nd > 1", "backticks"),
        ("x >", "expected a column or a value at the end"),
        ("", "expected a column or a value at the end"),
        ("1 > 0", "a column is needed"),
        ("x == 1 or 2", "`or` needs a condition"),
        ("not plan", "`not` needs a condition"),
        ("x in [plan]", "holds numbers, or text in quotes"),
        ("log(x, 2)", "log is written log(x)"),
        ("x > 1e999", "too large"),
        ("plan == 3", "'plan' has no level '3'. Choose from 5, 1, 2."),
        ("health == 'god'", "Did you mean 'good'?"),
        ("health > 1", "has no level '1'"),
        ("health + 1", "'health' holds text"),
        ("x == 'good'", "'good' is text, where a number is needed"),
        ("ifelse(x > 1, 'a', 2)", "'a' is text"),
        ("(" * 60 + "x" + ")" * 60, "more than 50 deep"),
        ("-" * 5000 + "x", "more than 50 deep"),
        ("x" + " * x" * 5000, "more than 50 deep"),
        ("x" + " + x" * 20_000, "limit of 50,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        rule(text)


def test_the_deepest_expressions_allowed_still_run():
    assert rule("abs(" * 48 + "x" + ")" * 48)(VALUES)[2] == 2


def test_products_inside_products_count_towards_the_depth():
    text = "x"
    for _ in range(24):
        text = f"({text}{' * x' * 24})"
    with pytest.raises(InputError, match="more than 50 deep"):
        rule(text)
