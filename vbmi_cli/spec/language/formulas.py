"""Regression formulas in the notation of R and lme4, held to the same allow-list as expressions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from vbmi_cli.messages import shown
from vbmi_cli.spec.language.expressions import Expression, read_expression
from vbmi_cli.spec.language.operations import COMPARISONS
from vbmi_cli.spec.language.syntax import OFFSET_ALONE, ExpressionParser
from vbmi_cli.spec.language.tokens import TokenStream
from vbmi_cli.spec.limits import MAX_FORMULA_TERMS

Term = tuple[Expression, ...]  # a product of factors


@dataclass(frozen=True)
class RandomPart:
    group: str
    intercept: bool
    slopes: tuple[Expression, ...]


@dataclass(frozen=True)
class Formula:
    text: str
    outcome: Expression
    intercept: bool
    terms: tuple[Term, ...]  # main effects first, then interactions by their number of factors
    random: RandomPart | None
    offset: Expression | None = None  # added to the linear predictor, and in no term

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column named: the outcome's first, and the random part's group last."""
        factors = [self.outcome, *(factor for term in self.terms for factor in term)]
        factors += [self.offset] if self.offset else []
        factors += self.random.slopes if self.random else ()
        names = [name for factor in factors for name in factor.columns]
        return tuple(dict.fromkeys(names + ([self.random.group] if self.random else [])))


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    return _FormulaParser(TokenStream(text)).formula()


