"""An inverter that takes less than the string offers."""

from pvedge.models.physics import OPEN_CIRCUIT_RISE
from pvedge.monitor import thresholds
from pvedge.monitor.detect.observation import HEALTHY, Finding, Observation


def examine(now: Observation) -> Finding | None:
    power, expectation = now.power_ratio, now.expectation
    is_reported = (now.at_limit or now.battery_is_full) and power < 1.0 - thresholds.CURRENT_MARGIN
    if not (is_reported or now.is_off_mpp or _has_raised_voltage(now)):
        return HEALTHY
    if now.amount > thresholds.OWN_BEST * now.best:
        return Finding(1.0, 0.5)  # at its highest output ever, which is the inverter's ceiling
    # The ceiling is part of the expectation, so reaching it needs no notice.
    least = (
        now.likely_ratio
        if now.at_limit or now.is_off_mpp
        else expectation.darkest / expectation.amount.expected
    )
    line = min(thresholds.NOTICED_LIMIT, least)
    return Finding(power / now.allowed, line, now.held_back)


def _has_raised_voltage(now: Observation) -> bool:
    """Whether power is low, and voltage at least half-way to where an inverter would put it for that."""
    if now.voltage_ratio is None or not now.expectation.knows_sky:
        return False
    rise = now.voltage_ratio - now.usual_voltage
    if rise <= now.voltage_noise or now.light < thresholds.BRIGHT:
        return False
    usual = max(now.usual_amount, 0.01)
    if usual < now.healthy_amount:
        usual *= now.allowed  # the open loss is a share of what the inverter would take
    shed = 1 - now.amount_ratio / usual * (1 + rise)
    return shed > 0.01 and rise > 0.5 * OPEN_CIRCUIT_RISE * shed**0.5
