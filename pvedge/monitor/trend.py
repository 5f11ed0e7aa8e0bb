"""Tells a limit from a loss by how the output answers the light: a limit is flat, a loss keeps its share."""

from dataclasses import dataclass
from typing import Literal

from pvedge.models.inputs import share
from pvedge.monitor.moment import Moment

Verdict = Literal["flat", "follows", "unknown"]
MEMORY_S = 3600.0


@dataclass(slots=True)
class Trend:
    """A running regression of measured power on offered power, both smoothed against sensor noise."""

    offered: float = 0.0
    power: float = 0.0
    seconds: float = 0.0
    mean_offered: float = 0.0
    mean_power: float = 0.0
    offered_variance: float = 0.0
    power_variance: float = 0.0
    covariance: float = 0.0

    def add(self, moment: Moment) -> None:
        if not moment.seconds:
            return
        smoothing = share(moment.seconds, 10.0) if self.seconds else 1.0
        self.offered += smoothing * (moment.offered - self.offered)
        self.power += smoothing * (moment.power - self.power)
        self.seconds = min(self.seconds + moment.seconds, max(MEMORY_S, 8 * moment.step))
        weight = min(1.0, moment.seconds / self.seconds)
        offered, power = self.offered - self.mean_offered, self.power - self.mean_power
        self.mean_offered += weight * offered
        self.mean_power += weight * power
        self.offered_variance = (1 - weight) * (self.offered_variance + weight * offered * offered)
        self.power_variance = (1 - weight) * (self.power_variance + weight * power * power)
        self.covariance = (1 - weight) * (self.covariance + weight * offered * power)

    def restart(self) -> None:
        self.seconds = 0.0

    def verdict(self, least_change: float) -> Verdict:
        """`least_change` is how much the light must have varied, as a relative standard deviation."""
        if not self.seconds or self.mean_power <= 0:
            return "unknown"
        if self.offered_variance <= (least_change * self.mean_offered) ** 2:
            return "unknown"
        elasticity = self.covariance / self.offered_variance * self.mean_offered / self.mean_power
        swing = (self.power_variance / self.offered_variance) ** 0.5 * self.mean_offered / self.mean_power
        if swing < 0.35:
            return "flat"
        return "follows" if elasticity > 0.7 and elasticity > 0.9 * swing else "unknown"
