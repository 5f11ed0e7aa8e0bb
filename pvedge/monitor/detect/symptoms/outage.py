"""A string that makes next to nothing."""

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import HEALTHY, Finding, Observation


def is_dead(now: Observation) -> bool:
    (least, most), peak = thresholds.DEAD_OF_PEAK, now.expectation.peak
    # With a loss open, an outage is measured against the reduced output, or a storm would raise one.
    left = 1.0 - min(now.healthy_amount - now.usual_amount, thresholds.COVERED_CURRENT)
    return now.amount < most * peak * left and now.amount < max(
        least * peak, thresholds.DEAD_OF_LEAST * now.expectation.darkest
    )


def is_open_circuit(now: Observation) -> bool:
    return (now.voltage_ratio or 0.0) > thresholds.OPEN_CIRCUIT


def examine(now: Observation) -> Finding | None:
    expectation = now.expectation
    if not is_dead(now):
        # In dim light a sensor's offset can pass for output.
        return HEALTHY if now.amount > thresholds.DEAD_OF_PEAK[1] * expectation.peak else None
    if now.at_limit or now.battery_is_full:
        return None
    if expectation.knows_sky:  # a shadow that is due may take a string below what its inverter reads
        weight = max(expectation.darkest / expectation.likely, 0.0)
    else:
        unsure = thresholds.UNSURE_OUTAGE_WEIGHT * (now.step <= thresholds.SLOW_STEP_S)
        weight = 1.0 if is_open_circuit(now) else unsure
    weight *= now.light >= thresholds.AWAKE
    is_abrupt = now.was_awake and now.light >= thresholds.BRIGHT and weight > 0
    loss = now.likely_ratio, max(now.power_ratio, 0.0)
    return Finding(0.0, 0.5, loss, weight, is_abrupt=is_abrupt, like_cover=not now.has_top_voltage)


def wait(now: Observation) -> float:
    return max(thresholds.OUTAGE_WAIT_S, 1.9 * now.step)


def describe(episode: Episode, now: Observation) -> tuple[str, str]:
    if group := now.siblings.dead_group(now.time):
        return "group_down", translatable("No string of the {group} makes power, while others work.").format(
            group=group
        )
    others_work = now.siblings.are_working(now.time)
    if others_work:
        return "string_open", translatable("The string makes next to no power while others work.")
    if others_work is None:
        return "no_output", translatable("The string makes next to no power in daylight.")
    if not is_open_circuit(now):
        return "site_down", translatable("No string makes power in daylight.")
    return "inverter_stopped", translatable(
        "The string has open-circuit voltage but no current, and no other is working: "
        "the inverter has stopped."
    )
