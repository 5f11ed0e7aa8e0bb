"""Gives each row its string and its time, and finds out in what order the rows come."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from operator import itemgetter

from pvedge.errors import UserError
from pvedge.readings import EARLIEST_TIME, Key
from pvedge.sources.files.tables.batch import Batch, RowSample
from pvedge.sources.files.tables.table import OnReject, Table, ignore
from pvedge.sources.files.tables.text import OnProgress, clean
from pvedge.sources.files.tables.time_columns import TimeColumns
from pvedge.times import meanings, time_and_offset

# Line, cells, the site and string that the row names (either may be empty), Unix seconds, offset from UTC.
IndexedRow = tuple[int, list[str], Key, float, int]

LATEST_TIME = 32_503_680_000  # the year 3000
STRAY_SHARE = 0.01  # up to this share of rows out of order are put down to a clock error
_EPOCH = datetime(1970, 1, 1)


@dataclass
class Scan:
    """What a first pass over a file has found."""

    table: Table
    rows: int = 0
    first: float = math.inf
    last: float = -math.inf
    repeats: int = 0  # rows at the time of their string's last one
    backward: int = 0  # rows earlier than their string's last one
    late: int = 0  # rows earlier than their string's newest one
    late_in_file: int = 0  # rows earlier than the file's newest one
    keys: set[Key] = field(default_factory=set)
    days: set[int] = field(default_factory=set)  # the UTC days since 1970 that have rows

    def overlaps(self, other: "Scan") -> bool:
        """Whether the two files overlap for more than half of the longer one's period."""
        shared_s = min(self.last, other.last) - max(self.first, other.first)
        return 2 * shared_s > max(self.last - self.first, other.last - other.first)

    @property
    def is_newest_first(self) -> bool:
        return 2 * self.backward > self.rows - self.repeats - len(self.keys)

    @property
    def needs_sorting(self) -> bool:
        """A few stray rows come from a clock error. They are skipped, not sorted into place."""
        only_backward = 0 < self.backward == self.rows - len(self.keys)
        return only_backward or self.late_in_file > self.late or self.late > max(1, STRAY_SHARE * self.rows)


@dataclass
class RowIndexer:
    batch: Batch
    times: TimeColumns
    zone: tzinfo | None
    site_columns: list[int]
    string_columns: list[int]
    uses_zone: bool = False
    has_skipped_hour: bool = False
    _last_local: tuple[datetime, timedelta | None] = datetime(2000, 1, 1), None

    def scan(self, table: Table, sample: RowSample | None, on_progress: OnProgress | None) -> Scan:
        scan, newest, previous = Scan(table), dict[Key, float](), dict[Key, float]()
        next_sampled = 1
        for _, row, key, time, _ in self.rows(table, False, ignore, on_progress):
            scan.rows += 1
            if scan.rows == next_sampled and sample:
                next_sampled += sample.add(row)
            scan.days.add(int(time // 86_400))
            scan.repeats += time == previous.get(key)
            if time < scan.first:
                scan.first = time
            if time >= scan.last:
                scan.last = newest[key] = time
            else:
                scan.late_in_file += 1
                scan.late += time < newest.get(key, time)
                scan.backward += time < previous.get(key, time)
                newest[key] = max(time, newest.get(key, time))
            previous[key] = time
        scan.keys = set(previous)
        return scan

    def rows(
        self, table: Table, is_newest_first: bool, on_reject: OnReject, on_progress: OnProgress | None
    ) -> Iterator[IndexedRow]:
        read_time = self.times.reader(table)
        naming = [*self.site_columns, *self.string_columns]
        name_cells = itemgetter(*naming) if naming else None
        keys: dict[object, Key] = {}
        previous: dict[Key, float] = {}
        offset, key = 0, ("", "")
        for line, row in table.rows(on_reject, on_progress):
            if name_cells:
                cells = name_cells(row)
                key = keys.get(cells) or keys.setdefault(cells, self._key(row))
            try:
                if (moment := read_time(row)).tzinfo is None:
                    time, offset = self._from_local_time(
                        table, line, moment, previous.get(key), is_newest_first
                    )
                    previous[key] = time
                else:
                    time, offset = time_and_offset(moment)
            except (ValueError, OverflowError, OSError):
                time = 0.0
            if EARLIEST_TIME <= time < LATEST_TIME:
                yield line, row, key, time, offset
            elif clean("".join(row)):
                text = " ".join(clean(row[column]) for column in self.times.columns)
                on_reject("bad_time", f"{table.path}:{line}: {text[:40]!r} is no time from the year 2000 on")

    def _key(self, row: list[str]) -> Key:
        site, string = (
            "-".join(filter(None, (clean(row[column]) for column in columns)))
            for columns in (self.site_columns, self.string_columns)
        )
        return site, string

    def _from_local_time(
        self, table: Table, line: int, moment: datetime, previous: float | None, is_newest_first: bool
    ) -> tuple[float, int]:
        """Unix seconds and the offset. In autumn's repeated hour, the order of the rows decides."""
        zone = self.zone
        if zone is None:
            raise UserError(
                f"{table.path}:{line}: time {moment} has no offset; give its zone with --timezone, "
                "as in --timezone Europe/Vienna, or --timezone UTC+1 for a clock without daylight saving"
            )
        self.uses_zone = True
        if is_newest_first:
            first, second = meanings(moment, zone)
            return second if first < second and (previous is None or second[0] < previous) else first
        offset = zone.utcoffset(moment) or timedelta()  # much faster than `meanings` for every row
        if offset != self._last_local[1]:  # the clocks have changed since the last row
            around = (meanings(one, zone) for one in (self._last_local[0], moment))
            self.has_skipped_hour |= any(first > second for first, second in around)
        self._last_local = moment, offset
        time = (moment - _EPOCH - offset).total_seconds()
        if previous is None or time > previous:
            return time, int(offset.total_seconds())
        return max(meanings(moment, zone))
