"""Which columns of a batch hold the time, and how they are written."""

import re
from collections.abc import Callable
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property

from pvedge.settings.files import DateOrder
from pvedge.sources.files.tables import dates
from pvedge.sources.files.tables.batch import Batch
from pvedge.sources.files.tables.table import Table
from pvedge.sources.files.tables.text import NoReadings, clean
from pvedge.sources.files.tables.title_words import TIME_MEANINGS, is_time_title, meanings_of
from pvedge.times import is_unix

ReadTime = Callable[[list[str]], datetime]  # raises ValueError, OverflowError or OSError

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MOST_DATES = 100_000
_PARTS = (
    "year yyyy yr jahr ano",
    "month mm mo monat mes",
    "day dd dy tag dia",
    "hour hh hr stunde hora",
    "minute min mi minuto",
    "second sec ss sekunde",
)
_DATE_IN_NAME = re.compile(r"(?<!\d)20\d\d([-_.]?)\d\d\1\d\d(?!\d)")
_ZONE_IN_TITLE = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[-+]\d[\d:]*)?(?![a-z])", re.IGNORECASE)
_ORDER_IN_TITLE = re.compile(r"\b(?:([dt])\1?\W?mm?\W?[yj]{2,4}|(m)m?\W?dd?\W?y{2,4})\b", re.IGNORECASE)


