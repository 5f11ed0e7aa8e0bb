"""A small table of results, for the terminal and for a page."""

from dataclasses import dataclass

from markupsafe import Markup

from pvedge.outputs.web.drawing import html


def figure(value: float) -> str:
    """To about three digits, and never with an exponent."""
    return f"{value:z.{0 if abs(value) >= 99.95 else 1 if abs(value) >= 9.995 else 2}f}"


@dataclass(frozen=True)
class Table:
    heading: str
    titles: list[str]
    rows: list[list[str]]
    note: str = ""

    def text(self) -> str:
        rows = [self.titles, *self.rows]
        first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]
        return "\n  ".join([f"\n{self.heading}", *lines, self.note]).rstrip()

    def html(self, *above: Markup) -> Markup:
        return html.section(
            self.heading, *above, html.table(self.titles, self.rows), html.paragraph(self.note)
        )
