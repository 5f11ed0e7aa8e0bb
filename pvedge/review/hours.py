"""A string's hourly means, for as far back as the review looks. Hours are counted from 1970, in UTC."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from pvedge.models.inputs import Array

KEPT_DAYS = 385  # a year, and the weeks around this day of it
BASELINE_DAYS = 60  # this many are kept before the onset of an open fault, however old that is


class Hours:
    """The channels are `power` in W, or in A where only current is known; `crest`, its best interval over its
    mean; `voltage`; `light`, a sensor's irradiance; and `heat`, the modules' temperature.

    NaN is missing, and so is an hour under a limit.
    """

    def __init__(self) -> None:
        self.first = self.end = 0
        self.channels: dict[str, Array] = {}
        self.in_watts = False
        self.faults: dict[str, tuple[float, float]] = {}  # by event: onset and end, in hours
        self.booked_wh: dict[str, float] = {}  # by event

    @classmethod
    def of(cls, first: int, channels: Mapping[str, Array]) -> "Hours":
        """Keeps every hour, where `put` drops the oldest."""
        hours = cls()
        hours.first, hours.end = first, first + len(channels["power"])
        known = [name for name, values in channels.items() if name == "power" or np.isfinite(values).any()]
        hours.channels = {name: channels[name].astype("f4") for name in known}
        return hours

    def put(self, first: int, channels: Mapping[str, Array]) -> None:
        """Replace all from that hour on."""
        end = first + len(channels["power"])
        start = min(self.first, first) if self.channels else first
        held = min((onset for onset, until in self.faults.values() if until == math.inf), default=end)
        start = max(start, min(end - 24 * KEPT_DAYS, int(held) - 24 * BASELINE_DAYS))
        for name, values in channels.items():
            if name in self.channels or np.isfinite(values).any() or name == "power":
                table = np.concatenate([self.between(name, start, max(first, start)), values], dtype="f4")
                self.channels[name] = table[start - end :]
        self.first, self.end = start, end
        self.faults = {name: span for name, span in self.faults.items() if span[1] > start}
        self.booked_wh = {name: wh for name, wh in self.booked_wh.items() if name in self.faults}

    def between(self, channel: str, first: int, end: int) -> Array:
        result = np.full(end - first, np.nan, "f4")
        low, high = max(first, self.first), min(end, self.end)
        if low < high and (values := self.channels.get(channel)) is not None:
            result[low - first : high - first] = values[low - self.first : high - self.first]
        return result


def during(spans: Iterable[tuple[float, float]], first: int, end: int) -> Array:
    """Whether each hour touches one of the spans."""
    result = np.zeros(end - first, bool)
    for start, until in spans:
        result[max(int(start) - first, 0) : max(math.ceil(min(until, end)) - first, 0)] = True
    return result
