"""Remembers where in the sky the sun stood when a loss came and went by itself."""

from dataclasses import dataclass, field

from pvedge.models.inputs import DAY_S
from pvedge.monitor.sun import apart, declination, solar_time

KEPT = 24
LONGEST_S = 6 * 3600.0
SAME_SEASON = 6.0  # degrees of declination: two weeks in spring, two months around a solstice
EDGE_S = 1800.0  # cloud hides a shadow's true start and end
PUNCTUAL_S = 180.0  # a shadow's edge moves by about this much a day
DAYS_TO_RECUR = 7


@dataclass(slots=True)
class Shadow:
    start: float  # solar time, in seconds
    length: float
    declination: float
    depth: float  # the share of power that it took
    seen: float
    days: int
    gradual: bool

    def offset(self, time: float) -> float:
        return apart(solar_time(time), self.start + self.length / 2) + self.length / 2

    def covers(self, time: float, edge: float) -> bool:
        same_season = abs(declination(time) - self.declination) < SAME_SEASON
        return same_season and -edge <= self.offset(time) <= self.length + edge


@dataclass(slots=True)
class Shadows:
    known: list[Shadow] = field(default_factory=list)

    def explain(self, onset: float, time: float, step: float, depth: float, sudden: bool) -> bool:
        """Whether a loss that began at `onset`, and is still there, is one that has been seen before."""
        for shadow in self.known:
            if not (shadow.covers(onset, EDGE_S + step) and shadow.covers(time, EDGE_S + step)):
                continue
            if shadow.days > 1 and depth < 2 * shadow.depth:
                return True
            if DAY_S / 2 < onset - shadow.seen < DAYS_TO_RECUR * DAY_S and _repeats(
                shadow, onset, step, depth, sudden
            ):
                return True
        return False

    def remember(self, start: float, end: float, depth: float, sudden: bool, recurred: bool) -> None:
        if not 0 < end - start < LONGEST_S:
            return
        new = Shadow(solar_time(start), end - start, declination(start), depth, start, 1, not sudden)
        for old in self.known if recurred else ():
            if old.covers(start, EDGE_S):
                # Today's span, widened half-way to the old one, which cloud may have hidden in part.
                began = old.offset(start)
                earlier, later = max(0.0, began) / 2, max(0.0, old.length - began - new.length) / 2
                new.start, new.length = new.start - earlier, new.length + earlier + later
                new.depth = max(depth, (depth + old.depth) / 2)
                new.days = old.days + (start - old.seen > DAY_S / 2)
                self.known.remove(old)
                break
        self.known.append(new)
        if len(self.known) > KEPT:
            self.known.remove(min(self.known[:-1], key=lambda shadow: (shadow.days > 1, shadow.seen)))


def _repeats(shadow: Shadow, onset: float, step: float, depth: float, sudden: bool) -> bool:
    """Two unrelated faults can fall at the same hour; a sudden loss must match to the minute and in size."""
    if shadow.gradual and not sudden:
        return True
    return abs(shadow.offset(onset)) <= PUNCTUAL_S + step and abs(depth - shadow.depth) < 0.25 * shadow.depth
