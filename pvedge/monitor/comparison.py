"""Sets a reading beside its expectation, in the terms that the detector knows."""

import math
from functools import partial

from pvedge.models.ceiling import PLATEAU
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.expect.expectation import Expectation
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expectations import Case
from pvedge.monitor.quantities import Output
from pvedge.monitor.settings import SiteSettings
from pvedge.monitor.string_state import StringState


def compare(
    case: Case,
    own: Output,
    expectation: Expectation,
    state: StringState,
    sources: Sources,
    site: SiteSettings,
) -> Observation:
    meter, measured, voltage = state.meter, case.measured, expectation.voltage
    ceiling = case.prediction.ceiling if case.prediction else math.inf
    watts_per_unit = 1.0 if voltage or not meter.in_amperes else meter.watts_per_amount
    return Observation(
        case.time,
        case.seconds,
        case.step,
        expectation,
        own.amount,
        best=state.sources.best,
        has_current=bool(meter.in_amperes) and "i_dc" in measured,
        light=min(expectation.likely / expectation.peak, thresholds.MOST_OF_PEAK),
        amount_ratio=own.amount / expectation.amount.expected,
        voltage_ratio=own.voltage / voltage.expected if voltage and own.voltage is not None else None,
        deadband=meter.deadband,
        expected_w=meter.expected_watts(expectation),
        ceiling_w=ceiling * watts_per_unit if watts_per_unit else math.inf,
        has_top_voltage=sources.is_top_voltage(own),
        has_fixed_voltage=sources.has_fixed_voltage,
        is_off_its_peak=case.is_off_its_peak,
        at_ceiling=abs(own.amount * (own.voltage or 1.0) / ceiling - 1) < PLATEAU,
        at_limit="p_limit" in measured and quantities.is_on_limit(measured),
        battery_is_full=measured.get("battery_soc", 0.0) >= thresholds.FULL_BATTERY,
        flicker=state.light.flicker,
        sun_is_low=state.light.sun_is_low,
        is_midday=state.light.is_midday,
        working_siblings=partial(sources.siblings.are_working, case.time),
    )
