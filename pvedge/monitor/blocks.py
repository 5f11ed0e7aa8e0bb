"""Rows of float32 in numbered blocks. They are most of a string's memory, so all but one are compressed."""

import struct
import zlib
from collections.abc import Sequence
from copy import copy
from functools import cache

import numpy as np

from pvedge.models.inputs import Array

_RAW_DEFLATE = -12  # no header, and a window of 4 kB
# Of each float32's 24. That is still finer than any sensor, and halves what is left after compression.
_DROPPED_BITS = 12


@cache
def _layout(columns: int, time_column: int) -> tuple[struct.Struct, int, int]:
    """A row's format, and what to add to its bits and to keep of them to round all but the time."""
    lowest_bits = sum(1 << 32 * column for column in range(columns) if column != time_column)
    return (
        struct.Struct(f"<{columns}f"),
        lowest_bits << _DROPPED_BITS - 1,
        ~(lowest_bits * (2**_DROPPED_BITS - 1)),
    )


def _compress(rows: bytes | bytearray, row_bytes: int) -> bytes:
    """Each value's change from the row before, with like bytes side by side. Most high ones are then zero."""
    bits = np.frombuffer(rows, "<u4").reshape(-1, row_bytes // 4)
    bits = bits >> _DROPPED_BITS | bits << 32 - _DROPPED_BITS
    bits[1:] -= bits[:-1]
    zigzag = bits << 1 ^ -(bits >> 31)  # the sign goes to the lowest bit
    return zlib.compress(zigzag[..., None].view(np.uint8).T.tobytes(), 1, _RAW_DEFLATE)


def _decompress(data: bytes, row_bytes: int) -> bytes:
    planes = np.frombuffer(zlib.decompress(data, _RAW_DEFLATE), np.uint8).reshape(4, row_bytes // 4, -1)
    zigzag = planes.T.copy().view("<u4")[..., 0]
    bits = (zigzag >> 1 ^ -(zigzag & 1)).cumsum(axis=0, dtype="<u4")
    return bytes((bits << _DROPPED_BITS | bits >> 32 - _DROPPED_BITS).data)


class Blocks:
    def __init__(self, columns: int, time_column: int) -> None:
        self.changed: set[int] = set()  # since they were saved
        self.rows = 0  # in all blocks
        self._row_bytes, self._columns = 4 * columns, (columns, time_column)
        self._compressed: dict[int, bytes] = {}
        self._open: int | None = None  # the block that was last added to
        self._open_rows = bytearray()

    def copy(self) -> "Blocks":
        other = copy(self)
        other.changed, other._open_rows, other._compressed = (
            set(),
            self._open_rows.copy(),
            self._compressed.copy(),
        )
        return other

    def numbers(self) -> list[int]:
        return sorted(self._compressed if self._open is None else [*self._compressed, self._open])

    def append(self, number: int, row: Sequence[float]) -> int:
        """Add a row, rounded. Returns the number of rows in its block."""
        if number != self._open:
            rows = bytearray(self.get(number))
            if self._open is not None:
                self._compressed[self._open] = _compress(self._open_rows, self._row_bytes)
            self._compressed.pop(number, None)
            self._open, self._open_rows = number, rows
        layout, halves, kept = _layout(*self._columns)
        bits = (int.from_bytes(layout.pack(*row), "little") + halves) & kept
        self._open_rows += bits.to_bytes(layout.size, "little")
        self.rows += 1
        self.changed.add(number)
        return len(self._open_rows) // self._row_bytes

    def get(self, number: int) -> bytes:
        """Its rows as little-endian float32. Empty if there is no such block."""
        if number == self._open:
            return bytes(self._open_rows)
        return _decompress(self._compressed[number], self._row_bytes) if number in self._compressed else b""

    def table(self, number: int) -> Array:
        """A copy, by [row, column]."""
        return np.frombuffer(bytearray(self.get(number)), "<f4").reshape(-1, self._row_bytes // 4)

    def put(self, number: int, rows: bytes) -> None:
        """Replace a block. No rows delete it."""
        self.rows += (len(rows) - len(self.get(number))) // self._row_bytes
        self._compressed.pop(number, None)
        if number == self._open:
            self._open, self._open_rows = None, bytearray()
        if rows:
            self._compressed[number] = _compress(rows, self._row_bytes)
        self.changed.add(number)
