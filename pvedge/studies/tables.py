"""A study's results: a small table for the terminal or a page, and the files that it writes."""

import csv
from dataclasses import dataclass
from pathlib import Path

from markupsafe import Markup

from pvedge.outputs.web.drawing import html


def figure(value: float) -> str:
    """The value to about three significant digits, never with an exponent."""
    return f"{value:z.{0 if abs(value) >= 99.95 else 1 if abs(value) >= 9.995 else 2}f}"


def write_results(csv_path: Path, columns: dict[str, list[str]], page_path: Path, page: str) -> None:
    csv_path.parent.mkdir(parents=True, exist_ok=True)
    with open(csv_path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    page_path.write_text(page, "utf-8")
    print(f"\nWrote {csv_path} and {page_path}")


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
