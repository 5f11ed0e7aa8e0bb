"""Low voltage: shorted or bypassed modules, or a bad connection."""

from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import Finding, Observation


def examine(now: Observation) -> Finding | None:
    voltage, amount, ratio = now.expectation.voltage, now.expectation.amount, now.voltage_ratio
    if voltage is None or ratio is None:
        return None
    weight = min(now.amount / now.expectation.likely, 1.0) if now.expectation.likely else 0.0
    if now.expectation.knows_sky:
        current = now.amount_ratio / max(now.usual_amount, 0.01)
        is_darker = current < ratio**2 - amount.width  # less light lowers the voltage too
        is_traded = current > 1 + amount.width and current * ratio < thresholds.SURPLUS  # by the tracker
        if is_darker or is_traded:
            weight = 0.0
        # A sensor in shade understates the modules' heat too.
        if now.amount_ratio > thresholds.SURPLUS and not now.expectation.knows_heat:
            weight = 0.0
        weight *= now.expectation.weight
    elif now.amount < thresholds.BRIGHT * now.expectation.peak:
        weight = 0.0
    lost_wh = now.lost_wh(now.amount_ratio * now.healthy_voltage, now.power_ratio)
    return Finding(
        ratio,
        1 - voltage.width,
        lost_wh,
        weight,
        voltage.spread,
        voltage.nearby_spread,
        like_cover=ratio < 1 - thresholds.COVERED_VOLTAGE,
    )


def describe(episode: Episode, now: Observation) -> str:
    return (
        f"Voltage is {episode.size:.0%} below expected. "
        "Check for shorted or bypassed modules, something lying on one, or a bad connection."
    )
