"""Tells a clock that was set from readings that are merely repeated, late or missing."""

from dataclasses import dataclass

_JITTER_S = 2.0
_PROOF_S = 10.0
_PROOF_READINGS = 3


@dataclass(slots=True)
class SourceClock:
    """One string's times. `heard` is this machine's monotonic time, and `stamped` says that the device
    gave the reading's time."""

    _last: tuple[float, float, bool] | None = None  # time, heard and stamped of the last accepted reading
    _last_stamp: float | None = None
    _step: float = 0.0
    _in_pace: int = 0  # readings in a row that came live, as far apart as their times
    _behind: tuple[float, float, int] | None = None  # a run of refused readings: its first, and its length

    def jumped(self, time: float, heard: float, stamped: bool) -> bool:
        """Whether the time since the last reading is not time that has passed."""
        if self._last is None or self._last[2] != stamped:
            return False
        gap, passed = time - self._last[0], heard - self._last[1]
        if not stamped:
            return abs(gap - passed) > _JITTER_S
        # A backlog also outruns our clock, but by steps of the usual size.
        return self._in_pace >= _PROOF_READINGS and gap > max(passed, 1.5 * self._step) + _JITTER_S

    def accepted(self, time: float, heard: float, stamped: bool) -> None:
        if self._last:
            self._step = time - self._last[0]
            in_pace = abs(self._step - (heard - self._last[1])) < 0.25 * self._step
            self._in_pace = self._in_pace + 1 if in_pace else 0
        self._last, self._behind = (time, heard, stamped), None
        if stamped:
            self._last_stamp = time

    def stepped_back(self, time: float, heard: float, stamped: bool) -> bool:
        """For a reading that is not after the last one: whether to go on from its time."""
        last_stamped = self._last is not None and self._last[2]
        if not stamped and not last_stamped:
            return True  # it arrived after the last, whatever the clock says
        if stamped and self._last and not last_stamped and time > (self._last_stamp or 0):
            return True  # the last reading lacked a usable time, and took one that was too late
        # Repeats come in a burst. A clock that was set back goes on at the pace of our own.
        first_time, first_heard, count = self._behind or (time, heard, 0)
        passed = heard - first_heard
        if abs(time - first_time - passed) > _JITTER_S + 0.1 * passed:
            self._behind = (time, heard, 1)
            return False
        self._behind = (first_time, first_heard, count + 1)
        return passed >= _PROOF_S and count + 1 >= _PROOF_READINGS
