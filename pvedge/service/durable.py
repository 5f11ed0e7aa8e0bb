"""The monitor, made to outlive its process.

After each `commit`, the database and the journal together hold everything that the monitor has been told:
- A reading goes to the journal, and is replayed after a crash.
- Whatever a replay would not repeat (a new model, a command, silence), and every event, saves its string
  to the database at once, with its position in the journal. A replay skips what came before that.
- A checkpoint starts a new journal file, saves every string, a few at a time, and deletes the older files.
"""

import dataclasses
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import orjson

from pvedge.errors import UserError
from pvedge.monitor import Monitor, Trained
from pvedge.readings import Event, Reading, Sample
from pvedge.service.journal import Damaged, Journal, journal_files, read_journal
from pvedge.service.logs import log
from pvedge.service.store import Changes, Key, Store, StringChanges, is_damage
from pvedge.settings import Settings
from pvedge.topics import string_topic

CHECKPOINT_S = 7200
CHECKPOINT_READINGS = 300_000  # bounds the time that a replay takes
CHECKPOINT_SHAPES = 30_000  # bounds the journal's memory, should a device vary its fields without end
STRINGS_A_SAVE, SAVE_PAUSE_S = 10, 0.1  # so that a checkpoint never stalls the daemon
RETRY_S = 5
OUTBOX_EVENTS = 20_000
HISTORY_STEP_S = 900


@dataclasses.dataclass
class _Checkpoint:
    strings: list[Key]  # still to be saved
    # Taken first and written last: a replay can bring weather forward to meet a string, but not back.
    weather: dict[Key, StringChanges]


