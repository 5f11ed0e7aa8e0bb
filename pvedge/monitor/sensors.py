"""Finds inputs that cannot be trusted: stuck, impossible or missing."""

from dataclasses import dataclass, field

from pvedge.monitor.ledger import Ledger
from pvedge.monitor.messages import about_missing, about_sensor
from pvedge.monitor.watch import Watch

LIVELY_CHANGES = 30  # after this many, a sensor's usual pause between changes is known
USUAL_PAUSE_FADES_S = 2 * 86_400.0
NEVER_MOVED_S = 3 * 3600.0
IMPOSSIBLE_S = 60.0
MISSING_S = 300.0


@dataclass(slots=True)
class Stillness:
    """How long a value has not changed, against how long this sensor's resolution and rate explain."""

    value: float | None = None
    since: float = 0.0
    seconds: float = 0.0
    usual_s: float = 0.0
    changes: int = 0
    witness: float = 0.0  # another quantity, when the value last changed
    witness_moved: float = 0.0  # the most that it has moved since

    def update(self, value: float, witness: float, time: float, seconds: float, step: float) -> None:
        if value == self.value:
            self.seconds += seconds
            self.witness_moved = max(self.witness_moved, abs(witness - self.witness))
            return
        if not self.is_stuck(step):
            self.usual_s = max(
                self.usual_s * (1 - (self.seconds + seconds) / USUAL_PAUSE_FADES_S), self.seconds
            )
        self.changes = min(self.changes + 1, LIVELY_CHANGES)
        self.value, self.since, self.seconds = value, time, 0.0
        self.witness, self.witness_moved = witness, 0.0

    def is_suspect(self, step: float) -> bool:
        return (
            self.seconds >= max(5.0, 2 * step)
            and self.changes >= LIVELY_CHANGES
            and self.seconds > self.usual_s / 2
        )

    def is_stuck(self, step: float) -> bool:
        if self.seconds < 30.0:
            return False
        if self.changes < LIVELY_CHANGES:
            return self.seconds > NEVER_MOVED_S and self.witness_moved > 0.2 * abs(self.witness)
        # A coarse sensor rests for long under a clear noon sky; then the witness is at rest too.
        margin = 4 if self.witness_moved > 0.1 * abs(self.witness) else 8
        return self.seconds >= margin * max(self.usual_s, 2 * step) and self.witness_moved > 0


@dataclass(slots=True)
class Sensors:
    irradiance: Stillness = field(default_factory=Stillness)
    output: Stillness = field(default_factory=Stillness)
    module: Stillness = field(default_factory=Stillness)
    broken: Watch = field(default_factory=Watch)
    missing: Watch = field(default_factory=Watch)

    def module_is_stuck(self, temperature: float, lagged_sun: float, time: float, seconds: float) -> bool:
        """200 W/m² moves a module by 5 K. The air's temperature stands in, so this raises no event."""
        self.module.update(temperature, lagged_sun, time, seconds, 0.0)
        return self.module.seconds > 1800 and self.module.witness_moved > 0.2

    def stuck(self, step: float) -> tuple[str, float] | None:
        """What is stuck, and since when."""
        if self.irradiance.is_stuck(step):
            return f"The irradiance is stuck at {self.irradiance.value:g} W/m²", self.irradiance.since
        if self.output.is_stuck(step):
            return "Voltage and current are stuck while the light changes", self.output.since
        return None

    def report_broken(
        self, problem: str | None, since: float | None, seconds: float, step: float, ledger: Ledger
    ) -> None:
        """`since` is given for a problem that is already certain."""
        watch = self.broken
        if problem is None and watch.quiet:
            return
        watch.vote(-1.0 if problem is None else 1.0, ledger.time, seconds)
        patience = max(IMPOSSIBLE_S, 2.9 * step)
        if watch.kind is None and problem is not None and (since is not None or watch.score >= 2 * patience):
            watch.since, watch.pending_wh = since or watch.since, 0.0
            ledger.open(watch, "sensor", about_sensor(problem))
        elif watch.kind and watch.score >= patience:
            ledger.close(watch)

    def report_missing(self, what: str | None, seconds: float, step: float, ledger: Ledger) -> None:
        watch = self.missing
        if what is None and watch.quiet:
            return
        watch.vote(-1.0 if what is None else 1.0, ledger.time, seconds)
        if watch.kind is None and what is not None and watch.score >= max(MISSING_S, 2.9 * step):
            ledger.open(watch, "no_data", about_missing(what))
        elif watch.kind and what is None:
            ledger.close(watch)
