"""A backup is a zip file of the records, what the owner was told, and the settings. The cache is rebuilt."""

import os
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pvedge.errors import UserError
from pvedge.storage.database import sync_path
from pvedge.storage.directory import CACHE, DATABASE, MESSAGES, Store, lock, set_aside
from pvedge.storage.journal import Damaged, journal_files
from pvedge.storage.records.reader import Records

SETTINGS = "pvedge.toml"
LARGEST_TEXT = 64_000_000  # bytes, of the settings or of messages.json


def write_backup(path: Path, records: Records, folder: Path, settings_file: Path | None) -> None:
    """Written atomically, and readable by its owner only, since settings may hold passwords."""
    with TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as name:
        copy, draft = Path(name) / DATABASE, Path(name) / "zip"
        with closing(sqlite3.connect(copy)) as db:
            records.db.backup(db)
            db.execute("DELETE FROM outbox")  # or they would be sent again, whenever it is restored
            db.commit()
            db.execute("PRAGMA journal_mode = WAL")
        _check(copy.parent, f"the records in {folder} are damaged")
        draft.touch(0o600)
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                for member, source in {
                    DATABASE: copy,
                    MESSAGES: folder / MESSAGES,
                    SETTINGS: settings_file,
                }.items():
                    if source and source.exists():
                        archive.write(source, member)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def _check(folder: Path, complaint: str) -> None:
    try:
        Store(folder).close()
    except Damaged as error:
        raise UserError(f"{complaint}: {error}") from None


class Backup:
    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self._path, self._archive = path, archive
        self._sizes = {info.filename: info.file_size for info in archive.infolist()}
        if DATABASE not in self._sizes:
            raise UserError(f"{path} is no backup of pvedge: it has no {DATABASE}")
        if max(self._sizes.get(name, 0) for name in (SETTINGS, MESSAGES)) > LARGEST_TEXT:
            raise UserError(f"{path} is no backup of pvedge: a text in it is over {LARGEST_TEXT // 10**6} MB")
        self.settings = archive.read(SETTINGS) if SETTINGS in self._sizes else None

    def restore(self, folder: Path) -> Path | None:
        """Returns where the directory's earlier files are kept, if it had any."""
        descriptor = lock(folder)
        try:
            if (size := self._sizes[DATABASE]) > shutil.disk_usage(folder).free:
                raise UserError(f"the records take {size / 1e6:,.0f} MB, and {folder} has less room")
            with TemporaryDirectory(dir=folder, prefix="restoring-") as name:
                members = [member for member in (MESSAGES, DATABASE) if member in self._sizes]
                self._archive.extractall(name, members)
                _check(Path(name), f"{self._path} is damaged")
                os.sync()
                old = [path.name for _, path in journal_files(folder)] + [CACHE, MESSAGES, DATABASE]
                has_old = any((folder / member).exists() for member in old)
                aside = set_aside(folder, "replaced", old, shutil.move) if has_old else None
                for member in members:
                    (Path(name) / member).rename(folder / member)
            sync_path(folder)
            return aside
        finally:
            os.close(descriptor)


@contextmanager
def open_backup(path: Path) -> Iterator[Backup]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield Backup(path, archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise UserError(f"{path} is damaged, or is no backup of pvedge: {error}") from None