class DurableMonitor:
    def __init__(self, settings: Settings, now: float) -> None:
        """`now`, here and in `commit`, is monotonic."""
        self.monitor = Monitor(settings)
        self.store = Store(settings.state_dir)
        self.outbox: dict[int, tuple[str, bytes]] = {}  # events that the broker does not have yet
        self.alarms_changed: set[Key] = set()
        self.sites_with_weather: set[str] = set()
        self.write_errors = self.events_dropped = 0
        self.found_damage = False
        self._settings = settings
        self._journal: Journal | None = None  # None while nothing can be written
        self._unsaved = Changes()
        self._noted: defaultdict[Key, StringChanges] = defaultdict(StringChanges)  # since each was saved
        self._changed: set[Key] = set()  # since the last checkpoint
        self._urgent: set[Key] = set()  # to be saved at the next commit
        self._last_time: dict[Key, float] = {}
        self._position = 0  # of the next reading; it counts on from one journal file to the next
        self._checkpoint: _Checkpoint | None = None  # under way
        self._sync_at = self._checkpoint_at = now
        try:
            self._recover(now)
        except BaseException:
            self.store.close()
            raise

    @property
    def writable(self) -> bool:
        return self._journal is not None

    def _recover(self, now: float) -> None:
        try:
            self.store.verify()
        except Damaged as damage:
            self.found_damage = True
            aside = self.store.set_aside(keep_using=False)
            log.error("The store is damaged (%s). It is kept in %s; starting afresh", damage, aside)
        self.outbox = self.store.outbox()
        self.next_number = max(self.outbox, default=0) + 1
        positions = self.store.positions()
        for key in positions:
            self._restore(key)
        for start, path in journal_files(self.store.folder):
            self._position = start
            try:
                self._replay(path, positions)
            except Damaged as damage:
                log.error("Some recent readings are lost: %s", damage)
                self._keep_a_copy()
        self._position = max([self._position, *positions.values()])  # a power cut may have taken some
        self._save_everything(now)
        if own := self._settings.own_sites:  # the others stay in the database, for their new owner
            self.sites_with_weather.intersection_update(own)
            for key in [key for key in self.monitor.strings() if key[0] not in own]:
                self.monitor.forget(*key)
                self.alarms_changed.discard(key)

    def _replay(self, path: Path, positions: dict[Key, int]) -> None:
        for reading, rewind in read_journal(path):
            self._position += 1
            if self._position > positions.get((reading.site, reading.string), 0):
                try:
                    self.observe(reading, rewind)
                except Exception as error:  # one reading must not keep the daemon from ever starting
                    log.warning("Skipped a reading of the journal: %r", error)

    def _keep_a_copy(self) -> None:
        if not self.found_damage:
            self.found_damage = True
            try:
                log.error("A copy of the damaged store is kept in %s", self.store.set_aside(keep_using=True))
            except OSError as error:
                log.error("Could not keep a copy of the damaged store: %s", error)

    def _restore(self, key: Key) -> None:
        try:
            if not (parts := self.store.parts(key)):
                return
            self.monitor.restore(*key, parts)
        except (ValueError, TypeError, sqlite3.Error) as error:
            log.error("The stored state of %s/%s is damaged, so it starts afresh: %s", *key, error)
            self._keep_a_copy()
            self._erase(key)
            return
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
            self._note_history(key, sample)
            if events:
                self._note_events(key, events)
        else:
            self.monitor.observe_weather(reading)
            self.sites_with_weather.add(reading.site)
        self._changed.add(key)
        if self._journal:
            self._journal.append(reading, rewind)
            self._position += 1
        return sample

    def _note_history(self, key: Key, sample: Sample) -> None:
        before, self._last_time[key] = self._last_time.get(key, 0.0), sample.time
        if not before:
            self.alarms_changed.add(key)  # a new string, whose list is published though it is empty
        if sample.time // HISTORY_STEP_S == before // HISTORY_STEP_S:
            return
        daily = (sample.time + sample.utc_offset) // 86_400 != (before + sample.utc_offset) // 86_400
        if daily or sample.state != "night":
            status = self.monitor.status(*key)
            row = (daily, int(sample.time), status.energy_wh, status.expected_wh, status.lost_wh)
            self._noted[key].history.append(row)

    def _note_events(self, key: Key, events: Iterable[Event]) -> None:
        self._urgent.add(key)
        for event in events:
            self._noted[key].events[event.id] = event
            self.alarms_changed.add(key)
            message = (string_topic(*key, "event"), orjson.dumps(event.payload(), default=float))
            self.outbox[self.next_number] = self._unsaved.outbox[self.next_number] = message
            self.next_number += 1
            if len(self.outbox) > OUTBOX_EVENTS:
                self.delivered(next(iter(self.outbox)))
                self.events_dropped += 1
            ending = "" if event.end is None else " ended"
            log.info("%s/%s: %s %s%s: %s", *key, event.severity, event.kind, ending, event.message)

    def notice_silence(self, key: Key, silent_s: float) -> None:
        if events := self.monitor.notice_silence(*key, silent_s):
            self._note_events(key, events)

    def finish(self, trained: Trained) -> None:
        self.monitor.finish(trained)
        self._urgent.add((trained.site, trained.string))

    def relearn(self, key: Key) -> None:
        self._note_events(key, self.monitor.relearn(*key))
        self.alarms_changed.add(key)  # which tells the sender that it was done

    def forget(self, key: Key) -> None:
        """Drop a string, and with a site's last string its weather."""
        last = self._last_time.pop(key, 0.0)
        ended = [dataclasses.replace(e, end=max(last, e.raised)) for e in self.monitor.open_events(*key)]
        self._note_events(key, ended)
        self.alarms_changed.add(key)
        self._erase(key)
        if not any(site == key[0] for site, _ in self.monitor.strings()):
            self.sites_with_weather.discard(key[0])
            self._erase((key[0], ""))

    def _erase(self, key: Key) -> None:
        self.monitor.forget(*key)
        self._noted[key] = StringChanges(forget_first=True)
        if self._checkpoint:
            self._checkpoint.weather.pop(key, None)
        self._urgent.add(key)

    def delivered(self, number: int) -> None:
        if self.outbox.pop(number, None) and not self._unsaved.outbox.pop(number, None):
            self._unsaved.outbox[number] = None

    def commit(self, now: float) -> None:
        """Make everything so far safe from a crash. On a disk that fails, go on in memory and retry."""
        if self._journal is None:
            if now >= self._checkpoint_at:
                self._save_everything(now)
            return
        try:
            self._journal.flush()
            if now >= self._sync_at:
                self._journal.sync()
                self._sync_at = now + self._settings.sync_seconds
            if self._urgent or (self._unsaved.outbox and not self.outbox):
                self._save([])
            count = self._position - self._journal.start
            full = count >= CHECKPOINT_READINGS or self._journal.shapes >= CHECKPOINT_SHAPES
            if now >= self._checkpoint_at or (full and not self._checkpoint):
                self._advance_checkpoint(now)
        except (OSError, sqlite3.Error) as error:
            self._failed(error, now)

    def _take_changes(self, key: Key) -> StringChanges:
        changes = self._noted.pop(key, None) or StringChanges()
        changes.position = self._position
        if key in self.monitor or (not key[1] and key[0] in self.sites_with_weather):
            changes.parts = self.monitor.changes(*key)
        return changes

    def _stage(self, key: Key, changes: StringChanges) -> None:
        earlier = self._unsaved.strings.get(key)  # left by a write that failed
        self._unsaved.strings[key] = earlier.followed_by(changes) if earlier else changes

    def _save(self, keys: Iterable[Key]) -> None:
        for key in self._urgent.union(keys):
            self._stage(key, self._take_changes(key))
        self._urgent.clear()
        self.store.save(self._unsaved)
        self._unsaved = Changes()

    def _advance_checkpoint(self, now: float) -> None:
        if self._checkpoint is None:
            self._start_journal()
            weather = {key: self._take_changes(key) for key in self._changed if not key[1]}
            self._checkpoint = _Checkpoint(sorted(key for key in self._changed if key[1]), weather)
            self._changed.clear()
        strings = self._checkpoint.strings
        if len(strings) > STRINGS_A_SAVE:
            self._save([strings.pop() for _ in range(STRINGS_A_SAVE)])
            self._checkpoint_at = now + SAVE_PAUSE_S
        else:
            assert self._journal
            self._end_checkpoint([], self._journal.start)
            self._checkpoint_at = now + CHECKPOINT_S

    def _end_checkpoint(self, more: Iterable[Key], journal_start: int) -> None:
        checkpoint, self._checkpoint = self._checkpoint or _Checkpoint([], {}), None
        for key, changes in checkpoint.weather.items():
            self._stage(key, changes)
        self._unsaved.journal_start = journal_start
        self._save([*checkpoint.strings, *more])
        for start, path in journal_files(self.store.folder):
            if start < journal_start:
                path.unlink()

    def _start_journal(self) -> None:
        self._position += 1  # a new name, even if the last file is empty
        journal = Journal(self.store.folder, self._position)
        if self._journal:
            self._journal.sync()
            self._journal.close()
        self._journal = journal

    def _save_everything(self, now: float, *, go_on: bool = True) -> None:
        """A whole checkpoint at once, for when there is no journal to bridge it."""
        try:
            self._position += 1
            self._end_checkpoint(self._changed, self._position)
            self._changed.clear()
            if go_on:
                self._start_journal()
        except (OSError, sqlite3.Error) as error:
            self._failed(error, now)
            return
        if self.write_errors and go_on:
            log.warning("The state directory can be written again")
        self._checkpoint_at = now + CHECKPOINT_S

    def _failed(self, error: Exception, now: float) -> None:
        if is_damage(error):
            raise UserError(f"the store was damaged while in use ({error}); a restart will set it aside")
        if self._journal or not self.write_errors:
            folder = self.store.folder
            log.error("Cannot write to %s (%s). Monitoring goes on, but nothing is saved", folder, error)
        if self._journal:
            self._journal.close()
        self._journal = None
        self.write_errors += 1
        self._checkpoint_at = now + RETRY_S

    def close(self, now: float) -> None:
        self._save_everything(now, go_on=False)
        if self._journal:
            self._journal.close()
        self.store.close()
