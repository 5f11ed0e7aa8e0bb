"""Follows one string: expectation, judgement, accounts and training data, a reading at a time."""

import math
from dataclasses import dataclass, field, replace

from pvedge.models.ceiling import PLATEAU
from pvedge.models.dataset import HEALTHY, LIMITED, UNUSABLE
from pvedge.models.inputs import InputFilter, Inputs, share
from pvedge.models.model import Model, Predictor
from pvedge.monitor import outputs
from pvedge.monitor.accounts import Accounts
from pvedge.monitor.clock import Clock
from pvedge.monitor.detector import JUDGED_SUN, Detector
from pvedge.monitor.ledger import Ledger
from pvedge.monitor.messages import about_missing
from pvedge.monitor.moment import Moment
from pvedge.monitor.nameplate import from_nameplate, rated_power
from pvedge.monitor.reference import Reference
from pvedge.monitor.schedule import Schedule
from pvedge.monitor.sensors import Sensors
from pvedge.monitor.settings import MonitorSettings, SiteSettings, StringSettings
from pvedge.monitor.status import Status
from pvedge.monitor.sun import SHORTEST_NIGHT_S, Daylight, day_share
from pvedge.monitor.training import Job, Learned, Ticket, Trained
from pvedge.monitor.weather import SiteWeather
from pvedge.monitor.window import Window
from pvedge.readings import OUTPUT_FIELDS, Event, Reading, Sample, State

NIGHT_SUN = 0.01  # kW/m²
AWAKE_SUN = 0.1  # any inverter is awake in this much light
FIRST_SUN = 0.05  # the first model is fitted to no less
OUTGROWN_S = 8 * 3600.0
SILENT_S = 120.0
LONGEST_NIGHT_S = 20 * 3600.0


@dataclass(slots=True)
class Live:
    """All that changes with each reading. It is stored as it stands: give a new field a default."""

    ledger: Ledger
    clock: Clock = field(default_factory=Clock)
    inputs: InputFilter = field(default_factory=InputFilter)
    network_state: list[float] = field(default_factory=list)
    daylight: Daylight = field(default_factory=Daylight)
    sensors: Sensors = field(default_factory=Sensors)
    detector: Detector = field(default_factory=Detector)
    reference: Reference = field(default_factory=Reference)
    schedule: Schedule = field(default_factory=Schedule)
    accounts: Accounts = field(default_factory=Accounts)
    generation: int = 0
    sun: float = 0.0  # kW/m², the latest
    recent_sun: float = 0.0
    earlier_sun: float = 0.0
    flicker: float = 0.0
    outgrown_s: float = 0.0  # of daylight with far more output than the model allows
    over_ceiling_s: float = 0.0


