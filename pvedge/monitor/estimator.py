"""Works out what a reading should have been, from the best source that the string has at that moment."""

from dataclasses import dataclass

from pvedge.models.inputs import Inputs
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.expect.expectation import Expectation, allow_for_heat
from pvedge.monitor.expect.irradiance import Prediction
from pvedge.monitor.expect.siblings import Horizontal
from pvedge.monitor.expect.sky import transpose
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expect.sun import lowness
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.prepared import PreparedReading
from pvedge.monitor.settings import SiteSettings
from pvedge.monitor.string_state import StringState


@dataclass(slots=True)
class Estimate:
    """All that the sources say of one reading."""

    step: float  # of the slowest source that it rests on
    sun: float = 0.0  # the best guess at the light, as a share of full sun
    x: Inputs | None = None  # where there is an irradiance in the array's plane
    horizontal: Horizontal = None  # what a horizontal sensor gives instead
    prediction: Prediction | None = None
    expectation: Expectation | None = None
    is_off_mpp: bool = False


class Estimator:
    def __init__(self, state: StringState, site: SiteSettings, learner: Learner, sources: Sources) -> None:
        self._state, self._site, self._learner, self._sources = state, site, learner, sources
        self._plane = site.plane(state.events.string)

    def estimate(self, prepared: PreparedReading, sensor_works: bool) -> Estimate:
        """Also adds the expected fields to the reading's values."""
        values, estimate = prepared.values, Estimate(prepared.step)
        if "poa_global" in values:
            estimate.x = self._inputs(prepared)
            prediction = self._run_model(prepared, estimate.x)
            estimate.prediction = prediction if sensor_works else None
        elif "ghi" in values:
            if self._plane is not None:
                values["poa_global"] = round(transpose(values["ghi"], prepared.time, *self._plane), 1)
            estimate.horizontal = values if sensor_works else None
        self._sources.choose_siblings(prepared.time, estimate.horizontal)
        if estimate.x is None or not sensor_works:
            self._without_irradiance(prepared, estimate)
            estimate.sun = self._light_from_output(prepared, estimate)
            return estimate
        estimate.sun = estimate.x.sun
        if estimate.prediction:
            estimate.expectation = self._from_model(prepared.time, estimate.prediction)
        elif estimate.sun >= thresholds.NIGHT:  # there is no model yet
            self._without_irradiance(prepared, estimate)
        return estimate

    def _inputs(self, prepared: PreparedReading) -> Inputs:
        state, time, values = self._state, prepared.time, prepared.values
        sun, module = max(values["poa_global"], 0.0) / 1000.0, values.get("temp_module")
        state.light.see(time, prepared.seconds, prepared.step, sun)
        if module is not None and state.sensors.module_is_stuck(
            module, state.inputs.sun_15min, time, prepared.seconds
        ):
            module = None
        low_sun = lowness(state.light.day_share(time, self._site))
        return state.inputs.update(
            time, sun, values.get("temp_air"), module, values.get("wind_speed"), low_sun
        )

    def _run_model(self, prepared: PreparedReading, x: Inputs) -> Prediction | None:
        learner, learning = self._learner, self._state.learning
        if learner.predictor is None or learner.predictor.model.time is None:
            learner.start_from_nameplate(prepared.measured)
        if learner.predictor is None:
            return None
        physics = learner.predictor.model.physics
        if x.sun < thresholds.NIGHT:
            quantities.add_expected(physics, 0.0, 0.0, prepared.values)
            return None
        current, voltage, learning.network_state = learner.predictor.maximum_power_point(
            x, learning.network_state, prepared.time
        )
        taken, raised = physics.under_ceiling(current, voltage)
        quantities.add_expected(physics, taken, raised, prepared.values)
        prediction = Prediction.of(physics, current, voltage)
        is_usable = prediction.in_amperes == self._state.meter.in_amperes and prediction.output.amount > 0.0
        return prediction if is_usable else None

    def _from_model(self, time: float, prediction: Prediction) -> Expectation:
        maturity, inputs = self._learner.maturity, self._state.inputs
        expectation = self._sources.from_irradiance(time, prediction, maturity != "nameplate")
        expectation.knows_heat = inputs.has_module
        expectation.is_provisional = maturity in ("learning", "young")
        expectation.is_young = maturity != "nameplate" and self._learner.is_young
        if not expectation.is_provisional:
            amount, missed = expectation.amount.expected, thresholds.SURPLUS_LIGHT * expectation.peak
            expectation.highest = max(thresholds.SURPLUS * amount, amount + missed)
        if expectation.voltage and not expectation.knows_heat:
            allow_for_heat(expectation.voltage, inputs.has_air)
        return expectation

    def _without_irradiance(self, prepared: PreparedReading, estimate: Estimate) -> None:
        sources, time, own = self._sources, prepared.time, prepared.own
        # What limits one string may limit all, and then its siblings say nothing of the light.
        estimate.is_off_mpp = own is not None and sources.is_off_mpp(time, own)
        if estimate.horizontal or not estimate.is_off_mpp or sources.siblings.run_free(time):
            estimate.expectation = sources.from_siblings(time, own, estimate.horizontal)
        if estimate.expectation is None:
            estimate.expectation = sources.from_clear_days(time, own)
            return
        estimate.step = max(prepared.step, sources.siblings.step)
        if estimate.x is None and sources.peak:
            self._state.meter.add_expected(estimate.expectation, prepared.values)

    def _light_from_output(self, prepared: PreparedReading, estimate: Estimate) -> float:
        expectation, state = estimate.expectation, self._state
        likely = expectation.likely / expectation.peak if expectation else 0.0
        peak = self._sources.peak or 10.0 * state.meter.smallest_peak
        sun = max(likely, prepared.own.amount / peak if prepared.own else 0.0)
        if estimate.x is None:
            seen = likely if expectation and expectation.knows_sky else sun
            state.light.see(prepared.time, prepared.seconds, estimate.step, seen)
        return sun
