"""Yields recorded or simulated readings in real time, or at a multiple of it."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

from pvedge.readings import Reading

DEFAULT_RATE = 1000  # readings a second, so as not to overflow the queue of a broker with default settings


def paced(
    readings: Iterable[Reading], sleep: Callable[[float], object], speed: float, rate: float = math.inf
) -> Iterator[Reading]:
    """At `speed` times real time, and at most `rate` readings a second."""
    due, newest = time.monotonic(), None
    for reading in readings:
        if newest is not None:
            due += max((reading.time - newest) / speed, 1 / rate)
        newest = max(reading.time, newest or reading.time)
        now = time.monotonic()
        due = max(due, now - 1)  # after a stall, go on at the same pace rather than in a burst
        if due - now > 0.002:
            sleep(due - now)
        yield reading
