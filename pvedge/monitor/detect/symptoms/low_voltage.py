"""Low voltage: shorted or bypassed modules, or a bad connection."""

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import Finding, Observation


def examine(now: Observation) -> Finding | None:
    expectation, ratio = now.expectation, now.voltage_ratio
    voltage, likely = expectation.voltage, expectation.likely
    if voltage is None or ratio is None:
        return None
    weight = min(now.amount / likely, 1.0) if likely else 0.0
    if expectation.knows_sky:
        current, width = now.amount_ratio / max(now.usual_amount, 0.01), expectation.amount.width
        is_darker = current < ratio**2 - width  # less light lowers the voltage too
        is_traded = current > 1.0 + width and current * ratio < thresholds.SURPLUS  # by the tracker
        # No tracker gains that much current. A sensor in shade understates the modules' heat too.
        is_sensor_shaded = now.amount_ratio > thresholds.SURPLUS
        if is_darker or (not expectation.knows_heat if is_sensor_shaded else is_traded):
            weight = 0.0
        weight *= expectation.weight
    loss = now.amount_ratio * now.healthy_voltage, now.power_ratio
    like_cover = ratio < 1.0 - thresholds.COVERED_VOLTAGE
    return Finding(
        ratio, 1.0 - voltage.width, loss, weight, voltage.spread, voltage.nearby_spread, like_cover
    )


def describe(episode: Episode, now: Observation) -> tuple[str, str]:
    return "low_voltage", translatable("Voltage is {size:.0%} below expected.").format(size=episode.size)
