"""Decides what goes to the disk, and when.

After each `commit`, the cache and the journal together hold every input of the monitor:
- A reading goes to the journal, and is replayed after a crash.
- Whatever a replay would not repeat (a command, silence), and every event, saves its string at once, with
  its position in the journal. A replay skips what came before that.
- A string's records are saved with its cache, and alone soon after each interval. They have a position too.
- Siblings are saved together, so that a replay starts them from the same reading.
- A new model also saves its string at once, but only that string waits for the disk.
- A checkpoint starts a new journal file, saves every string, a few at a time, and deletes the older files.
"""

import sqlite3
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import islice

from pvedge.errors import UserError
from pvedge.incidents.answers import Answer
from pvedge.logs import log
from pvedge.readings import Key, Reading
from pvedge.storage.cache import StringChanges
from pvedge.storage.database import is_damage
from pvedge.storage.directory import Changes, Store
from pvedge.storage.journal import Journal
from pvedge.storage.records.additions import Additions
from pvedge.storage.records.rows import INTERVAL_S
from pvedge.storage.writer import Writer

CHECKPOINT_S = 4 * 3600
CHECKPOINT_READINGS = 300_000  # bounds the time that a replay takes
CHECKPOINT_SHAPES = 30_000  # bounds the journal's memory, should a device vary its fields without end
STRINGS_A_SAVE, SAVE_PAUSE_S = 10, 0.1  # serializing runs in the daemon's loop, so it is spread out
RETRY_S = 5
RECORD_DELAY_S = 2  # after an interval's end, so that strings share a transaction
STRINGS_A_RECORD = 50  # few, since an alarm may have to wait for one such transaction
SWEEP_S = INTERVAL_S + 30  # for a string that falls silent in the middle of an interval


@dataclass
class _Checkpoint:
    strings: list[Key]  # still to be saved
    # Captured first and written last, so that stored weather is never newer than a stored string.
    weather: dict[Key, StringChanges]


