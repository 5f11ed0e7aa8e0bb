"""What one save adds to a string's records."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor import Status
from pvedge.monitor.string import StringMonitor
from pvedge.readings import Event
from pvedge.storage.records.rows import INTERVAL_S, NO_DAYS, NO_ROWS, merged, merged_days

# The most that is held for each string while the disk cannot be written. Days are always kept.
UNSAVED_ROWS = 7 * 288
UNSAVED_EVENTS = 500


@dataclass(frozen=True)
class Standing:
    """The part of a string's state that cannot be rebuilt from its intervals."""

    last_time: float | None = None  # of its last live reading
    step_s: float | None = None
    utc_offset: int = 0
    energy_wh: float = 0.0  # the totals of its metrics, which count no imported history
    expected_wh: float = 0.0
    lost_wh: float = 0.0
    held_back_wh: float = 0.0
    paused_until: float = 0.0
    relearned: float = 0.0
    relearn_is_due: bool = False
    has_sensor: bool = False  # if not, a `poa_global` beside `ghi` was transposed from it
    model: str | None = None
    rated_w: float | None = None
    has_nameplate: bool = False

    @classmethod
    def of(cls, string: StringMonitor) -> "Standing":
        status = Status.of(string)
        return cls(
            status.last_time,
            status.step_s,
            status.utc_offset,
            status.energy_wh,
            status.expected_wh,
            status.lost_wh,
            status.held_back_wh,
            status.paused_until,
            string.state.relearned,
            string.state.relearn_is_due,
            string.has_sensor,
            status.model,
            status.rated_w,
            status.has_nameplate,
        )


@dataclass(frozen=True)
class Additions:
    """Intervals and days are merged with those that are stored, so each must be written exactly once."""

    standing: Standing
    intervals: Array = field(default_factory=lambda: NO_ROWS)
    days: Array = field(default_factory=lambda: NO_DAYS)
    readings: Array = field(default_factory=lambda: NO_ROWS)  # around faults, at their own step
    events: dict[str, Event] = field(default_factory=dict)
    position: int = 0  # in the journal, of the first reading that is not in the records with these
    sight: str = ""  # `Status.sight`, for a replay's summary

    def followed_by(self, *later: "Additions") -> "Additions":
        parts = self, *later
        events = {name: event for it in parts for name, event in it.events.items()}
        return replace(
            parts[-1],
            intervals=merged(np.vstack([it.intervals for it in parts]), INTERVAL_S)[-UNSAVED_ROWS:],
            days=merged_days(np.vstack([it.days for it in parts])),
            readings=np.vstack([it.readings for it in parts])[-UNSAVED_ROWS:],
            events=dict(list(events.items())[-UNSAVED_EVENTS:]),
        )
