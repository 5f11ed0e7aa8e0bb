"""A source's own time: its order, its usual step, and how long each reading stands for."""

from dataclasses import dataclass, field

from pvedge.readings import format_time

LONGEST_STEP_S = 3600.0
BRIDGED_GAP_S = 90.0  # a few lost messages are no hole in the energy accounts
GAPS_KEPT = 5


class OutOfOrder(ValueError):
    """A reading that is not newer than the last one. `reason` is `duplicate` or `out_of_order`."""

    def __init__(self, time: float, last_time: float) -> None:
        super().__init__(f"time {format_time(time)} is not after the last one, {format_time(last_time)}")
        self.reason = "duplicate" if time == last_time else "out_of_order"


@dataclass(slots=True)
class Clock:
    time: float | None = None
    step: float | None = None  # the median of the last few gaps
    gaps: list[float] = field(default_factory=list)

    def check(self, time: float) -> None:
        if self.time is not None and time <= self.time:
            raise OutOfOrder(time, self.time)

    def advance(self, time: float) -> float:
        """Return the seconds that this reading stands for. Nothing is known of a long gap."""
        self.check(time)
        if self.time is None:
            self.time = time
            return 0.0
        gap, self.time = time - self.time, time
        if gap == self.step and self.gaps.count(gap) == GAPS_KEPT:
            return gap
        self.gaps.append(min(gap, LONGEST_STEP_S))
        del self.gaps[:-GAPS_KEPT]
        self.step = sorted(self.gaps)[(len(self.gaps) - 1) // 2]
        return gap if gap <= max(2.5 * self.step, BRIDGED_GAP_S) else self.step
