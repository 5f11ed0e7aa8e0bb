"""Reads CSV files, plain or gzipped, as readings in time order."""

import codecs
import csv
import gzip
import heapq
import io
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import chain
from pathlib import Path

from pvedge.errors import UserError
from pvedge.readings import EARLIEST_TIME, FIELDS, OUTPUT_FIELDS, BadValue, Reading, parse_value

NAMES = ("time", "site", "string", *FIELDS)
LATEST_TIME = 32_503_680_000  # the year 3000
DELIMITERS = ",;\t"

OnReject = Callable[[str, str], None]  # the reason, and a line for the user
OnProgress = Callable[[int], None]  # bytes read since the last call


def read_files(
    paths: Iterable[Path],
    *,
    site: str = "site",
    string: str = "string",
    columns: Mapping[str, str] | None = None,
    zone: tzinfo | None = None,
    on_reject: OnReject,
    on_progress: OnProgress | None = None,
) -> Iterator[Reading]:
    """Merge files by time. A file with no output column is its site's weather: its string is empty.

    `site` and `string` name the rows of a file that has no such columns.
    """
    columns = columns or {}
    files = [CsvFile(Path(path), site, string, columns, zone, on_reject, on_progress) for path in paths]
    for name, column in columns.items():
        if not any(column.strip().lower() == title.lower() for file in files for title in file.header):
            found = ", ".join(dict.fromkeys(title for file in files for title in file.header))
            raise UserError(f"no file has the column {column!r} for {name}; there are: {found}")
    # Weather sorts first, so that it is there for a reading of the same moment.
    return heapq.merge(*files, key=lambda reading: (reading.time, bool(reading.string)))


@dataclass
class CsvFile:
    path: Path
    site: str
    string: str
    columns: Mapping[str, str]
    zone: tzinfo | None
    on_reject: OnReject
    on_progress: OnProgress | None

    def __post_init__(self) -> None:
        with self._rows(None) as rows:
            self.header = [title.strip() for title in next(rows, [])]
        titles = [title.lower() for title in self.header]
        self.index = {}
        for name in NAMES:
            title = self.columns.get(name, name).strip().lower()
            if title not in titles:
                title = name  # the mapping may be meant for another file
            if titles.count(title) > 1:
                raise UserError(f"{self.path}: more than one column is called {title!r}")
            if title in titles:
                self.index[name] = titles.index(title)
        found = ", ".join(self.header)[:400] or "none"
        if "time" not in self.index:
            raise UserError(f"{self.path}: no time column; name it with --map time=COLUMN. Columns: {found}")
        if not self.index.keys() & set(FIELDS):
            raise UserError(
                f"{self.path}: no known field; name them with --map FIELD=COLUMN. Columns: {found}"
            )

    @contextmanager
    def _rows(self, on_progress: OnProgress | None) -> Iterator[Iterator[list[str]]]:
        with self.path.open("rb") as raw:
            try:
                data = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                is_utf16 = data.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
                text = io.TextIOWrapper(data, "utf-16" if is_utf16 else "utf-8-sig", "replace", newline="")
                lines = _with_progress(text, raw, on_progress) if on_progress else text
                first = next((line for line in lines if line.strip()), "")
                self.delimiter = max(DELIMITERS, key=first.count)
                yield csv.reader(chain([first], lines), delimiter=self.delimiter, skipinitialspace=True)
            except (EOFError, zlib.error, gzip.BadGzipFile, csv.Error) as error:
                raise UserError(f"{self.path} is damaged or not a CSV file: {error}") from None

    def __iter__(self) -> Iterator[Reading]:
        fields = [(name, self.index[name]) for name in FIELDS if name in self.index]
        is_weather = not self.index.keys() & set(OUTPUT_FIELDS) and "string" not in self.index
        last_times: dict[tuple[str, str], float] = {}
        with self._rows(self.on_progress) as rows:
            next(rows)
            for line, row in enumerate(rows, start=2):
                if not any(row):
                    continue
                if len(row) < len(self.header) or any(row[len(self.header) :]):
                    self._reject("bad_row", line, f"{len(row)} cells under {len(self.header)} titles")
                    continue
                site = self._name(row, "site") or self.site
                string = "" if is_weather else self._name(row, "string") or self.string
                moment = self._time(row[self.index["time"]].strip(), line, last_times.get((site, string)))
                if moment is not None:
                    last_times[site, string] = moment[0]
                    values, impossible = self._values(row, fields, line)
                    yield Reading(site, string, moment[0], values, impossible, moment[1])

    def _name(self, row: list[str], name: str) -> str:
        return row[self.index[name]].strip() if name in self.index else ""

    def _values(
        self, row: list[str], fields: list[tuple[str, int]], line: int
    ) -> tuple[dict[str, float], tuple[str, ...]]:
        values: dict[str, float] = {}
        impossible: tuple[str, ...] = ()
        for name, column in fields:
            if cell := row[column]:
                try:
                    # Where semicolons part the cells, a comma can only be the decimal sign.
                    values[name] = parse_value(
                        name, cell.replace(",", ".") if self.delimiter == ";" else cell
                    )
                except BadValue as error:
                    self._reject(error.reason, line, str(error))
                    impossible += (name,) * (error.reason == "impossible")
        return values, impossible

    def _time(self, text: str, line: int, last_time: float | None) -> tuple[float, int] | None:
        """Unix seconds, and the offset to write them with."""
        try:
            if text.replace(".", "", 1).isdigit():
                time, offset = float(text), 0
            else:
                moment = self._in_zone(datetime.fromisoformat(text), line, last_time)
                time, offset = moment.timestamp(), int(moment.utcoffset().total_seconds())  # type: ignore[union-attr]
            if EARLIEST_TIME <= time < LATEST_TIME:
                return time, offset
        except (ValueError, OverflowError):
            pass
        self._reject(
            "bad_time", line, f"time {text[:40]!r} is not ISO 8601 or Unix seconds, from the year 2000 on"
        )
        return None

    def _in_zone(self, moment: datetime, line: int, last_time: float | None) -> datetime:
        if moment.tzinfo is not None:
            return moment
        if self.zone is None:
            raise UserError(f"{self.path}:{line}: time {moment} has no offset; give its zone with --timezone")
        moment = moment.replace(tzinfo=self.zone)
        # When the clocks go back an hour comes twice, and only the order of the rows tells which is which.
        return moment.replace(fold=1) if last_time is not None and moment.timestamp() <= last_time else moment

    def _reject(self, reason: str, line: int, message: str) -> None:
        self.on_reject(reason, f"{self.path}:{line}: {message}")


def _with_progress(lines: Iterable[str], raw: io.BufferedReader, on_progress: OnProgress) -> Iterator[str]:
    reported = 0
    for number, line in enumerate(lines):
        if number % 1024 == 0:
            on_progress(raw.tell() - reported)
            reported = raw.tell()
        yield line
    on_progress(raw.tell() - reported)