class Saver:
    def __init__(
        self,
        store: Store,
        take_changes: Callable[[Key], StringChanges],
        take_records: Callable[[Key, int], Additions | None],
        siblings: Callable[[Key], Iterable[Key]],
        sync_seconds: float,
        wake: Callable[[], None] | None,
    ) -> None:
        """`wake` is called when a write has finished. Without it, `commit` waits for every write."""
        self.writer = Writer(store, wake or (lambda: None))
        self.position = 0  # of the next reading; it counts on from one journal file to the next
        self.write_errors = 0
        self.urgent: set[Key] = set()  # to be on the disk when the next commit returns
        self.new_models: dict[Key, Future[None]] = {}  # being written
        self._folder = store.folder
        self._take_changes = take_changes
        self._take_records = take_records
        self._siblings = siblings
        self._sync_seconds = sync_seconds
        self._always_waits = wake is None or not sync_seconds
        self._journal: Journal | None = None  # None while nothing can be written
        self._pending = Changes()  # to go with the next save
        self._changed: set[Key] = set()  # since the last checkpoint
        self._checkpoint: _Checkpoint | None = None  # under way
        self._sync_at = self._checkpoint_at = self._sweep_at = 0.0
        self._unrecorded: set[Key] = set()  # with readings that are not in the records
        self._lingering: set[Key] = set()  # those that have had such readings since the last sweep
        self._to_record: dict[Key, None] = {}  # an ordered set
        self._record_at: float | None = None

    @property
    def writable(self) -> bool:
        return self._journal is not None

    def add_reading(self, key: Key, reading: Reading, rewind: bool) -> None:
        self._changed.add(key)
        self._unrecorded.add(key)
        if self._journal:
            self._journal.append(reading, rewind)
            self.position += 1

    def end_interval(self, key: Key) -> None:
        self._to_record[key] = None

    def add_message(self, number: int, message: tuple[str, bytes] | None) -> None:
        """Put an event in the stored outbox, or with None take it out."""
        self._pending.add(Changes(outbox={number: message}))

    def add_answer(self, answer: Answer) -> None:
        self._pending.answers.append(answer)

    def add_model(self, key: Key) -> None:
        if self._journal and not self.urgent:
            self.new_models[key] = self._save([key])
        else:
            self.urgent.add(key)

    def erase(self, key: Key) -> None:
        if self._checkpoint:
            self._checkpoint.weather.pop(key, None)
        self._pending.add(Changes(forgotten={key}))
        self.urgent.add(key)

    def commit(self, now: float, *, all_delivered: bool) -> None:
        """Make everything so far safe from a crash. On a disk that fails, go on in memory and retry."""
        if self.new_models:
            self.new_models = {key: saved for key, saved in self.new_models.items() if not saved.done()}
        try:
            if self._journal:
                self._write(self._journal, now, all_delivered)
            elif now >= self._checkpoint_at:
                self.save_everything(now)
        except (OSError, sqlite3.Error) as error:
            self._failed(error, now)

    def _write(self, journal: Journal, now: float, all_delivered: bool) -> None:
        journal.flush()
        if now >= self._sync_at:
            self._sync_at = now + self._sync_seconds
            self._sync()
        is_urgent = bool(self.urgent or self._pending.answers)
        must_wait = self._always_waits or is_urgent
        if is_urgent or (all_delivered and self._pending.outbox):
            self._save([])
        self.writer.check(wait=must_wait)
        if self.writer.busy:  # a checkpoint's next batch waits for the previous one
            return
        full = self.position - journal.start >= CHECKPOINT_READINGS or journal.shapes >= CHECKPOINT_SHAPES
        if now >= self._checkpoint_at or (full and not self._checkpoint):
            self._advance_checkpoint(now)
        elif self._to_record or now >= self._sweep_at:
            self._record(now)
        self.writer.check(wait=self._always_waits)

    def _sync(self) -> None:
        if self._journal:
            self._journal.flush()
            if self._journal.unsynced:
                self.writer.run(self._journal.sync)

    def _record(self, now: float) -> None:
        if now >= self._sweep_at:
            self._to_record |= dict.fromkeys(sorted(self._lingering))
            self._lingering, self._sweep_at = set(self._unrecorded), now + SWEEP_S
        if self._record_at is None:
            self._record_at = now + RECORD_DELAY_S if self._to_record else None
        elif now >= self._record_at:
            self._sync()  # or a power cut could leave the records ahead of the journal
            self.writer.save(
                Changes(records=self._additions(list(islice(self._to_record, STRINGS_A_RECORD))))
            )
            self._record_at = now + SAVE_PAUSE_S if self._to_record else None

    def _additions(self, keys: Iterable[Key]) -> dict[Key, Additions]:
        records = {}
        for key in keys:
            self._unrecorded.discard(key)
            self._lingering.discard(key)
            self._to_record.pop(key, None)
            if additions := self._take_records(key, self.position):
                records[key] = additions
        return records

    def _take(self, key: Key) -> StringChanges:
        changes = self._take_changes(key)
        changes.position = self.position
        return changes

    def _save(self, keys: Iterable[Key]) -> Future[None]:
        keys, self.urgent = self.urgent.union(keys), set()
        keys.update([sibling for key in keys for sibling in self._siblings(key)])
        if self._checkpoint:
            self._checkpoint.strings = [key for key in self._checkpoint.strings if key not in keys]
        changes, self._pending = self._pending, Changes()
        changes.add(Changes({key: self._take(key) for key in keys}, self._additions(sorted(keys))))
        return self.writer.save(changes)

    def _advance_checkpoint(self, now: float) -> None:
        if self._checkpoint is None:
            self._start_journal()
            weather = {key: self._take(key) for key in self._changed if not key[1]}
            self._checkpoint = _Checkpoint(sorted(key for key in self._changed if key[1]), weather)
            self._changed.clear()
        strings = self._checkpoint.strings
        if len(strings) > STRINGS_A_SAVE:
            self._save(strings[:STRINGS_A_SAVE])
            self._checkpoint_at = now + SAVE_PAUSE_S
        else:
            assert self._journal
            self._end_checkpoint([], self._journal.start)
            self._checkpoint_at = now + CHECKPOINT_S

    def _end_checkpoint(self, more: Iterable[Key], journal_start: int) -> None:
        checkpoint, self._checkpoint = self._checkpoint or _Checkpoint([], {}), None
        self._pending.add(Changes(checkpoint.weather, journal_start=journal_start))
        self._save([*checkpoint.strings, *more])

    def _start_journal(self) -> None:
        self.position += 1  # so that the file gets a new name, even if the last one is empty
        journal = Journal(self._folder, self.position)
        if self._journal:
            self.writer.run(self._journal.sync)
            self.writer.run(self._journal.close)
        self._journal = journal

    def save_everything(self, now: float, *, reopen_journal: bool = True) -> None:
        """A checkpoint in one transaction: at the start, at the stop, and after a failed write."""
        try:
            self.position += 1
            self._end_checkpoint(self._changed, self.position)
            self._changed.clear()
            self.writer.check(wait=True)
            if reopen_journal:
                self._start_journal()
        except (OSError, sqlite3.Error) as error:
            self._failed(error, now)
            return
        if self.write_errors and reopen_journal:
            log.warning("The state directory can be written again")
        self._checkpoint_at = now + CHECKPOINT_S

    def _failed(self, error: Exception, now: float) -> None:
        if is_damage(error):
            raise UserError(f"the store was damaged while in use ({error}); a restart will set it aside")
        if self._journal or not self.write_errors:
            text = "Cannot write to %s (%s). Monitoring goes on, but nothing is saved"
            log.error(text, self._folder, error)
        self._close_journal()
        self.write_errors += 1
        self._checkpoint_at = now + RETRY_S

    def _close_journal(self) -> None:
        if self._journal:
            self.writer.run(self._journal.close)
        self._journal = None

    def close(self) -> None:
        self._close_journal()
        self.writer.close()
