"""What the report and the live page both show of a string: its output beside the expected, and its events."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from math import nan

from markupsafe import Markup

from pvedge.causes import CAUSES
from pvedge.models.inputs import Array
from pvedge.outputs.web import formatting
from pvedge.outputs.web.axes import Axis, time_axis
from pvedge.outputs.web.charts import Band, Bars, Line, Mark, chart
from pvedge.outputs.web.curve import Curve
from pvedge.outputs.web.formatting import DAY_S
from pvedge.readings import Event
from pvedge.times import local_offset

QUANTITIES = {"W": "Power", "A": "Current"}


@dataclass(frozen=True)
class EventView:
    """An event as a page shows it, with local times."""

    event: Event
    start: float
    until: float  # its end, or the present

    @classmethod
    def of(cls, event: Event, now: float, zone: tzinfo | None) -> "EventView":
        until = max(now if event.end is None else event.end, event.raised)
        start, until = (time + local_offset(time, event.utc_offset, zone) for time in (event.start, until))
        return cls(event, start, until)

    @property
    def key(self) -> tuple[str, str]:
        return self.event.site, self.event.string

    @property
    def is_fault(self) -> bool:
        return self.event.severity == "fault"

    @property
    def title(self) -> str:
        return CAUSES[self.event.cause].title

    @property
    def message(self) -> str:
        """With today's advice, whichever release raised it."""
        return f"{self.event.finding} {CAUSES[self.event.cause].advice}"

    @property
    def when(self) -> str:
        return formatting.period(self.start, self.until, self.event.end is None)

    @property
    def cost(self) -> str:
        return formatting.cost(self.event.lost_wh, self.event.kind)

    def mark(self, *, shaded: bool, linked: bool = False) -> Mark:
        link = f"#event-{self.event.incident or self.event.id}" if linked else None
        return Mark(self.start, self.until, self.event.severity, f"{self.title}, {self.when}", shaded, link)


def urgency(event: Event) -> tuple[bool, bool, int, float]:
    """Sorts open faults first, then by the gravity of the cause, and then by cost."""
    return event.severity != "fault", event.end is not None, -CAUSES[event.cause].gravity, -event.lost_wh


def output_chart(
    curve: Curve, unit: str, x: Axis, marks: Iterable[Mark], *, when: str = "", note: str = "", size: str = ""
) -> Markup:
    spread = curve.spread if (curve.spread > 0).any() else curve.spread * nan
    layers: list[Line | Band] = [
        Band("healthy range", curve.time, (curve.expected - spread).clip(0), curve.expected + spread),
        Line("expected", curve.time, curve.expected, "expected"),
        Line("measured", curve.time, curve.measured),
    ]
    return chart(f"{QUANTITIES[unit]} {when}".strip(), unit, x, layers, marks=[*marks], note=note, size=size)


def bar_width(days: Array) -> float:
    return min(0.84, (days[-1] - days[0] + DAY_S) / DAY_S / 9) * DAY_S


def energy_chart(
    days: Array, made: Array, expected: Array, unit: str, marks: Iterable[Mark] = (), note: str = ""
) -> Markup:
    """`days` are local noons."""
    layers = [
        Bars("expected", days, expected, "expected", bar_width(days)),
        Bars("made", days, made, "measured", bar_width(days) * (0.6 if len(days) < 120 else 1)),
    ]
    title = "Energy each day" if unit == "W" else "Charge each day"
    x = time_axis(days[0], days[-1], whole_days=True)
    return chart(title, f"{unit}h", x, layers, marks=[*marks], note=note, size="medium")
