"""Low current at a normal voltage, or low power where no current is measured."""

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import Finding, Observation

_TRACKING = translatable("The inverter's tracking holds the voltage too high, and current is {size:.0%} low.")
_LOW = {
    "low_current": translatable("Current is {size:.0%} below {reference}."),
    "low_power": translatable("Power is {size:.0%} below {reference}."),
}
translatable("Current is {size:.0%} below expected.")  # "expected" alone is a chart's label
translatable("Power is {size:.0%} below expected.")
_BELOW = {
    "irradiance": "expected",
    "siblings": translatable("what the rest of the site suggests"),
    "clear_days": translatable("this string's own clear days"),
}


def examine(now: Observation) -> Finding | None:
    amount, ratio, voltage = now.expectation.amount, now.amount_ratio, now.healthy_voltage
    loss = now.healthy_amount * voltage, ratio * voltage
    if now.voltage_ratio is not None and ratio < 1.0:
        # Resistance and bypassed modules cost some current too: one fault, one alarm.
        drop = voltage - now.voltage_ratio
        if now.healthy_amount - ratio < 1.5 * drop:
            ratio = max(ratio, now.healthy_amount)
    line, like_cover = (1.0 - amount.width) * now.allowed, ratio < 1.0 - thresholds.COVERED_CURRENT
    return Finding(ratio, line, loss, now.expectation.weight, amount.spread, amount.nearby_spread, like_cover)


def describe(episode: Episode, now: Observation) -> tuple[str, str]:
    if (now.voltage_ratio or 0.0) > 1.0 + 2.5 * thresholds.VOLTAGE_MARGIN and now.expectation.knows_sky:
        return "wrong_peak", _TRACKING.format(size=episode.size)
    cause = "low_current" if now.has_current else "low_power"
    return cause, _LOW[cause].format(size=episode.size, reference=_BELOW[now.expectation.source])
