"""What each string makes in a day when it is healthy: the history that its outlook is made from."""

import cmath
import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from pvedge.monitor.expect.sun import apart
from pvedge.monitor.quantities import expected_watts, watts
from pvedge.readings import Event, Key, Sample
from pvedge.times import DAY_S

DAYS_KEPT = 3 * 365
SLOTS = 48  # half hours of the UTC day, so that a change of the site's offset does not move them
SLOT_S = DAY_S / SLOTS
MAX_GAP_S = 2400  # the longest gap that is interpolated, enough for one lost reading at a slow step
MIN_COVERAGE = 0.85  # of a usual day's energy; a day whose readings cover less is left out
DUSK_SHARE = 0.01  # the day is over when at most this share of a usual day's energy is still to come
PROFILE_DECAY = 0.9  # from one day to the next

_KINDS_WITH_NORMAL_OUTPUT = {"shading", "sensor_shaded", "slow_loss"}
_KINDS_WITH_BAD_EXPECTATION = {"sensor", "sensor_shaded"}

Slots = Annotated[list[float], Field(min_length=SLOTS, max_length=SLOTS)]


def healthy_watts(sample: Sample, events: Iterable[Event]) -> float | None:
    """The measured power, or during a fault or a limit the expected power. None if neither is known."""
    if sample.state == "night":
        return 0.0
    kinds, made = {event.kind for event in events}, watts(sample.values)
    if made is not None and sample.state in ("ok", "learning") and kinds <= _KINDS_WITH_NORMAL_OUTPUT:
        return max(made, 0.0)
    expected = None if kinds & _KINDS_WITH_BAD_EXPECTATION else expected_watts(sample.values)
    # Some plants are limited every noon. As gaps, those hours would be missing from the usual profile too.
    return made if expected is None and sample.state == "limited" else expected


def _slot(time: float) -> int:
    return int(time % DAY_S // SLOT_S)


@dataclass(slots=True)
class Tally:
    """The current day, and the typical daily profile, which distinguishes a gap from a night."""

    offset: int  # seconds from UTC to the site's own time
    day: int  # since 1970, by that time
    time: float = 0.0  # of the last known power
    watts: float = 0.0
    wh: Slots = field(default_factory=lambda: [0.0] * SLOTS)
    usual: Slots = field(default_factory=lambda: [0.0] * SLOTS)  # a decaying sum of earlier days' `wh`
    seen: float = 0.0  # the share of a usual day's energy that today's readings cover

    def day_at(self, time: float) -> int:
        return int((time + self.offset) // DAY_S)

    def add(self, time: float, watts: float) -> None:
        if watts <= 0 and self.usual[_slot(time)] > max(self.usual) / 2:
            return  # zero power near noon is an outage or snow that has no event yet, so it is a gap
        if 0 < (seconds := time - self.time) <= MAX_GAP_S:
            slot = _slot(time - seconds / 2)
            self.wh[slot] += (watts + self.watts) / 2 * seconds / 3600
            self.seen += self.usual[slot] / (sum(self.usual) or 1.0) * seconds / SLOT_S
        self.time, self.watts = time, watts

    def total_wh(self) -> float | None:
        """The day's energy, scaled up for small gaps. None if the gaps are too large."""
        return sum(self.wh) / self.seen if self.seen >= MIN_COVERAGE else None

    def is_over(self, time: float) -> bool:
        if self.day_at(time) != self.day:
            return self.day_at(time) > self.day
        slots_left = math.ceil((DAY_S - (time + self.offset) % DAY_S) / SLOT_S)
        return sum((self.usual * 2)[_slot(time) :][:slots_left]) <= DUSK_SHARE * sum(self.usual)

    def start_next(self, time: float, utc_offset: int) -> None:
        if any(self.wh):
            self.usual = [PROFILE_DECAY * usual + wh for usual, wh in zip(self.usual, self.wh, strict=True)]
            self.offset = self._site_offset(utc_offset)
        self.day, self.wh, self.seen = self.day_at(time), [0.0] * SLOTS, 0.0

    def _site_offset(self, utc_offset: int) -> int:
        """The readings' UTC offset if it puts peak output near noon, or else an offset that does."""
        peak = sum(cmath.rect(wh, math.tau * (slot + 0.5) / SLOTS) for slot, wh in enumerate(self.usual))
        noon_h = cmath.phase(peak) / math.tau * 24
        hours = (12 - noon_h + 11) % 24 - 11  # from -11 to 13, as the date line is east of New Zealand
        # A time zone can be three hours off solar time. An offset of zero usually means that none was given.
        for offset, tolerance_h in ((utc_offset, 4.0 if utc_offset else 1.5), (self.offset, 1.5)):
            if abs(apart(offset, hours * 3600)) <= tolerance_h * 3600:
                return offset
        return round(hours) * 3600


@dataclass(slots=True)
class DayBook:
    tally: Tally
    days: "array[float]" = field(default_factory=lambda: array("f"))  # flat pairs of day number and Wh
    days_changed: bool = False

    def note(self, time: float, utc_offset: int, watts: float | None) -> None:
        tally = self.tally
        if tally.day_at(time) != tally.day:
            if (wh := tally.total_wh()) is not None:
                self.days.extend((tally.day, wh))
                del self.days[: -2 * DAYS_KEPT]
                self.days_changed = True
            tally.start_next(time, utc_offset)
        if watts is not None:
            tally.add(time, watts)

    def last_day(self, now: float) -> int | None:
        """The latest complete day. Many devices are silent after dusk, so it may still be in the tally."""
        if self.tally.seen >= MIN_COVERAGE and self.tally.is_over(now):
            return self.tally.day
        return int(self.days[-2]) if self.days else None

    def history(self, last_day: int) -> dict[int, float]:
        """Wh by day. Days can lie beyond `last_day`, or come twice, if a clock was set back."""
        days = dict(zip(map(int, self.days[::2]), self.days[1::2], strict=True))
        if (wh := self.tally.total_wh()) is not None:
            days[self.tally.day] = wh
        return {day: wh for day, wh in days.items() if last_day - DAYS_KEPT < day <= last_day}


class DayBooks:
    def __init__(self) -> None:
        self.books: dict[Key, DayBook] = {}

    def note(self, sample: Sample, events: Iterable[Event]) -> None:
        """A sample a minute is enough. `events` are the string's open ones."""
        key, offset = (sample.site, sample.string), sample.utc_offset
        if key not in self.books:
            self.books[key] = DayBook(Tally(offset, int((sample.time + offset) // DAY_S)))
        self.books[key].note(sample.time, offset, healthy_watts(sample, events))

    def forget(self, key: Key) -> None:
        self.books.pop(key, None)
