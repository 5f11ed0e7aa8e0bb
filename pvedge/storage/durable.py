"""Wraps the monitor: restores it at the start, and passes each change to the saver."""

import dataclasses
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import orjson

from pvedge.forecast.day_books import DayBooks
from pvedge.logs import log
from pvedge.monitor import Monitor, Trained
from pvedge.readings import Event, Reading, Sample
from pvedge.settings import Settings
from pvedge.storage import snapshot
from pvedge.storage.checkpoints import Saver
from pvedge.storage.database import HistoryRow, Interrupted, Key, Store, StringChanges
from pvedge.storage.journal import Damaged, read_journal
from pvedge.topics import string_topic

OUTBOX_EVENTS = 20_000
HISTORY_STEP_S = 900
SAVED_TOGETHER = 50  # siblings, at most; more would stall the loop at every event


class DurableMonitor:
    def __init__(self, settings: Settings, now: float, wake: Callable[[], None] | None = None) -> None:
        """`now`, here and in `commit`, is monotonic. `wake` is called when a write has finished."""
        self.monitor = Monitor(settings)
        self.days = DayBooks()
        self.store = Store(settings.state_dir)
        self.saver = Saver(self.store, self._take_changes, self._siblings, settings.sync_seconds, wake)
        self.outbox: dict[int, tuple[str, bytes]] = {}  # events that the broker does not have yet
        self.alarms_changed: set[Key] = set()
        self.sites_with_weather: set[str] = set()
        self.on_event: Callable[[Event], None] = lambda _: None
        self.events_dropped = 0
        self.found_damage = False
        self._settings = settings
        self._unsaved: defaultdict[Key, StringChanges] = defaultdict(StringChanges)
        self._sensorless: defaultdict[str, set[Key]] = defaultdict(set)  # by site
        self._last_time: dict[Key, float] = {}
        try:
            self._recover(now)
        except BaseException:
            self._close_files()
            raise

    def _recover(self, now: float) -> None:
        try:
            self.store.verify()
        except Damaged as damage:
            self.found_damage = True
            log.error("The store is damaged (%s); starting afresh", damage)
            self.store.abandon()
        except Interrupted:
            log.error("The store cannot recover from a power cut on a read-only disk; starting without it")
            self.store.leave_alone()
        self.outbox = self.store.outbox()
        self.next_number = max(self.outbox, default=0) + 1
        positions = self.store.positions()
        for key in positions:
            self._restore(key)
        for start, path in self.store.journals():
            self.saver.position = start
            try:
                self._replay(path, positions)
            except Damaged as damage:
                log.error("Some recent readings are lost: %s", damage)
                self._back_up_damaged_store()
        # After a power cut, the database may be ahead of the journal.
        self.saver.position = max([self.saver.position, *positions.values()])
        self.saver.save_everything(now)
        if own := self._settings.own_sites:  # the others stay in the database, for their new owner
            self.sites_with_weather.intersection_update(own)
            for key in [key for key in self.monitor.strings() if key[0] not in own]:
                self.monitor.forget(*key)
                self.days.forget(key)
                self.alarms_changed.discard(key)

    def _replay(self, path: Path, positions: dict[Key, int]) -> None:
        for _, group in groupby(read_journal(path), lambda entry: entry[0].time):
            together = list(group)
            for reading, _ in together:
                self.monitor.announce(reading)
            for reading, rewind in together:
                self.saver.position += 1
                if self.saver.position > positions.get((reading.site, reading.string), 0):
                    try:
                        self.observe(reading, rewind)
                    except Exception as error:  # one reading must not keep the daemon from ever starting
                        log.warning("Skipped a reading of the journal: %r", error)

    def _back_up_damaged_store(self) -> None:
        if not self.found_damage:
            self.found_damage = True
            try:
                log.error("A copy of the damaged store is kept in %s", self.store.back_up())
            except OSError as error:
                log.error("Could not keep a copy of the damaged store: %s", error)

    def _restore(self, key: Key) -> None:
        try:
            if not (parts := self.store.parts(key)):
                return
            upgraded = snapshot.restore(self.monitor, key, parts, self.days)
        except (ValueError, TypeError, sqlite3.Error) as error:
            log.error("The stored state of %s/%s is damaged, so it starts afresh: %s", *key, error)
            self._back_up_damaged_store()
            self._erase(key)
            return
        if upgraded:  # saved with the checkpoint that ends the recovery
            self._unsaved[key].parts = upgraded
            self.saver.urgent.add(key)
        if key[1]:
            self._last_time[key] = self.monitor.status(*key).last_time or 0.0
        else:
            self.sites_with_weather.add(key[0])

    def observe(self, reading: Reading, rewind: bool = False) -> Sample | None:
        """Take in a string's reading or, returning None, a site's weather. Raises OutOfOrder."""
        key = (reading.site, reading.string)
        if rewind:
            self.monitor.rewind(*key, reading.time)
        sample = None
        if reading.string:
            sample, events = self.monitor.observe(reading)
            before, self._last_time[key] = self._last_time.get(key, 0.0), sample.time
            if sample.time // 60.0 != before // 60.0:
                self._record_minute(key, sample, before)
            if events:
                self._record_events(key, events)
        else:
            self.monitor.observe_weather(reading)
            self.sites_with_weather.add(reading.site)
        self.saver.add_reading(key, reading, rewind)
        return sample

    def _record_minute(self, key: Key, sample: Sample, before: float) -> None:
        """The first sample of a minute. `before` is the time of the last one, or 0."""
        if self.monitor.string(*key).has_sensor:
            self._sensorless[key[0]].discard(key)
        else:
            self._sensorless[key[0]].add(key)
        self.days.note(sample, self.monitor.open_events(*key))
        if not before:
            self.alarms_changed.add(key)  # a new string, whose list is published though it is empty
        if sample.time // HISTORY_STEP_S == before // HISTORY_STEP_S:
            return
        daily = (sample.time + sample.utc_offset) // 86_400 != (before + sample.utc_offset) // 86_400
        if daily or sample.state != "night":
            status = self.monitor.status(*key)
            row = (daily, int(sample.time), status.energy_wh, status.expected_wh, status.lost_wh)
            self._unsaved[key].history.append(row)

    def _record_events(self, key: Key, events: Iterable[Event]) -> None:
        self.saver.urgent.add(key)
        for event in events:
            self._unsaved[key].events[event.id] = event
            self.on_event(event)
            self.alarms_changed.add(key)
            message = (string_topic(*key, "event"), orjson.dumps(event.payload(), default=float))
            self.outbox[self.next_number] = message
            self.saver.add_message(self.next_number, message)
            self.next_number += 1
            if len(self.outbox) > OUTBOX_EVENTS:
                self.delivered(next(iter(self.outbox)))
                self.events_dropped += 1
            ending = "" if event.end is None else " ended"
            log.info("%s/%s: %s %s%s: %s", *key, event.severity, event.kind, ending, event.message)

    def notice_silence(self, key: Key, silent_s: float) -> None:
        if events := self.monitor.notice_silence(*key, silent_s):
            self._record_events(key, events)

    def finish(self, trained: Trained) -> None:
        self.monitor.finish(trained)
        self.saver.add_model((trained.site, trained.string))

    def relearn(self, key: Key) -> None:
        self._record_events(key, self.monitor.relearn(*key))
        self.alarms_changed.add(key)  # the republished list confirms the command

    def pause(self, key: Key, until: float) -> None:
        """0 ends a pause."""
        self.monitor.pause(*key, until)
        self.saver.urgent.add(key)
        self.alarms_changed.add(key)

    def forget(self, key: Key) -> None:
        """Drop a string. If it was the site's last, drop the site's weather too."""
        last = self._last_time.pop(key, 0.0)
        ended = [dataclasses.replace(e, end=max(last, e.raised)) for e in self.monitor.open_events(*key)]
        self._record_events(key, ended)
        self.alarms_changed.add(key)
        self._erase(key)
        if not any(site == key[0] for site, _ in self.monitor.strings()):
            self.forget_weather(key[0])

    def forget_weather(self, site: str) -> None:
        """Of a site that has no strings."""
        self.sites_with_weather.discard(site)
        self._erase((site, ""))
        del self._sensorless[site]

    def _erase(self, key: Key) -> None:
        self.monitor.forget(*key)
        self.days.forget(key)
        self._sensorless[key[0]].discard(key)
        self._unsaved[key] = StringChanges(delete_first=True)
        self.saver.erase(key)

    def delivered(self, number: int) -> None:
        if self.outbox.pop(number, None):
            self.saver.add_message(number, None)

    def commit(self, now: float) -> None:
        self.saver.commit(now, all_delivered=not self.outbox)

    def _siblings(self, key: Key) -> Iterable[Key]:
        group = self._sensorless[key[0]]
        return group if key in group and len(group) <= SAVED_TOGETHER else ()

    def _take_changes(self, key: Key) -> StringChanges:
        changes = self._unsaved.pop(key, None) or StringChanges()
        if key in self.monitor or (not key[1] and key[0] in self.sites_with_weather):
            changes.parts |= snapshot.changed_parts(self.monitor, key, self.days)
        return changes

    def history(self, key: Key, since: float) -> list[HistoryRow]:
        """Oldest first. For any thread; it may wait for the disk, so hold no lock."""
        unsaved = [row[1:] for row in list(self._unsaved.get(key, StringChanges()).history)]
        by_time = {row[0]: row for row in self.saver.writer.history(key, since) + unsaved if row[0] >= since}
        return sorted(by_time.values())

    def ended_events(self, most: int, key: Key | None = None) -> list[dict[str, Any]]:
        """The latest first, of one string or of all. For any thread, like `history`."""
        return self.saver.writer.query(lambda store: store.ended_events(most, key))

    def close(self, now: float) -> None:
        try:
            self.saver.save_everything(now, reopen_journal=False)
        finally:
            self._close_files()

    def _close_files(self) -> None:
        self.saver.close()
        self.store.close()
