"""Sets a reading beside its expectation, in the terms that the detector knows."""

import math

from pvedge.models.ceiling import PLATEAU
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.estimator import Estimate
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.prepared import PreparedReading
from pvedge.monitor.quantities import Output
from pvedge.monitor.string_state import StringState


def compare(
    prepared: PreparedReading,
    estimate: Estimate,
    own: Output,
    expectation: Expectation,
    state: StringState,
    sources: Sources,
) -> Observation:
    meter, light, measured, voltage = state.meter, state.light, prepared.measured, expectation.voltage
    ceiling = estimate.prediction.ceiling if estimate.prediction else math.inf
    watts_per_unit = 1.0 if voltage or not meter.in_amperes else meter.watts_per_amount
    amount_ratio = own.amount / expectation.amount.expected
    voltage_ratio = own.voltage / voltage.expected if voltage and own.voltage is not None else None
    # Set one by one, since a call with this many keywords is slow.
    now = Observation()
    now.time, now.seconds, now.step = prepared.time, prepared.seconds, estimate.step
    now.expectation, now.amount, now.best = expectation, own.amount, state.sources.best
    now.has_current = bool(meter.in_amperes) and "i_dc" in measured
    now.light = min(expectation.likely / expectation.peak, thresholds.MOST_OF_PEAK)
    now.amount_ratio, now.voltage_ratio = amount_ratio, voltage_ratio
    now.power_ratio = amount_ratio if voltage_ratio is None else amount_ratio * voltage_ratio
    now.deadband = meter.deadband
    now.expected_w = meter.expected_watts(expectation)
    now.ceiling_w = ceiling * watts_per_unit if watts_per_unit else math.inf
    now.has_top_voltage, now.has_fixed_voltage = sources.is_top_voltage(own), sources.has_fixed_voltage
    now.is_off_mpp = estimate.is_off_mpp
    now.at_ceiling = abs(own.amount * (own.voltage or 1.0) / ceiling - 1.0) < PLATEAU
    now.at_limit = "p_limit" in measured and quantities.is_on_limit(measured)
    now.battery_is_full = measured.get("battery_soc", 0.0) >= thresholds.FULL_BATTERY and not (
        sources.siblings.are_working(prepared.time)
        if "outage" in state.events.entries
        else sources.siblings.run_free(prepared.time)
    )
    now.flicker, now.sun_is_low, now.is_midday = light.flicker, light.sun_is_low, light.is_midday
    now.siblings = sources.siblings
    detector, time = state.detector, prepared.time
    now.healthy_amount, now.usual_amount = detector.levels("low_current", time)
    now.healthy_voltage, now.usual_voltage = detector.levels("low_voltage", time)
    now.voltage_noise = detector.voltage_noise
    now.was_awake = time - detector.awake_time <= 1.5 * now.step + 2.0 and time >= state.paused_until
    return now
