"""Works out what a reading should have been, from the best source that the string has at that moment."""

from dataclasses import dataclass

from pvedge.models.inputs import Inputs
from pvedge.monitor import quantities, thresholds
from pvedge.monitor.expect.expectation import Expectation, allow_for_heat
from pvedge.monitor.expect.irradiance import Prediction, predict
from pvedge.monitor.expect.sky import transpose
from pvedge.monitor.expect.sources import Sources
from pvedge.monitor.expect.sun import lowness
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.quantities import Output
from pvedge.monitor.settings import SiteSettings
from pvedge.monitor.string_state import StringState


@dataclass(slots=True)
class PreparedReading:
    """One reading on its way through the monitor."""

    time: float
    seconds: float  # that it stands for
    step: float  # of the slowest source
    values: dict[str, float]  # the sample's, which gain the expected fields
    measured: dict[str, float]  # `quantities.complete`
    impossible: list[str]
    own: Output | None
    is_withheld: bool = False  # its output was false, and is taken out
    x: Inputs | None = None  # where there is an irradiance in the array's plane
    horizontal: dict[str, float] | None = None  # what a horizontal sensor gives instead
    prediction: Prediction | None = None
    expectation: Expectation | None = None
    is_off_mpp: bool = False
    sun: float = 0.0  # the best guess at the light


class Expectations:
    def __init__(self, state: StringState, site: SiteSettings, learner: Learner, sources: Sources) -> None:
        self._state, self._site, self._learner, self._sources = state, site, learner, sources
        self._plane = site.plane(state.events.string)

    def add(self, prepared: PreparedReading, sensor_works: bool) -> None:
        """Fill in the rest of the prepared reading."""
        values = prepared.values
        if "poa_global" in values:
            prepared.x = self._inputs(prepared)
            self._run_model(prepared, prepared.x)
        elif "ghi" in values:
            if self._plane is not None:
                values["poa_global"] = round(transpose(values["ghi"], prepared.time, *self._plane), 1)
            prepared.horizontal = values if sensor_works else None
        self._sources.choose_siblings(prepared.time, prepared.horizontal)
        if prepared.x is None or not sensor_works:
            prepared.prediction = None
            self._without_irradiance(prepared)
            prepared.sun = self._estimated_light(prepared)
            return
        prepared.sun = prepared.x.sun
        if prepared.prediction:
            self._add_band(prepared, prepared.prediction)
        elif prepared.sun >= thresholds.NIGHT:  # there is no model yet
            self._without_irradiance(prepared)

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

    def _run_model(self, prepared: PreparedReading, x: Inputs) -> None:
        learner, learning = self._learner, self._state.learning
        if learner.predictor is None or learner.predictor.model.time is None:
            learner.start_from_nameplate(prepared.measured)
        if learner.predictor is None:
            return
        if x.sun < thresholds.NIGHT:
            quantities.add_expected(learner.predictor.model.physics, 0.0, 0.0, prepared.values)
            return
        current, voltage, learning.network_state = predict(
            learner.predictor, x, prepared.time, learning.network_state, prepared.values
        )
        prediction = Prediction.of(learner.predictor.model.physics, current, voltage)
        if prediction.in_amperes == self._state.meter.in_amperes and prediction.output.amount > 0.0:
            prepared.prediction = prediction

    def _add_band(self, prepared: PreparedReading, prediction: Prediction) -> None:
        maturity, inputs = self._learner.maturity, self._state.inputs
        expectation = prepared.expectation = self._sources.from_irradiance(
            prepared.time, prediction, maturity != "nameplate"
        )
        expectation.knows_heat = inputs.has_module
        expectation.is_provisional = maturity in ("learning", "young")
        expectation.is_young = maturity != "nameplate" and self._learner.is_young
        if not expectation.is_provisional:
            amount, missed = expectation.amount.expected, thresholds.SURPLUS_LIGHT * expectation.peak
            expectation.highest = max(thresholds.SURPLUS * amount, amount + missed)
        if expectation.voltage and not expectation.knows_heat:
            allow_for_heat(expectation.voltage, inputs.has_air)

    def _without_irradiance(self, prepared: PreparedReading) -> None:
        sources = self._sources
        # What limits one string may limit all, and then its siblings say nothing of the light.
        prepared.is_off_mpp = prepared.own is not None and sources.is_off_mpp(prepared.time, prepared.own)
        if prepared.horizontal or not prepared.is_off_mpp or sources.siblings.run_free(prepared.time):
            prepared.expectation = sources.from_siblings(prepared.time, prepared.own, prepared.horizontal)
        if prepared.expectation is None:
            prepared.expectation = sources.from_clear_days(prepared.time, prepared.own)
            return
        prepared.step = max(prepared.step, sources.siblings.step)
        if prepared.x is None and sources.peak:
            self._state.meter.add_expected(prepared.expectation, prepared.values)

    def _estimated_light(self, prepared: PreparedReading) -> float:
        expectation, state = prepared.expectation, self._state
        likely = expectation.likely / expectation.peak if expectation else 0.0
        made = (
            prepared.own.amount / (self._sources.peak or 10.0 * state.meter.smallest_peak)
            if prepared.own
            else 0.0
        )
        sun = made if made > likely else likely
        if prepared.x is None:
            state.light.see(
                prepared.time,
                prepared.seconds,
                prepared.step,
                likely if expectation and expectation.knows_sky else sun,
            )
        return sun
