"""Opens folders, zip archives and workbooks, so that the rest of the reader sees only text files."""

import json
import shutil
import subprocess
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from pvedge.errors import UserError
from pvedge.sources.files.tables import workbook
from pvedge.sources.files.tables.text import NoReadings, passing_over

DEEPEST_ARCHIVE = 3  # archives within archives
MOST_UNPACKED_BYTES = 4 * 10**9  # of all archives together
MOST_UNPACKED_FILES = 100_000
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}  # of Microsoft's and of OpenDocument files
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


class Scratch:
    """A temporary folder that is made on first use, and removed once no source refers to it."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._count = 0
        self.unpacked_bytes = self.unpacked_files = 0

    def new_file(self) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="pvedge-"))
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._count += 1
        return self._folder / str(self._count)


@dataclass(frozen=True)
class Source:
    path: Path  # as the user knows it, such as export.zip/june.csv
    file: Path  # where its bytes are
    scratch: Scratch
    is_optional: bool = False  # found in a folder, archive or workbook, so skipped if it has no readings


def sources_of(paths: Iterable[Path], passed_over: list[NoReadings]) -> list[Source]:
    scratch = Scratch()
    return [source for path in paths for source in _text_files(Source(path, path, scratch), passed_over, 0)]


def _text_files(source: Source, passed_over: list[NoReadings], depth: int) -> Iterator[Source]:
    with passing_over(source.is_optional, passed_over):
        if source.file.is_dir():
            members = _in_folder(source)
        elif (magic := _magic_bytes(source.file)) == _XLS_MAGIC:
            members = _sheets(source)
        elif magic == b"PK\x03\x04" and depth < DEEPEST_ARCHIVE:
            members = _in_zip(source)
        else:
            yield source
            return
        if not members:
            raise NoReadings(f"{source.path} is empty")
        for member in members:
            yield from _text_files(member, passed_over, depth + 1)


def _magic_bytes(file: Path) -> bytes:
    if file.exists() and not file.is_file():
        raise UserError(f"{file} is not a file; save it first, as it is read twice")
    with file.open("rb") as data:
        return data.read(4)


def _is_hidden(name: Path) -> bool:
    """Dot files, macOS's resource forks and Excel's lock files."""
    return any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in name.parts)


def _in_folder(folder: Source) -> list[Source]:
    def is_replay_output(path: Path) -> bool:
        """An earlier replay's output would repeat every reading."""
        is_ours = path.name in ("samples.csv", "events.jsonl", "report.html")
        return is_ours and path.with_name("events.jsonl").exists()

    return [
        Source(path, path, folder.scratch, is_optional=True)
        for path in sorted(folder.file.rglob("*"))
        if path.is_file() and not _is_hidden(path.relative_to(folder.file)) and not is_replay_output(path)
    ]


def _in_zip(source: Source) -> list[Source]:
    members = []
    try:
        with zipfile.ZipFile(source.file) as archive:
            _check_size(source, archive.infolist())
            if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
                return _sheets(source)
            for name in sorted(set(archive.namelist())):
                if name.endswith("/") or _is_hidden(Path(name)):
                    continue
                file = source.scratch.new_file()
                with archive.open(name) as packed, file.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                members.append(Source(source.path / name.lstrip("/"), file, source.scratch, is_optional=True))
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise UserError(f"{source.path} is a damaged zip archive or workbook: {error}") from None
    except RuntimeError as error:  # a password, or a method of compression that Python lacks
        raise UserError(f"{source.path} cannot be unpacked here, so unpack it first: {error}") from None
    return members


def _check_size(source: Source, members: list[zipfile.ZipInfo]) -> None:
    """The stated sizes can be trusted, since zipfile unpacks no more than they say."""
    scratch = source.scratch
    scratch.unpacked_bytes += sum(member.file_size for member in members)
    scratch.unpacked_files += len(members)
    if scratch.unpacked_bytes > MOST_UNPACKED_BYTES or scratch.unpacked_files > MOST_UNPACKED_FILES:
        raise UserError(
            f"{source.path}: the archives hold more than {MOST_UNPACKED_BYTES // 10**9} GB or "
            f"{MOST_UNPACKED_FILES:,} files; unpack them first"
        )


def _sheets(source: Source) -> list[Source]:
    """Converts a workbook in a subprocess, since the library aborts when it runs out of memory."""
    folder = source.scratch.new_file()
    command = [sys.executable, "-P", workbook.__file__, str(source.file), str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode == workbook.UNREADABLE:
        raise NoReadings(
            f"{source.path} is damaged, has a password, or is no workbook: {done.stdout.strip()}"
        )
    if done.returncode and "memory" not in done.stderr.lower():
        raise UserError(f"{source.path} cannot be read: {done.stderr.strip()[-200:]}")
    if done.returncode:
        raise UserError(
            f"{source.path} cannot be read within {workbook.MOST_BYTES // 10**6} MB of memory. "
            "A stray value far from the table does that; delete it, or save the sheet as CSV"
        )
    sheets = [
        Source(source.path / name, folder / str(number), source.scratch, is_optional=True)
        for number, name in enumerate(json.loads(done.stdout))
    ]
    return [replace(source, file=sheets[0].file)] if len(sheets) == 1 else sheets
