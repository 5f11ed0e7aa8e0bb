"""Brings the monitor to where it was: from the cache, else from the records, and then through the journal."""

import math
import sqlite3
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from pvedge.forecast.day_books import DayBooks
from pvedge.logs import log
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import Event, Key, Reading
from pvedge.storage import snapshot
from pvedge.storage.directory import Store
from pvedge.storage.journal import Damaged, read_journal
from pvedge.storage.rebuild import rebuild
from pvedge.storage.records.recorder import Recorder


class Recovery:
    """Records are saved more often than the cache, so part of the journal's replay is already in them."""

    def __init__(
        self,
        store: Store,
        settings: MonitorSettings,
        recorder: Recorder,
        days: DayBooks,
        progress: Callable[[], None],
    ) -> None:
        self.position = 0  # in the journal
        self.behind: set[Key] = set()  # strings whose readings and events are in the records already
        self.rebuilt: set[Key] = set()  # what the cache has of these is to be replaced
        self.unrecorded: set[Key] = set()  # the records lack the present state of these
        self.abandoned: list[Event] = []  # open in the records, but no longer followed; they have their ends
        self._store, self._settings, self._recorder, self._days = store, settings, recorder, days
        self._monitor, self._progress = recorder.monitor, progress
        self._cached, self._recorded = store.cache.positions(), store.records.positions()

    def run(self, observe: Callable[[Reading, bool], object]) -> None:
        for key in self._cached:
            self._restore(key)
        for key in self._monitor.strings():
            if "records" in self._store.damage or self._recorded.get(key, -1) < self._cached[key]:
                self.unrecorded.add(key)
            if key in self._recorded:
                self.behind.add(key)
        self.rebuild([key for key in self._recorded if key not in self._monitor])
        for start, path in self._store.journals():
            self.position = start
            try:
                self._replay(path, observe)
            except Damaged as damage:
                log.error("Some recent readings are lost: %s", damage)
                self._store.damage.add("journal")
                self._store.keep_copy([path.name])
        self._compare(sorted(self.behind))
        for key in self._monitor.strings():
            self._monitor.string(*key).state.books_all = False
        # After a power cut, the databases may be ahead of the journal.
        self.position = max([self.position, *self._cached.values(), *self._recorded.values()])

    def _restore(self, key: Key) -> None:
        try:
            if parts := self._store.cache.parts(key):
                snapshot.restore(self._monitor, key, parts, self._days)
        except (Damaged, sqlite3.Error, ValueError, TypeError) as error:
            log.error("The cache of %s/%s cannot be used: %s", *key, error)
            self.rebuilt.add(key)
            if isinstance(error, (Damaged, sqlite3.Error)):  # the other errors mean another version's fields
                self._store.damage.add("cache")

    def _replay(self, path: Path, observe: Callable[[Reading, bool], object]) -> None:
        for _, group in groupby(read_journal(path), lambda entry: entry[0].time):
            together = list(group)
            for reading, _ in together:
                self._monitor.announce(reading)
            for reading, rewind in together:
                key = reading.site, reading.string
                self.position += 1
                if key in self.behind and self.position > self._recorded[key]:
                    self._compare([key])
                if self.position > self._cached.get(key, 0):
                    try:
                        observe(reading, rewind)
                    except Exception as error:  # one reading must not keep the daemon from ever starting
                        log.warning("Skipped a reading of the journal: %r", error)

    def _compare(self, keys: list[Key]) -> None:
        """These strings have caught up with their records. One that disagrees with them is rebuilt."""
        self.behind.difference_update(keys)
        for key in keys:
            if self._recorder.untaken(key):
                self._recorder.take(key)
        self.rebuild([key for key in keys if key not in self.unrecorded and not self._agrees(key)])
        for key in self.unrecorded.intersection(keys):
            self._abandon_others(key)

    def _agrees(self, key: Key) -> bool:
        state, records = self._monitor.string(*key).state, self._store.records
        standing = records.standing(key)
        return (
            math.isclose(state.clock.time or 0.0, standing.last_time or 0.0, rel_tol=0, abs_tol=1e-3)
            and state.paused_until == standing.paused_until
            and {it.id for it in state.events.all()} == {it.id for it in records.open_events(key)}
        )

    def rebuild(self, keys: list[Key]) -> None:
        for key, parts in rebuild(self._store.records, self._settings, keys, self._progress):
            self._monitor.forget(*key)
            self._recorder.forget(key)
            snapshot.restore(self._monitor, key, parts, self._days)
            self.rebuilt.add(key)
            self._cached[key] = self._recorded.get(key, 0)
            self._abandon_others(key)

    def _abandon_others(self, key: Key) -> None:
        events = self._monitor.string(*key).state.events
        followed = {event.id for event in events.all()}
        for event in self._store.records.open_events(key):
            if event.id not in followed:
                self.abandoned.append(replace(event, end=max(events.time, event.raised)))
