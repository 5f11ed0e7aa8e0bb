"""A string's power, voltage and current around an event, beside what was expected and a healthy sibling."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pvedge.language import tr
from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.drawing.axes import time_axis
from pvedge.outputs.web.drawing.charts import Line, Mark, chart
from pvedge.outputs.web.drawing.html import grid, table
from pvedge.outputs.web.views import sums
from pvedge.outputs.web.views.string_charts import Curve, EventView, energy_chart, output_layers
from pvedge.outputs.web.views.string_record import centred
from pvedge.readings import Key
from pvedge.storage.records import rows
from pvedge.storage.records.reader import Records
from pvedge.times import DAY_S, HOUR_S

POINTS = 300
LONG_S = 3 * DAY_S  # a longer event is drawn in detail only for this long, and otherwise by the day
COMPARED_S = 14 * DAY_S  # the longest time before and after an event that the table averages
SIBLINGS_TRIED = 10
TWILIGHT = 0.02  # below this share of the highest power, voltage is not drawn


@dataclass(frozen=True)
class Stretch:
    """A string's rows between two local times: readings where they were kept, and else intervals."""

    table: Array
    start: float
    end: float

    @classmethod
    def read(cls, records: Records, key: Key, start: float, end: float, offset: float) -> "Stretch":
        span = start - offset - 2 * HOUR_S, end - offset + HOUR_S  # the offset changes in spring and autumn
        readings = records.readings(key, *span)
        intervals = centred(records.intervals(key, *span), records.standing(key))
        if len(readings):  # leave out the intervals that readings cover
            times = intervals[:, rows.TIME]
            following = readings[np.searchsorted(readings[:, rows.TIME], times).clip(0, len(readings) - 1)]
            intervals = intervals[np.abs(following[:, rows.TIME] - times) > following[:, rows.SECONDS]]
        table = np.vstack([intervals, readings])
        table[:, rows.TIME] += table[:, rows.OFFSET]
        return cls(table, start, end).between(start, end)

    def between(self, start: float, end: float) -> "Stretch":
        times = self.table[:, rows.TIME]
        return Stretch(self.table[(times >= start) & (times <= end)], start, end)

    def values(self, unit: str) -> tuple[Array, Array]:
        """Measured and expected. A negative value stays negative."""
        if unit == "W":
            return rows.powers(self.table)
        name = {"V": "v_dc", "A": "i_dc"}[unit]
        return self.table[:, rows.COLUMN[name]], self.table[:, rows.COLUMN[f"{name}_expected"]]

    @property
    def units(self) -> list[str]:
        return [unit for unit in "WVA" if np.isfinite(self.values(unit)[0]).any()]

    def curve(self, unit: str) -> Curve:
        values = np.array(self.values(unit))
        if unit == "V":  # in twilight it falls to zero, which would flatten the rest of the chart
            power = np.nan_to_num(np.fmax(*map(abs, self.values("W"))))
            values[:, power < TWILIGHT * power.max(initial=0)] = np.nan
        table = sums.of_rows(self.table, *values)
        table[:, sums.SPREAD] *= unit != "V"  # the band is that of current and power
        return sums.curve(sums.merged(table, sums.step_for(self.end - self.start, POINTS)))

    def mean(self, unit: str) -> tuple[float, float]:
        """Measured and expected, over the rows with an expectation. If there are none, over daylight."""
        measured, expected = self.values(unit)
        weights = self.table[:, rows.SECONDS].clip(1e-3) * np.isfinite(measured)
        is_paired = np.isfinite(expected)
        weights *= is_paired if is_paired.any() else self.table[:, rows.STATE] != rows.STATES.index("night")
        if not (used := weights > 0).any():
            return np.nan, np.nan
        return tuple(np.average([measured[used], expected[used]], axis=1, weights=weights[used]))

    def over(self, other: "Stretch") -> float | None:
        """Its energy as a share of the other's, over the times that both have."""
        times, own = self.table[:, rows.TIME], self.values("W")[0]
        curve = other.curve("W")
        known = np.isfinite(curve.time)
        if not known.any():
            return None
        theirs = np.interp(times, curve.time[known], curve.measured[known])
        weights = self.table[:, rows.SECONDS] * np.isfinite(own + theirs)
        total = np.nansum(theirs * weights)
        return float(np.nansum(own * weights) / total) if total > 0 else None


def titles() -> dict[str, str]:
    return {"W": tr("Power"), "V": tr("Voltage"), "A": tr("Current")}


