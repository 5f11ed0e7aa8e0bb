"""A file's bytes as lines of text: gzip, byte-order marks, UTF-16 and legacy code pages."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from pvedge.errors import UserError

OnProgress = Callable[[int], None]  # bytes read since the last call

PEEKED_BYTES = 65_536
LONGEST_LINE = 1_000_000
CODE_PAGES = ("cp1251", "cp1250", "gbk", "cp932", "cp949", "cp1252")  # offered when the text is not Western
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_A_TABLE = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a workbook or a zip archive within another archive; unpack it",
    rb"PAR1": "a Parquet file; convert it to CSV",
    rb"ARROW1|FEA1": "an Arrow or Feather file; convert it to CSV",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or NetCDF file; convert it to CSV",
    rb"MATLAB \d": "a MATLAB file; convert it to CSV",
    rb"\x80[\x02-\x05]": "a Python pickle; convert it to CSV",
    rb"(\xef\xbb\xbf)?\s*(\{\s*\"|\[\s*[\[{])": "JSON or JSON lines; convert it to CSV",
    rb"(\xef\xbb\xbf)?\s*<(?i:[?!]|html|table)": "HTML or XML; open it in a spreadsheet and save it as CSV",
    rb"[\w-]+(,[\w-]+=\S+)* [\w-]+=\S+ \d{10}": "InfluxDB's line protocol; export it as CSV",
    rb"%PDF": "a PDF document, not a table",
    rb"\x89PNG|\xff\xd8\xff": "a picture, not a table",
    rb"SQLite format": "an SQLite database; export a table as CSV",
    rb"\xfd7zXZ": "packed with xz; unpack it",
    rb"BZh\d1AY": "packed with bzip2; unpack it",
    rb"\x28\xb5\x2f\xfd": "packed with zstd; unpack it",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it",
    rb"(?s:.{257})ustar": "a tar archive; unpack it",
}
# Bytes that are not UTF-8 stay in the text as these code points, until a title or a name needs them.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Western text has accents here and there. Other scripts have runs of high bytes, or ones that it seldom uses.
_NOT_WESTERN = re.compile("[^\x00-\x7f]{3}|^[^\x00-\x7f]{2}$|[\udc81-\udc90\udc9d]")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\ufeff\u200b]")


class NoReadings(UserError):
    """A file that is no table of readings. One that was found in a folder is passed over."""


class _CountedFile(io.FileIO):
    on_progress: OnProgress | None = None

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        if self.on_progress:
            self.on_progress(count)
        return count


@contextmanager
def open_text(
    path: Path, file: Path, code_page: str | None, on_progress: OnProgress | None = None
) -> Iterator[io.TextIOWrapper]:
    """`path` names the `file` in messages. `code_page` is for a file that is not Unicode."""
    counted = _CountedFile(str(file))
    counted.on_progress = on_progress
    with io.BufferedReader(counted, PEEKED_BYTES) as raw:
        try:
            is_packed = raw.peek(2)[:2] == b"\x1f\x8b"
            data = io.BufferedReader(gzip.GzipFile(fileobj=raw), PEEKED_BYTES) if is_packed else raw
            encoding = _encoding(path, data.peek(PEEKED_BYTES), code_page)
            errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
            yield io.TextIOWrapper(data, encoding, errors, newline="")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise UserError(f"{path} is damaged: {error}") from None


def lines_of(text: io.TextIOWrapper) -> Iterator[str]:
    """By blocks, since `text` itself would ask every layer below it, for every line, whether it is closed."""
    blocks = iter(lambda: text.read(PEEKED_BYTES) + text.readline(LONGEST_LINE), "")
    return chain.from_iterable(io.StringIO(block, newline="") for block in blocks)


def _encoding(path: Path, start: bytes, code_page: str | None) -> str:
    for magic, what in _NOT_A_TABLE.items():
        if re.match(magic, start):
            raise NoReadings(f"{path} is {what}")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte of each ASCII letter.
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if abs(even - odd) > len(start[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    is_utf8 = not start.isascii() and not _STRAY_BYTE.search(start.decode(errors="surrogateescape")[:-3])
    return "utf-8" if is_utf8 or code_page is None else code_page


def has_stray_bytes(text: str) -> bool:
    return bool(_STRAY_BYTE.search(text))


def clean(text: str) -> str:
    """A cell as a person would see it. Bytes that are not UTF-8 are taken for Windows' Western code page."""
    if text.isascii() and text.isprintable():
        return text.strip()
    text = _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    return unicodedata.normalize("NFC", re.sub(r"[\r\n\t\xa0\u202f]+", " ", _INVISIBLE.sub("", text))).strip()


def code_page_question(text: str) -> str | None:
    """What to tell the user if `clean` is likely to garble this cell."""
    if not has_stray_bytes(text) or not _NOT_WESTERN.search(text):
        return None
    raw = text.strip().encode(errors="surrogateescape")[:40]
    shown = {page: raw.decode(page, "replace") for page in CODE_PAGES}
    choices = [
        f"--map encoding={page} gives {word!r}" for page, word in shown.items() if "\ufffd" not in word
    ]
    return f"the text is not UTF-8, so name its code page: {'; '.join(choices) or '--map encoding=NAME'}"