class _FormulaParser:
    def __init__(self, tokens: TokenStream) -> None:
        self.tokens = tokens
        self.expressions = ExpressionParser(tokens)
        self.random: RandomPart | None = None
        self.offset: Expression | None = None

    def formula(self) -> Formula:
        tokens = self.tokens
        if tokens.at("~") or "~" not in tokens.text:
            raise tokens.error("a formula is written outcome ~ predictors, as in income ~ age + sex.")
        outcome = self.numeric(read_expression(tokens, self.expressions.expression))
        tokens.expect("~")
        terms, intercept = self.sum(outermost=True)
        if tokens.at("|"):
            raise tokens.error("put a random term in brackets, as in (1 | school).")
        tokens.expect_end()
        if not terms and intercept is False:
            raise tokens.error("there is nothing to estimate. Add a predictor or the intercept.")
        if any(outcome in term for term in terms):
            raise tokens.error(
                f"the outcome {shown(outcome.label)} is also a predictor. Remove it on the right."
            )
        ordered = tuple(sorted(terms, key=len))
        return Formula(tokens.text, outcome, intercept is not False, ordered, self.random, self.offset)

    def sum(self, outermost: bool = False) -> tuple[list[Term], bool | None]:
        """Terms joined by + and -; and whether there is an intercept, if a 0 or 1 says."""
        terms: list[Term] = []
        intercept = None
        sign = self.tokens.accept("+", "-") or "+"
        while True:
            if self.tokens.next.kind == "number" and self.tokens.next.value in ("0", "1"):
                intercept = (self.tokens.advance().value == "1") == (sign == "+")
            elif outermost and sign == "+" and self.at_random_part():
                self.random_part()
            elif outermost and sign == "+" and self.tokens.next[:2] == ("function", "offset"):
                self.offset_part()
            elif sign == "+":
                terms += self.crossing()
                self.check_size(len(terms))
            else:
                removed = set(map(frozenset, self.crossing()))
                terms = [term for term in terms if frozenset(term) not in removed]
            if self.tokens.at("/", "%", *COMPARISONS):
                raise self.tokens.error("put arithmetic and comparisons inside I(), as in I(age / 10).")
            if not self.tokens.at("+", "-"):
                return _distinct(terms), intercept
            sign = self.tokens.advance().value

    def crossing(self) -> list[Term]:
        terms = self.interaction()
        while self.tokens.accept("*"):
            others = self.interaction()
            terms = _distinct([*terms, *others, *self.products(terms, others)])
        return terms

    def interaction(self) -> list[Term]:
        terms = self.power()
        while self.tokens.accept(":"):
            terms = self.products(terms, self.power())
        return terms

    def power(self) -> list[Term]:
        base = terms = self.factor()
        if not self.tokens.accept("^"):
            return terms
        if len(base) == 1 or self.tokens.next.kind != "number" or not self.tokens.next.value.isdigit():
            raise self.tokens.error("write a power inside I(), as in I(age^2).")
        for _ in range(int(min(float(self.tokens.advance().value), len(base))) - 1):
            terms = _distinct([*terms, *self.products(terms, base)])
        return terms

    def factor(self) -> list[Term]:
        if self.tokens.accept("("):
            with self.expressions.nested():
                terms, intercept = self.sum()
            if self.tokens.at("|"):
                raise self.tokens.error("add a random term on its own, as in y ~ x + (1 | school).")
            if intercept is not None:
                raise self.tokens.error("write 0 or 1 outside the brackets, or arithmetic inside I().")
            self.tokens.expect(")")
            return terms
        if self.tokens.next.kind not in ("name", "function"):
            raise self.tokens.unexpected("a predictor")
        return [(self.numeric(read_expression(self.tokens, self.expressions.atom)),)]

    def numeric(self, factor: Expression) -> Expression:
        if factor.is_text:
            raise self.tokens.error(
                f"{shown(factor.text)} gives text. Make it a derived variable, or use numbers."
            )
        return factor

    def products(self, left: list[Term], right: list[Term]) -> list[Term]:
        self.check_size(len(left) * len(right))
        return _distinct(tuple(dict.fromkeys(first + second)) for first in left for second in right)

    def check_size(self, terms: int) -> None:
        if terms > MAX_FORMULA_TERMS:
            raise self.tokens.error(
                f"it expands to more than {MAX_FORMULA_TERMS:,} terms, which is the limit."
            )

    def offset_part(self) -> None:
        tokens = self.tokens
        if self.offset:
            raise tokens.error("a formula has one offset. Join them, as in offset(log(a) + log(b)).")
        tokens.advance()
        tokens.expect("(")
        self.offset = self.numeric(read_expression(tokens, self.expressions.expression))
        tokens.expect(")")
        if tokens.at("*", ":", "^"):
            raise tokens.error(OFFSET_ALONE)

    def at_random_part(self) -> bool:
        """Whether a bracket opens here that holds a bar of its own."""
        depth = 0
        for position in range(self.tokens.position, len(self.tokens.tokens)):
            kind, word, *_ = self.tokens.tokens[position]
            if kind == "symbol":
                depth += (word == "(") - (word == ")")
                if word == "|" and depth == 1:
                    return True
            if depth <= 0:
                break
        return False

    def random_part(self) -> None:
        tokens = self.tokens
        if self.random:
            raise tokens.error("a formula has one random term. Join them, as in (1 + age | school).")
        tokens.expect("(")
        slopes, intercept = self.sum()
        tokens.expect("|")
        if tokens.at("|"):
            raise tokens.error("random effects have a full covariance here. Write | for ||.")
        if tokens.next.kind != "name":
            raise tokens.unexpected("the cluster column")
        group = tokens.advance().value
        if tokens.at("/", ":", "+", "*"):
            raise tokens.error(
                "a random term has one grouping column: nested and crossed ones are not modelled."
            )
        tokens.expect(")")
        if any(len(slope) > 1 for slope in slopes):
            raise tokens.error("write the random slope of a product as I(a * b).")
        if not slopes and intercept is False:
            raise tokens.error("the random term is empty. Write (1 | school) for a random intercept.")
        self.random = RandomPart(group, intercept is not False, tuple(slope[0] for slope in slopes))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """a:b and b:a are one term, kept as it was first written."""
    first: dict[frozenset[Expression], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())
