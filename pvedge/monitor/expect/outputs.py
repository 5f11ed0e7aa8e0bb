"""A string's recent output, which its siblings look up by time."""

import math
from array import array
from bisect import bisect_left
from dataclasses import dataclass, field

from pvedge.monitor import thresholds
from pvedge.monitor.expect.clear_days import ClearDays
from pvedge.monitor.quantities import Output

OUTPUTS_KEPT = 32  # before the oldest time that a sibling may still ask for
MOST_KEPT = 2000  # for a sibling whose logger is behind: over a day at one a minute


@dataclass(slots=True)
class Sibling:
    """What a string shows to the others. None of it is stored."""

    latest: Output | None = None
    latest_time: float = -math.inf
    # Time, amount and voltage, end to end. As objects they would take six times the memory.
    recent: "array[float]" = field(default_factory=lambda: array("d"))
    judged_time: float = math.inf  # of its last reading to be judged
    step: float = 0.0
    peak: float = 0.0
    relearned: float = 0.0
    is_usable: bool = True  # as a reference: not faulty or stuck
    is_limited: bool = False  # still usable as a reference, since its siblings may have the same limit
    has_high_voltage: bool = False  # against its own past; used as a reference, it would make others seem low
    clear_days: ClearDays | None = None

    def post(self, time: float, output: Output) -> None:
        if time > self.latest_time:
            self.latest, self.latest_time = output, time
            self.recent.fromlist(
                [time, output.amount, math.nan if output.voltage is None else output.voltage]
            )

    def drop_before(self, time: float) -> None:
        surplus = self._count_before(self.judged_time) - MOST_KEPT  # a backlog is posted before it is judged
        del self.recent[: 3 * max(self._count_before(time) - OUTPUTS_KEPT, surplus, 0)]

    def _count_before(self, time: float) -> int:
        return bisect_left(range(0, len(self.recent), 3), time, key=self.recent.__getitem__)

    def clear(self) -> None:
        self.latest, self.latest_time = None, -math.inf
        del self.recent[:]

    def reaches(self, time: float) -> bool:
        """Whether it has reported for this time or a later one."""
        return time - self.latest_time <= max(2.0, thresholds.SAME_TIME * self.step)

    def at(self, time: float) -> Output | None:
        return self.latest if time == self.latest_time else self.around(time)[0]

    def lately(self, time: float) -> Output | None:
        """The output at this time or, if that reading is still to come, the last one."""
        return self.at(time) or (self.latest if 0.0 < time - self.latest_time < 1.5 * self.step else None)

    def around(self, time: float) -> tuple[Output | None, float | None]:
        """The output at this time, and if it lies between two readings, how far their amounts are apart."""
        if time >= self.latest_time:
            # A reading a whole step away means that this time's is missing, so it is not used.
            return self.latest if time - self.latest_time <= max(2.0, 0.95 * self.step) else None, None
        at = 3 * self._count_before(time)
        before, after = self.recent[max(at - 3, 0) : max(at, 3)], self.recent[at : at + 3]
        then, amount, voltage = before if time - before[0] < after[0] - time else after
        gap, error = abs(then - time), None
        if gap > max(2.0, 0.95 * self.step):
            return None, None
        if at and gap > max(2.0, thresholds.SAME_TIME * self.step):
            error = abs(after[1] - before[1])
            amount = before[1] + (after[1] - before[1]) * (time - before[0]) / (after[0] - before[0])
        return Output(amount, None if math.isnan(voltage) else voltage), error
