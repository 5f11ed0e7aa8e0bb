"""A file's bytes as lines of text."""

import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pvedge.encodings import encoding_of
from pvedge.errors import UserError

OnProgress = Callable[[int], None]  # bytes read since the last call

WESTERN = "cp1252"
BLOCK_BYTES = 65_536
LONGEST_LINE = 1_000_000
GZIP_ERRORS = EOFError, zlib.error, gzip.BadGzipFile
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\ufeff\u200b]")


class NoReadings(UserError):
    """The file is not a table of readings."""


@contextmanager
def passing_over(is_optional: bool, passed_over: list[NoReadings]) -> Iterator[None]:
    """Collects NoReadings for an optional file, and raises it for a file that the user named."""
    try:
        yield
    except NoReadings as error:
        if not is_optional:
            raise
        passed_over.append(error)


class _CountedFile(io.FileIO):
    on_progress: OnProgress | None = None

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        if self.on_progress:
            self.on_progress(count)
        return count


@contextmanager
def _open(file: Path, on_progress: OnProgress | None = None) -> Iterator[Any]:
    counted = _CountedFile(str(file))
    counted.on_progress = on_progress
    with io.BufferedReader(counted, BLOCK_BYTES) as raw:
        yield gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw


def file_encoding(file: Path, code_page: str | None) -> str:
    """Detected from the first block that is not ASCII, or else the last, which may still be UTF-16."""
    with _open(file) as data, suppress(*GZIP_ERRORS):
        block = b""
        while block.isascii() and (following := data.read(BLOCK_BYTES)):
            block = following
        if len(block) == BLOCK_BYTES:  # it may end within a character
            block = block.rstrip(bytes(range(0x80, 0x100)))
        return encoding_of(block, code_page or WESTERN)
    return code_page or "utf_8_sig"


def lines_of(file: Path, encoding: str, on_progress: OnProgress | None = None) -> Iterator[str]:
    """Raises one of GZIP_ERRORS."""
    with _open(file, on_progress) as data, io.TextIOWrapper(data, encoding, "replace", newline="") as text:
        yield from iter(partial(text.readline, LONGEST_LINE), "")


def clean(text: str) -> str:
    """The cell without invisible characters, line breaks and surrounding spaces."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", re.sub(r"[\r\n\t\xa0\u202f]+", " ", _INVISIBLE.sub("", text))).strip()


def without_accents(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