def healthy_sibling(records: Records, view: EventView, keys: Iterable[Key]) -> Key | None:
    """The first of `keys` at the event's site that was judged at the time, and had no fault."""
    event = view.event
    span = event.start - HOUR_S, event.start + view.until - view.start + HOUR_S
    for key in [key for key in keys if key[0] == event.site and key != view.key][:SIBLINGS_TRIED]:
        has_fault = any(it.severity == "fault" for it in records.events(key, *span))
        day = records.intervals(key, span[0] - DAY_S / 2, span[0] + DAY_S / 2)
        if not has_fault and (day[:, rows.STATE] == rows.STATES.index("ok")).any():
            return key
    return None


class Evidence:
    def __init__(
        self, records: Records, view: EventView, presentation: Presentation, sibling: Key | None = None
    ) -> None:
        self._records, self._view, self._presentation, self._sibling = records, view, presentation, sibling
        self._length = view.until - view.start
        step = records.standing(view.key).step_s or 0
        self._margin = max(300, 10 * step, 0.7 * min(self._length, LONG_S))

    def _read(self, key: Key, start: float, end: float) -> Stretch:
        return Stretch.read(self._records, key, start, end, self._view.start - self._view.event.start)

    def charts(self, most: int = 3) -> Markup:
        """Up to `most` of power, voltage and current. A long event also gets a chart of its days."""
        view, marks = self._view, [self._view.mark(shaded=True)]
        span = view.start - self._margin, min(view.until, view.start + LONG_S) + self._margin
        own = self._read(view.key, *span)
        other = self._read(self._sibling, *span) if self._sibling else None
        if view.event.end is None and len(own.table):
            own = own.between(span[0], min(span[1], max(view.until, own.table[:, rows.TIME].max())))
        if view.event.kind == "voltage_loss":  # a small one cannot be seen in the power
            most = max(most, 2)
        units = own.units[:most]
        charts = [self._chart(unit, own, other, marks, unit == units[0]) for unit in units]
        days = self._days(marks) if self._length > LONG_S or not charts else Markup()
        return days + Markup().join(charts[:1]) + (grid(*charts[1:]) if charts[1:] else Markup())

    def _chart(
        self, unit: str, own: Stretch, other: Stretch | None, marks: list[Mark], is_first: bool
    ) -> Markup:
        layers = output_layers(own.curve(unit))
        if other and self._sibling and unit in other.units:
            curve = other.between(own.start, own.end).curve(unit)
            layers.insert(1, Line(self._presentation.name(*self._sibling), curve.time, curve.measured, "c1"))
        x, size = time_axis(own.start, own.end), "medium" if is_first else "small"
        return chart(titles()[unit], unit, x, layers, marks=marks, size=size, from_zero=unit != "V")

    def _days(self, marks: list[Mark]) -> Markup:
        view = self._view
        period = (view.start - 2 * COMPARED_S) // DAY_S, (view.until + COMPARED_S) // DAY_S
        balance = Balance.read(self._records, view.key, period, self._presentation)
        return energy_chart(balance, marks) if balance.expected.any() else Markup()

    def table(self, events: Iterable[EventView]) -> Markup:
        """Means during the event, and before the first and after the last of the string's `events`."""
        view = self._view
        own_events = [it for it in events if it.key == view.key]
        first, last = min(it.start for it in own_events), max(it.until for it in own_events)
        is_open = any(it.event.end is None for it in own_events)
        side = max(self._margin, min(self._length, COMPARED_S), DAY_S * (self._length > 2 * HOUR_S))
        spans = {
            tr("before"): (first - side, first - 1),
            tr("during"): (max(view.start, view.until - 2 * COMPARED_S), view.until - 1),
        } | ({} if is_open else {tr("after"): (last, last + side)})
        own = [self._read(view.key, *span) for span in spans.values()]
        lines = []
        for unit in dict.fromkeys(unit for stretch in own for unit in stretch.units):
            measured, expected = zip(*(stretch.mean(unit) for stretch in own), strict=True)
            lines.append([titles()[unit], *(formatting.quantity(value, unit) for value in measured)])
            if np.isfinite(expected).any():
                cells = [tr("expected"), *(formatting.quantity(value, unit) for value in expected)]
                lines.append([Markup('<span class="soft">{}</span>').format(cell) for cell in cells])
        if self._sibling and any("W" in stretch.units for stretch in own):
            shares = (it.over(self._read(self._sibling, it.start, it.end)) for it in own)
            title = tr("Energy against {name}", name=self._presentation.name(*self._sibling))
            lines.append([title, *map(formatting.percent, shares)])
        return table([tr("means in daylight"), *spans], lines) if lines else Markup()
