"""The part of a sensorless string's state that changes with each reading."""

from dataclasses import dataclass, field

from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.sensorless_losses import Losses
from pvedge.monitor.detect.sensorless_outage import Blackout
from pvedge.monitor.detect.sensors import Stillness


@dataclass(slots=True)
class SensorlessState:
    # In the order of the history's columns, each with the time at which it was last of use.
    siblings: list[tuple[str, float]] = field(default_factory=list)
    blackout: Blackout = field(default_factory=Blackout)
    losses: Losses = field(default_factory=Losses)
    stillness: Stillness = field(default_factory=Stillness)
    has_watts: bool = False
    has_dc: bool = False  # whether those are DC watts
    ac_share: float | None = None  # AC power over those watts

    def watches(self) -> list[Watch]:
        return [self.blackout.watch, self.losses.amount.watch, self.losses.voltage.watch]
