"""Finds the delimiter, the titles and the units in a file's first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from pvedge.sources.files.tables.dates import looks_like_time
from pvedge.sources.files.tables.numbers import is_missing, is_number
from pvedge.sources.files.tables.text import clean
from pvedge.sources.files.tables.title_words import MEASURED, is_time_title, meanings_of
from pvedge.units import find_unit

DELIMITERS = ",;\t|"
MOST_ROWS_BELOW = 4  # header rows below the titles
BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")

Row = tuple[int, list[str]]  # the number of the line on which it ends, and its cells


@dataclass(frozen=True)
class Header:
    delimiter: str
    titles: tuple[str, ...]
    units: tuple[str, ...]  # from the title's brackets or a row of units
    remarks: tuple[str, ...]  # text from the other header rows, where it differs between columns
    is_campbell: bool  # a TOA5 file

    @cached_property
    def columns_by_title(self) -> dict[str, list[int]]:
        """The keys are in lower case."""
        columns: dict[str, list[int]] = {}
        for n, title in enumerate(self.titles):
            columns.setdefault(title.lower(), []).append(n)
        return columns


def find_header(
    lines: list[str], title_line: int | None, time_title: str, delimiter: str
) -> tuple[Header, int, int]:
    """The header, the line of its titles, and its last line."""
    delimiter, rows = _parse(lines, delimiter or DELIMITERS)
    if not rows:
        return Header(delimiter, (), (), (), False), 0, 0
    first_titles = [cell.lower() for cell in rows[0][1]]
    is_campbell = rows[0][1][0] == "TOA5" and len(rows) > 1
    if title_line:
        at = next((n for n, (line, _) in enumerate(rows) if line >= title_line), len(rows) - 1)
    elif is_campbell:
        at = 1
    elif time_title in first_titles and len(first_titles) > 1 and not any(map(_is_value, first_titles)):
        at = 0
    else:
        at = _title_row([cells for _, cells in rows[: _first_data_row(rows) or 1]])
    titles = rows[at][1]
    end = at + 1
    while end < min(len(rows), at + MOST_ROWS_BELOW + 1) and _is_header_row(rows[end][1], titles):
        end += 1
    below = [cells for _, cells in rows[at + 1 : end]]
    if below and any(cell and not title for title, cell in zip(titles[1:], below[0][1:], strict=False)):
        groups = [titles[0], *_fill_merged_cells(titles)[1:]]
        titles = [" ".join(pair).strip() for pair in zip_longest(groups, below.pop(0), fillvalue="")]
    above = [cells for _, cells in rows[is_campbell:at] if _is_group_row(cells, titles)]
    header = Header(
        delimiter,
        tuple(titles),
        tuple(_unit(*column) for column in zip_longest(titles, *below, *above, fillvalue=""))[: len(titles)],
        _remarks([*map(_fill_merged_cells, above), *below], len(titles)),
        is_campbell,
    )
    return header, rows[at][0], rows[end - 1][0]


def _parse(lines: list[str], delimiters: str) -> tuple[str, list[Row]]:
    """The delimiter that yields the most numbers and times, and the rows that are not empty."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].rstrip("\r\n")) if lines else None
    text, tables = "".join(lines), {}
    for delimiter in declared[1] if declared else [one for one in delimiters if one in text] or ",":
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, list(map(clean, cells))) for cells in reader]
        tables[delimiter] = [row for row in rows[bool(declared) :] if any(row[1])]

    def score(delimiter: str) -> tuple[bool, int, int]:
        rows = [cells for _, cells in tables[delimiter]]
        has_titles = any(len(cells) > 1 and not any(map(_is_value, cells)) for cells in rows)
        values = sum(_is_value(cell) for cells in rows[-10:] for cell in cells if cell and len(cells) > 1)
        return has_titles, values, sum(map(len, rows))

    best = max(tables, key=score)
    return best, tables[best]


def _is_value(cell: str) -> bool:
    return bool(cell) and (is_number(cell) or looks_like_time(cell))


def _first_data_row(rows: list[Row]) -> int:
    """The first row with the usual width and time column. A preamble may hold dates and numbers too."""
    shapes = {}
    for n, (_, cells) in enumerate(rows):
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells if cell)
        time_at = next((column for column, cell in enumerate(cells) if looks_like_time(cell)), None)
        if time_at == 0 or numbers >= (2 if time_at is None else 1):
            shapes[n] = len(cells), time_at
    if not shapes:
        return len(rows)
    [(usual, _)] = Counter(reversed(shapes.values())).most_common(1)
    return next(n for n, shape in shapes.items() if shape == usual)


def _title_row(rows: list[list[str]]) -> int:
    """Which of the rows above the data holds the titles.

    Some files have a row of device names, then one of serial numbers, and only then the titles.
    """
    at = max(reversed(range(len(rows))), key=lambda n: _title_score(rows[n]))
    numbers = [n for n in range(at + 1, len(rows)) if any(map(is_number, rows[n]))]
    if numbers and not any(map(is_time_title, rows[at])):
        later = range(numbers[-1] + 1, len(rows))
        return next((n for n in later if any(meanings_of(cell) & MEASURED for cell in rows[n])), at)
    return at


def _title_score(cells: list[str]) -> float:
    if any(map(looks_like_time, cells)):
        return 0
    words = {cell for cell in cells if cell and not is_number(cell) and not find_unit(cell)}
    return len(words) + 1.5 * any(map(is_time_title, words))


def _is_header_row(cells: list[str], titles: list[str]) -> bool:
    """Whether a row below the titles holds units, names of statistics or more titles, and not data."""
    has_time = cells[0][:1].isdigit()  # perhaps in a format that only `time_format` can read
    return len(cells) > len(titles) / 2 and not has_time and not any(map(_is_value, cells))


def _is_group_row(cells: list[str], titles: list[str]) -> bool:
    """Whether a row above the titles names groups of columns. Such a row names none over the time."""
    return len(cells) == len(titles) and (not cells[0] or is_time_title(cells[0]))


def _fill_merged_cells(cells: list[str]) -> list[str]:
    """A merged cell is saved in its first column only."""
    spread = [""]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread


def _unit(title: str, *others: str) -> str:
    bracketed = [square or round_ for square, round_ in BRACKETS.findall(title)]
    texts = [text.strip("[]() ") for text in (*reversed(bracketed), *others)]
    return next(filter(find_unit, texts), next(filter(None, texts), ""))


def _remarks(rows: list[list[str]], width: int) -> tuple[str, ...]:
    varying = [row + [""] * width for row in rows if len(set(row[1:])) > 1]
    return tuple(
        " ".join(row[column] for row in varying if not find_unit(row[column])).strip()
        for column in range(width)
    )
