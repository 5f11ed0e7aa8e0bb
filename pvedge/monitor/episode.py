"""One spell of low output, from its onset."""

from dataclasses import dataclass, field

from pvedge.monitor.moment import Moment
from pvedge.monitor.trend import Trend


@dataclass(slots=True)
class Episode:
    kind: str  # what it is if nothing explains it
    onset: float
    loss: float  # of the quantity that is low
    sudden: bool
    with_sun: bool = False  # it began as the sun came out, which is when a shadow appears at once
    last_time: float = 0.0
    seconds: float = 0.0
    light: float = 0.0  # these three are summed over the seconds
    expected: float = 0.0
    made: float = 0.0
    recurred: bool = False
    reported_limit: bool = False
    trend: Trend = field(default_factory=Trend)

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
    def like_shadow(self) -> bool:
        return self.with_sun or not self.sudden