class TimeColumns:
    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._kinds = [self._kind(column) for column in range(len(batch.header.titles))]
        self.columns = self._find_columns()
        header = batch.header
        self._heading = " ".join(f"{header.titles[n]} {header.units[n]}" for n in self.columns)
        self._is_serial = self._kinds[self.columns[0]] == "serial"
        self._lacks_date = len(self.columns) == 1 and self._kinds[self.columns[0]] == "clock"

    @property
    def stated_zone(self) -> tzinfo | None:
        """The zone in the time's title, as in `Time (UTC)`."""
        match = _ZONE_IN_TITLE.search(self._heading)
        try:
            return dates.named_zone(match[0]) if match else None
        except ValueError:
            return None

    def holds_times(self, column: int) -> bool:
        return bool(self._kinds[column])

    def reader(self, table: Table) -> ReadTime:
        columns, first = self.columns, self.columns[0]
        if pattern := self.batch.settings.time_format:
            return lambda row: datetime.strptime(" ".join(clean(row[n]) for n in columns), pattern)
        if len(columns) > 2:
            return self._from_parts
        if len(columns) == 2:
            return lambda row: self._join(self._day(_tidy(row[first])), _tidy(row[columns[1]]))
        if self._lacks_date:
            day = self._day_in_name(table)
            return lambda row: self._join(day, _tidy(row[first]))
        if self._is_serial:
            return lambda row: dates.from_serial(row[first].strip())
        return self._from_one_cell

    def _kind(self, column: int) -> str:
        """What most of the column's first cells hold; see `_kind_of`."""
        title = self.batch.header.titles[column]
        is_mapped = column in self._mapped("time") or column in self._mapped("date")
        # A bare number is a time only under a title that says so.
        meanings = meanings_of(title) if title else {"stamp"}
        if is_mapped and not is_time_title(title):
            meanings = {"date" if column in self._mapped("date") else "clock"}
        cells = [cell for row in self.batch.head[:40] if (cell := _tidy(row[column]))]
        kinds = [_kind_of(cell, meanings) for cell in cells]
        if 2 * sum(map(bool, kinds)) < len(kinds):
            return ""
        if kinds.count("serial") > kinds.count("clock"):  # midnight's serial has no fraction, like a clock
            kinds = [kind for kind in kinds if kind != "clock"]
        return next((kind for kind in ("moment", "date", "clock", "serial") if kind in kinds), "")

    def _mapped(self, name: str) -> list[int]:
        text = self.batch.settings.map.get(name)
        return [] if text is None else self.batch.table.columns(text)

    def _find_columns(self) -> list[int]:
        table, titles, kinds = self.batch.table, self.batch.header.titles, self._kinds
        named = [*self._mapped("date"), *(self._mapped("time") or table.columns("time"))]
        named = list(dict.fromkeys(named))
        if len(named) > 1 or (named and self.batch.settings.time_format):
            return named
        if not named or kinds[named[0]] == "clock":
            found = self._first_of_kind("moment", "date", "serial")
            if not found and (parts := self._part_columns()):
                return parts
            if named:
                return [*(self._first_of_kind("date", "serial") or found), *named]
            if not (found := found or self._first_of_kind("clock")):
                raise self.batch.refuse(
                    f"no time column; name it with --map time=COLUMN. {table.listing()}", NoReadings
                )
        else:
            found = named
        [first] = found
        is_serial_day = kinds[first] == "serial" and all(row[first].isdigit() for row in self.batch.head)
        if kinds[first] != "date" and not is_serial_day:
            return found
        # Prefer a neighbour: a column further off may hold the sunrise, or the operating hours.
        clocks = [n for n in (first + 1, first - 1) if n >= 0 and kinds[n : n + 1] == ["clock"]]
        clocks += [n for n in self._first_of_kind("clock") if meanings_of(titles[n]) == {"clock"}]
        return [first, clocks[0]] if clocks else named or self._first_of_kind("moment") or found

    def _first_of_kind(self, *kinds: str) -> list[int]:
        """At most one column. A plain title such as "Timestamp" wins over "Commissioning date"."""
        titles = self.batch.header.titles
        columns = [n for n, kind in enumerate(self._kinds) if kind in kinds]
        return sorted(columns, key=lambda n: bool(meanings_of(titles[n]) - {*TIME_MEANINGS, "plain"}))[:1]

    def _part_columns(self) -> list[int]:
        """Year, month, day and so on, each in its own column."""
        titles, parts = [title.lower().lstrip("#") for title in self.batch.header.titles], list[int]()
        for names in _PARTS:
            found = [n for n, title in enumerate(titles) if title in names.split() and n not in parts]
            if not found:
                break
            parts.append(found[0])
        if len(parts) == 3:  # the time of day may be in one column
            return parts + [n for n, kind in enumerate(self._kinds) if kind == "clock"][:1]
        return parts if len(parts) > 3 else []

    def _from_parts(self, row: list[str]) -> datetime:
        cells = [_tidy(row[column]) for column in self.columns]
        day = date(*map(int, cells[:3]))
        if len(cells) == 4:
            return self._join(day, cells[3])
        return self._join(day, ":".join(cell.zfill(2) for cell in cells[3:]))

    def _from_one_cell(self, row: list[str]) -> datetime:
        text = row[self.columns[0]]
        if moment := dates.parse_unambiguous(text.strip()):
            return moment
        day, clock = dates.split_date_and_clock(clean(text))
        return self._join(self._day(day), clock)

    def _day(self, text: str) -> date:
        if self._is_serial:
            return dates.from_serial(text).date()
        text = dates.split_date_and_clock(text)[0]
        if not text or not (day := dates.parse_date(text, self._order)):
            raise ValueError(text)
        return day

    def _join(self, day: date, text: str) -> datetime:
        if not text and len(self.columns) in (1, 3) and not self._lacks_date:
            return datetime.combine(day, time())  # spreadsheets leave midnight out
        is_bare = text.isdigit() and (len(self.columns) > 1 or self._lacks_date)
        if not (clock := dates.parse_clock(text, self._clock_digits if is_bare else 0)):
            raise ValueError(text)
        return datetime.combine(day, time(), clock[1]) + clock[0]

    def _day_in_name(self, table: Table) -> date:
        match = _DATE_IN_NAME.search(table.path.name)
        if not match or not (day := dates.parse_date(match[0], "ymd")):
            raise self.batch.refuse(
                f"the times have no date, nor has the name {table.path.name} one such as 2025-06-30; "
                f"name its column with --map date=COLUMN. {table.listing()}",
                NoReadings,
            )
        if (note := "The dates come from the file names.") not in self.batch.notes:
            self.batch.notes.append(note)
        return day

    @cached_property
    def _clock_digits(self) -> int:
        """Spreadsheets drop leading zeros, so only the longest cell tells hhmm from hhmmss."""
        cells = (_tidy(row[self.columns[-1]]) for table in self.batch.tables for _, row in table.rows())
        return max((len(cell) for cell in cells if cell.isdigit() and len(cell) <= 6), default=6)

    @cached_property
    def _order(self) -> DateOrder:
        batch = self.batch
        if batch.settings.date_order:
            return batch.settings.date_order
        texts, has_clocks = self._all_dates()
        orders = dates.possible_orders(texts)
        if len(orders) == 1:
            return orders[0]
        stated = _ORDER_IN_TITLE.search(self._heading)
        stated_order = stated and ("dmy" if stated[1] else "mdy")
        # Misread monthly rows (01/02, 01/03) look like consecutive days, so this needs several rows a day.
        running = [order for order in orders if has_clocks and dates.runs_day_by_day(texts, order)]
        reasons = {
            "as the header says": [order for order in orders if order == stated_order],
            "since the days then follow each other": running,
            "as is the rule with points": orders[:1] if all("." in text for text in texts) else [],
        }
        for reason, left in reasons.items():
            if len(left) == 1:
                other = batch.flag("date_order", next(order for order in orders if order != left[0]))
                batch.notes.append(f"Dates are read {ORDER_NAMES[left[0]]}, {reason}; if not: {other}")
                return left[0]
        if not orders:
            raise batch.refuse(
                "some dates are day first and others month first; mend the file, or skip one kind with "
                f"{batch.flag('date_order', 'dmy')} or {batch.flag('date_order', 'mdy')}"
            )
        text = next(t for t in texts if dates.parse_date(t, orders[0]) != dates.parse_date(t, orders[1]))
        choices = (f"{dates.parse_date(text, o):%d %B %Y} ({batch.flag('date_order', o)})" for o in orders)
        raise batch.refuse(f"the date {text} is ambiguous: it may be {' or '.join(choices)}")

    def _all_dates(self) -> tuple[list[str], bool]:
        """Each date in the batch once, and whether the time of day varies."""
        texts: dict[str, None] = {}
        clocks: set[str] = set()
        for table in self.batch.tables:
            for _, row in table.rows():
                day, clock = dates.split_date_and_clock(_tidy(row[self.columns[0]]))
                if day and len(texts) < MOST_DATES:
                    texts[day] = None
                    if len(clocks) < 2:
                        clocks.add(row[self.columns[1]] if len(self.columns) > 1 else clock)
        return list(texts), len(clocks) > 1


