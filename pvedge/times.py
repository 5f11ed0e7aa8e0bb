"""Time helpers shared by files and payloads: Unix numbers, time zones and day numbers."""

import re
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

HOUR_S, DAY_S = 3600, 86_400
EPOCH = date(1970, 1, 1)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)


def date_of(day: int) -> date:
    """The date of a day number, which counts from 1970."""
    return EPOCH + timedelta(day)


def day_of(day: date) -> int:
    return (day - EPOCH).days


def is_unix(text: str) -> bool:
    return text.replace(".", "", 1).isdigit()


def unix_seconds(number: float) -> float:
    """Convert Unix milli-, micro- or nanoseconds to seconds. From 2000 to 2100 the size tells the unit."""
    for per_second in (1e3, 1e6, 1e9):
        if 9e8 <= number / per_second < 4.2e9:
            return number / per_second
    return number


def time_and_offset(moment: datetime) -> tuple[float, int]:
    """An aware datetime as Unix seconds, and its UTC offset in seconds."""
    offset = moment.utcoffset()
    return moment.timestamp(), int(offset.total_seconds()) if offset else 0


@lru_cache(maxsize=16)
def _zone_offset(quarter_hour: int, zone: tzinfo) -> int:
    return time_and_offset(datetime.fromtimestamp(quarter_hour * 900, zone))[1]


def local_offset(time: float, given: int, zone: tzinfo | None) -> int:
    """The `given` UTC offset, or the zone's if it is zero: many devices write UTC wherever they are."""
    return given if given or zone is None else _zone_offset(int(time // 900), zone)


def meanings(moment: datetime, zone: tzinfo) -> tuple[tuple[float, int], tuple[float, int]]:
    """The two possible `time_and_offset` of a local time. They differ only when daylight saving changes.

    In the repeated hour the first is the earlier one. In the skipped hour it is the later one.
    """
    first, second = moment.replace(tzinfo=zone, fold=0), moment.replace(tzinfo=zone, fold=1)
    return time_and_offset(first), time_and_offset(second)


def parse_zone(name: str) -> tzinfo:
    """A name such as Europe/Vienna, or an offset such as UTC+1 for a clock that ignores daylight saving."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if not (match := _OFFSET.fullmatch(name)):
            raise ValueError("no such zone; use a name such as Europe/Vienna, UTC or UTC+1") from None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)
