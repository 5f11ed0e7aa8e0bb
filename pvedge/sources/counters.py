"""Power from an energy counter, whether it counts for the day or for life."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pvedge.units import Unit

LONGEST_INTERVAL_S = 3 * 3600.0  # the mean over a longer gap says little about any time within it
# A rise is a jump if its power is above both of these.
JUMP_FACTOR = 10.0  # times the highest power so far
JUMP_W = 20_000.0
# A coarse counter is smoothed until one count is worth no more than the larger of these.
RIPPLE_SHARE = 0.05  # of the highest power so far
RIPPLE_W = 100.0
LONGEST_SMOOTHING_S = 3600.0


def is_energy_unit(field: str, unit: Unit | None) -> bool:
    """Whether a power field is given as energy, from which the power has to be derived."""
    return unit is not None and unit.quantity == "energy" and field in ("p_dc", "p_ac")


class Count(NamedTuple):
    time: float
    wh: float


@dataclass(slots=True)
class EnergyCounter:
    """Give `power` the values of one counter, in time order.

    A fall or a jump counts only once the next value confirms it, so 22.0, 0, 22.1 kWh adds 0.1 kWh.
    """

    seconds: float = 0.0  # the interval of the last power returned
    unplaced_wh: float = 0.0  # the energy counted during long gaps, which no returned power includes
    _last: Count | None = None
    _unconfirmed: Count | None = None
    _before_fall_wh: float = math.inf  # the value before a fall, to which the counter may still return
    _highest_w: float = 0.0
    _is_producing: bool = False
    _resolution_wh: float = 1000.0
    _has_stood_still: bool = False
    _spread: list[tuple[float, float]] = field(default_factory=list)  # each smoothed rise's end and watts

    def power(self, time: float, wh: float) -> float | None:
        """The mean watts over the `seconds` before `time`, or None if they are not known yet."""
        now, last = Count(time, wh), self._last
        if last is None:
            self._last = now
            return None
        if time <= (self._unconfirmed or last).time:
            return None
        if wh >= self._before_fall_wh and wh > last.wh:
            last = Count(last.time, self._before_fall_wh)
        if not 0 <= _watts(last, now) <= max(JUMP_FACTOR * self._highest_w, JUMP_W):
            # An inverter that restarts in the sun may send zeros for a while.
            is_restart = wh == 0 and self._is_producing and time - last.time < LONGEST_INTERVAL_S
            if self._unconfirmed is None or is_restart:
                self._unconfirmed = now
                return None
            last = self._start_after_step(last, self._unconfirmed, now)
        self._last, self._unconfirmed = now, None
        if wh < last.wh:
            return None
        if wh > last.wh:
            self._before_fall_wh = math.inf
        if time - last.time > LONGEST_INTERVAL_S and wh > last.wh:
            # A small rise is put in the last interval: a logger that sleeps at night shows one at dawn.
            if 3600 * (wh - last.wh) > self._highest_w * min(self.seconds, 3600) / 2:
                self.unplaced_wh += wh - last.wh
                return None
            last = Count(time - min(self.seconds, 3600), last.wh)
        self.seconds = time - last.time
        watts = self._smoothed(last.time, time, round(wh - last.wh, 6))
        self._highest_w = max(self._highest_w, watts)
        self._is_producing = watts > RIPPLE_SHARE * self._highest_w
        return watts

    def _start_after_step(self, last: Count, step: Count, now: Count) -> Count:
        """The value to count from, once a fall or a jump (`step`) is confirmed by the next value."""
        if step.wh < last.wh:
            self._before_fall_wh = last.wh
            # A day's counter may have counted a little before its first value is seen.
            from_zero = Count(step.time, 0.0)
            is_reset = step.wh < last.wh / 2 and _watts(from_zero, now) <= self._highest_w
            return from_zero if is_reset else step
        if JUMP_FACTOR * _watts(step, now) >= _watts(last, step):  # it goes on rising as fast, so no jump
            return last
        return step if _watts(step, now) >= 0 else now

    def _smoothed(self, start: float, end: float, wh: float) -> float:
        """Counts of 0.1 kWh every five minutes would give 0, 1200, 0 W, so each is spread over more time."""
        self._has_stood_still |= wh == 0  # a counter that rises in every interval needs no smoothing
        while self._resolution_wh > 1e-3 and round(wh / self._resolution_wh, 6) % 1:
            self._resolution_wh /= 10
        ripple_w = max(RIPPLE_SHARE * self._highest_w, RIPPLE_W)
        window = min(3600 * self._resolution_wh / ripple_w, LONGEST_SMOOTHING_S) * self._has_stood_still
        window = max(window, end - start)
        if wh:
            self._spread.append((start + window, 3600 * wh / window))
        joules = sum(watts * (min(until, end) - start) for until, watts in self._spread if until > start)
        self._spread = [entry for entry in self._spread if entry[0] > end]
        return round(joules / (end - start), 3)


def _watts(earlier: Count, later: Count) -> float:
    return 3600 * (later.wh - earlier.wh) / (later.time - earlier.time)