def _tidy(cell: str) -> str:
    """Drops a trailing .0: pandas saves the date 20250630 as 20250630.0 once its column has a gap."""
    text = clean(cell)
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def _kind_of(cell: str, meanings: set[str]) -> str:
    """`moment` (date and time), `serial` (a spreadsheet's day number), `date`, `clock`, or "" for no time.

    `meanings` are those of the column's title.
    """
    if not is_unix(cell.replace(",", ".")):
        if not dates.looks_like_time(cell):
            return "clock" if "clock" in meanings and dates.parse_clock(cell) else ""
        day, clock = dates.split_date_and_clock(cell)
        if not day:
            return "clock" if dates.parse_clock(cell) else "moment"
        # A spreadsheet may add midnight to a column of dates.
        is_midnight = meanings == {"date"} and dates.parse_clock(clock) == (timedelta(0), None)
        return "date" if not clock or is_midnight else "moment"
    if not meanings & TIME_MEANINGS:
        return ""
    digits = len(re.split("[.,]", cell)[0])
    if digits >= 9:
        return "moment"
    is_clock_title = "clock" in meanings and "date" not in meanings
    if dates.is_serial(cell) and not (is_clock_title and cell.isdigit() and dates.parse_clock(cell)):
        return "serial"
    if digits > 6 or (digits > 4 and "date" in meanings):
        return "date" if any(dates.parse_date(cell, order) for order in dates.ORDERS) else ""
    return "clock" if is_clock_title and dates.parse_clock(cell) else ""
