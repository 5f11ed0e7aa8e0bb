"""One daylight reading beside its expectation, and what a symptom makes of it."""

from dataclasses import dataclass

from pvedge.monitor import thresholds
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.siblings import Siblings


@dataclass(slots=True, init=False)
class Observation:
    """`compare` fills it in."""

    time: float
    seconds: float  # the time that this reading stands for
    step: float  # of the slowest source
    expectation: Expectation
    amount: float
    best: float  # the most that it has made, or 0
    has_current: bool  # whether the amount is a measured current
    light: float  # the likely output, as a share of the peak
    # Measured over expected
    amount_ratio: float
    voltage_ratio: float | None
    power_ratio: float
    deadband: float  # the share by which the output must move before its source reports a new value
    # Watts, or 0 where they are not known
    expected_w: float  # at the maximum power point
    ceiling_w: float  # infinite where none is known
    has_top_voltage: bool  # above its usual working range
    has_fixed_voltage: bool  # as behind optimisers
    is_off_mpp: bool  # by its own clear days: less output, at a raised voltage
    at_ceiling: bool
    at_limit: bool  # one that the inverter reports
    battery_is_full: bool  # and the siblings do not show that the inverter would take more
    flicker: float  # how fast the light is changing, from 0 to about 1
    sun_is_low: bool
    is_midday: bool
    siblings: Siblings
    # From earlier readings
    usual_amount: float  # the two ratios to expect now, an open loss included
    usual_voltage: float
    healthy_amount: float  # the same without it
    healthy_voltage: float
    voltage_noise: float  # a smaller change of its ratio means nothing
    was_awake: bool  # the string produced until the reading before

    @property
    def is_at_cloud_edge(self) -> bool:
        return self.flicker > thresholds.CLOUD_EDGE

    @property
    def may_be_limited(self) -> bool:
        is_raised = (self.voltage_ratio or 0.0) > 1.0 + 1.5 * thresholds.VOLTAGE_MARGIN
        return self.at_ceiling or self.at_limit or self.battery_is_full or self.has_fixed_voltage or is_raised

    @property
    def allowed(self) -> float:
        """The share of the expected power that is under the inverter's ceiling."""
        return self.ceiling_w / self.expected_w if self.expected_w > self.ceiling_w else 1.0

    @property
    def likely_ratio(self) -> float:
        return self.expectation.likely / self.expectation.amount.expected

    @property
    def held_back(self) -> tuple[float, float]:
        """What the inverter could have taken, and what it took, for `lost_wh`."""
        offered, taken = min(self.usual_amount, 1.0) * self.likely_ratio, max(self.power_ratio, 0.0)
        return max(offered, taken), taken

    def lost_wh(self, healthy_ratio: float, ratio: float) -> float:
        """Between two shares of the expected power."""
        expectation = self.expectation
        most_w = (
            min(self.ceiling_w, self.expected_w * expectation.most / expectation.amount.expected)
            if self.expected_w
            else 0.0
        )
        lost_w = min(healthy_ratio * self.expected_w, most_w) - min(ratio * self.expected_w, most_w)
        return lost_w * self.seconds / 3600


@dataclass(slots=True)
class Finding:
    """What one reading says of one symptom."""

    ratio: float  # 1 in health, and lower the worse it is
    line: float  # the lowest healthy ratio
    loss: tuple[float, float] = (0.0, 0.0)  # for `Observation.lost_wh`, which few readings need
    weight: float = 1.0  # from 0 to 1: how much it proves
    spread: float = 0.0  # by which healthy ratios have fallen short in like conditions
    nearby_spread: float = 0.0
    like_cover: bool = False  # it is deeper than an electrical fault usually is
    is_abrupt: bool = False  # it began with this reading, and needs no more than to last


HEALTHY = Finding(1.0, 0.5)
