"""Dates and times of day, in the ways that loggers and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise

from pvedge.settings.files import DateOrder
from pvedge.sources.files.tables.text import without_accents
from pvedge.times import is_unix, parse_zone, unix_seconds

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
SERIAL_DAY_ZERO = datetime(1899, 12, 30)  # of spreadsheets
SERIAL_DAYS = (25_569, 55_000)  # 1970 to 2050

# How the months begin in English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz mrt maa|apr avr abr|may mai mei mag|jun juin giu|"
    "jul juil lug|aug aou ago|sep set|oct okt ott out|nov|dec dez dic"
)
_MONTH = {start: n for n, starts in enumerate(_MONTHS.split("|"), 1) for start in starts.split()}
# Only abbreviations that mean one thing: CST, IST and BST do not.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
_ZONE_HOURS |= {"aest": 10, "aedt": 11}

_DATE = re.compile(
    r"(?:[^\W\d]+\.?,? )??"  # a weekday
    r"(?P<date>\d{1,4}(?P<sign>[-/.])\ ?\d{1,2}(?P=sign)\ ?\d{1,4}\.?|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    r"|\d{1,4}\.?[- /]?[^\W\d]{3,}\.?[- /]?\d{1,4}|[^\W\d]{3,}\.? \d\d?,? \d{4}|\d{5,8})"
    r"(?:(?:,? +(?:- )?|[T_])(?P<clock>.+))?"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:(?P<sign>[-:.h])(?P<minute>\d\d)(?:(?P=sign)(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr)? ?(?P<zone>.*)",
    re.IGNORECASE,
)


def parse_unambiguous(text: str) -> datetime | None:
    """A time that can be read in one way only: ISO 8601, Unix, or yyyymmddhhmm[ss]."""
    if is_unix(text):
        if len(text) in (12, 14) and text.isdigit():
            return datetime.fromisoformat(f"{text[:8]}T{text[8:]}")
        return datetime.fromtimestamp(unix_seconds(float(text)), UTC) if float(text) >= 1e8 else None
    try:
        # ISO 8601 would take the 30 in 12.30 for a fraction.
        return None if text[13:14] == "." else datetime.fromisoformat(text)
    except ValueError:
        return None


def is_serial(text: str) -> bool:
    text = text.replace(",", ".")
    return is_unix(text) and text.isascii() and SERIAL_DAYS[0] <= float(text) < SERIAL_DAYS[1]


def from_serial(text: str) -> datetime:
    if not is_serial(text):
        raise ValueError(text)
    return SERIAL_DAY_ZERO + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))


def split_date_and_clock(text: str) -> tuple[str, str]:
    """The date and the time of day. Either may be empty."""
    match = _DATE.fullmatch(text)
    return (match["date"], match["clock"] or "") if match else ("", text)


@lru_cache(maxsize=1024)
def parse_date(text: str, order: DateOrder) -> date | None:
    """`order` applies unless a leading four-digit year or a month's name shows the order."""
    parts = re.findall(r"\d+|[a-z]+", without_accents(text.lower()))
    if len(parts) == 1 and parts[0].isdigit():
        parts = _cut_digits(parts[0], order)
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not (parts[0].isdigit() and parts[1].isdigit()):
        order = "dmy" if parts[0].isdigit() else "mdy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    try:
        full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
        number = int(month) if month.isdigit() else _MONTH.get(month[:4]) or _MONTH[month[:3]]
        return date(full_year, number, int(day)) if 1800 < full_year < 3000 else None
    except (ValueError, KeyError):
        return None


def _cut_digits(digits: str, order: DateOrder) -> list[str]:
    digits = digits.zfill(8 if len(digits) > 6 else 6)  # a spreadsheet drops the first zero
    if order == "ymd":
        return [digits[:-4], digits[-4:-2], digits[-2:]]
    return [digits[:2], digits[2:4], digits[4:]]


@lru_cache(maxsize=2048)
def parse_clock(text: str, digits: int = 0) -> tuple[timedelta, tzinfo | None] | None:
    """The time since midnight, and its zone. `digits` is the full width of a clock that has no colons."""
    if text.isdigit():
        width = digits or len(text)
        text = ":".join(re.findall("..", text.zfill(width + width % 2)))
    match = _CLOCK.fullmatch(text)
    if not match or not (match["minute"] or match["half"] or text.isdigit()):
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second >= 61 or clock > timedelta(days=1):  # 24:00 ends the day
        return None
    try:
        return clock, named_zone(match["zone"]) if match["zone"] else None
    except ValueError:  # an unknown zone such as CST is left to --timezone; other text is an error
        return (clock, None) if re.fullmatch("[A-Z]{2,3}T", match["zone"]) else None


@lru_cache(maxsize=64)
def named_zone(text: str) -> tzinfo:
    """Raises ValueError."""
    hours = _ZONE_HOURS.get(text.lower())
    return parse_zone(text) if hours is None else timezone(timedelta(hours=hours))


def looks_like_time(text: str) -> bool:
    """A date or a time of day that cannot also be a plain number."""
    day, clock = split_date_and_clock(text)
    if day and (clock or not day.isdigit()):
        return any(parse_date(day, order) for order in ORDERS)
    return ":" in text and (parse_clock(text) is not None or parse_unambiguous(text) is not None)


def possible_orders(texts: Iterable[str]) -> list[DateOrder]:
    """The orders in which all the dates are valid. Orders that give the same dates are listed once."""
    texts = [text for text in texts if any(parse_date(text, order) for order in ORDERS)]
    readings = {tuple(parse_date(text, order) for text in texts): order for order in reversed(ORDERS)}
    return [order for days, order in reversed(readings.items()) if all(days)]


def runs_day_by_day(texts: Iterable[str], order: DateOrder) -> bool:
    """Whether at least three dates, and most of them, follow each other under this order."""
    days = sorted({day for text in texts if (day := parse_date(text, order))})
    steps = [(later - earlier).days for earlier, later in pairwise(days)]
    return steps.count(1) >= max(2, len(steps) / 2)
