"""HTML and SVG built so that text is escaped unless it is already markup."""

from collections.abc import Iterable, Sequence
from html import escape

from vbmi_cli.messages import printable

MOST_ROWS_UNSCROLLED = 24


class Markup(str):
    """Safe to put in the page as it is."""


Content = str | Iterable["Content"] | None


def render(content: Content) -> Markup:
    if content is None or isinstance(content, Markup):
        return Markup(content or "")
    if isinstance(content, str):
        return Markup(escape(printable(content)))
    return Markup("".join(map(render, content)))


def tag(element: str, /, *children: Content, **attributes: str | float | None) -> Markup:
    """`class_` stands for class, and `data_name` for data-name. Attributes that are None are left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{render(value) if isinstance(value, str) else _short(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    closing = "" if element in ("meta", "input") else f"</{element}>"
    return Markup(f"<{element}{written}>{render(children)}{closing}")


def _short(coordinate: float) -> str:
    return f"{round(coordinate, 1):g}"


def table(headings: Sequence[str], rows: Iterable[Markup], numeric: Iterable[int] = ()) -> Markup:
    """A table that scrolls when it is long. The headings at the positions `numeric` are set right."""
    right = set(numeric)
    head = (tag("th", text, class_="n" if at in right else None) for at, text in enumerate(headings))
    body = list(rows)
    is_long = len(body) > MOST_ROWS_UNSCROLLED
    whole = tag("table", tag("thead", tag("tr", head)), tag("tbody", body))
    hint = tag("p", f"{len(body):,} lines: scroll the table, or filter it above.", class_="note hint")
    return render(
        [tag("div", whole, class_="scroll long" if is_long else "scroll"), hint if is_long else None]
    )


def number_cell(text: str) -> Markup:
    return tag("td", text, class_="n")


def section(key: str, title: str, *children: Content) -> Markup:
    return tag("section", tag("h2", title), children, id=key)


def note(text: Content) -> Markup:
    return tag("p", text, class_="note")
