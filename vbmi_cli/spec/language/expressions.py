"""The expressions of `applies_if`, `derive` and formulas."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from vbmi_cli.spec.language import syntax
from vbmi_cli.spec.language.rules import Binder, Levels
from vbmi_cli.spec.language.rules import Rule as Rule
from vbmi_cli.spec.language.tokens import TokenStream


@dataclass(frozen=True)
class Expression:
    """Parsed, but not yet tied to data. Two are equal when they differ only in spacing and brackets."""

    text: str = field(compare=False)
    tree: syntax.Node = field(repr=False)
    columns: tuple[str, ...] = field(compare=False)

    @property
    def is_column(self) -> bool:
        return isinstance(self.tree, syntax.Name)

    @property
    def is_condition(self) -> bool:
        return syntax.is_condition(self.tree)

    @property
    def is_text(self) -> bool:
        return syntax.is_text(self.tree)

    @property
    def is_linear(self) -> bool:
        return syntax.is_linear(self.tree)

    def has_steps(self, column: str) -> bool:
        return syntax.has_steps(self.tree, column)

    @property
    def label(self) -> str:
        """Its name in a table: the text, but a bare column has no backticks."""
        return self.columns[0] if self.is_column else self.text

    def bind(self, levels: Levels) -> Rule:
        """Tie it to the levels of the categorical columns. Any other column is taken as numbers."""
        step, texts = Binder(self.text, levels).value(self.tree)
        return Rule(self.text, self.columns, step, self.is_condition, texts)


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Expression:
    tokens = TokenStream(text)
    tree = syntax.ExpressionParser(tokens).expression()
    tokens.expect_end()
    return _expression(tokens, 0, tree)


def read_expression(tokens: TokenStream, production: Callable[[], syntax.Node]) -> Expression:
    """The expression that `production` parses at the cursor, as part of a formula."""
    start = tokens.position
    return _expression(tokens, start, production())


def _expression(tokens: TokenStream, start: int, tree: syntax.Node) -> Expression:
    text, columns = tokens.text_since(start), tuple(dict.fromkeys(syntax.columns_in(tree)))
    if not columns:
        raise tokens.error("a column is needed here. Write its name bare, or in `backticks` if it is odd.")
    return Expression(text, tree, columns)
