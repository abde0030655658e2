import re

import pytest

from vbmi_cli.messages import InputError
from vbmi_cli.spec.language.formulas import parse_formula


@pytest.mark.parametrize(
    ("right", "terms", "intercept"),
    [
        ("1", "", True),
        ("a*b + c", "a b c a:b", True),
        ("a*b*c", "a b c a:b a:c b:c a:b:c", True),
        ("(a + b):c", "a:c b:c", True),
        ("(a + b + c)^2 - c:a", "a b c a:b b:c", True),
        ("a + a + b:a + a:b + a:a", "a b:a", True),
        ("a - 1", "a", False),
        ("0 + a", "a", False),
        ("-1 + a", "a", False),
        ("log(a) * `b-c` + I(a^2)", "log(a) b-c I(a^2) log(a):b-c", True),
    ],
)
def test_terms_expand_as_in_r(right, terms, intercept):
    formula = parse_formula(f"y ~ {right}")
    assert [":".join(factor.label for factor in term) for term in formula.terms] == terms.split()
    assert (formula.intercept, formula.random) == (intercept, None)


@pytest.mark.parametrize(
    ("part", "intercept", "slopes"),
    [("1", True, []), ("1 + a", True, ["a"]), ("a + log(b)", True, ["a", "log(b)"]), ("0 + a", False, ["a"])],
)
def test_random_part(part, intercept, slopes):
    formula = parse_formula(f"y ~ ({part} | school) + c")
    assert (formula.random.group, formula.random.intercept) == ("school", intercept)
    assert [slope.text for slope in formula.random.slopes] == slopes
    assert (formula.intercept, len(formula.terms)) == (True, 1)


def test_an_offset_is_no_term():
    formula = parse_formula("y ~ offset(log(t)) + a")
    assert (formula.offset.text, len(formula.terms), formula.columns) == ("log(t)", 1, ("y", "a", "t"))


def test_columns():
    formula = parse_formula("log(y / n) ~ a:b + (c | school)")
    assert formula.columns == ("y", "n", "a", "b", "c", "school")
    assert not formula.outcome.is_column


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + b", "outcome ~ predictors"),
        ("y ~", "expected a predictor at the end"),
        ("y ~ .", "Name each column"),
        ("y ~ 0", "nothing to estimate"),
        ("y ~ a + y", "'y' is also a predictor"),
        ("y ~ a^2", "inside I()"),
        ("y ~ a / 10", "inside I()"),
        ("y ~ (a > 10)", "inside I()"),
        ("y ~ (a - 1)", "inside I()"),
        ("y ~ factor(a)", "its type in the spec"),
        ("y ~ eval(a)", "not an allowed function"),
        ("y ~ ifelse(a > 1, 'u', 'v')", "gives text"),
        ("y ~ a * offset(t)", "on its own"),
        ("y ~ offset(t):a", "on its own"),
        ("y ~ offset(s) + offset(t)", "one offset"),
        ("y ~ 1 | g", "in brackets"),
        ("y ~ a * (1 | g)", "on its own"),
        ("y ~ (1 | g) + (1 | h)", "one random term"),
        ("y ~ (1 | g/h)", "one grouping column"),
        ("y ~ (a || g)", "full covariance"),
        ("y ~ (a:b | g)", "I(a * b)"),
        ("y ~ (0 | g)", "random term is empty"),
        ("y ~ " + "*".join(f"x{n}" for n in range(40)), "more than 5,000 terms"),
        ("y ~ " + "(" * 500 + "a" + ")" * 500, "more than 50 deep"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_formula(text)
