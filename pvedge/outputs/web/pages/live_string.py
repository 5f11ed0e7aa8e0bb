"""One string on the live page: its state in words, and its charts."""

import shlex
import time
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from math import isinf, isnan
from urllib.parse import urlencode

import numpy as np
from markupsafe import Markup

from pvedge.language import tr, translatable
from pvedge.models.inputs import Array
from pvedge.monitor import Status
from pvedge.outputs import formatting
from pvedge.outputs.string_metrics import is_live, is_paused
from pvedge.outputs.web.drawing.axes import time_axis, with_gaps
from pvedge.outputs.web.pages.page_data import StringHistory
from pvedge.outputs.web.pages.trace import DAY_STEP_S, FINE_STEP_S, POINT, output_of
from pvedge.outputs.web.views.string_charts import Curve, EventView, output_chart, urgency
from pvedge.storage.records import rows
from pvedge.times import DAY_S, HOUR_S, local_offset

# The worst first.
STATES = {
    "fault": translatable("Fault"),
    "no_data": translatable("No data"),
    "paused": translatable("Paused"),
    "notice": translatable("Notice"),
    "silent": translatable("Silent"),
    "learning": translatable("Learning"),
    "limited": translatable("Limited"),
    "ok": translatable("OK"),
    "night": translatable("Night"),
}


@dataclass(frozen=True)
class LiveString:
    status: Status
    silent_s: float
    name: str
    zone: tzinfo | None
    is_alone: bool  # on its site

    @property
    def key(self) -> tuple[str, str]:
        return self.status.site, self.status.string

    @property
    def link(self) -> str:
        return "./?" + urlencode({"site": self.status.site, "string": self.status.string})

    @cached_property
    def is_live(self) -> bool:
        return is_live(self.status, self.silent_s)

    @cached_property
    def state(self) -> str:
        status = self.status
        states = {"no_data" if event.kind == "no_data" else event.severity for event in status.open_events}
        states.add(status.sample.state if status.sample and self.is_live else "silent")
        if status.blind_for not in (None, "polar_night"):
            states.add("no_data")
        if self.is_paused:
            states = states - {"no_data"} | {"paused"}
        return next(state for state in STATES if state in states)

    @property
    def is_paused(self) -> bool:
        return is_paused(self.status, self.silent_s)

    @property
    def pause(self) -> str:
        """How long it is paused, or empty if it is not."""
        until = self.status.paused_until
        if not self.is_paused:
            return ""
        if isinf(until):
            return tr("until resumed")
        local = formatting.local_time(until, self.status.utc_offset, self.zone)
        return tr("until {time}", time=formatting.moment(local))

    @property
    def resume_command(self) -> str:
        return shlex.join(["pvedge", "resume", self.status.site])

    @property
    def large_losses_only(self) -> bool:
        """With no irradiance, sibling or neighbour, it is compared only with its own clear days."""
        return self.is_alone and self.status.model == "clear_sky" and not self.status.neighbours

    @property
    def now(self) -> float:
        """The present by the string's own clock, which differs from ours in a backlog or a simulation."""
        if self.status.last_time is None:  # known only from a replay so far
            return time.time()
        return self.status.last_time + (0.0 if self.is_live else self.silent_s)

    @cached_property
    def offset(self) -> int:
        return local_offset(self.now, self.status.utc_offset, self.zone)

    @property
    def last_heard(self) -> str:
        last = self.status.last_time
        return tr("not yet") if last is None else formatting.moment(last + self.offset)

    @cached_property
    def output(self) -> tuple[float | None, float | None, str]:
        """Measured, expected and their unit, at present."""
        sample = self.status.sample
        measured, expected, unit = output_of(sample.values if sample and self.is_live else {}, "A")
        return None if isnan(measured) else measured, None if isnan(expected) else expected, unit

    @cached_property
    def open_events(self) -> list[EventView]:
        return [EventView.of(it, self.now, self.zone) for it in sorted(self.status.open_events, key=urgency)]

    def day_chart(self, past: StringHistory, ended: list[EventView], size: str = "") -> Markup:
        """The records fill the time before the daemon's start."""
        points = _unpack(past.day)
        steps = np.full(len(points), max(DAY_STEP_S, self.status.step_s or 0))
        stored = past.intervals[past.intervals[:, rows.TIME] + DAY_STEP_S <= points[:, 0].min(initial=np.inf)]
        points = np.vstack([_as_points(stored, past.unit), points])
        steps = np.append(stored[:, rows.SECONDS].clip(DAY_STEP_S), steps)
        recent = points[:, 0] >= self.now - DAY_S
        if recent.sum() < 4 and size:  # a card has only this chart, and a new string has too few means
            return self.minutes_chart(past, ended, size)
        return self._chart(points[recent], steps[recent], past.unit, ended, size)

    def minutes_chart(self, past: StringHistory, ended: list[EventView], size: str = "medium") -> Markup:
        points, step = _unpack(past.fine), max(2 * FINE_STEP_S, self.status.step_s or 0)
        points = points[points[:, 0] >= self.now - len(points) * step - HOUR_S]
        return self._chart(points, np.full(len(points), step), past.unit, ended, size)

    def _chart(self, points: Array, steps: Array, unit: str, ended: list[EventView], size: str) -> Markup:
        if not np.isfinite(points[:, 1:3]).any():
            return Markup()
        curve = Curve(*with_gaps(points[:, 0] + self.offset, 2.5 * steps[:-1], *points[:, 1:].T))
        x = time_axis(min(points[0, 0], self.now - 60) + self.offset, self.now + self.offset)
        link = None if size else "incident?id="
        marks = [view.mark(shaded=view.is_fault, link=link) for view in ended + self.open_events]
        when = tr("in the last {length}", length=formatting.duration(x.high - x.low))
        return output_chart(curve, unit, x, marks, when=when, size=size)


def _unpack(points: bytes) -> Array:
    return np.array([*POINT.iter_unpack(points)], float).reshape(-1, 4)


def _as_points(intervals: Array, unit: str) -> Array:
    """Recorded intervals in the columns of a trace's `POINT`."""
    currents = intervals[:, [rows.COLUMN["i_dc"], rows.COLUMN["i_dc_expected"]]].T
    measured, expected = rows.powers(intervals) if unit == "W" else currents
    spread = expected * np.nan_to_num(intervals[:, rows.BAND])
    return np.column_stack([intervals[:, rows.TIME], measured, expected, spread])