class StringMonitor:
    def __init__(self, site: str, string: str, settings: MonitorSettings) -> None:
        self.settings = settings
        self.location = settings.sites.get(site) or SiteSettings()
        self.nameplate = self.location.strings.get(string) or StringSettings()
        self.live = Live(Ledger(site, string))
        self.window = Window(settings.training.window_hours * 3600)
        self.learned = Learned()
        self.learned_changed = True
        self.predictor: Predictor | None = None
        self.sample: Sample | None = None

    def observe(self, reading: Reading, weather: SiteWeather | None) -> tuple[Sample, list[Event]]:
        live, time = self.live, reading.time
        seconds = live.clock.advance(time)
        live.ledger.time, live.ledger.utc_offset = time, reading.utc_offset
        values, impossible = dict(reading.values), set(reading.impossible)
        step = max(live.clock.step or 1.0, weather.fill(time, values, impossible) if weather else 0.0)
        if self.predictor is not None and not live.schedule.is_learning:
            for name in outputs.far_too_large(self.predictor.model.physics, values):
                impossible.add(name)
                del values[name]
        state = self._assess(time, seconds, step, values, impossible)
        if live.ledger.entries and live.ledger.has_fault:
            state = "fault"
        watts = outputs.watts(values)
        if watts is not None:
            sun = live.sun if "poa_global" in values and live.sun >= NIGHT_SUN else None
            live.accounts.add(seconds, watts, outputs.watts(values, "_expected"), sun)
        model = self.predictor.model.name if self.predictor else None
        self.sample = Sample(reading.site, reading.string, time, state, model, values, reading.utc_offset)
        return self.sample, live.ledger.take_news()

    def _assess(
        self, time: float, seconds: float, step: float, values: dict[str, float], impossible: set[str]
    ) -> State:
        """Adds the expected fields to `values`."""
        live = self.live
        if "poa_global" not in values:
            return self._without_light(time, seconds, step, impossible)
        x = self._inputs(time, seconds, step, values)
        measured = outputs.complete(values)
        if self.predictor is None and (physics := from_nameplate(self.nameplate, measured)):
            self.serve(Learned(Model(physics)))
        if x.sun < NIGHT_SUN:
            return self._in_the_dark(x, seconds, step, values)
        if abs(time - live.daylight.last_time) > SHORTEST_NIGHT_S:
            self._end_day()  # for a source that is silent at night
        live.daylight.see_light(time, x.sun)

        moment = self._compare(x, time, seconds, step, measured, values) if self.predictor else None
        has_output = (
            moment is not None if self.predictor else bool(measured.keys() & {"i_dc", "p_dc", "p_ac"})
        )
        if not has_output:
            self._without_output(x, seconds, step, impossible)
            return "no_data"
        live.outgrown_s *= live.detector.surplus.kind is not None
        live.sensors.report_missing(None, seconds, step, live.ledger)
        label = self._judge(x, time, seconds, step, measured, moment)
        self.window.add(time, seconds, step, x, measured, label)
        if live.detector.surplus.kind:
            self._outgrow(seconds)
        if label == LIMITED or ("limited" in live.ledger.entries and label != HEALTHY):
            return "limited"
        return "learning" if self.predictor is None or self._is_learning else "ok"

    @property
    def _is_learning(self) -> bool:
        return self.live.schedule.is_learning and rated_power(self.nameplate) is None

    def _inputs(self, time: float, seconds: float, step: float, values: dict[str, float]) -> Inputs:
        live = self.live
        module = values.get("temp_module")
        if module is not None and live.sensors.module_is_stuck(module, live.inputs.sun_15min, time, seconds):
            values = {name: value for name, value in values.items() if name != "temp_module"}
        x = live.inputs.update(time, values)
        change = abs(x.sun - live.recent_sun) / (max(x.sun, live.recent_sun) + 0.02)
        live.flicker = max(change, live.flicker * (1 - share(seconds, max(4.0, step / 2))))
        live.recent_sun += share(seconds, max(4.0, step / 2)) * (x.sun - live.recent_sun)
        # The brightest of the last few readings: it rises at once, and falls slowly.
        fading = share(seconds, max(15.0, 3 * step)) * (live.earlier_sun - live.sun)
        live.earlier_sun = max(live.sun, live.earlier_sun - fading)
        live.sun = x.sun
        return x

    def _day_share(self, time: float) -> float | None:
        site = self.location
        if site.latitude is not None and site.longitude is not None:
            return day_share(time, site.latitude, site.longitude)
        return self.live.daylight.day_share(time)

    def _without_light(self, time: float, seconds: float, step: float, impossible: set[str]) -> State:
        live, day = self.live, self._day_share(time)
        if day is not None and not 0 < day < 1:
            return "night"
        if "poa_global" in impossible:
            live.sensors.report_broken("The irradiance is impossible", None, seconds, step, live.ledger)
        else:
            live.sensors.report_missing("irradiance", seconds, step, live.ledger)
        return "no_data"

    def _without_output(self, x: Inputs, seconds: float, step: float, impossible: set[str]) -> None:
        live = self.live
        if impossible.intersection(OUTPUT_FIELDS):
            names = " and ".join(sorted(impossible.intersection(OUTPUT_FIELDS)))
            live.sensors.report_broken(
                f"The value of {names} is impossible", None, seconds, step, live.ledger
            )
        elif x.sun >= AWAKE_SUN:
            live.sensors.report_missing("measurement of the output", seconds, step, live.ledger)
            if live.sensors.missing.kind:
                live.schedule.pause("pause", self.window.length_s)

    def _in_the_dark(self, x: Inputs, seconds: float, step: float, values: dict[str, float]) -> State:
        live = self.live
        if self.predictor is not None:
            physics = self.predictor.model.physics
            current, voltage = physics.maximum_power_point(x, physics.cell_temperature(x))
            # No one can tell the voltage of a dark string: inverters let go of it at different times.
            is_dusk = x.sun > 0.002
            values.update(outputs.expected_values(physics, max(current, 0.0) * is_dusk, voltage * is_dusk))
            if (outputs.measured_power(physics, values, voltage) or 0.0) > 0.15 * physics.rated_power:
                problem = "The irradiance reads dark while the string produces"
                live.sensors.report_broken(problem, None, seconds, step, live.ledger)
                return "no_data"
        if abs(live.ledger.time - live.daylight.last_time) > 900:  # not for a passing storm
            self._end_day()
        return "night"

    def _end_day(self) -> None:
        live = self.live
        live.detector.rest(live.ledger)
        live.reference.end_day(live.ledger)
        live.schedule.pause("dusk", self.window.length_s)
        if self.predictor is not None:
            live.network_state = self.predictor.model.blank_state()

    def _compare(
        self,
        x: Inputs,
        time: float,
        seconds: float,
        step: float,
        measured: dict[str, float],
        values: dict[str, float],
    ) -> Moment | None:
        """Step the model, add its expectation to `values`, and set the measurement against it."""
        assert self.predictor is not None
        live, physics = self.live, self.predictor.model.physics
        current, voltage, live.network_state = self.predictor.maximum_power_point(x, live.network_state)
        limited_current, limited_voltage = physics.under_ceiling(current, voltage)
        values.update(outputs.expected_values(physics, limited_current, limited_voltage))
        power = outputs.measured_power(physics, measured, voltage)
        if power is None:
            return None
        offered, ceiling = max(current * voltage, 1e-9), physics.ceiling or math.inf
        has_voltage = "v_dc" in measured and "v_dc" in physics.outputs
        voltage_ratio = measured["v_dc"] / voltage if has_voltage else 1.0
        inputs = live.inputs
        module = inputs.module if inputs.has_module else None
        air = inputs.air if inputs.has_air else None if module is None else module - 25 * x.sun_5min
        return Moment(
            time=time,
            seconds=seconds,
            step=step,
            sun=x.sun,
            flicker=live.flicker,
            sun_came_out=x.sun > 1.3 * live.earlier_sun,
            power=power,
            offered=offered,
            expected=limited_current * limited_voltage,
            rated=physics.rated_power,
            ceiling=ceiling,
            current_error=power / offered / max(voltage_ratio, 0.01) - 1,
            voltage_error=voltage_ratio - 1 if has_voltage else None,
            has_current="i_dc" in measured and "i_dc" in physics.outputs,
            at_ceiling=abs(power / ceiling - 1) < PLATEAU,
            at_limit=outputs.is_on_limit(measured, power / offered),
            wh_per_unit=outputs.watts_per_unit(physics) * seconds / 3600,
            thermometer="module" if module is not None else "air" if air is not None else "none",
            air=air,
            module=module,
            day_share=self._day_share(time),
        )

    def _judge(
        self,
        x: Inputs,
        time: float,
        seconds: float,
        step: float,
        measured: dict[str, float],
        moment: Moment | None,
    ) -> float:
        """Return the reading's label as training data."""
        live, sensors = self.live, self.live.sensors
        output = moment.power if moment else outputs.watts(measured) or measured.get("i_dc", 0.0)
        if x.sun >= JUDGED_SUN:
            sensors.irradiance.update(measured["poa_global"], output, time, seconds, step)
            if (
                moment
                and moment.has_current
                and moment.voltage_error is not None
                and output > 0.02 * moment.rated
            ):
                sensors.output.update(output, x.sun, time, seconds, step)
            else:
                sensors.output.seconds = 0.0
        problem, since = sensors.stuck(step) or (None, None)
        if since is not None and sensors.broken.kind is None:
            self.window.retract(since)
        sensors.report_broken(problem, since, seconds, step, live.ledger)
        if problem:
            return UNUSABLE

        if moment is None:
            if x.sun < FIRST_SUN or output <= 0 or outputs.is_on_limit(measured, 0.0):
                return UNUSABLE
            live.schedule.add_healthy(seconds, None, self.window.length_s)
            return HEALTHY
        if sensors.irradiance.is_suspect(step) or sensors.output.is_suspect(step):
            live.detector.check_outage(moment, live.ledger)
            return UNUSABLE
        self._check_ceiling(moment)
        finding = live.detector.judge(moment, live.ledger)
        if finding == "limited":
            if not moment.at_ceiling and not moment.at_limit:
                live.schedule.add_limited(seconds)
            return LIMITED
        if finding == "doubtful":
            return LIMITED if live.detector.current.watch.kind == "limited" else UNUSABLE
        assert self.predictor is not None
        per_unit = outputs.watts_per_unit(self.predictor.model.physics)
        live.reference.add_healthy(x, moment.power, time, seconds, per_unit)
        error = (moment.power - moment.offered) / (moment.offered + 0.1 * moment.rated)
        live.schedule.add_healthy(seconds, error, self.window.length_s)
        return HEALTHY

    def _check_ceiling(self, moment: Moment) -> None:
        """What was taken for the ceiling may have been a limit that has since been lifted."""
        live, model = self.live, self.learned.model
        is_over = moment.power > moment.ceiling * (1 + PLATEAU)
        live.over_ceiling_s = live.over_ceiling_s + moment.seconds if is_over else 0.0
        if model is not None and live.over_ceiling_s > moment.patience:
            self.serve(
                replace(self.learned, model=replace(model, physics=replace(model.physics, ceiling=None)))
            )

    def _outgrow(self, seconds: float) -> None:
        """A surplus that outlasts all that was learned, or any shadow, means that a loss was learned."""
        live = self.live
        live.outgrown_s += seconds
        if live.outgrown_s > min(live.schedule.healthy_s, OUTGROWN_S):
            self.relearn()

    def notice_silence(self, silent_s: float, weather: SiteWeather | None) -> list[Event]:
        live = self.live
        watch, last_time = live.sensors.missing, live.clock.time
        if watch.kind or last_time is None or silent_s < max(SILENT_S, 4 * (live.clock.step or 900.0)):
            return []
        now, values = last_time + silent_s, dict[str, float]()
        if weather is not None:
            weather.fill(now, values, set())
        day = self._day_share(now)
        is_day = live.sun >= AWAKE_SUN or (day is not None and 0.3 < day < 0.7)
        if "poa_global" in values:
            is_day = values["poa_global"] / 1000 >= AWAKE_SUN
        if is_day or silent_s > LONGEST_NIGHT_S:
            live.ledger.time, watch.since, watch.pending_wh = now, last_time, 0.0
            live.ledger.open(watch, "no_data", about_missing("reading"))
        return live.ledger.take_news()

    def relearn(self) -> None:
        """Forget what healthy looked like. Energy totals, and what is known of the sensors, stay."""
        live = self.live
        for watch in (*live.detector.watches().values(), live.reference.watch, live.sensors.broken):
            watch.score = 0.0
            live.ledger.close(watch)
        live.detector, live.reference, live.schedule = Detector(), Reference(), Schedule()
        live.generation += 1
        live.outgrown_s = 0.0
        self.window.drop_after(-math.inf)
        self.serve(Learned())

    def job(self) -> Job:
        live = self.live
        assert live.schedule.due is not None
        return Job(
            live.ledger.site,
            live.ledger.string,
            live.schedule.due,
            Ticket(live.generation, live.schedule.healthy_s, live.schedule.healthy_rows),
            self.window.dataset(),
            self.learned,
            self.settings.model,
            self.nameplate,
        )

    def finish(self, trained: Trained) -> None:
        live, ticket, model = self.live, trained.ticket, trained.learned.model
        if ticket.generation != live.generation:
            return
        live.schedule.trained(ticket.healthy_s, ticket.healthy_rows)
        self.serve(trained.learned)
        if trained.promoted and model is not None:
            live.network_state = model.blank_state()
            live.detector.current.forget_level()
            live.detector.voltage.forget_level()
            live.reference.offer(model.physics, ticket.healthy_s)

    def abandon(self, ticket: Ticket) -> None:
        if ticket.generation == self.live.generation:
            self.live.schedule.postpone()

    def rewind(self, time: float) -> None:
        live = self.live
        live.clock.time = None
        live.daylight = Daylight(last_time=time)  # its dawns and dusks were by the old clock
        # Newer times would pass for the newest data, so training data goes. The model stays.
        self.window.drop_after(time)
        if self.learned.model is not None and (self.learned.model.time or 0.0) > time:
            self.serve(replace(self.learned, model=replace(self.learned.model, time=time)))

    def serve(self, learned: Learned) -> None:
        self.learned, self.learned_changed = learned, True
        self.predictor = None if learned.model is None else Predictor(learned.model)

    def status(self) -> Status:
        live, model = self.live, self.learned.model
        values = self.sample.values if self.sample else {}
        made = outputs.watts(values) if outputs.watts(values) is not None else values.get("i_dc")
        expected = outputs.watts(values, "_expected") or values.get("i_dc_expected")
        fitted = live.reference.physics or (model.physics if model else None)
        rated = rated_power(self.nameplate) or (
            fitted and fitted.rated_power * outputs.watts_per_unit(fitted)
        )
        return Status(
            site=live.ledger.site,
            string=live.ledger.string,
            sample=self.sample,
            last_time=live.clock.time,
            step_s=live.clock.step,
            deviation=made / expected - 1
            if made is not None and expected and live.sun >= JUDGED_SUN
            else None,
            open_events=live.ledger.open_events(),
            energy_wh=live.accounts.made_wh,
            expected_wh=live.accounts.expected_wh,
            lost_wh=live.ledger.lost_wh,
            performance_ratio=live.accounts.performance_ratio(rated or None),
            model=model.name if model else None,
            model_time=model.time if model else None,
            model_error=model.error if model else None,
        )
