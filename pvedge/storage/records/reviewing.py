"""Keeps a reviewer's hours up to date from the records."""

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import Event, Key
from pvedge.review.hours import BASELINE_DAYS, KEPT_DAYS
from pvedge.review.reviewer import Reviewer
from pvedge.storage.records.additions import Standing
from pvedge.storage.records.hourly import hourly_means
from pvedge.storage.records.reader import Records
from pvedge.storage.records.rows import INTERVAL_S, NO_ROWS, TIME, powers
from pvedge.times import DAY_S, HOUR_S


class Feed:
    def __init__(self, settings: MonitorSettings) -> None:
        self.reviewer = Reviewer(settings)
        self._last_hours: dict[Key, Array] = {}  # their rows, since more may come

    def add(self, key: Key, rows: Array, events: list[Event]) -> None:
        """Rows that follow those given before, and events that have changed."""
        hours = self.reviewer.hours(key)
        for event in events:
            if event.severity == "fault" or event.cause == "plant_changed":
                hours.faults[event.id] = event.start / HOUR_S, (event.end or np.inf) / HOUR_S
                hours.booked_wh[event.id] = event.lost_wh
        if not len(rows):
            return
        earlier = self._last_hours.get(key, NO_ROWS)
        rows = np.vstack([earlier[earlier[:, TIME] <= rows[0, TIME]], rows])
        self._last_hours[key] = rows[rows[:, TIME] >= rows[-1, TIME] // HOUR_S * HOUR_S]
        if not hours.in_watts and np.isfinite(powers(rows)[0]).any():
            hours.channels, hours.in_watts = {}, True
        hours.put(*hourly_means(rows, hours.in_watts))

    def forget(self, key: Key) -> None:
        self.reviewer.forget(key)
        self._last_hours.pop(key, None)


class RecordFeed(Feed):
    """Reads from a database what it has not read yet."""

    def __init__(self, settings: MonitorSettings) -> None:
        super().__init__(settings)
        self._read: dict[Key, tuple[float, float]] = {}  # until when, and the string's last relearning then

    def catch_up(self, records: Records, keys: list[Key]) -> dict[Key, float]:
        """Read what is new of these strings and their references. Returns the time that each has reached."""
        strings = records.strings()
        for key in set(self.reviewer.strings()) - strings.keys():
            self.forget(key)
        for key in strings:
            self.reviewer.hours(key)
        wanted = self.reviewer.with_references(strings.keys() & keys)
        return {key: self._read_on(records, key, strings[key]) for key in wanted}

    def _read_on(self, records: Records, key: Key, standing: Standing) -> float:
        end = (standing.last_time or 0.0) // INTERVAL_S * INTERVAL_S  # a later interval may still change
        start, relearned = self._read.get(key, (np.inf, 0.0))
        if start > end or relearned != standing.relearned:
            self.forget(key)
            onsets = [event.start - BASELINE_DAYS * DAY_S for event in records.open_events(key)]
            start = max(min([end - KEPT_DAYS * DAY_S, *onsets]), standing.relearned)
        # An event's end is backdated by up to some days, so look further back for events.
        self.add(key, records.intervals(key, start, end), records.events(key, start - 30 * DAY_S))
        self._read[key] = max(start, end), standing.relearned
        return end

    def forget(self, key: Key) -> None:
        super().forget(key)
        self._read.pop(key, None)
