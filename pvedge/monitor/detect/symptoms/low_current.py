"""Low current at a normal voltage, or low power where no current is measured."""

from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import Finding, Observation

_BELOW = {
    "irradiance": "expected",
    "siblings": "what the rest of the site suggests",
    "clear_days": "this string's own clear days",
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
        return (
            "wrong_peak",
            f"The inverter's tracking holds the voltage too high, and current is {episode.size:.0%} low.",
        )
    cause, quantity = ("low_current", "Current") if now.has_current else ("low_power", "Power")
    return cause, f"{quantity} is {episode.size:.0%} below {_BELOW[now.expectation.source]}."
