"""Follows one string, a reading at a time: expectation, then judgement, then accounts and training data."""

import math

from pvedge.models.dataset import HEALTHY, LIMITED, UNUSABLE
from pvedge.models.inputs import Inputs
from pvedge.monitor import quantities
from pvedge.monitor.detect.light import BRIGHT_SUN, JUDGED_SUN, NIGHT_SUN
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.residuals import Moment
from pvedge.monitor.detect.sensorless import Sensorless
from pvedge.monitor.expect.history import History
from pvedge.monitor.expect.sibling_outputs import Board
from pvedge.monitor.expect.sun import Daylight, lowness
from pvedge.monitor.learn.learner import Learner
from pvedge.monitor.settings import MonitorSettings, SiteSettings, StringSettings
from pvedge.monitor.string_state import Live
from pvedge.monitor.weather import SiteWeather
from pvedge.readings import OUTPUT_FIELDS, Event, Reading, Sample, State

FIRST_SUN = 0.05  # kW/m²; the first model is fitted to no less
PASSING_DARK_S = 900.0  # a storm is no dusk
OVERSIZED_HASTE = 12  # no shadow on the sensor explains such an output, so half an hour of it is enough
SILENT_S = 120.0
LONGEST_NIGHT_S = 20 * 3600.0


class StringMonitor:
    def __init__(
        self, site: str, string: str, settings: MonitorSettings, board: Board, live: Live | None = None
    ) -> None:
        self.site = settings.sites.get(site) or SiteSettings()
        self.board = board
        self.live = live or Live(Ledger(site, string))
        self.learner = Learner(self.live, settings, self.site.strings.get(string) or StringSettings())
        self.sample: Sample | None = None
        self.history = History()  # empty while the string has an irradiance
        self.sensorless = self._new_sensorless() if self.live.sensorless else None

    def observe(self, reading: Reading, weather: SiteWeather | None) -> tuple[Sample, list[Event]]:
        live, time = self.live, reading.time
        seconds = live.clock.advance(time)
        live.ledger.time, live.ledger.utc_offset = time, reading.utc_offset
        values, impossible = reading.values.copy(), list(reading.impossible)
        # Nothing can be judged faster than the irradiance is refreshed.
        weather_step = weather.fill(time, values, impossible) if weather else 0.0
        step = max(live.clock.step or 1.0, weather_step, min(live.sensors.irradiance.refresh_s, 900.0))
        self._drop_oversized(seconds, values, impossible)
        if "poa_global" in values:
            if self.sensorless:
                self._stop_sensorless()
            state = self._assess(time, seconds, step, values, impossible)
        elif live.light.tick_time or "poa_global" in impossible:  # it has a sensor
            state = self._without_light(time, seconds, step, impossible)
        else:
            self.sensorless = self.sensorless or self._new_sensorless()
            state = self.sensorless.assess(time, seconds, step, values, impossible)
        if live.ledger.entries and live.ledger.has_fault:
            state = "fault"
        live.accounts.add(seconds, values)
        predictor = self.learner.predictor
        model = self.sensorless.model if self.sensorless else predictor.name if predictor else None
        self.sample = Sample(reading.site, reading.string, time, state, model, values, reading.utc_offset)
        return self.sample, live.ledger.take_news()

    def notice_silence(self, silent_s: float, weather: SiteWeather | None) -> list[Event]:
        live, last_time = self.live, self.live.clock.time
        if live.sensors.missing.kind or last_time is None:
            return []
        if silent_s < max(SILENT_S, 4 * (live.clock.step or 900.0)):
            return []
        now, values = last_time + silent_s, dict[str, float]()
        if weather is not None:
            weather.fill(now, values, [])
        if (light := values.get("poa_global", values.get("ghi"))) is not None:
            is_day = light / 1000 >= BRIGHT_SUN
        elif self.sensorless:
            is_day = self.sensorless.is_day(now)
        else:
            is_day = (
                live.light.sun >= BRIGHT_SUN or 0.3 < (live.light.day_share_at(now, self.site) or 0.0) < 0.7
            )
        if is_day or silent_s > LONGEST_NIGHT_S:
            live.ledger.time = now
            live.sensors.report_silence(last_time, live.ledger)
        return live.ledger.take_news()

    def band(self) -> float | None:
        """The share of expected power by which the latest reading may be off for long, and be healthy."""
        if not self.is_judged:
            return None
        if self.sensorless:
            return self.sensorless.band
        band = self.live.detector.current.band
        return min(band.lasting, 1.0) if self.learner.predictor and band.time else None

    @property
    def is_judged(self) -> bool:
        """Whether the latest reading had enough light."""
        if self.sensorless:
            return self.sensorless.is_judged
        return self.sample is not None and self.sample.values.get("poa_global", 0.0) / 1000 >= JUDGED_SUN

    def rewind(self, time: float) -> None:
        self.live.clock.time = None
        self.live.light.daylight = Daylight(last_time=time)  # its dawns and dusks were by the old clock
        self.learner.rewind(time)
        self.history.drop_from(time)
        if self.sensorless:
            self.sensorless.own.outputs.clear()

    def relearn(self) -> None:
        """The owner has changed the plant, and may have taken its irradiance sensor away."""
        self.live.owner_relearned = True
        self.learner.relearn()
        self.live.light.tick_time = 0.0
        if self.sensorless:
            self._stop_sensorless()

    def _new_sensorless(self) -> Sensorless:
        return Sensorless(self.live, self.site, self.learner.nameplate, self.board, self.history)

    def _stop_sensorless(self) -> None:
        assert self.sensorless is not None
        for watch in self.sensorless.state.watches():
            self.live.ledger.close_now(watch)
        self.board.pop(self.live.ledger.string, None)
        self.history.drop_from(-math.inf)
        self.sensorless = self.live.sensorless = None

    def _drop_oversized(self, seconds: float, values: dict[str, float], impossible: list[str]) -> None:
        live, predictor = self.live, self.learner.predictor
        if predictor is None or live.schedule.is_learning:
            return
        names = []
        for name, largest in predictor.largest:  # a plain loop: this runs for every reading
            if abs(values.get(name, 0.0)) > largest:
                names.append(name)
        if not names:
            return
        # An error code repeats itself. A real output moves, and then it is the model that is too small.
        value, largest = values[names[0]], dict(predictor.largest)[names[0]]
        may_be_real = value != live.oversized and 0 < value < 10 * largest and self.learner.can_outgrow
        live.oversized = value
        if may_be_real:
            self.learner.outgrow(OVERSIZED_HASTE * seconds)
        else:
            impossible += names
        for name in names:
            del values[name]

    def _assess(
        self, time: float, seconds: float, step: float, values: dict[str, float], impossible: list[str]
    ) -> State:
        """Adds the expected fields to `values`."""
        live, learner = self.live, self.learner
        x = self._inputs(time, seconds, step, values)
        measured = quantities.complete(values)
        if learner.predictor is None or learner.predictor.model.time is None:
            learner.start_from_nameplate(measured)
        if x.sun < NIGHT_SUN:
            return self._in_the_dark(x, seconds, step, values)

        if learner.predictor is None:
            label = self._before_any_model(x, seconds, step, measured)
        else:
            physics = learner.predictor.model.physics
            current, voltage, live.network_state = learner.predictor.maximum_power_point(
                x, live.network_state, time
            )
            quantities.add_expected(physics, *physics.under_ceiling(current, voltage), values)
            power, label = quantities.measured_power(physics, measured, voltage), None
            if power is not None:
                moment = Moment(
                    physics, live.inputs, live.light, seconds, step, measured, power, current, voltage
                )
                label = self._judge(x, moment, measured)
        if label is None:
            self._without_output(x, seconds, step, impossible)
            return "no_data"
        if not live.sensors.missing.quiet:
            live.sensors.report_missing(None, seconds, step, live.ledger)
        learner.window.add(time, seconds, live.clock.step or 1.0, x, measured, label)
        if live.detector.surplus.kind:
            learner.outgrow(seconds)
        if label == LIMITED:
            return "limited"
        return "learning" if learner.footing == "learning" else "ok"

    def _inputs(self, time: float, seconds: float, step: float, values: dict[str, float]) -> Inputs:
        live, light = self.live, self.live.light
        poa_global, module = values["poa_global"], values.get("temp_module")
        sun = poa_global / 1000 if poa_global > 0 else 0.0
        light.see(time, seconds, step, sun)
        if sun >= NIGHT_SUN:
            if light.is_dawn(time):
                self._end_day()  # for a source that is silent at night
            light.daylight.see_light(time, sun)
        if module is not None and live.sensors.module_is_stuck(module, live.inputs.sun_15min, time, seconds):
            module = None
        low_sun = lowness(light.day_share(time, self.site))
        return live.inputs.update(
            time, sun, values.get("temp_air"), module, values.get("wind_speed"), low_sun
        )

    def _before_any_model(
        self, x: Inputs, seconds: float, step: float, measured: dict[str, float]
    ) -> float | None:
        """Return the reading's label as training data, or None if it has no output."""
        output = measured.get("i_dc", quantities.watts(measured))
        if output is None:
            return None
        if self._is_blind(self.live.ledger.time, seconds, step, measured["poa_global"], output):
            return UNUSABLE
        if x.sun < FIRST_SUN or output <= 0 or quantities.is_on_limit(measured):
            return UNUSABLE
        self.live.schedule.add_healthy(seconds, None, self.learner.window.length_s)
        return HEALTHY

    def _judge(self, x: Inputs, moment: Moment, measured: dict[str, float]) -> float:
        """Return the reading's label as training data."""
        live, learner = self.live, self.learner
        live.sensors.see_output(moment, measured)
        if self._is_blind(moment.time, moment.seconds, moment.step, measured["poa_global"], moment.power):
            return UNUSABLE
        if live.sensors.any_still and live.sensors.is_suspect(moment.step):
            live.detector.judge_outage(moment, live.ledger)
            return UNUSABLE
        learner.check_ceiling(moment)
        label = live.detector.judge(moment, learner.footing, live.ledger)
        if live.detector.causes.model_is_wrong:
            learner.relearn()
        elif label == HEALTHY:
            label = learner.add_healthy(x, moment)
            if moment.sun > BRIGHT_SUN and not live.detector.surplus.kind:
                live.outgrown_s = 0.0
        elif label == LIMITED and not (moment.at_ceiling or moment.at_limit):
            live.schedule.add_limited(moment.seconds)
        return label

    def _is_blind(self, time: float, seconds: float, step: float, poa_global: float, output: float) -> bool:
        """Whether a sensor is stuck."""
        sensors, ledger = self.live.sensors, self.live.ledger
        if poa_global / 1000 >= JUDGED_SUN:
            sensors.irradiance.update(poa_global, output, time, seconds, step)
        stuck = sensors.stuck(step) if sensors.any_still else None
        if stuck is not None:
            if sensors.broken.kind is None:
                self.learner.window.retract(stuck[1])
            sensors.report_broken(stuck[0], seconds, step, ledger, certain_since=stuck[1])
        elif not sensors.broken.quiet:
            sensors.report_broken(None, seconds, step, ledger)
        return stuck is not None

    def _without_light(self, time: float, seconds: float, step: float, impossible: list[str]) -> State:
        live, day = self.live, self.live.light.day_share(time, self.site)
        if day is not None and not 0 < day < 1:
            return "night"
        if "poa_global" in impossible:
            live.sensors.report_broken("The irradiance is impossible", seconds, step, live.ledger)
        else:
            live.sensors.report_missing("irradiance", seconds, step, live.ledger)
        return "no_data"

    def _without_output(self, x: Inputs, seconds: float, step: float, impossible: list[str]) -> None:
        live = self.live
        if x.sun >= BRIGHT_SUN or any(name in impossible for name in OUTPUT_FIELDS):
            live.sensors.report_no_output(impossible, seconds, step, live.ledger)
            if live.sensors.missing.kind:
                live.schedule.pause("pause", self.learner.window.length_s)

    def _in_the_dark(self, x: Inputs, seconds: float, step: float, values: dict[str, float]) -> State:
        live, predictor = self.live, self.learner.predictor
        if predictor is not None:
            physics = predictor.model.physics
            quantities.add_expected(physics, 0.0, 0.0, values)
            if (
                quantities.measured_power(physics, values, physics.v_ref) or 0.0
            ) > 0.15 * physics.rated_power:
                problem = "The irradiance reads dark while the string produces"
                live.sensors.report_broken(problem, seconds, step, live.ledger)
                return "no_data"
        if abs(live.ledger.time - live.light.daylight.last_time) > PASSING_DARK_S:
            self._end_day()
        return "night"

    def _end_day(self) -> None:
        live, predictor = self.live, self.learner.predictor
        live.detector.rest(live.ledger)
        live.reference.end_day(live.ledger)
        live.schedule.pause("dusk", self.learner.window.length_s)
        live.sensors.missing.drop_doubt()
        if predictor is not None:
            live.network_state = predictor.model.blank_state()
