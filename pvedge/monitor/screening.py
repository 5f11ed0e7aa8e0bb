"""Finds readings that must not be judged or learned: false ones, and those of a changed plant."""

from pvedge.language import translatable
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.detect.scale import most_of_peak
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.quantities import Output
from pvedge.monitor.settings import SiteSettings
from pvedge.monitor.string_state import StringState
from pvedge.readings import FAULT_KINDS, OUTPUT_FIELDS


def is_false(
    values: dict[str, float],
    seconds: float,
    step: float,
    state: StringState,
    sources: Sources,
    site: SiteSettings,
    last: Expectation | None,
) -> bool:
    """Whether it is out of scale, has wrapped, or is the day's last value repeated through the night."""
    peak, meter, sensors, time = sources.peak, state.meter, state.sensors, state.events.time
    if not peak or not (own := meter.output(quantities.complete(values))):
        return False
    share, clear = own.amount / peak, sources.clear_amount(time) / peak
    if meter.in_amperes and meter.watts_per_amount > 0.0:  # power can be out of scale beside a sound current
        share = max(
            share, (quantities.watts(values) or 0.0) / max(own.voltage or 0.0, meter.watts_per_amount) / peak
        )
    if share == sensors.scale.last_share and share > thresholds.NIGHT and site.location:
        state.light.day_share(time, site)
        if (state.light.height or 0.0) < -thresholds.SUN_UP_HEIGHT:
            return True
    most = most_of_peak(sources.state.known_days)
    if time < state.paused_until and "sensor" not in state.events.entries:
        return share > most  # a pause raises nothing
    if sensors.wrap.check(values, state.plausibility, step, clear, state.events):
        return True
    if (
        sensors.scale.cusum.kind and last and last.knows_sky
    ):  # under cloud, a scale of ten gives plausible values
        clear = min(clear, 1.5 * last.amount.expected / last.peak)
    if not sensors.scale.check(seconds, step, share, clear, most, state.events):
        return False
    if sensors.scale.cusum.kind:
        state.events.close_now(state.change.cusum)
    elif sensors.scale.cusum.score >= thresholds.CHANGE_S and not state.change.cusum.kind:
        state.change.cusum.since = sensors.scale.cusum.since  # it is too small for another unit, so far
        state.events.open(
            state.change.cusum,
            "plant_changed",
            translatable("Output is {factor:.0f} times what it used to be.").format(factor=share),
        )
    return True


def without_output(values: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in OUTPUT_FIELDS}


def follow_change(now: Observation, own: Output, state: StringState, sources: Sources) -> bool:
    """Ask whether the plant was changed, or take that back. Returns whether the question is open."""
    change, events = state.change, state.events
    if not sources.is_seasoned:
        return change.cusum.kind is not None
    expectation, voltage_ratio = now.expectation, 1.0
    may_be_copy = own.voltage and (change.copied_s or sources.wants_row(now.time))
    if may_be_copy or sources.is_top_voltage(own, margin=1.0):
        voltage_ratio = sources.over_own_voltage(now.time, own)
    if may_be_copy:
        change.see_siblings(now, own, voltage_ratio)
    sources.published_output.has_high_voltage = voltage_ratio > thresholds.RAISED_VOLTAGE
    if sources.published_output.has_high_voltage and not (
        expectation.knows_sky or sources.siblings.may_be_limited
    ):
        expectation = sources.from_siblings(now.time, own, None) or expectation
    # Frost raises the voltage, and a string that sheds its snow seems to gain.
    is_weather = state.detector.around.snow.is_cold(now.time) and now.amount < thresholds.SURPLUS * now.best
    if change.has_parted or change.cusum.kind or not is_weather:
        change.see(now, expectation, sources.clear_amount(now.time), voltage_ratio)
    else:
        change.cusum.reset_if_closed()
    if change.cusum.score >= thresholds.CHANGE_S:
        if change.cusum.kind:
            events.close(change.cusum)
        elif change.least_factor >= thresholds.SMALLEST_SCALE:
            finding = translatable("The output reads {factor:,.0f} times what is expected.").format(
                factor=now.amount_ratio
            )
            state.sensors.scale.open(change.cusum.since, finding, events)
            change.cusum.score = 0.0
        else:
            events.open(change.cusum, "plant_changed", change.finding)
            for tracker in state.detector.trackers.values():  # they date from before the change
                if tracker.cusum.kind not in FAULT_KINDS:
                    tracker.close(state.detector.around, events)
    return change.cusum.kind is not None
