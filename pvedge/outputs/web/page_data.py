"""The live page's history: recent traces in memory, and the rest from the records."""

import sqlite3
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import TypeVar

from pvedge.logs import log
from pvedge.models.inputs import DAY_S, Array
from pvedge.monitor import Monitor
from pvedge.outputs.web.trace import FINE_STEP_S, Trace
from pvedge.readings import Event, Key, Sample
from pvedge.storage.directory import reading
from pvedge.storage.records.additions import Standing
from pvedge.storage.records.reader import Records
from pvedge.storage.records.rows import NO_DAYS, NO_ROWS

T = TypeVar("T")


@dataclass(frozen=True)
class StringHistory:
    unit: str = "W"
    fine: bytes = b""  # points of a trace
    day: bytes = b""
    intervals: Array = field(default_factory=lambda: NO_ROWS)  # of the last day
    days: Array = field(default_factory=lambda: NO_DAYS)
    standing: Standing | None = None  # as far as those go


class PageData:
    """The loop calls `add` and `forget` while it holds `lock`. The rest is for other threads."""

    def __init__(self, monitor: Monitor, folder: Path, lock: threading.Lock, zone: tzinfo | None) -> None:
        self.zone = zone
        self._monitor, self._folder = monitor, folder
        self._lock = lock
        self._traces: dict[Key, Trace] = {}

    def add(self, sample: Sample) -> None:
        key = sample.site, sample.string
        trace = self._traces.get(key) or self._traces.setdefault(key, Trace())
        if not 0.0 <= sample.time - trace.time < FINE_STEP_S:
            trace.add(sample, self._monitor.band(*key))

    def forget(self, key: Key) -> None:
        self._traces.pop(key, None)

    def past(self, key: Key, now: float, days: int = 0) -> StringHistory:
        """`now` is by the string's own clock."""

        def read(records: Records) -> StringHistory:
            intervals = records.intervals(key, now - DAY_S, now + 1)
            recent = records.days(key, now // DAY_S - days, now // DAY_S + 2)
            return StringHistory(intervals=intervals, days=recent, standing=records.standing(key))

        stored = self._read(read, StringHistory())
        with self._lock:
            if trace := self._traces.get(key):
                fine, day = trace.points()
                return replace(stored, unit=trace.unit, fine=fine, day=day)
        return stored

    def ended_events(self, limit: int, key: Key | None = None) -> list[Event]:
        """The latest first, of one string or of all."""
        return self._read(lambda records: records.ended_events(limit, key), [])

    def _read(self, query: Callable[[Records], T], otherwise: T) -> T:
        try:
            with reading(self._folder) as records:
                return query(records)
        except sqlite3.Error as error:  # the page must still show the present
            log.debug("The page cannot read the records: %s", error)
            return otherwise
