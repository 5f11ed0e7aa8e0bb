"""Finds losses that creep in, by a model that is kept apart from the rolling one and not retrained."""

from dataclasses import dataclass, field
from statistics import median

from pvedge.language import translatable
from pvedge.models.inputs import Inputs
from pvedge.models.physics import Physics
from pvedge.monitor import thresholds
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.open_events import OpenEvents

SETTLED_S = 18 * 3600.0  # of healthy daylight behind a model before it becomes the reference
LEAST_SUN = 0.2  # kW/m²; dim light shows sensor offsets more than losses
LEAST_DAY_S = 3600.0
REFERENCE_STEP_S = 30.0
DAYS = 3
GAIN_TO_RENEW = 0.015
FINDING = translatable("Output has crept {loss:.1%} below what this string made when it was first learned.")


@dataclass(slots=True)
class Reference:
    physics: Physics | None = None
    cusum: Cusum = field(default_factory=Cusum)
    unsampled_s: float = 0.0
    day_s: float = 0.0
    day_made: float = 0.0
    day_offered: float = 0.0
    day_lost_wh: float = 0.0
    day_start: float = 0.0
    ratios: list[float] = field(default_factory=list)  # of the last few days

    def offer(self, physics: Physics, healthy_s: float) -> None:
        """Adopt a newly trained model if there is no reference, or the string has got better than it."""
        improved = len(self.ratios) == DAYS and min(self.ratios) > 1 + GAIN_TO_RENEW
        unfit = self.physics is None or self.physics.outputs.keys() != physics.outputs.keys()
        if healthy_s >= SETTLED_S and (unfit or improved):
            self.physics, self.ratios = physics, []
            self.day_s = self.day_made = self.day_offered = self.day_lost_wh = 0.0

    def wants(self, sun: float, seconds: float) -> bool:
        """Whether to `add_healthy` this healthy reading. Two a minute are plenty."""
        if self.physics is None or sun < LEAST_SUN:
            return False
        self.unsampled_s += seconds
        return self.unsampled_s >= REFERENCE_STEP_S

    def add_healthy(self, x: Inputs, power: float, time: float, watts_per_unit: float) -> None:
        assert self.physics is not None
        seconds, self.unsampled_s = self.unsampled_s, 0.0
        current, voltage = self.physics.maximum_power_point(x, self.physics.cell_temperature(x))
        if not self.day_s:
            self.day_start = time
        self.day_s += seconds
        self.day_made += power * seconds
        self.day_offered += current * voltage * seconds
        self.day_lost_wh += (current * voltage - power) * seconds * watts_per_unit / 3600

    def end_notice(self, events: OpenEvents) -> None:
        events.close_now(self.cusum)
        self.cusum, self.ratios = Cusum(), []

    def end_day(self, events: OpenEvents) -> None:
        if self.day_s < LEAST_DAY_S:
            return
        self.ratios = [*self.ratios, self.day_made / self.day_offered][-DAYS:]
        loss, cusum = 1 - median(self.ratios), self.cusum
        if cusum.kind is None:
            # Until it is raised, the sum only keeps the onset and the loss since the last good day.
            if self.ratios[-1] > 1 - thresholds.SLOW_LOSS_GONE / 3 or not cusum.since:
                cusum.since, cusum.pending_wh = self.day_start, 0.0
            cusum.pending_wh += self.day_lost_wh
            if len(self.ratios) == DAYS and loss >= thresholds.SLOW_LOSS:
                events.open(cusum, "slow_loss", FINDING.format(loss=loss), loss)
        elif loss < thresholds.SLOW_LOSS_GONE:
            events.close(cusum)
            cusum.since = 0.0
        else:
            events.add_loss(cusum, self.day_lost_wh)
        self.day_s = self.day_made = self.day_offered = self.day_lost_wh = 0.0
