"""The state directory: its lock, its two databases, and what is done when one is damaged or old.

docs/state.md describes it.
"""

import errno
import fcntl
import itertools
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Literal

from pvedge.errors import UserError
from pvedge.incidents.answers import Answer
from pvedge.logs import log
from pvedge.readings import Key
from pvedge.storage import cache
from pvedge.storage.cache import Cache, StringChanges
from pvedge.storage.database import SIDE_FILES, Database, check, connect, is_damage, version_of
from pvedge.storage.journal import Damaged, journal_files
from pvedge.storage.legacy import format_2
from pvedge.storage.records import tables
from pvedge.storage.records.additions import Additions
from pvedge.storage.records.reader import Records
from pvedge.storage.records.salvage import salvage
from pvedge.storage.records.writing import RecordWriter

DATABASE, CACHE, MESSAGES = "pvedge.db", "cache.db", "messages.json"

# `repair` sets damage aside, and `refuse` raises Damaged. `read` takes no lock, so a daemon may be running.
Mode = Literal["repair", "refuse", "read"]
Damage = Literal["records", "cache", "journal"]


@dataclass
class Changes:
    """What one save writes."""

    strings: dict[Key, StringChanges] = field(default_factory=dict)  # to the cache
    records: dict[Key, Additions] = field(default_factory=dict)
    forgotten: set[Key] = field(default_factory=set)  # whose records go, before any are added
    outbox: dict[int, tuple[str, bytes] | None] = field(default_factory=dict)  # None deletes
    answers: list[Answer] = field(default_factory=list)
    journal_start: int | None = None  # set at a checkpoint's end; earlier journal files are obsolete

    def add(self, later: "Changes") -> None:
        """Merge in later changes. The result's size is bounded, since a disk may stay full for months."""
        for key, string in later.strings.items():
            self.strings[key] = self.strings[key].followed_by(string) if key in self.strings else string
        for key in later.forgotten:
            self.forgotten.add(key)
            self.records.pop(key, None)
        for key, additions in later.records.items():
            self.records[key] = self.records[key].followed_by(additions) if key in self.records else additions
        for number, message in later.outbox.items():
            if message or not self.outbox.pop(number, None):  # what was never written needs no deleting
                self.outbox[number] = message
        self.answers += later.answers
        self.journal_start = later.journal_start or self.journal_start


