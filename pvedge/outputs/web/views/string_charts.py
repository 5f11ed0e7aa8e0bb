"""What the report and the pages both show of a string: its output beside the expected, and its events."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from math import nan

import numpy as np
from markupsafe import Markup

from pvedge.incidents.incident import advice, gravity, title
from pvedge.language import tr
from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.web.drawing.axes import Axis, month_axis, time_axis
from pvedge.outputs.web.drawing.charts import Band, Bars, Line, Mark, chart
from pvedge.readings import Event
from pvedge.times import DAY_S


@dataclass(frozen=True)
class Curve:
    """A string's output over local time. NaN is a gap."""

    time: Array
    measured: Array
    expected: Array
    spread: Array  # from the expected value to either edge of the band


@dataclass(frozen=True)
class EventView:
    """An event as a page shows it, with local times."""

    event: Event
    start: float
    until: float  # its end, or the present

    @classmethod
    def of(cls, event: Event, now: float, zone: tzinfo | None) -> "EventView":
        until = max(now if event.end is None else event.end, event.raised)
        start, until = (formatting.local_time(time, event.utc_offset, zone) for time in (event.start, until))
        return cls(event, start, until)

    @property
    def key(self) -> tuple[str, str]:
        return self.event.site, self.event.string

    @property
    def is_fault(self) -> bool:
        return self.event.severity == "fault"

    @property
    def title(self) -> str:
        return title(self.event)

    @property
    def message(self) -> str:
        return advice(self.event)

    @property
    def when(self) -> str:
        return formatting.period(self.start, self.until, self.event.end is None)

    def mark(self, *, shaded: bool, link: str | None = None) -> Mark:
        """The incident's id is appended to `link`."""
        link = link and f"{link}{self.event.incident or self.event.id}"
        return Mark(self.start, self.until, self.event.severity, f"{self.title}, {self.when}", shaded, link)


def urgency(event: Event) -> tuple[bool, bool, int, float]:
    """Sorts open faults first, then by the gravity of the cause, and then by cost."""
    return event.severity != "fault", event.end is not None, -gravity(event), -event.lost_wh


def output_layers(curve: Curve) -> list[Line | Band]:
    spread = curve.spread if (curve.spread > 0).any() else curve.spread * nan
    return [
        Band(tr("healthy range"), curve.time, (curve.expected - spread).clip(0), curve.expected + spread),
        Line(tr("expected"), curve.time, curve.expected, "expected"),
        Line(tr("measured"), curve.time, curve.measured),
    ]


def output_chart(
    curve: Curve, unit: str, x: Axis, marks: Iterable[Mark], *, when: str = "", note: str = "", size: str = ""
) -> Markup:
    heading = f"{tr('Power') if unit == 'W' else tr('Current')} {when}".strip()
    return chart(heading, unit, x, output_layers(curve), marks=[*marks], note=note, size=size)


def bar_width(days: Array) -> float:
    return min(0.84, (days[-1] - days[0] + DAY_S) / DAY_S / 9) * DAY_S


def missing(balance: Balance) -> dict[str, tuple[str, Array]]:
    """The non-zero parts of the gap between made and expected energy, each with its label."""
    parts = {
        "faults": (tr("lost to faults"), balance.faults),
        "limits": (tr("held back"), balance.held_back),
        "snow": (tr("lost to snow"), balance.snow),
        "shade": (tr("lost to shade"), balance.shade),
    }
    return {name: part for name, part in parts.items() if part[1].sum() >= 0.5}


def energy_chart(
    balance: Balance,
    marks: Iterable[Mark] = (),
    *,
    span: tuple[float, float] | None = None,
    note: str = "",
    by_month: bool = False,
) -> Markup:
    """Bars of made and missing energy, stacked. `span` is the first and last day of the axis."""
    if not len(balance.days):
        return Markup()
    first, last = span or (balance.days[0], balance.days[-1])
    if by_month:
        x, middles, width = month_axis(first, last), (balance.days + 14.5) * DAY_S, 24.0 * DAY_S
    else:
        x, middles = time_axis(first * DAY_S, last * DAY_S, whole_days=True), (balance.days + 0.5) * DAY_S
        width = bar_width(np.array([first, last]) * DAY_S)
    layers, top = [Bars(tr("made"), middles, balance.made, "measured", width)], balance.made
    for name, (label, energy) in missing(balance).items():
        top = top + energy
        layers.insert(0, Bars(label, middles, top, f"cause-{name}", width))
    heading = tr("Energy each month") if by_month else tr("Energy each day")
    return chart(heading, "Wh", x, layers, marks=[*marks], note=note, size="medium stacked")
