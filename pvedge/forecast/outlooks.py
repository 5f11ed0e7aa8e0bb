"""Keeps each string's outlook for tomorrow up to date. No I/O, and no clock of its own."""

import datetime
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import orjson

from pvedge.forecast.day_books import DayBook, DayBooks
from pvedge.forecast.forecaster import MIN_DAYS, forecast
from pvedge.readings import Key, format_time
from pvedge.times import DAY_S, date_of
from pvedge.topics import topic_of

RECENT_DAYS = 90  # an outlook needs MIN_DAYS of these
MAX_LEAD = 4  # days from the last complete one to tomorrow
CHECK_EVERY_S, STRINGS_PER_CALL = 5, 200  # in batches, so that `refresh` never stalls the daemon
RETRY_S = 3600  # after a job that was lost


@dataclass(frozen=True, slots=True)
class Outlook:
    date: datetime.date
    energy_wh: float
    low_wh: float
    high_wh: float
    expires: float  # when the date begins at the site
    utc_offset: int


class Basis(NamedTuple):
    """What an outlook depends on. The outlook is remade when this changes: at dusk, and at midnight."""

    tomorrow: int
    last_day: int
    utc_offset: int

    @classmethod
    def of(cls, book: DayBook, now: float) -> "Basis | None":
        if not _may_have_enough_days(book) or (last_day := book.last_day(now)) is None:
            return None
        tomorrow = book.tally.day_at(now) + 1
        return cls(tomorrow, last_day, book.tally.offset) if 0 < tomorrow - last_day <= MAX_LEAD else None


def _may_have_enough_days(book: DayBook) -> bool:
    return len(book.days) // 2 + 1 >= MIN_DAYS  # the stored days, and today


Job = tuple[Basis, dict[int, float]]  # with the Wh of each past day


def make_outlook(job: Job) -> Outlook | None:
    """Runs in the trainer's process."""
    (tomorrow, last_day, offset), history = job
    if sum(day > last_day - RECENT_DAYS for day in history) < MIN_DAYS:
        return None
    energy = np.array([history.get(day, np.nan) for day in range(min(history), last_day + 1)])
    made = forecast({"energy": energy}, "energy", lead=tomorrow - last_day)
    value, low, high = (round(float(wh[-1]), 1) for wh in (made.value, made.low, made.high))
    return Outlook(date_of(tomorrow), value, low, high, tomorrow * DAY_S - offset, offset)


def _payload(outlooks: list[Outlook], **more: object) -> bytes:
    """The payload for their sum. The bounds add up too, since a site's strings share their weather."""
    first = min(outlooks, key=lambda outlook: outlook.expires)
    sums = {
        name: round(sum(getattr(outlook, name) for outlook in outlooks), 1)
        for name in ("energy_wh", "low_wh", "high_wh")
    }
    expires = format_time(first.expires, first.utc_offset)
    return orjson.dumps({"date": first.date, **sums, "expires": expires, **more})


class Outlooks:
    def __init__(self, days: DayBooks) -> None:
        self.current: dict[Key, Outlook] = {}
        self.unsent: dict[Key, None] = {}  # an ordered set; an empty string is the site's sum
        self._books = days.books
        self._bases: dict[Key, Basis] = {}
        self._due: dict[Key, float] = {}  # for each string that awaits an outlook, when to start its job
        self._strings_of: dict[str, list[str]] = {}
        self._to_check: list[Key] = []
        self._checked_at = -math.inf

    def refresh(self, now: float) -> None:
        """Withdraw outdated outlooks, and schedule new ones. `now` is Unix time."""
        if not self._to_check and abs(now - self._checked_at) >= CHECK_EVERY_S:
            self._checked_at, self._strings_of = now, defaultdict(list)
            self._to_check = list(self._books.keys() | self._bases.keys())
            for site, string in self._books:
                self._strings_of[site].append(string)
        for _ in range(min(len(self._to_check), STRINGS_PER_CALL)):
            key = self._to_check.pop()
            old = self._bases.pop(key, None)
            new = Basis.of(self._books[key], now) if key in self._books else None
            if old and (new is None or new.tomorrow != old.tomorrow):
                self._set(key, None)
            if new:
                self._bases[key] = new
                if new != old:
                    self._due[key] = -math.inf

    def next_job(
        self,
    ) -> tuple[Callable[[Job], Outlook | None], Job, Callable[[Outlook | None], None]] | None:
        """The function, its argument, and the callback for the result."""
        if self._to_check:  # a site's sum needs to know which outlooks are pending
            return None
        for key, due in self._due.items():
            if due <= self._checked_at and key in self._books:
                self._due[key], basis = self._checked_at + RETRY_S, self._bases[key]
                job = basis, self._books[key].history(basis.last_day)
                return make_outlook, job, partial(self._on_result, key, basis)
        return None

    def _on_result(self, key: Key, basis: Basis, outlook: Outlook | None) -> None:
        if self._bases.get(key) == basis:
            self._set(key, outlook)

    def _set(self, key: Key, outlook: Outlook | None) -> None:
        self._due.pop(key, None)
        if outlook:
            self.current[key] = outlook
        else:
            self.current.pop(key, None)
        self._mark_unsent(key)

    def _mark_unsent(self, key: Key) -> None:
        self.unsent[key] = self.unsent[key[0], ""] = None

    def republish(self) -> None:
        """Queue every outlook: the broker may have lost one, or still retain one from an earlier run."""
        for key, book in self._books.items():
            if _may_have_enough_days(book):
                self._mark_unsent(key)

    def take_message(self) -> tuple[str, bytes]:
        """The topic and payload of the first that is `unsent`. An empty payload withdraws an outlook."""
        site, string = key = next(iter(self.unsent))
        del self.unsent[key]
        topic = topic_of(site, string, "outlook")
        if not string:
            return topic, self._site_payload(site)
        return topic, _payload([self.current[key]]) if key in self.current else b""

    def _site_payload(self, site: str) -> bytes:
        strings = self._strings_of.get(site, [])
        outlooks = [self.current[site, string] for string in strings if (site, string) in self.current]
        missing = sorted(string for string in strings if (site, string) not in self.current)
        # Publish no sum while some strings are pending: a partial one would look like a dark day.
        if len({outlook.date for outlook in outlooks}) != 1 or any((site, s) in self._due for s in missing):
            return b""
        return _payload(outlooks, missing=missing)
