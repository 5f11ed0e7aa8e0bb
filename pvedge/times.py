"""What files and payloads have in common in their times: Unix numbers, ISO 8601 and local clocks."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)


def is_unix(text: str) -> bool:
    return text.replace(".", "", 1).isdigit()


def unix_seconds(number: float) -> float:
    """Seconds, from seconds or milli-, micro- or nanoseconds. From 2000 to 2100 their ranges do not meet."""
    for per_second in (1e3, 1e6, 1e9):
        if 9e8 <= number / per_second < 4.2e9:
            return number / per_second
    return number


def time_and_offset(moment: datetime) -> tuple[float, int]:
    """Unix seconds and the seconds east of UTC, of a moment that has a zone."""
    offset = moment.utcoffset()
    return moment.timestamp(), int(offset.total_seconds()) if offset else 0


@lru_cache(maxsize=16)
def _zone_offset(quarter_hour: int, zone: tzinfo) -> int:
    return time_and_offset(datetime.fromtimestamp(quarter_hour * 900, zone))[1]


def local_offset(time: float, given: int, zone: tzinfo | None) -> int:
    """Many devices write UTC wherever they stand, so the owner's zone outranks an offset of zero."""
    return given if given or zone is None else _zone_offset(int(time // 900), zone)


def meanings(moment: datetime, zone: tzinfo) -> tuple[tuple[float, int], tuple[float, int]]:
    """The two `time_and_offset` that a local clock's reading can have; nearly always they are equal.

    In the hour that comes twice the first is the earlier. In the hour that is skipped it is the later.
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
