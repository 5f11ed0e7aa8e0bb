"""One spell of low output, from its onset."""

from dataclasses import dataclass, field

from pvedge.monitor.detect.residuals import Moment
from pvedge.monitor.detect.trend import GREAT_CHANGE, Trend

SUN_CAME_OUT = 1.3


@dataclass(slots=True)
class Episode:
    kind: str = ""  # what it is if nothing explains it
    onset: float = 0.0
    sun_before: float = 0.0
    sudden: bool = False
    loss: float = 0.0  # of the quantity that is low
    last_time: float = 0.0
    seconds: float = 0.0
    light: float = 0.0  # these three are summed over the seconds
    expected: float = 0.0
    made: float = 0.0
    reported_limit: bool = False
    trend: Trend = field(default_factory=Trend)

    @classmethod
    def begin(cls, kind: str, moment: Moment, sudden: bool = False) -> "Episode":
        return cls(kind, moment.time, moment.light.just_before(), sudden)

    def add(self, moment: Moment) -> None:
        self.last_time = moment.time
        self.seconds += moment.seconds
        self.light += moment.sun * moment.seconds
        self.expected += moment.expected * moment.seconds
        self.made += moment.power * moment.seconds
        self.reported_limit |= moment.at_limit
        self.trend.add(moment)

    @property
    def depth(self) -> float:
        """The share of power lost."""
        return 1 - self.made / self.expected if self.expected else self.loss

    @property
    def sun(self) -> float:
        return self.light / self.seconds if self.seconds else 0.0

    @property
    def like_shadow(self) -> bool:
        """A shadow creeps in, or else comes and goes with the sun. A fault keeps its share in any light."""
        if not self.sudden:
            return True
        if self.trend.light_change > GREAT_CHANGE:
            return self.trend.verdict(GREAT_CHANGE) != "follows"
        return self.sun > SUN_CAME_OUT * self.sun_before
