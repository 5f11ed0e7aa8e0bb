"""The part of a string's state that changes with each reading."""

from dataclasses import dataclass, field

from pvedge.models.inputs import InputFilter
from pvedge.monitor.clock import Clock
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.detect.light import Light
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.sensorless_state import SensorlessState
from pvedge.monitor.detect.sensors import Sensors
from pvedge.monitor.energy import Accounts
from pvedge.monitor.learn.reference import Reference
from pvedge.monitor.learn.schedule import Schedule


@dataclass(slots=True)
class Live:
    ledger: Ledger
    clock: Clock = field(default_factory=Clock)
    inputs: InputFilter = field(default_factory=InputFilter)
    network_state: list[float] = field(default_factory=list)
    light: Light = field(default_factory=Light)
    sensors: Sensors = field(default_factory=Sensors)
    detector: Detector = field(default_factory=Detector)
    reference: Reference = field(default_factory=Reference)
    schedule: Schedule = field(default_factory=Schedule)
    accounts: Accounts = field(default_factory=Accounts)
    generation: int = 0  # how often the string has started to learn afresh
    owner_relearned: bool = False  # the owner's word outranks the nameplate
    outgrown_s: float = 0.0  # of daylight with far more output than the model allows
    oversized: float = 0.0  # the last value that was too large for this string
    over_ceiling_s: float = 0.0
    sensorless: SensorlessState | None = None  # while the string has never had an irradiance
