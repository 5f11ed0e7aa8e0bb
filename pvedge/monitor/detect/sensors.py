"""Finds inputs that cannot be trusted: stuck, impossible or missing."""

from dataclasses import dataclass, field

from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.messages import about_missing, about_sensor
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.residuals import Moment
from pvedge.readings import OUTPUT_FIELDS

LIVELY_CHANGES = 30  # after this many, a sensor's usual pause between changes is known
USUAL_PAUSE_FADES_S = 2 * 86_400.0
NEVER_MOVED_S = 3 * 3600.0
SHORTEST_STUCK_S = 30.0
SLOW_STUCK_S = 1800.0  # for a voltage or a temperature, which may well hold still for a while
RECOVERY_S = 60.0
MISSING_S = 300.0


@dataclass(slots=True)
class Stillness:
    """How long a value has not changed, against how long this sensor's resolution and rate explain."""

    value: float | None = None
    since: float = 0.0
    seconds: float = 0.0
    usual_s: float = 0.0  # the longest recent pause
    refresh_s: float = 0.0  # the shortest recent time between changes: the sensor's own step
    changes: int = 0
    witness: float = 0.0  # another quantity, when the value last changed
    witness_moved: float = 0.0  # the most that it has moved since

    def update(self, value: float, witness: float, time: float, seconds: float, step: float) -> None:
        if value == self.value:
            self.seconds += seconds
            self.witness_moved = max(self.witness_moved, abs(witness - self.witness))
            return
        interval = self.seconds + seconds
        self.usual_s *= 1 - interval / USUAL_PAUSE_FADES_S
        if self.seconds > self.usual_s and not self.is_stuck(step):
            self.usual_s = self.seconds
        if interval < 1.02 * self.refresh_s or self.changes < 3:
            self.refresh_s = interval
        else:
            self.refresh_s *= 1.02
        if self.changes < LIVELY_CHANGES:
            self.changes += 1
        self.value, self.since, self.seconds = value, time, 0.0
        self.witness, self.witness_moved = witness, 0.0

    def is_suspect(self, step: float) -> bool:
        return self.changes >= LIVELY_CHANGES and self.seconds >= max(5.0, 2 * step, self.usual_s / 2)

    def is_stuck(self, step: float) -> bool:
        if self.seconds < SHORTEST_STUCK_S:
            return False
        if self.changes < LIVELY_CHANGES:
            return self.seconds > NEVER_MOVED_S and self.witness_moved > 0.2 * abs(self.witness)
        # A coarse sensor rests for long under a clear noon sky; then the witness is at rest too.
        margin = 4 if self.witness_moved > 0.1 * abs(self.witness) else 8
        return self.seconds >= margin * max(self.usual_s, 2 * step) and self.witness_moved > 0


@dataclass(slots=True)
class Sensors:
    irradiance: Stillness = field(default_factory=Stillness)
    current: Stillness = field(default_factory=Stillness)
    voltage: Stillness = field(default_factory=Stillness)
    module: Stillness = field(default_factory=Stillness)
    broken: Watch = field(default_factory=Watch)
    missing: Watch = field(default_factory=Watch)

    def module_is_stuck(self, temperature: float, lagged_sun: float, time: float, seconds: float) -> bool:
        """200 W/m² moves a module by 5 K. The air's temperature stands in, so this raises no event."""
        self.module.update(temperature, lagged_sun, time, seconds, 0.0)
        return self.module.seconds > SLOW_STUCK_S and self.module.witness_moved > 0.2

    def see_output(self, moment: Moment, measured: dict[str, float]) -> None:
        # A dead or limited string holds still for reasons of its own. Only its voltage shows a limit.
        error = moment.voltage_error
        is_free = error is not None and error < 0.03 and moment.power > 0.02 * moment.physics.rated_power
        if is_free and moment.has_current and not (moment.at_ceiling or moment.at_limit):
            self.current.update(measured["i_dc"], moment.sun, moment.time, moment.seconds, moment.step)
            self.voltage.update(measured["v_dc"], moment.sun, moment.time, moment.seconds, moment.step)
            return
        for name, stillness in (("i_dc", self.current), ("v_dc", self.voltage)):
            if measured.get(name) != stillness.value:
                stillness.seconds = 0.0

    @property
    def any_still(self) -> bool:
        return bool(self.irradiance.seconds or self.current.seconds or self.voltage.seconds)

    def is_suspect(self, step: float) -> bool:
        return self.irradiance.is_suspect(step) or self.current.is_suspect(step)

    def stuck(self, step: float) -> tuple[str, float] | None:
        """What is stuck, and since when."""
        if self.irradiance.is_stuck(step):
            return f"The irradiance is stuck at {self.irradiance.value:g} W/m²", self.irradiance.since
        if self.current.is_stuck(step):
            return f"The current is stuck at {self.current.value:g} A", self.current.since
        if (
            self.voltage.seconds > SLOW_STUCK_S
            and self.voltage.changes >= LIVELY_CHANGES
            and self.voltage.is_stuck(step)
        ):
            return f"The voltage is stuck at {self.voltage.value:g} V", self.voltage.since
        return None

    def report_broken(
        self,
        problem: str | None,
        seconds: float,
        step: float,
        ledger: Ledger,
        certain_since: float | None = None,
    ) -> None:
        watch = self.broken
        watch.vote(-1.0 if problem is None else 1.0, ledger.time, seconds)
        patience = max(RECOVERY_S, 2.9 * step)
        if watch.kind is None and problem is not None and (certain_since or watch.score >= 2 * patience):
            watch.since, watch.pending_wh = certain_since or watch.since, 0.0
            ledger.open(watch, "sensor", about_sensor(problem))
        elif watch.kind and watch.score >= patience:
            ledger.close(watch)

    def report_missing(self, what: str | None, seconds: float, step: float, ledger: Ledger) -> None:
        watch = self.missing
        watch.vote(-1.0 if what is None else 1.0, ledger.time, seconds)
        if watch.kind is None and what is not None and watch.score >= max(MISSING_S, 2.9 * step):
            ledger.open(watch, "no_data", about_missing(what))
        elif watch.kind and what is None:
            ledger.close(watch)

    def report_no_output(self, impossible: list[str], seconds: float, step: float, ledger: Ledger) -> None:
        if names := " and ".join(name for name in OUTPUT_FIELDS if name in impossible):
            self.report_broken(f"The value of {names} is impossible", seconds, step, ledger)
        else:
            self.report_missing("measurement of the output", seconds, step, ledger)

    def report_silence(self, since: float, ledger: Ledger) -> None:
        self.missing.since, self.missing.pending_wh = since, 0.0
        ledger.open(self.missing, "no_data", about_missing("reading"))
