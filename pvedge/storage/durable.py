"""Wraps the monitor: restores it at the start, and passes each change to the saver."""

import dataclasses
import time
from collections import defaultdict
from collections.abc import Callable, Iterable

import orjson

from pvedge.forecast.day_books import DayBooks
from pvedge.incidents import Incidents
from pvedge.incidents.answers import Answer, Answers
from pvedge.incidents.grouping import REMEMBERED_S
from pvedge.logs import log
from pvedge.monitor import Monitor, Trained
from pvedge.readings import Event, Key, Reading, Sample
from pvedge.review.verdict import Verdict
from pvedge.settings import Settings
from pvedge.storage import snapshot
from pvedge.storage.cache import StringChanges
from pvedge.storage.checkpoints import Saver
from pvedge.storage.directory import Store
from pvedge.storage.records.additions import Additions
from pvedge.storage.records.recorder import Recorder
from pvedge.storage.records.rows import INTERVAL_S
from pvedge.storage.recovery import Recovery
from pvedge.topics import string_topic

OUTBOX_EVENTS = 20_000
SAVED_TOGETHER = 50  # siblings, at most; more would stall the loop at every event


class DurableMonitor:
    def __init__(
        self,
        settings: Settings,
        now: float,
        wake: Callable[[], None] | None = None,
        progress: Callable[[], None] = lambda: None,
    ) -> None:
        """`now`, here and in `commit`, is monotonic. `wake` is called when a write has finished.

        `progress` is called again and again while strings are rebuilt from the records.
        """
        self.monitor = Monitor(settings)
        self.days = DayBooks()
        self.store = Store(settings.state_dir, "repair", settings.timezone, settings.records.five_minute_days)
        self.saver = Saver(
            self.store, self._take_changes, self._take_records, self._siblings, settings.sync_seconds, wake
        )
        self.alarms_changed: set[Key] = set()
        self.sites_with_weather: set[str] = set()
        self.on_event: Callable[[Event], None] = lambda _: None
        self.events_dropped = 0
        self._replaced: set[Key] = set()  # whose next save replaces all that the cache has of them
        self._sensorless: defaultdict[str, set[Key]] = defaultdict(set)  # by site
        try:
            self.outbox = self.store.records.outbox()  # events that the broker does not have yet
            self.next_number = max(self.outbox, default=0) + 1
            self.answers = Answers(self.store.records.answers())
            late = self.store.records.events_of_late(REMEMBERED_S)
            self.incidents = Incidents(it for it in late if not self.answers.is_false(it.incident))
            self._recorder = Recorder(self.monitor, settings.timezone, self.incidents)
            self._recovery = Recovery(self.store, settings, self._recorder, self.days, progress)
            self._recover(now)
            if settings.own_sites:
                self._keep_only(settings.own_sites)
        except BaseException:
            self._close_files()
            raise

    @property
    def found_damage(self) -> bool:
        return bool(self.store.damage)

    def _recover(self, now: float) -> None:
        recovery = self._recovery
        recovery.run(self.observe)
        self._take_rebuilt()
        for key in recovery.unrecorded:
            self._recorder.add_events(key, self.monitor.open_events(*key))
        self.sites_with_weather.update(self.monitor.sites_with_weather())
        self.saver.urgent |= recovery.unrecorded
        self.saver.position = recovery.position
        self.saver.save_everything(now)

    def _take_rebuilt(self) -> None:
        recovery = self._recovery
        for event in recovery.abandoned:
            self._add_events((event.site, event.string), [event])
        self._replaced |= recovery.rebuilt
        self.saver.urgent |= recovery.rebuilt
        recovery.abandoned, recovery.rebuilt = [], set()

    def _keep_only(self, sites: list[str]) -> None:
        """Stop following all other sites. They stay on the disk, so that another daemon can adopt them."""
        self.sites_with_weather.intersection_update(sites)
        for key in [key for key in self.monitor.strings() if key[0] not in sites]:
            self._drop(key)
            self.alarms_changed.discard(key)

    def observe(self, reading: Reading, rewind: bool = False) -> Sample | None:
        """Take in a string's reading or, returning None, a site's weather. Raises OutOfOrder."""
        key = (reading.site, reading.string)
        before = (self.monitor.string(*key).state.clock.time or 0.0) if key in self.monitor else 0.0
        if rewind:
            self.monitor.rewind(*key, reading.time)
        sample = None
        if reading.string:
            sample, events = self._recorder.observe(reading)
            if sample.time // 60.0 != before // 60.0:
                self._begin_minute(key, sample, before)
            if events and key not in self._recovery.behind:
                self._publish(key, events)
        else:
            self.monitor.observe_weather(reading)
            self.sites_with_weather.add(reading.site)
        self.saver.add_reading(key, reading, rewind)
        return sample

    def _begin_minute(self, key: Key, sample: Sample, before: float) -> None:
        """Called with the first sample of each minute. `before` is the previous sample's time, or 0."""
        if self.monitor.string(*key).has_sensor:
            self._sensorless[key[0]].discard(key)
        else:
            self._sensorless[key[0]].add(key)
        self.days.note(sample, self.monitor.open_events(*key))
        if not before:
            self.alarms_changed.add(key)  # a new string, whose list is published though it is empty
        if sample.time // INTERVAL_S != before // INTERVAL_S:
            self.saver.end_interval(key)

    def _add_events(self, key: Key, events: Iterable[Event]) -> None:
        self._publish(key, self._recorder.add_events(key, events))

    def _publish(self, key: Key, events: Iterable[Event]) -> None:
        self.saver.urgent.add(key)
        for event in events:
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
            self._add_events(key, events)

    def review(self, key: Key, verdict: Verdict) -> None:
        if (events := self._recorder.review(key, verdict)) or verdict.recovered:
            self._publish(key, events)

    def finish(self, trained: Trained) -> None:
        self.monitor.finish(trained)
        self.saver.add_model((trained.site, trained.string))

    def relearn(self, key: Key) -> None:
        self._add_events(key, self.monitor.relearn(*key))
        self.alarms_changed.add(key)  # the republished list confirms the command

    def accept(self, key: Key) -> None:
        string = self.monitor.string(*key)
        string.accept()
        self._add_events(key, string.take_news())

    def return_to(self, keys: list[Key], relearned: float, reopened: list[Event]) -> None:
        """Undo `accept`: with the events open again, the strings are rebuilt from their records."""
        for key in keys:
            self.monitor.string(*key).state.relearned = relearned
            self._add_events(key, (it for it in reopened if it.string == key[1]))
        self.commit(time.monotonic())
        if keys and self.saver.writable:
            self._recovery.rebuild(keys)
            self._take_rebuilt()

    def put_answer(self, answer: Answer) -> None:
        self.answers.put(answer)
        self.saver.add_answer(answer)

    def pause(self, key: Key, until: float) -> None:
        """0 ends a pause."""
        self.monitor.pause(*key, until)
        self.saver.urgent.add(key)
        self.alarms_changed.add(key)

    def forget(self, key: Key) -> None:
        """Drop a string. If it was the site's last, drop the site's weather too."""
        last = self.monitor.status(*key).last_time or 0.0
        ended = [dataclasses.replace(e, end=max(last, e.raised)) for e in self.monitor.open_events(*key)]
        self._add_events(key, ended)
        self.alarms_changed.add(key)
        self._erase(key)
        if not any(site == key[0] for site, _ in self.monitor.strings()):
            self.forget_weather(key[0])

    def forget_weather(self, site: str) -> None:
        """Drop the weather of a site that has no strings."""
        self.sites_with_weather.discard(site)
        self._erase((site, ""))
        del self._sensorless[site]

    def _erase(self, key: Key) -> None:
        self._drop(key)
        self.answers.forget(key)
        self._replaced.add(key)
        self.saver.erase(key)

    def _drop(self, key: Key) -> None:
        self.monitor.forget(*key)
        self.days.forget(key)
        self._recorder.forget(key)
        self.incidents.forget(key)
        self._sensorless[key[0]].discard(key)

    def delivered(self, number: int) -> None:
        if self.outbox.pop(number, None):
            self.saver.add_message(number, None)

    def commit(self, now: float) -> None:
        self.saver.commit(now, all_delivered=not self.outbox)

    def _siblings(self, key: Key) -> Iterable[Key]:
        group = self._sensorless[key[0]]
        return group if key in group and len(group) <= SAVED_TOGETHER else ()

    def _take_changes(self, key: Key) -> StringChanges:
        changes = StringChanges(delete_first=key in self._replaced)
        self._replaced.discard(key)
        if key in self.monitor or (not key[1] and key[0] in self.sites_with_weather):
            changes.parts = snapshot.changed_parts(self.monitor, key, self.days, changes.delete_first)
        return changes

    def _take_records(self, key: Key, position: int) -> Additions | None:
        return self._recorder.take(key, position) if key in self.monitor else None

    def close(self, now: float) -> None:
        try:
            self.saver.save_everything(now, reopen_journal=False)
        finally:
            self._close_files()

    def _close_files(self) -> None:
        self.saver.close()
        self.store.close()
