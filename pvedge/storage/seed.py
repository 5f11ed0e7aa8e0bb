"""Leaves a replay's history, and what it has learned, in a state directory for the daemon to go on from.

The energy totals of the metrics stay those of the directory, and nothing is sent for the past.
"""

import sqlite3
from dataclasses import replace
from pathlib import Path

import orjson

from pvedge.errors import UserError
from pvedge.forecast.day_books import DayBooks
from pvedge.monitor import Monitor
from pvedge.readings import Key, Sample
from pvedge.settings import Settings
from pvedge.storage import snapshot
from pvedge.storage.cache import StringChanges
from pvedge.storage.directory import Changes, Store
from pvedge.storage.journal import Damaged, journal_files
from pvedge.storage.records.additions import Additions, Standing
from pvedge.storage.records.reader import Records
from pvedge.storage.records.writing import RecordWriter
from pvedge.topics import string_topic


class Seed:
    """Holds the directory's lock until it is closed, and changes nothing before `save`."""

    def __init__(self, folder: Path, monitor: Monitor, settings: Settings) -> None:
        self._monitor = monitor
        self._days = DayBooks()
        try:
            self._store = Store(folder, "refuse", settings.timezone, settings.records.five_minute_days)
        except Damaged as error:
            raise UserError(f"{folder} is damaged ({error}); start and stop its daemon once") from None
        if journal_files(folder):
            self.close()
            raise UserError(f"the daemon of {folder} did not stop cleanly; start and stop it once")
        self.held = list(self._store.records.strings())

    def add(self, sample: Sample) -> None:
        """Book a sample of the replay for the outlook, which takes one a minute."""
        book = self._days.books.get((sample.site, sample.string))
        if book is None or sample.time // 60 != book.tally.time // 60:
            self._days.note(sample, self._monitor.open_events(sample.site, sample.string))

    def save(self, history: Records) -> int:
        """Returns the most days that a string has gained. The monitor's events and totals are then gone."""
        store, keys = self._store, self._monitor.strings()
        # Past the cache's, so that the strings are rebuilt if the records alone are written.
        position = max([0, *store.cache.positions().values(), *store.records.positions().values()]) + 1
        try:
            with store.writing() as writer:
                for key in keys:
                    self._take_over(writer, key, position)
                days = max(writer.import_history(key, history) for key in keys)
                answered = {it.subject for it in writer.answers()}  # a name given on the page stays
                writer.put_answers(it for it in history.answers() if it.subject not in answered)
        except (OSError, sqlite3.Error) as error:
            raise UserError(f"cannot write to {store.folder}, whose records are unchanged: {error}") from None
        parts = {key: snapshot.changed_parts(self._monitor, key, self._days, everything=True) for key in keys}
        try:
            store.save(Changes({key: StringChanges(position, parts[key], delete_first=True) for key in keys}))
        except (OSError, sqlite3.Error) as error:
            raise UserError(f"{store.folder} has the history, but not what was learned: {error}") from None
        return days

    def _take_over(self, writer: RecordWriter, key: Key, position: int) -> None:
        """The string keeps the directory's totals and pause, and its open events there end."""
        string, live = self._monitor.string(*key), writer.standing(key)
        has_sensor = string.has_sensor
        string.keep_only_learning()
        state = string.state
        state.accounts.made_wh, state.accounts.expected_wh = live.energy_wh, live.expected_wh
        state.accounts.held_back_wh, state.events.lost_wh = live.held_back_wh, live.lost_wh
        state.paused_until = live.paused_until
        ended = {
            it.id: replace(it, end=max(live.last_time or 0.0, it.raised)) for it in writer.open_events(key)
        }
        standing = replace(Standing.of(string), has_sensor=has_sensor)
        writer.add(key, Additions(standing, events=ended, position=position))
        for number, event in enumerate(ended.values(), max(writer.outbox(), default=0) + 1):
            writer.put_message(number, (string_topic(*key, "event"), orjson.dumps(event.payload())))

    def close(self) -> None:
        self._store.close()
