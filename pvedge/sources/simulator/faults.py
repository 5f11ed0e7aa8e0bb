"""The faults that can be injected into the simulated plant."""

import math
from dataclasses import dataclass

# Each kind with its default size.
FAULT_SIZES = {
    "outage": 0.0,  # an open circuit; it has no size
    "shorted_modules": 1.0,  # modules; a third is one bypass diode
    "series_resistance": 4.0,  # Ω added to the string
    "covered": 0.3,  # share of the current lost
    "creep": 0.003,  # share of the current lost for each day since the start
    "snow": 0.97,  # share of the light blocked; the air freezes and the sensor stays clear
    "shadow": 0.7,  # share of the direct light lost from 15:00 to 16:30, solar time, every day
    "curtailment": 0.3,  # the inverter's limit as a share of the array's rated power
    "shaded_sensor": 0.9,  # share of the direct light that the irradiance sensor loses
    "stuck_sensor": 0.0,  # `field` repeats its value at the start
    "dropout": 0.0,  # no readings are sent
}
_MAX_SIZE = {"shorted_modules": math.inf, "series_resistance": math.inf}


@dataclass(frozen=True)
class Fault:
    kind: str
    start_h: float  # hours since the simulation's start
    hours: float = math.inf
    size: float | None = None
    field: str = "poa_global"

    def __post_init__(self) -> None:
        if self.kind not in FAULT_SIZES:
            raise ValueError(f"no fault is called {self.kind!r}; there are: {', '.join(FAULT_SIZES)}")
        if not (self.hours > 0 and math.isfinite(self.start_h)):
            raise ValueError("a fault needs a start and a duration above zero")
        largest = _MAX_SIZE.get(self.kind, 1)
        if not 0 <= self.amount <= largest:
            raise ValueError(f"the size of {self.kind} must be from 0 to {largest}")

    @property
    def amount(self) -> float:
        return FAULT_SIZES[self.kind] if self.size is None else self.size
