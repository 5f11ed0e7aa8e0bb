"""Detects a stopped device clock: the values change and the time does not. A repeated reading is not one."""

from collections.abc import Mapping
from typing import Any

from pvedge.readings import format_time
from pvedge.sources.payloads import Refusal

MIN_CHANGES = 2  # one change may be a correction, or a gateway that zeroes its last values
MIN_STILL_S = 2.0  # a clock that counts whole seconds stands still for one


class StoppedClock:
    __slots__ = ("_changes", "_since", "_time", "_values")

    def __init__(self) -> None:
        self._time = self._since = 0.0
        self._values: Mapping[Any, object] = {}
        self._changes = 0

    def problem(self, time: float, values: Mapping[Any, object], received: float) -> Refusal | None:
        """The reason to use the arrival time, or None while the clock runs."""
        if time != self._time:
            self._time, self._since, self._values, self._changes = time, received, values, 0
            return None
        self._changes += any(self._values.get(key, value) != value for key, value in values.items())
        self._values = {**self._values, **values}
        if self._changes < MIN_CHANGES or received - self._since < MIN_STILL_S:
            return None
        return Refusal("stopped", f"the device's clock has stopped at {format_time(time)}")
