"""A day, a month or a year of the local calendar."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

from pvedge.errors import UserError
from pvedge.language import tr
from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.times import DAY_S, date_of, day_of

Length = Literal["day", "month", "year"]
LENGTHS: tuple[Length, ...] = ("day", "month", "year")


def first_of_month(days: Array, months_later: int = 0) -> Array:
    """The first day of each day's month, or of a later month. Days count from 1970."""
    months = days.astype(int).astype("datetime64[D]").astype("datetime64[M]")
    return (months + months_later).astype("datetime64[D]").astype(float)


@dataclass(frozen=True)
class CalendarPeriod:
    first: date
    length: Length

    @classmethod
    def around(cls, day: float, length: Length) -> "CalendarPeriod":
        """The period that holds `day`, which counts from 1970."""
        it = date_of(int(day))
        return cls({"day": it, "month": it.replace(day=1), "year": date(it.year, 1, 1)}[length], length)

    @classmethod
    def parse(cls, text: str) -> "CalendarPeriod":
        """Raises UserError."""
        match = re.fullmatch(r"(2\d{3})(?:-(\d\d?)(?:-(\d\d?))?)?", text.strip())
        try:
            year, month, day = match.groups() if match else ("", "", "")
            length: Length = "day" if day else "month" if month else "year"
            return cls(date(int(year), int(month or 1), int(day or 1)), length)
        except ValueError:
            advice = tr("Give a year, a month or a day, such as 2026, 2026-05 or 2026-05-31.")
            raise UserError(advice) from None

    @property
    def days(self) -> tuple[int, int]:
        """Its first day, and the day after its last."""
        start = day_of(self.first)
        longest = {"day": 1, "month": 31, "year": 366}[self.length]
        return start, day_of(self.around(start + longest, self.length).first)

    @property
    def previous(self) -> "CalendarPeriod":
        return self.around(self.days[0] - 1, self.length)

    @property
    def next(self) -> "CalendarPeriod":
        return self.around(self.days[1], self.length)

    @property
    def title(self) -> str:
        time = self.days[0] * DAY_S
        return {"day": formatting.date(time), "month": formatting.month(time), "year": str(self)}[self.length]

    @property
    def short_title(self) -> str:
        """Without the year."""
        time = self.days[0] * DAY_S
        return formatting.day(time) if self.length == "day" else formatting.dated(time, "LLL")

    def __str__(self) -> str:
        return self.first.isoformat()[: {"day": 10, "month": 7, "year": 4}[self.length]]
