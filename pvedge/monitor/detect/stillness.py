"""Tells a sensor that is stuck from one that is coarse or slow."""

from dataclasses import dataclass
from typing import Annotated

from pvedge.monitor.renamed import formerly

LIVELY_CHANGES = 30  # after this many, a sensor's usual pause between changes is known
USUAL_PAUSE_FADES_S = 2 * 86_400.0
NEVER_MOVED_S = 3 * 3600.0
SHORTEST_STUCK_S = 30.0


@dataclass(slots=True)
class Stillness:
    """How long a value has not changed, against how long this sensor's resolution and rate explain."""

    value: float | None = None  # None where it is not known
    since: float = 0.0
    seconds: float = 0.0
    usual_s: float = 0.0  # the longest recent pause
    refresh_s: float = 0.0  # the shortest recent time between changes: the sensor's own step
    changes: int = 0
    # Another quantity when the value last changed, and the most that it has moved since
    reference_signal: Annotated[float, formerly("witness", "reference_signal")] = 0.0
    reference_moved: Annotated[float, formerly("witness_moved", "reference_moved")] = 0.0

    def update(self, value: float, reference_signal: float, time: float, seconds: float, step: float) -> None:
        if value == self.value or (self.value is None and self.seconds):
            self.value = value
            self.seconds += seconds
            self.reference_moved = max(self.reference_moved, abs(reference_signal - self.reference_signal))
            return
        interval = self.seconds + seconds
        self.usual_s *= 1.0 - interval / USUAL_PAUSE_FADES_S
        if self.seconds > self.usual_s and not self.is_stuck(step):
            self.usual_s = self.seconds
        if interval < 1.02 * self.refresh_s or self.changes < 3:
            self.refresh_s = interval
        else:
            self.refresh_s *= 1.02
        if self.changes < LIVELY_CHANGES:
            self.changes += 1
        self.value, self.since, self.seconds = value, time, 0.0
        self.reference_signal, self.reference_moved = reference_signal, 0.0

    def is_doubted(self, step: float) -> bool:
        if not self.seconds:
            return False
        is_long = self.changes >= LIVELY_CHANGES and self.seconds >= max(5.0, 2 * step, self.usual_s / 2)
        return is_long or self.is_stuck(step)

    def is_stuck(self, step: float) -> bool:
        if self.seconds < SHORTEST_STUCK_S:
            return False
        if self.changes < LIVELY_CHANGES:
            return self.seconds > NEVER_MOVED_S and self.reference_moved > 0.2 * abs(self.reference_signal)
        # A coarse sensor rests for long under a clear noon sky; then the reference signal is at rest too.
        margin = 4 if self.reference_moved > 0.1 * abs(self.reference_signal) else 8
        return self.seconds >= margin * max(self.usual_s, 2 * step) and self.reference_moved > 0
