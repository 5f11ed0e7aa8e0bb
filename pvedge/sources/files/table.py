"""One file as a header and rows of cells."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice

from pvedge.errors import UserError
from pvedge.settings.files import FileSettings
from pvedge.sources.files.containers import Source
from pvedge.sources.files.header import Row, find_header
from pvedge.sources.files.text import (
    NoReadings,
    OnProgress,
    clean,
    code_page_question,
    has_stray_bytes,
    lines_of,
    open_text,
)

OnReject = Callable[[str, str], None]  # the reason, and a line for the user

HEAD_LINES = 100


def ignore(reason: str, message: str) -> None:
    """An `OnReject` for the first pass; the second pass reports the rows."""


class Table:
    def __init__(self, source: Source, settings: FileSettings, delimiter: str = "") -> None:
        """`delimiter` is given for a file that pvedge has written itself."""
        self.source, self.path, self.settings = source, source.path, settings
        self.is_rewritten = bool(delimiter)
        with open_text(self.path, source.file, settings.encoding) as text:
            count = HEAD_LINES + (settings.header_line or 0)
            lines = list(islice(lines_of(text), count))
        time_title = settings.map.get("time", "time").strip().lower()
        try:
            self.header, self.title_line, self.header_lines = find_header(
                lines, settings.header_line, time_title, delimiter
            )
        except csv.Error as error:
            raise NoReadings(f"{self.path} is damaged or not a CSV file: {error}") from None
        titles = lines[self.title_line - 1] if self.title_line else ""
        self.is_legacy = has_stray_bytes("".join(lines))
        questions = map(code_page_question, titles.split(self.header.delimiter))
        self.code_page_question = next(filter(None, questions), None)

    def rows(self, on_reject: OnReject = ignore, on_progress: OnProgress | None = None) -> Iterator[Row]:
        """The rows that have a cell under each title."""
        titles = self.header.titles
        width, start = len(titles), self.header_lines
        least = max((n + 1 for n, title in enumerate(titles) if title), default=width)
        with open_text(self.path, self.source.file, self.settings.encoding, on_progress) as text:
            lines = islice(lines_of(text), start, None)
            reader = csv.reader(lines, delimiter=self.header.delimiter, skipinitialspace=True)
            line, has_full_rows = start, False
            try:
                for row in reader:
                    previous, line = line, start + reader.line_num
                    if line - previous > 1:
                        self._check_quotes(row, previous + 1, line)
                    if len(row) == width:
                        has_full_rows = True
                        if any(row):
                            yield line, row
                    elif not clean("".join(row)).strip("\x1a"):  # the DOS end-of-file mark
                        continue
                    # Untitled cells may be left off, but one short of the other rows has lost a cell.
                    elif len(row) >= least and not (
                        any(row[width:]) or (has_full_rows and len(row) == width - 1)
                    ):
                        yield line, row + [""] * (width - len(row))
                    else:
                        on_reject("bad_row", f"{self.path}:{line}: {len(row)} cells under {width} titles")
            except csv.Error as error:
                raise UserError(
                    f"{self.path}:{line + 1}: damaged, or a quote is not closed: {error}"
                ) from None

    def _check_quotes(self, row: list[str], first: int, last: int) -> None:
        """A cell may hold a line break, but a stray quote swallows whole rows."""
        delimiters = max(cell.count(self.header.delimiter) for cell in row if "\n" in cell or "\r" in cell)
        if delimiters >= (last - first) * (len(self.header.titles) - 1):
            raise UserError(f"{self.path}:{first}: a quote is not closed until line {last}; remove it")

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
        """One column, or several as in Date+Time. Empty if any is not there."""
        found = [self.column(part) for part in ([text] if self.find(text) else text.split("+"))]
        return [] if None in found else [column for column in found if column is not None]

    def name_of(self, column: int) -> str:
        """What to call a column in `--map`."""
        title = self.header.titles[column]
        return title if title and len(self.find(title)) == 1 else f"#{column + 1}"

    def listing(self) -> str:
        """The end of a message about a column that was not found."""
        names = ", ".join(filter(None, self.header.titles))[:600] or "none"
        hint = self.code_page_question or "if these are not the titles, give --map header_line=NUMBER"
        return f"Columns: {names} ({hint})" if self.title_line else "The file is empty"
