"""Opens folders, zip archives and workbooks, so that the rest of the reader sees only text files."""

import csv
import re
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TextIO

from pvedge.errors import UserError
from pvedge.sources.files.text import NoReadings

DEEPEST_ARCHIVE = 3  # archives within archives
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}  # of Microsoft's and of OpenDocument files
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


class Scratch:
    """A temporary folder that is made on first use, and removed once no source refers to it."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._count = 0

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
    is_optional: bool = False  # it was found in a container, which may hold other things than readings


def sources_of(paths: Iterable[Path], passed_over: list[NoReadings]) -> list[Source]:
    scratch = Scratch()
    return [source for path in paths for source in _opened(Source(path, path, scratch), passed_over, 0)]


def _opened(source: Source, passed_over: list[NoReadings], depth: int) -> Iterator[Source]:
    try:
        if source.file.is_dir():
            members = _in_folder(source)
        elif (start := _start(source.file)) == _XLS_MAGIC:
            members = _sheets(source)
        elif start == b"PK\x03\x04" and depth < DEEPEST_ARCHIVE:
            members = _in_zip(source)
        else:
            yield source
            return
        if not members:
            raise NoReadings(f"{source.path} is empty")
    except NoReadings as error:
        if not source.is_optional:
            raise
        passed_over.append(error)
        return
    for member in members:
        yield from _opened(member, passed_over, depth + 1)


def _start(file: Path) -> bytes:
    if file.exists() and not file.is_file():
        raise UserError(f"{file} is not a file; save it first, as it is read twice")
    with file.open("rb") as data:
        return data.read(4)


def _is_hidden(name: Path) -> bool:
    """Also macOS's resource forks and Excel's lock files."""
    return any(part.startswith((".", "__MACOSX", "~$")) and part != ".." for part in name.parts)


def _in_folder(folder: Source) -> list[Source]:
    def is_result(path: Path) -> bool:
        """Of an earlier replay, which would repeat every reading."""
        is_ours = path.name in ("samples.csv", "events.jsonl", "report.html")
        return is_ours and path.with_name("events.jsonl").exists()

    return [
        Source(path, path, folder.scratch, is_optional=True)
        for path in sorted(folder.file.rglob("*"))
        if path.is_file() and not _is_hidden(path.relative_to(folder.file)) and not is_result(path)
    ]


def _in_zip(source: Source) -> list[Source]:
    members = []
    try:
        with zipfile.ZipFile(source.file) as archive:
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


def _sheets(source: Source) -> list[Source]:
    """Each sheet as a CSV file, with one line for each of its rows."""
    from python_calamine import CalamineError, CalamineWorkbook  # only workbooks need its memory

    sheets = []
    try:
        with source.file.open("rb") as data, CalamineWorkbook.from_filelike(data) as workbook:
            for name in workbook.sheet_names:
                if (sheet := workbook.get_sheet_by_name(name)).height:
                    file = source.scratch.new_file()
                    with file.open("w", encoding="utf-8-sig", newline="") as text:
                        _write_rows(text, sheet.iter_rows())
                    sheets.append(Source(source.path / name, file, source.scratch, is_optional=True))
    except CalamineError as error:
        raise NoReadings(f"{source.path} is damaged, has a password, or is no workbook: {error}") from None
    return [replace(source, file=sheets[0].file)] if len(sheets) == 1 else sheets


def _write_rows(text: TextIO, rows: Iterable[Iterable[object]]) -> None:
    csv.writer(text).writerows(map(_as_text, row) for row in rows)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = f"{cell:.15g}"
        return text + "0" if _THREE_DECIMALS.fullmatch(text) else text  # 1.007 could be read as a thousand
    if isinstance(cell, datetime):  # stored as a fraction of a day, so often a millisecond off
        rounded = (cell + timedelta(milliseconds=2)).replace(microsecond=0)
        return str(rounded if cell - rounded <= timedelta(milliseconds=2) else cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(cell).splitlines())
