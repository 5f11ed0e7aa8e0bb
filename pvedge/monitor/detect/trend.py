"""Tells a limit from a loss by how the output answers the light: a limit is flat, a loss keeps its share."""

from dataclasses import dataclass, field
from typing import Literal

from pvedge.monitor.detect.residuals import Moment

Verdict = Literal["flat", "follows", "unknown"]
FEWEST_POINTS, MOST_POINTS = 3, 16
SHORTEST_POINT_S, LONGEST_POINT_S = 10.0, 600.0
CLEARLY_LESS = 0.35
# How much the light must have varied for a verdict: a first one, and to overturn weak or good evidence.
SLIGHT_CHANGE, CLEAR_CHANGE, GREAT_CHANGE = 0.008, 0.06, 0.4


@dataclass(slots=True)
class Trend:
    """Offered and measured power as a few means, which grow longer as the episode does."""

    points: list[tuple[float, float]] = field(default_factory=list)
    point_s: float = SHORTEST_POINT_S
    seconds: float = 0.0  # these three sum up the next point
    offered: float = 0.0
    power: float = 0.0
    spreads: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of offered power, power and their ratio

    def add(self, moment: Moment) -> None:
        self.seconds += moment.seconds
        self.offered += moment.offered * moment.seconds
        self.power += moment.power * moment.seconds
        if self.seconds < self.point_s:
            return
        self.points.append((self.offered / self.seconds, self.power / self.seconds))
        if len(self.points) > MOST_POINTS:
            can_grow = self.seconds < LONGEST_POINT_S
            self.points = self.points[::2] if can_grow else self.points[1:]
            self.point_s = 2 * self.seconds if can_grow else self.point_s
        self.seconds = self.offered = self.power = 0.0
        if len(self.points) >= FEWEST_POINTS:
            self.spreads = (
                _spread([offered for offered, _ in self.points]),
                _spread([power for _, power in self.points]),
                _spread([power / offered for offered, power in self.points]),
            )

    @property
    def light_change(self) -> float:
        return self.spreads[0]

    def verdict(self, least_change: float) -> Verdict:
        """`least_change` is the share by which the light must have varied."""
        offered, power, ratio = self.spreads
        if offered <= least_change:
            return "unknown"
        if power < CLEARLY_LESS * offered:
            return "flat"
        return "follows" if ratio < CLEARLY_LESS * offered else "unknown"


def _spread(values: list[float]) -> float:
    """The relative range, less a fifth at either end: cloud edges between sensor and array."""
    ranked, trimmed = sorted(values), len(values) // 5
    low, high = ranked[trimmed], ranked[-1 - trimmed]
    return 2 * (high - low) / (abs(high) + abs(low) + 1e-9)
