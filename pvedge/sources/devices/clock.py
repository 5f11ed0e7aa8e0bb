"""Decides whether a device's own time can date its reading."""

from dataclasses import dataclass
from datetime import tzinfo

from pvedge.sources.payloads import Refusal, local_offset, parse_time
from pvedge.times import is_unix, unix_seconds

SKEW_S = 120.0
LIVE_S = 15.0  # a DTU publishes a poll some seconds after it


@dataclass(frozen=True, slots=True)
class Arrival:
    heard: float  # monotonic
    time: float  # Unix


@dataclass(frozen=True, slots=True)
class Dating:
    time: float
    heard: float
    utc_offset: int
    untimed: Refusal | None  # why it has the arrival's time, if it has


class DeviceClock:
    def __init__(self, zone: tzinfo | None) -> None:
        self._zone = zone
        self._last: tuple[float, float] | None = None  # the device's last time, and when that was heard
        self._skew: float | None = None

    def date(self, stamp: object, arrival: Arrival) -> Dating:
        """Raises Refusal if the device says that these values are those of its last reading."""
        if is_unix(str(stamp)) and str(stamp).isascii():
            stamp = unix_seconds(float(str(stamp)))
        try:
            time, offset = parse_time(stamp, arrival.time, self._zone)
        except Refusal as refusal:
            return self._by_arrival(arrival, refusal.with_traceback(None))
        last, lag = self._last, arrival.time - time
        if last and time == last[0]:
            raise Refusal("stale", "the device's time has not moved since its last values")
        self._last = time, arrival.heard
        # A backlog catches up. A clock in the wrong zone keeps its distance.
        in_pace = last and abs(time - last[0] - (arrival.heard - last[1])) < 0.25 * (time - last[0])
        as_before = self._skew is not None and abs(lag - self._skew) < SKEW_S / 2
        self._skew = lag if abs(lag) > SKEW_S and (in_pace or as_before) else None
        if self._skew is not None:
            why = f"the device's clock is {abs(lag):.0f} s {'behind' if lag > 0 else 'ahead'}; check its zone"
            return self._by_arrival(arrival, Refusal("skew", why))
        # Counted from the poll, or the daemon would take a varying delay for a clock that jumps.
        heard = arrival.heard - lag if 0 < lag < LIVE_S else arrival.heard
        return Dating(time, heard, local_offset(time, self._zone) if offset is None else offset, None)

    def _by_arrival(self, arrival: Arrival, why: Refusal) -> Dating:
        return Dating(arrival.time, arrival.heard, local_offset(arrival.time, self._zone), why)
