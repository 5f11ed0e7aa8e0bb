"""Finds inputs that cannot be trusted: stuck, impossible, missing, or of something else than the string."""

from dataclasses import dataclass, field

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.battery import Battery
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.detect.scale import Scale
from pvedge.monitor.detect.stillness import LIVELY_CHANGES, Stillness
from pvedge.monitor.detect.wrap import Wrap
from pvedge.monitor.quantities import Output
from pvedge.readings import OUTPUT_FIELDS
from pvedge.times import HOUR_S

STUCK_MODULE_S = 1800.0
Problem = tuple[str, str]  # the cause, and what was seen

MISSING = {
    "reading": translatable("No reading is arriving."),
    "irradiance": translatable("No irradiance is arriving."),
    "output": translatable("No measurement of the output is arriving."),
}


def _irradiance(measured: dict[str, float]) -> float | None:
    return measured["poa_global"] if "poa_global" in measured else measured.get("ghi")


@dataclass(slots=True)
class Sensors:
    irradiance: Stillness = field(default_factory=Stillness)
    amount: Stillness = field(default_factory=Stillness)
    voltage: Stillness = field(default_factory=Stillness)
    module: Stillness = field(default_factory=Stillness)
    broken: Cusum = field(default_factory=Cusum)
    battery: Cusum = field(default_factory=Cusum)
    flow: Battery = field(default_factory=Battery)
    scale: Scale = field(default_factory=Scale)
    wrap: Wrap = field(default_factory=Wrap)
    missing: Cusum = field(default_factory=Cusum)
    is_belied: bool = False  # the output has stayed constant, and no limit explains that

    @property
    def includes_battery(self) -> bool:
        return self.battery.kind is not None

    def module_is_stuck(self, temperature: float, lagged_sun: float, time: float, seconds: float) -> bool:
        """200 W/m² moves a module by 5 K. The air's temperature stands in, so this raises no event."""
        self.module.update(temperature, lagged_sun, time, seconds, 0.0)
        return self.module.seconds > STUCK_MODULE_S and self.module.reference_moved > 0.2

    def check(
        self,
        seconds: float,
        step: float,
        measured: dict[str, float],
        own: Output | None,
        peak: float,
        impossible: list[str],
        day_share: float | None,
        day_s: float | None,
        events: OpenEvents,
    ) -> bool:
        """Raise and end `sensor` events. Returns whether the irradiance, if there is one, can be trusted."""
        irradiance = _irradiance(measured)
        sun = None if irradiance is None else irradiance / 1000.0
        share = own.amount / peak if own and peak else 0.0
        is_ac = "p_ac" in measured and "p_dc" not in measured and "i_dc" not in measured
        is_deep_night = day_share is not None and abs(day_share - 0.5) > 0.5 + thresholds.DEEP_NIGHT
        if is_ac:
            is_dark = is_deep_night and sun is not None and sun < thresholds.NIGHT
            flows = share > thresholds.JUDGED and self.amount.seconds < HOUR_S
            self.flow.check(self.battery, seconds, flows, is_dark, day_s, events)
        elif self.includes_battery and own:
            self.battery.score = 0.0
            events.close(self.battery)
        problem = since = None
        if sun is None:
            if "poa_global" in impossible or "ghi" in impossible:
                problem = "impossible_value", translatable("The irradiance is impossible.")
        elif own and irradiance and sun >= thresholds.JUDGED:
            self.irradiance.update(irradiance, own.amount, events.time, seconds, step)
        elif sun < thresholds.NIGHT and share > thresholds.DARK_OUTPUT:
            is_battery = is_ac and (self.includes_battery or not 0.1 < (day_share or 0.0) < 0.9)
            if not is_battery:
                problem = (
                    "dark_irradiance",
                    translatable("The irradiance reads dark while the string produces."),
                )
        works = not (problem or (self.irradiance.seconds and self.irradiance.is_doubted(step)))
        if own is None and (names := " and ".join(name for name in OUTPUT_FIELDS if name in impossible)):
            problem = (
                "impossible_value",
                translatable("The value of {fields} is impossible.").format(fields=names),
            )
        elif stuck := self._stuck(step):
            problem, since = stuck
        if problem or (
            own and not self.broken.quiet and (share if sun is None else sun) >= thresholds.JUDGED
        ):
            self._report_broken(problem, seconds, step, events, since)
        return works

    def see_output(
        self, time: float, seconds: float, step: float, own: Output, peak: float, now: Observation | None
    ) -> None:
        # A dead or limited string holds still for reasons of its own, but a limit moves the voltage.
        is_awake, light = (
            own.amount > thresholds.AWAKE * peak,
            now.light if now and now.expectation.knows_sky else 0.0,
        )
        for stillness, value, may_rest in (
            (self.amount, own.amount, now and now.may_be_limited),
            (self.voltage, own.voltage, now and now.has_fixed_voltage),
        ):
            if is_awake and value is not None and not may_rest:
                stillness.update(value, light, time, seconds, step)
            elif value != stillness.value:
                stillness.seconds = 0.0
        if not self.amount.seconds:
            self.is_belied = False
        elif now and not self.is_belied:
            # A limit on the site would hold the siblings too, and none can give more than the light does.
            moved = self.amount.reference_moved / max(self.amount.reference_signal, thresholds.AWAKE)
            is_left = moved > max(thresholds.HELD_CHANGE, 2 * now.deadband) and own.amount < 0.95 * peak
            is_over = (
                own.amount > thresholds.SURPLUS * now.expectation.amount.expected + thresholds.GAIN * peak
            )
            self.is_belied = is_over or (is_left and now.expectation.source == "siblings")

    def output_is_suspect(self, step: float) -> bool:
        if self.voltage.value is None:
            return self._is_held(step)
        return self.amount.seconds > 0.0 and self.amount.is_doubted(step)

    def _is_held(self, step: float) -> bool:
        """Without a voltage, a stuck output looks like a limit."""
        amount = self.amount
        if self.is_belied and amount.changes >= LIVELY_CHANGES:
            return amount.seconds >= max(thresholds.HELD_S, 2.9 * step, 2 * amount.usual_s)
        return amount.seconds > thresholds.STUCK_OUTPUT_S

    def repeats_itself(self, own: Output | None) -> bool:
        """Whether this is the value that the output is known to be stuck at."""
        amount = self.amount
        return bool(self.broken.kind and amount.seconds and own and own.amount == amount.value)

    def _stuck(self, step: float) -> tuple[Problem, float] | None:
        """What is stuck, and since when."""
        irradiance, amount, voltage = self.irradiance, self.amount, self.voltage
        if irradiance.seconds and irradiance.value is not None and irradiance.is_stuck(step):
            return (
                "stuck_irradiance",
                translatable("The irradiance is stuck at {value:g} W/m².").format(value=irradiance.value),
            ), irradiance.since
        if amount.value is None:
            return None
        if amount.seconds and voltage.value is not None and amount.is_stuck(step):
            return (
                "stuck_output",
                translatable("The current is stuck at {value:g} A.").format(value=amount.value),
            ), amount.since
        if amount.seconds and self._is_held(step):
            return (
                "stuck_output",
                translatable("The output is stuck at {value:g}.").format(value=amount.value),
            ), amount.since
        if (
            voltage.seconds > thresholds.STUCK_VOLTAGE_S
            and voltage.value is not None
            and voltage.changes >= LIVELY_CHANGES
            and voltage.is_stuck(step)
        ):
            return (
                "stuck_voltage",
                translatable("The voltage is stuck at {value:g} V.").format(value=voltage.value),
            ), voltage.since
        return None

    def _report_broken(
        self, problem: Problem | None, seconds: float, step: float, events: OpenEvents, since: float | None
    ) -> None:
        """`since` is given where the problem is already certain."""
        cusum, wait = self.broken, max(thresholds.SENSOR_WAIT_S, 5.8 * step)
        cusum.vote(-1.0 if problem is None else 1.0, events.time, seconds)
        if cusum.kind is None and problem is not None and (since or cusum.score >= wait):
            cusum.since, cusum.pending_wh = since or cusum.since, 0.0
            events.open(cusum, *problem)
        elif cusum.kind and cusum.score >= wait / 2:
            events.close(cusum)

    def check_missing(self, seconds: float, step: float, what: str | None, events: OpenEvents) -> None:
        """Raise and end `no_data` events. `what` is missing from this reading."""
        cusum = self.missing
        cusum.vote(-1.0 if what is None else 1.0, events.time, seconds)
        if cusum.kind is None and what and cusum.score >= max(thresholds.MISSING_WAIT_S, 2.9 * step):
            self._open_missing(what, events)
        elif cusum.kind and what is None:
            events.close(cusum)

    def report_silence(self, since: float, events: OpenEvents) -> None:
        self.missing.since, self.missing.pending_wh = since, 0.0
        self._open_missing("reading", events)

    def _open_missing(self, what: str, events: OpenEvents) -> None:
        events.open(self.missing, "no_data", MISSING[what])

    def end_faults(self, events: OpenEvents) -> None:
        for cusum in (self.broken, self.battery, self.scale.cusum, self.wrap.cusum):
            events.close_now(cusum)
