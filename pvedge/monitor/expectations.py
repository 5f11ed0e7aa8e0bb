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
class Case:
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
    is_off_its_peak: bool = False
    sun: float = 0.0  # the best guess at the light


class Expectations:
    def __init__(self, state: StringState, site: SiteSettings, learner: Learner, sources: Sources) -> None:
        self._state, self._site, self._learner, self._sources = state, site, learner, sources
        self._plane = site.plane(state.events.string)

    def add(self, case: Case, sensor_works: bool) -> None:
        """Fill in the rest of the case."""
        values = case.values
        if "poa_global" in values:
            case.x = self._inputs(case)
            self._run_model(case, case.x)
        elif "ghi" in values:
            if self._plane is not None:
                values["poa_global"] = round(transpose(values["ghi"], case.time, *self._plane), 1)
            case.horizontal = values if sensor_works else None
        self._sources.choose_siblings(case.time, case.horizontal)
        if case.x is None or not sensor_works:
            case.prediction = None
            self._without_irradiance(case)
            case.sun = self._estimated_light(case)
            return
        case.sun = case.x.sun
        if case.prediction:
            self._add_band(case, case.prediction)
        elif case.sun >= thresholds.NIGHT:  # there is no model yet
            self._without_irradiance(case)

    def _inputs(self, case: Case) -> Inputs:
        state, time, values = self._state, case.time, case.values
        sun, module = max(values["poa_global"], 0.0) / 1000.0, values.get("temp_module")
        state.light.see(time, case.seconds, case.step, sun)
        if module is not None and state.sensors.module_is_stuck(
            module, state.inputs.sun_15min, time, case.seconds
        ):
            module = None
        low_sun = lowness(state.light.day_share(time, self._site))
        return state.inputs.update(
            time, sun, values.get("temp_air"), module, values.get("wind_speed"), low_sun
        )

    def _run_model(self, case: Case, x: Inputs) -> None:
        learner, learning = self._learner, self._state.learning
        if learner.predictor is None or learner.predictor.model.time is None:
            learner.start_from_nameplate(case.measured)
        if learner.predictor is None:
            return
        if x.sun < thresholds.NIGHT:
            quantities.add_expected(learner.predictor.model.physics, 0.0, 0.0, case.values)
            return
        current, voltage, learning.network_state = predict(
            learner.predictor, x, case.time, learning.network_state, case.values
        )
        prediction = Prediction.of(learner.predictor.model.physics, current, voltage)
        if prediction.in_amperes == self._state.meter.in_amperes and prediction.output.amount > 0.0:
            case.prediction = prediction

    def _add_band(self, case: Case, prediction: Prediction) -> None:
        maturity, inputs = self._learner.maturity, self._state.inputs
        expectation = case.expectation = self._sources.from_irradiance(
            case.time, prediction, maturity != "nameplate"
        )
        expectation.knows_heat = inputs.has_module
        expectation.is_provisional = maturity in ("learning", "young")
        expectation.is_young = maturity != "nameplate" and self._learner.is_young
        if not expectation.is_provisional:
            amount, missed = expectation.amount.expected, thresholds.SURPLUS_LIGHT * expectation.peak
            expectation.highest = max(thresholds.SURPLUS * amount, amount + missed)
        if expectation.voltage and not expectation.knows_heat:
            allow_for_heat(expectation.voltage, inputs.has_air)

    def _without_irradiance(self, case: Case) -> None:
        sources = self._sources
        # What limits one string may limit all, and then its siblings say nothing of the light.
        case.is_off_its_peak = case.own is not None and sources.is_off_its_peak(case.time, case.own)
        if case.horizontal or not case.is_off_its_peak or sources.siblings.run_free(case.time):
            case.expectation = sources.from_siblings(case.time, case.own, case.horizontal)
        if case.expectation is None:
            case.expectation = sources.from_clear_days(case.time, case.own)
            return
        case.step = max(case.step, sources.siblings.step)
        if case.x is None and sources.peak:
            self._state.meter.add_expected(case.expectation, case.values)

    def _estimated_light(self, case: Case) -> float:
        expectation, state = case.expectation, self._state
        likely = expectation.likely / expectation.peak if expectation else 0.0
        made = case.own.amount / (self._sources.peak or 10.0 * state.meter.smallest_peak) if case.own else 0.0
        sun = made if made > likely else likely
        if case.x is None:
            state.light.see(
                case.time, case.seconds, case.step, likely if expectation and expectation.knows_sky else sun
            )
        return sun
