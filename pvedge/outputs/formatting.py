"""Formats numbers and times for an owner, in their language. Times are local: Unix time plus the offset."""

import re
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from time import gmtime, strftime

from babel import dates, numbers

from pvedge import language
from pvedge.language import number, tr, translatable, trn
from pvedge.times import DAY_S, HOUR_S, local_offset

# The warning for each part of the state directory that may be found damaged at the start.
DAMAGE = {
    "records": translatable(
        "Some records could not be read. The rest were saved, and the damaged file is kept in the "
        "state directory. The disk may be failing; `pvedge restore` brings back a backup."
    ),
    "cache": translatable(
        "What was learned of some strings could not be read, and was learned again from the records. "
        "The disk may be failing."
    ),
    "journal": translatable("The last readings before a crash could not be read. The disk may be failing."),
}


def strings(count: int) -> str:
    return trn("{n} string", "{n} strings", count)


def natural(name: str) -> str:
    """Sorts `string 2` before `string 10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())


def listed(names: Collection[str], most: int) -> str:
    shown = ", ".join(sorted(names, key=natural)[:most])
    more = len(names) - most
    return tr("{names} and {count} more", names=shown, count=more) if more > 0 else shown


def scale(size: float, unit: str) -> tuple[float, str]:
    """The divisor and the prefixed unit that suit values up to this size."""
    if unit in ("W", "Wh"):
        for divisor, prefix in ((1e6, "M"), (1e3, "k")):
            if abs(size) >= 0.9995 * divisor:
                return divisor, prefix + unit
    return 1.0, unit


def quantity(value: float | None, unit: str) -> str:
    if value is None or value != value:
        return "\N{EN DASH}"
    divisor, unit = scale(value, unit)
    value = float(value) / divisor
    decimals = 0 if abs(value) >= 99.95 or unit in ("W", "Wh") else 1 if abs(value) >= 9.995 else 2
    return f"{number(f'{value:z,.{decimals}f}')}\N{NO-BREAK SPACE}{unit}"


def percent(share: float | None, decimals: int = 0) -> str:
    return "\N{EN DASH}" if share is None or share != share else number(f"{share:z.{decimals}%}")


def money(amount: float, currency: str) -> str:
    return numbers.format_currency(amount, currency, locale=language.current())


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds >= 47.5 * HOUR_S:
        return trn("{n} day", "{n} days", round(seconds / DAY_S))
    if seconds >= 10 * HOUR_S:
        return f"{seconds / HOUR_S:.0f} h"
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)


def local_time(time: float, utc_offset: int, zone: tzinfo | None) -> float:
    """From Unix time, given the readings' offset and the owner's zone."""
    return time + local_offset(time, utc_offset, zone)


def clock(time: float) -> str:
    return strftime("%H:%M", gmtime(time))


def dated(time: float, pattern: str) -> str:
    """`pattern` is a CLDR date pattern, such as `d MMM`."""
    return _dated(time // DAY_S, pattern, language.current())


@lru_cache(maxsize=4096)
def _dated(day: float, pattern: str, locale: str) -> str:
    return dates.format_date(datetime.fromtimestamp(day * DAY_S, UTC), pattern, locale)


def day(time: float) -> str:
    return dated(time, tr("d MMM"))


def date(time: float) -> str:
    return dated(time, tr("d MMM y"))


def month(time: float) -> str:
    return dated(time, "LLLL y")


def moment(time: float) -> str:
    return f"{date(time)}, {clock(time)}"


def period(start: float, until: float, is_open: bool) -> str:
    text = translatable("since {start} ({length})") if is_open else translatable("{start}, for {length}")
    return tr(text, start=moment(start), length=duration(max(until - start, 0)))


def zones(offsets: Iterable[int]) -> str:
    """Such as `UTC+01:00 or UTC+02:00`."""
    names = (f"UTC{'−' if offset < 0 else '+'}{clock(abs(offset))}" for offset in sorted(offsets))
    return f" {tr('or')} ".join(names).replace("+00:00", "")
