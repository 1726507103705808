"""HTML in which every plain string is text, so that no name or level can become markup."""

import html
from collections.abc import Iterable
from typing import TypeAlias

from fpa.files._errors import printable


class Markup(str):
    """What `tag` has built. Any operation on it gives a plain string, which is escaped again."""


Content: TypeAlias = "str | Iterable[Content] | None"


def joined(*parts: Content) -> Markup:
    def markup(part: Content) -> str:
        if isinstance(part, str):
            return part if isinstance(part, Markup) else html.escape(printable(part))
        return "" if part is None else joined(*part)

    return Markup("".join(map(markup, parts)))


def tag(name: str, *content: Content, **attributes: str | float | None) -> Markup:
    """`class_` gives the attribute class, and `text_anchor` gives text-anchor."""
    written = ""
    for key, value in attributes.items():
        if value is not None:
            text = html.escape(value) if isinstance(value, str) else format(value, ".5g")
            written += f' {key.rstrip("_").replace("_", "-")}="{text}"'
    end = "\n" * (name in ("section", "figure", "tr", "li", "p"))
    return Markup(f"<{name}{written}>{joined(content)}</{name}>{end}")


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, with all whole digits up to a billion. NaN is a blank."""
    if value != value:
        return ""
    if 10**digits - 0.5 <= abs(value) < 1e9:
        text = f"{value:,.0f}"
    else:
        text = f"{value:#.{digits}g}".replace(".e", "e").rstrip(".") if value else "0"
    return (
        text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−").replace("inf", "∞")
    )


def table(titles: list[str], rows: Iterable[list[str]]) -> Markup:
    """The first cell names its row, and the others are figures."""
    head = tag("tr", (tag("th", title, scope="col") for title in titles))
    body = (
        tag("tr", tag("th", name, scope="row"), (tag("td", cell) for cell in cells)) for name, *cells in rows
    )
    return tag("div", tag("table", tag("thead", head), tag("tbody", body)), class_="table")


def section(name: str, title: str, *content: Content) -> Markup:
    """Nothing, if it has no content."""
    inner = joined(content)
    return tag("section", tag("h2", title), inner, id=name) if inner else inner


def note(*content: Content) -> Markup:
    return tag("p", content, class_="note")
