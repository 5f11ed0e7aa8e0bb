"""Formats numbers, times and events for an owner. Times are local: Unix time plus the offset."""

import re
from collections.abc import Iterable
from time import gmtime, strftime

HOUR_S, DAY_S = 3600, 86_400

# By what was found damaged at the start.
DAMAGE = {
    "records": "Some records could not be read. The rest were saved, and the damaged file is kept in the "
    "state directory. The disk may be failing; `pvedge restore` brings back a backup.",
    "cache": "What was learned of some strings could not be read, and was learned again from the records. "
    "The disk may be failing.",
    "journal": "The last readings before a crash could not be read. The disk may be failing.",
}


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def natural(name: str) -> str:
    """Sorts `string 2` before `string 10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.casefold())


def scale(size: float, unit: str) -> tuple[float, str]:
    """The divisor and the prefixed unit that suit values up to this size."""
    if unit in ("W", "Wh"):
        for divisor, prefix in ((1e6, "M"), (1e3, "k")):
            if abs(size) >= 0.9995 * divisor:
                return divisor, prefix + unit
    return 1.0, unit


def quantity(value: float | None, unit: str) -> str:
    if value is None:
        return "\N{EN DASH}"
    divisor, unit = scale(value, unit)
    value /= divisor
    decimals = 0 if abs(value) >= 99.95 or unit in ("W", "Wh") else 1 if abs(value) >= 9.995 else 2
    return f"{value:z,.{decimals}f}\N{NO-BREAK SPACE}{unit}"


def percent(share: float | None, decimals: int = 0) -> str:
    return "\N{EN DASH}" if share is None else f"{share:z.{decimals}%}"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds >= 47.5 * HOUR_S:
        return f"{seconds / DAY_S:.0f} days"
    if seconds >= 10 * HOUR_S:
        return f"{seconds / HOUR_S:.0f} h"
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join(f"{number} {unit}" for number, unit in ((hours, "h"), (minutes, "min")) if number)


def clock(time: float) -> str:
    return strftime("%H:%M", gmtime(time))


def day(time: float) -> str:
    return strftime("%d %b", gmtime(time)).lstrip("0")


def date(time: float) -> str:
    return f"{day(time)} {gmtime(time).tm_year}"


def moment(time: float) -> str:
    return f"{date(time)}, {clock(time)}"


def period(start: float, until: float, is_open: bool) -> str:
    length = duration(max(until - start, 0))
    return f"since {moment(start)} ({length})" if is_open else f"{moment(start)}, for {length}"


def cost(lost_wh: float, kind: str) -> str:
    """Empty where the loss is unknown, as it is with a failed sensor."""
    if lost_wh < 0.5:
        return ""
    return f"{quantity(lost_wh, 'Wh')} {'held back' if kind == 'limited' else 'lost'}"


def zones(offsets: Iterable[int]) -> str:
    """Such as `UTC+01:00 or UTC+02:00`."""
    names = (f"UTC{'−' if offset < 0 else '+'}{clock(abs(offset))}" for offset in sorted(offsets))
    return " or ".join(names).replace("+00:00", "")