def lock(folder: Path) -> int:
    """Makes the folder if need be. Returns a descriptor, which holds the lock until it is closed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise UserError(f"setting state_dir: cannot use {folder}: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        is_read_only = os.statvfs(folder).f_flag & os.ST_RDONLY
        if not ((folder / DATABASE).exists() or os.access(folder, os.W_OK) or is_read_only):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        os.close(descriptor)
        why = "a running pvedge has it" if isinstance(error, BlockingIOError) else error.strerror
        raise UserError(f"setting state_dir: cannot use {folder}: {why}") from None
    return descriptor


def set_aside(
    folder: Path, label: str, names: Iterable[str], transfer: Callable[[Path, Path], object]
) -> Path:
    """Move or copy these files into a new folder, which pvedge never deletes. Returns that folder."""
    aside = next(path for n in itertools.count(1) if not (path := folder / f"{label}-{n}").exists())
    aside.mkdir()
    for name in (name + suffix for name in names for suffix in (*SIDE_FILES, "")):
        if (folder / name).exists():
            transfer(folder / name, aside / name)
    return aside


@contextmanager
def reading(folder: Path) -> Iterator[Records]:
    """A consistent snapshot of the records, which blocks no writer. Raises sqlite3.Error."""
    with closing(connect(folder / DATABASE)) as db:
        db.executescript("PRAGMA query_only = ON; BEGIN")
        yield Records(db)


class Store:
    def __init__(
        self,
        folder: Path,
        mode: Mode = "refuse",
        zone: tzinfo | None = None,
        five_minute_days: int | None = None,
    ) -> None:
        """It changes no file before the first save. `zone` cuts an older format's history into days."""
        self.folder = folder
        self.damage: set[Damage] = set()
        self._mode, self._zone, self._five_minute_days = mode, zone, five_minute_days
        self._is_left_alone = False  # the files are sound but cannot be read, so nothing may replace them
        self._is_upgraded = False
        with ExitStack() as stack:
            if mode != "read":
                stack.callback(os.close, lock(folder))
            # A write-ahead log writes each page twice, so only the records, which have readers, use one.
            self._records = Database(folder / DATABASE, tables.SCHEMA, tables.FORMAT, "WAL")
            self._cache = Database(folder / CACHE, cache.SCHEMA, cache.VERSION, "DELETE")
            stack.callback(self._records.close)
            stack.callback(self._cache.close)
            self._open(self._records, "records", self._open_records)
            if not self._is_upgraded:
                self._open(self._cache, "cache", self._open_cache)
            if not self._records.path.exists():
                self._check_new()
            self._resources = stack.pop_all()

    @property
    def records(self) -> Records:
        return Records(self._records.db)

    @property
    def cache(self) -> Cache:
        return Cache(self._cache.db)

    def _open(self, database: Database, name: Damage, take: Callable[[sqlite3.Connection], bool]) -> None:
        """`take` returns whether the file is to be used."""
        if not database.path.exists():
            return
        try:
            with ExitStack() as stack:
                if take(file := stack.enter_context(closing(connect(database.path)))):
                    database.use(file)
                    stack.pop_all()
        except (Damaged, sqlite3.Error, UnicodeDecodeError) as error:
            if isinstance(error, Damaged) or is_damage(error):
                self._found_damage(name, database, str(error))
            elif self._mode == "repair" and not os.access(self.folder, os.W_OK):
                log.error("%s cannot recover from a power cut on a read-only disk", database.path)
                self._is_left_alone = True
            else:
                raise UserError(f"setting state_dir: cannot read {database.path}: {error}") from None

    def _open_records(self, file: sqlite3.Connection) -> bool:
        if (version := version_of(file)) > tables.FORMAT:
            raise UserError(f"{self.folder} has format {version}, from a later pvedge than this one")
        if version < 1:
            raise Damaged("it is empty")
        if self._mode != "read":
            check(file, tables.SCHEMA if version == tables.FORMAT else format_2.SCHEMA)
        if version == tables.FORMAT:
            return True
        with self._records.transaction() as records, self._cache.transaction() as parts:
            is_whole = format_2.upgrade(file, RecordWriter(records), Cache(parts), self._zone)
        self._is_upgraded = True
        if not is_whole:
            self.damage.add("cache")
            self._records.make_room = lambda: self.keep_copy([DATABASE])
        return False

    def _open_cache(self, file: sqlite3.Connection) -> bool:
        if version_of(file) != cache.VERSION:
            log.warning("%s is from another version of pvedge, and is rebuilt", self._cache.path)
            return False
        if self._mode != "read":
            check(file, cache.SCHEMA)
        return True

    def _check_new(self) -> None:
        if self._mode == "read":
            raise UserError(f"setting state_dir: cannot read {self.folder}: it has no {DATABASE}")
        if self.cache.positions() or self.journals():
            self._found_damage("records", self._records, "it is missing")

    def _found_damage(self, name: Damage, database: Database, why: str) -> None:
        if name == "records" and self._mode != "repair":
            raise Damaged(why)
        log.error("%s is damaged: %s", database.path, why)
        self.damage.add(name)
        if name == "records" and database.path.exists():
            with suppress(sqlite3.Error), closing(connect(database.path, "ro")) as file:
                file.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a file that is cut short
                if version_of(file) == tables.FORMAT:
                    salvage(file, database.db)
            database.make_room = lambda: log.error(
                "The damaged records are kept in %s",
                set_aside(self.folder, "damaged", [DATABASE], shutil.move),
            )

    def keep_copy(self, names: list[str]) -> None:
        try:
            log.error("A copy is kept in %s", set_aside(self.folder, "damaged", names, shutil.copy))
        except OSError as error:
            log.error("Could not keep a copy of %s: %s", ", ".join(names), error)

    def journals(self) -> list[tuple[int, Path]]:
        return [] if self._is_left_alone else journal_files(self.folder)

    @contextmanager
    def writing(self) -> Iterator[RecordWriter]:
        """One transaction of the records. Raises sqlite3.Error or OSError, and then nothing is written."""
        self._write_files()
        with self._records.transaction() as db:
            writer = RecordWriter(db, self._five_minute_days)
            yield writer
            writer.finish()

    def _write_files(self) -> None:
        if self._is_left_alone:
            raise OSError("it was read-only at the start; restart pvedge once it can be written")
        self._cache.write_file()  # first, since renaming the records is what completes an upgrade
        self._records.write_file()

    def save(self, changes: Changes) -> None:
        """Records first, so that the cache is never ahead. Once written, they are removed from `changes`."""
        self._write_files()
        if changes.forgotten or changes.records or changes.outbox or changes.answers:
            with self.writing() as writer:
                writer.put_answers(changes.answers)
                for key in changes.forgotten:
                    writer.delete(key)
                for key, additions in changes.records.items():
                    writer.add(key, additions)
                for number, message in changes.outbox.items():
                    writer.put_message(number, message)
            changes.forgotten, changes.records, changes.outbox, changes.answers = set(), {}, {}, []
        if changes.strings or changes.journal_start:
            with self._cache.transaction():
                for key, string in changes.strings.items():
                    self.cache.save(key, string)
                if changes.journal_start:
                    self.cache.drop_forgotten(changes.journal_start)

    def adopt(self, site: str, source: "Store") -> None:
        """Replace what is stored of `site` with what `source` has."""
        # Drop their cache first: after a failure they are then rebuilt, from the old or the new records.
        self.save(
            Changes({key: StringChanges(delete_first=True) for key in _of(site, self.cache.positions())})
        )
        with self.writing() as writer:
            for key in _of(site, writer.strings()):
                writer.delete(key)
            for key in _of(site, source.records.strings()):
                writer.copy(key, source.records)
        changes = Changes()
        for key in _of(site, source.cache.positions()):
            with suppress(Damaged):
                changes.strings[key] = StringChanges(parts={**source.cache.parts(key)})
        self.save(changes)

    def close(self) -> None:
        self._resources.close()


def _of(site: str, keys: Iterable[Key]) -> list[Key]:
    return [key for key in keys if key[0] == site]
