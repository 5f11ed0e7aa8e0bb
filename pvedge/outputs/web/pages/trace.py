"""A string's recent output for its live charts. Packed, it takes 8 kB, where tuples would take 70 kB."""

import math
import struct

from pvedge.monitor.quantities import expected_watts, watts
from pvedge.readings import Sample

POINT = struct.Struct("<Ifff")  # Unix time; measured, expected, and the band's half width
FINE_STEP_S, FINE_POINTS = 5, 120
DAY_STEP_S, DAY_POINTS = 300, 288


def output_of(values: dict[str, float], unit: str) -> tuple[float, float, str]:
    """Measured, expected and their unit. A string starts in `A`, and is in `W` from its first power on."""
    measured, expected = watts(values), expected_watts(values)
    if measured is None and expected is None and unit == "A":
        return values.get("i_dc", math.nan), values.get("i_dc_expected", math.nan), "A"
    return math.nan if measured is None else measured, math.nan if expected is None else expected, "W"


def _append(points: bytearray, max_points: int, time: float, *values: float) -> None:
    if len(points) >= max_points * POINT.size:
        del points[: POINT.size]
    points += POINT.pack(int(time), *values)


class Trace:
    """A reading every few seconds for the last minutes, and their means over five minutes for a day."""

    __slots__ = ("_sums", "day", "fine", "time", "unit")

    def __init__(self) -> None:
        self.unit = "A"
        self._clear()

    def _clear(self) -> None:
        self.time = 0.0  # of the last point
        self.fine, self.day = bytearray(), bytearray()
        self._sums = [0.0] * 7  # of the present five minutes; `_mean` names them

    def add(self, sample: Sample, band: float | None) -> None:
        time = sample.time
        measured, expected, unit = output_of(sample.values, self.unit)
        if unit != self.unit or time < self.time:
            self.unit = unit
            self._clear()
        if time // DAY_STEP_S != self.time // DAY_STEP_S and self.fine:
            _append(self.day, DAY_POINTS, *self._mean())
            self._sums = [0.0] * 7
        self.time, spread, sums = time, expected * (band or 0.0), self._sums
        _append(self.fine, FINE_POINTS, time, measured, expected, spread)
        sums[0] += 1
        sums[1] += time
        if not math.isnan(measured):
            sums[2] += 1
            sums[3] += measured
        if not math.isnan(expected):
            sums[4] += 1
            sums[5] += expected
            sums[6] += spread

    def _mean(self) -> tuple[float, float, float, float]:
        count, time, measurements, measured, expectations, expected, spread = self._sums
        measurements, expectations = measurements or math.nan, expectations or math.nan
        return time / count, measured / measurements, expected / expectations, spread / expectations

    def points(self) -> tuple[bytes, bytes]:
        """Copies of the fine points and of the day's means, including the unfinished five minutes."""
        present = bytearray()
        _append(present, 1, *self._mean())
        return bytes(self.fine), bytes(self.day + present)
