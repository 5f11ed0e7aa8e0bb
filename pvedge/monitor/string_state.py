"""The part of a string's state that changes with each reading."""

from dataclasses import dataclass, field

from pvedge.models.inputs import InputFilter
from pvedge.monitor.clock import Clock
from pvedge.monitor.detect.alike import Alike
from pvedge.monitor.detect.change import Change
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.detect.sensors import Sensors
from pvedge.monitor.energy import Accounts
from pvedge.monitor.expect.light import Light
from pvedge.monitor.expect.sources import SourcesState
from pvedge.monitor.learn.learner import LearningState
from pvedge.monitor.meter import Meter
from pvedge.monitor.plausibility import Plausibility
from pvedge.monitor.sight import Sight


@dataclass(slots=True)
class StringState:
    events: OpenEvents
    clock: Clock = field(default_factory=Clock)
    last_measured: dict[str, float] = field(default_factory=dict)  # if its siblings may be behind
    plausibility: Plausibility = field(default_factory=Plausibility)
    meter: Meter = field(default_factory=Meter)
    inputs: InputFilter = field(default_factory=InputFilter)
    light: Light = field(default_factory=Light)
    sources: SourcesState = field(default_factory=SourcesState)
    sensors: Sensors = field(default_factory=Sensors)
    detector: Detector = field(default_factory=Detector)
    change: Change = field(default_factory=Change)
    alike: Alike = field(default_factory=Alike)
    sight: Sight = field(default_factory=Sight)
    review: Cusum = field(default_factory=Cusum)  # holds the review's event open
    learning: LearningState = field(default_factory=LearningState)
    accounts: Accounts = field(default_factory=Accounts)
    paused_until: float = 0.0  # Unix seconds; infinite for a pause with no end
    relearned: float = 0.0  # the time of the last reading before the owner last had it learned afresh
    relearn_is_due: bool = False
    books_all: bool = False  # false outputs too, while the journal of a release that did so is read again
