"""Decides whether a reading gets the device's own time or its arrival time."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo

from pvedge.sources.payloads import Refusal, parse_time
from pvedge.sources.stopped_clock import StoppedClock
from pvedge.times import is_unix, local_offset, unix_seconds

SKEW_S = 120.0  # a clock that is steadily off by more than this is not used
LIVE_S = 15.0  # the longest usual delay between a DTU's poll and its messages


@dataclass(frozen=True, slots=True)
class Arrival:
    received: float  # monotonic
    time: float  # Unix


@dataclass(frozen=True, slots=True)
class Timestamp:
    time: float
    received: float
    utc_offset: int
    time_problem: Refusal | None  # why the arrival time is used, if it is


class DeviceClock:
    def __init__(self, zone: tzinfo | None) -> None:
        self._zone = zone
        self._last: tuple[float, float] | None = None  # the device's last time, and when it was received
        self._skew: float | None = None
        self._stopped = StoppedClock()

    def timestamp(
        self, stamp: object, values: Mapping[tuple[str, str], object], arrival: Arrival
    ) -> Timestamp:
        """Raises Refusal if the device's time is the same as for its last reading."""
        if is_unix(str(stamp)) and str(stamp).isascii():
            stamp = unix_seconds(float(str(stamp)))
        try:
            time, offset = parse_time(stamp, arrival.time, self._zone)
        except Refusal as refusal:
            return self._by_arrival(arrival, refusal.with_traceback(None))
        if stopped := self._stopped.problem(time, values, arrival.received):
            return self._by_arrival(arrival, stopped)
        last, lag = self._last, arrival.time - time
        if last and time == last[0]:
            raise Refusal("stale", "the device's time has not moved since its last values")
        self._last = time, arrival.received
        # A backlog's lag shrinks, while that of a clock in the wrong zone stays the same.
        is_lag_steady = last and abs(time - last[0] - (arrival.received - last[1])) < 0.25 * (time - last[0])
        is_same_skew = self._skew is not None and abs(lag - self._skew) < SKEW_S / 2
        self._skew = lag if abs(lag) > SKEW_S and (is_lag_steady or is_same_skew) else None
        if self._skew is not None:
            why = f"the device's clock is {abs(lag):.0f} s {'behind' if lag > 0 else 'ahead'}; check its zone"
            return self._by_arrival(arrival, Refusal("skew", why))
        # Back-dated to the poll, or the daemon would take a varying delay for a clock that jumps.
        received = arrival.received - lag if 0 < lag < LIVE_S else arrival.received
        offset = local_offset(time, 0, self._zone) if offset is None else offset
        return Timestamp(time, received, offset, None)

    def _by_arrival(self, arrival: Arrival, why: Refusal) -> Timestamp:
        return Timestamp(arrival.time, arrival.received, local_offset(arrival.time, 0, self._zone), why)
