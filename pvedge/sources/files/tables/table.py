"""One file as a header and rows of cells."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice

from pvedge.errors import UserError
from pvedge.settings.files import FileSettings
from pvedge.sources.files.tables.containers import Source
from pvedge.sources.files.tables.header import Row, find_header
from pvedge.sources.files.tables.text import (
    GZIP_ERRORS,
    NoReadings,
    OnProgress,
    clean,
    file_encoding,
    lines_of,
)

OnReject = Callable[[str, str], None]  # the reason, and a line for the user

HEAD_LINES = 100


def ignore(reason: str, message: str) -> None:
    """An `OnReject` for the first pass; the second pass reports the rows."""


class Table:
    def __init__(self, source: Source, settings: FileSettings, delimiter: str = "") -> None:
        """`delimiter` is given only for the temporary file that `pivot.py` writes."""
        self.source, self.path, self.settings = source, source.path, settings
        self.is_pivoted = bool(delimiter)
        self.is_log_line: Callable[[list[str]], bool] | None = None
        self.encoding = file_encoding(source.file, settings.encoding)
        time_title = settings.map.get("time", "time").strip().lower()
        try:
            lines = list(
                islice(lines_of(source.file, self.encoding), HEAD_LINES + (settings.header_line or 0))
            )
            self.header, self.title_line, self.header_lines = find_header(
                lines, settings.header_line, time_title, delimiter
            )
        except (csv.Error, *GZIP_ERRORS) as error:
            raise NoReadings(f"{self.path} is damaged or not a CSV file: {error}") from None

    @property
    def is_assumed_western(self) -> bool:
        return not self.settings.encoding and not self.encoding.startswith("utf")

    @property
    def has_readable_titles(self) -> bool:
        """False for a binary file, JSON or HTML."""
        text = "".join(self.header.titles)
        return text.isprintable() and "\ufffd" not in text and not text.startswith(("{", "[{", "<"))

    def rows(self, on_reject: OnReject = ignore, on_progress: OnProgress | None = None) -> Iterator[Row]:
        """The rows that have a cell under each title."""
        titles = self.header.titles
        width, line, has_full_rows = len(titles), self.header_lines, False
        titled_width = max((n + 1 for n, title in enumerate(titles) if title), default=width)
        lines = islice(lines_of(self.source.file, self.encoding, on_progress), line, None)
        try:
            for count, row in self._parsed(lines):
                line += count
                if row is None:
                    on_reject("bad_row", f"{self.path}:{line}: damaged, or a quote is not closed")
                elif len(row) == width:
                    has_full_rows = True
                    if self.is_log_line and self.is_log_line(row):
                        on_reject("log_line", f"{self.path}:{line}: a message, and no values")
                    elif any(row):
                        yield line, row
                elif not clean("".join(row)).strip("\x1a"):  # the DOS end-of-file mark
                    continue
                # A row may omit trailing untitled cells, unless it is one cell shorter than earlier rows.
                elif len(row) >= titled_width and not (
                    any(row[width:]) or (has_full_rows and len(row) == width - 1)
                ):
                    yield line, row + [""] * (width - len(row))
                else:
                    on_reject("bad_row", f"{self.path}:{line}: {len(row)} cells under {width} titles")
        except GZIP_ERRORS as error:
            on_reject("damaged_file", f"{self.path}: all after line {line} is damaged: {error}")

    def _parsed(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str] | None]]:
        """Each row with the count of its lines. A damaged line is None, and parsing resumes at the next."""
        to_retry, taken = deque[str](), list[str]()

        def feed() -> Iterator[str]:
            while text := to_retry.popleft() if to_retry else next(lines, ""):
                taken.append(text)
                yield text

        while True:
            with suppress(csv.Error):
                for row in csv.reader(feed(), delimiter=self.header.delimiter, skipinitialspace=True):
                    if len(taken) > 1 and self._has_stray_quote(row, len(taken)):
                        break
                    yield len(taken), row
                    taken.clear()
                else:
                    return
            yield 1, None
            to_retry.extendleft(reversed(taken[1:]))
            taken.clear()

    def _has_stray_quote(self, row: list[str], lines: int) -> bool:
        """Whether a cell of several lines holds whole rows, and not just a line break."""
        delimiters = max(cell.count(self.header.delimiter) for cell in row if "\n" in cell or "\r" in cell)
        return delimiters >= (lines - 1) * (len(self.header.titles) - 1)

    def find(self, text: str) -> list[int]:
        """The columns with this title, in any case, or the one with this number, as in #3."""
        wanted, titles = clean(text).lower(), self.header.titles
        if found := self.header.columns_by_title.get(wanted):
            return found if wanted else found[:1]
        number = int(wanted[1:]) if re.fullmatch(r"#[0-9]{1,6}", wanted) else 0
        return [number - 1] if 1 <= number <= len(titles) else []

    def column(self, text: str) -> int | None:
        found = self.find(text)
        if len(found) > 1:
            numbers = " or ".join(f"#{n + 1}" for n in found)
            raise UserError(
                f"{self.path}: more than one column is called {text.strip()!r}; "
                f"name one by its number, {numbers}, as in --map 'FIELD=#{found[0] + 1}'"
            )
        return found[0] if found else None

    def columns(self, text: str) -> list[int]:
        """One column, or several as in Date+Time. Empty if any of them is missing."""
        found = [self.column(part) for part in ([text] if self.find(text) else text.split("+"))]
        return [] if None in found else [column for column in found if column is not None]

    def name_of(self, column: int) -> str:
        """What to call a column in `--map`."""
        title = self.header.titles[column]
        return title if title and len(self.find(title)) == 1 else f"#{column + 1}"

    def listing(self) -> str:
        """The end of a message about a column that was not found."""
        names = ", ".join(filter(None, self.header.titles))[:600] or "none"
        if not self.title_line:
            return "The file is empty"
        if not self.has_readable_titles:
            return "It is no CSV in UTF-8 or UTF-16; convert or unpack it, or give --map encoding=NAME"
        hint = "if they look garbled, --map encoding=NAME; " * self.is_assumed_western
        return f"Columns: {names} ({hint}if these are not the titles, give --map header_line=NUMBER)"
