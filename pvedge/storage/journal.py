"""The readings taken in since the last checkpoint, in append-only files.

An SQLite commit writes whole pages, which at one a second would wear out an SD card. Here a reading
takes about 20 bytes: each number is stored as its difference from the string's previous one.

A file's name is the position of its first reading. After the line `pvedge journal 1` come frames: a 16-bit
length and a CRC-32, both little-endian, and then that many bytes of zigzag varints.

- A negative number -n is followed by n bytes of JSON that define the next shape:
  [site, string, utc_offset, fields, impossible_fields, clock_was_set].
- Any other number is a shape's index, and begins a reading. One number follows for each field, in units of
  0.0001, and one for the time, in microseconds. Each is the difference from the shape's previous reading.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from functools import lru_cache
from math import floor
from operator import sub
from pathlib import Path

import orjson

from pvedge.readings import Reading

_MAGIC = b"pvedge journal 1\n"
_TIME_SCALE = 1e6
_VALUE_SCALE = 1e4
_FRAME = struct.Struct("<HI")  # the length of what follows, and its CRC-32
_FULL_FRAME = 60_000

# What seldom changes between a string's readings: site, string, offset, fields, impossible fields, rewind.
_Shape = tuple[str, str, int, tuple[str, ...], tuple[str, ...], bool]


@lru_cache(maxsize=4096)  # sensors have few digits, so the same differences keep coming
def _varint(number: int) -> bytes:
    """A signed number as a zigzag varint."""
    out, number = bytearray(), number << 1 if number >= 0 else ~(number << 1)
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)
    return bytes(out)


def _read_varint(data: Iterator[int]) -> int | None:
    number = shift = 0
    for byte in data:
        number |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            return ~(number >> 1) if number & 1 else number >> 1
    return None


class Damaged(Exception):
    """A stored file cannot be trusted."""


class Journal:
    def __init__(self, folder: Path, start: int) -> None:
        """A new file, whose first reading will have the position `start`."""
        self.start = start
        self._file = open(folder / f"{start}.journal", "wb", buffering=0)  # noqa: SIM115 - until close()
        self._shapes: dict[_Shape, tuple[bytes, list[int]]] = {}
        self._readings: list[tuple[Reading, bool]] = []  # encoded together at the flush, which is faster
        self._frame = bytearray()
        self._unwritten = bytearray(_MAGIC)
        self.unsynced = False
        try:
            self.flush()
        except OSError:
            self.close()
            raise

    @property
    def shapes(self) -> int:
        return len(self._shapes)

    def append(self, reading: Reading, rewind: bool) -> None:
        self._readings.append((reading, rewind))

    def _encode(self, reading: Reading, rewind: bool) -> None:
        values, out = reading.values, self._frame
        shape = (reading.site, reading.string, reading.utc_offset, tuple(values), reading.impossible, rewind)
        known = self._shapes.get(shape)
        if known is None:
            known = self._shapes[shape] = (_varint(len(self._shapes)), [0] * (len(values) + 1))
            text = orjson.dumps(shape)
            out += _varint(-len(text)) + text
        index, previous = known
        numbers = [floor(value * _VALUE_SCALE + 0.5) for value in values.values()]  # `round` is slower
        numbers.append(floor(reading.time * _TIME_SCALE + 0.5))
        out += index
        out += b"".join(map(_varint, map(sub, numbers, previous)))
        previous[:] = numbers
        if len(out) > _FULL_FRAME:
            self._end_frame()

    def _end_frame(self) -> None:
        self._unwritten += _FRAME.pack(len(self._frame), zlib.crc32(self._frame)) + self._frame
        self._frame.clear()

    def flush(self) -> None:
        """Write the buffer to the kernel, so that it survives a crash."""
        readings, self._readings = self._readings, []
        for reading, rewind in readings:
            self._encode(reading, rewind)
        if self._frame:
            self._end_frame()
        while self._unwritten:
            del self._unwritten[: self._file.write(self._unwritten)]
            self.unsynced = True

    def sync(self) -> None:
        """Force what was flushed to the disk, so that it survives a power cut."""
        self.unsynced = False  # first, since another thread may flush meanwhile
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def _frames(data: bytes, at: int) -> Iterator[bytes]:
    while at + _FRAME.size < len(data):
        length, crc = _FRAME.unpack_from(data, at)
        at += _FRAME.size + length
        frame = data[at - length : at]
        if not frame or zlib.crc32(frame) != crc:
            if data[at:].strip(b"\0"):  # a power cut tears only the last frame, or leaves zeros
                raise Damaged("a frame of the journal fails its checksum")
            return
        yield frame


def journal_files(folder: Path) -> list[tuple[int, Path]]:
    """The files, oldest first, each with the position of its first reading."""
    return sorted((int(path.stem), path) for path in folder.glob("*.journal") if path.stem.isdecimal())


def read_journal(path: Path) -> Iterator[tuple[Reading, bool]]:
    """Each reading with its `rewind` flag."""
    content = path.read_bytes()
    if not _MAGIC.startswith(content[: len(_MAGIC)].rstrip(b"\0")):
        raise Damaged(f"the header of {path.name} is wrong")
    shapes: list[tuple[_Shape, list[int]]] = []
    for frame in _frames(content, len(_MAGIC)):
        data = iter(frame)
        while (index := _read_varint(data)) is not None:
            if index < 0:
                shape = orjson.loads(bytes(next(data) for _ in range(-index)))
                shapes.append((shape, [0] * (len(shape[3]) + 1)))
                continue
            (site, string, offset, fields, impossible, rewind), numbers = shapes[index]
            numbers[:] = [before + (_read_varint(data) or 0) for before in numbers]
            values = {field: number / _VALUE_SCALE for field, number in zip(fields, numbers, strict=False)}
            yield Reading(site, string, numbers[-1] / _TIME_SCALE, values, tuple(impossible), offset), rewind
