"""A string's power, voltage and current around an event, beside what was expected and a healthy sibling."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pvedge.language import tr
from pvedge.models.inputs import DAY_S, Array
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.formatting import HOUR_S
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.drawing.axes import time_axis, with_gaps
from pvedge.outputs.web.drawing.charts import Line, Mark, chart
from pvedge.outputs.web.drawing.curve import Curve
from pvedge.outputs.web.drawing.html import grid, table
from pvedge.outputs.web.views import sums
from pvedge.outputs.web.views.string_charts import EventView, energy_chart, output_layers
from pvedge.outputs.web.views.string_record import centred
from pvedge.readings import Key
from pvedge.storage.records import rows
from pvedge.storage.records.reader import Records

POINTS = 300
LONG_S = 3 * DAY_S  # of a longer event, only the onset is drawn by the hour
COMPARED_S = 14 * DAY_S  # at most, on each side
SIBLINGS_TRIED = 10
TWILIGHT = 0.02  # of the most power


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
        if len(readings):
            after = np.searchsorted(readings[:, rows.TIME], intervals[:, rows.TIME]).clip(
                0, len(readings) - 1
            )
            distances = np.abs(readings[after, rows.TIME] - intervals[:, rows.TIME])
            intervals = intervals[distances > readings[after, rows.SECONDS]]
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
        times, seconds = self.table[:, rows.TIME], self.table[:, rows.SECONDS].clip(1e-3)
        places = np.unique(times // sums.step_for(self.end - self.start, POINTS), return_inverse=True)[1]

        def means(values: Array) -> Array:
            weights = np.bincount(places, seconds * np.isfinite(values))
            return np.bincount(places, seconds * np.nan_to_num(values)) / np.where(
                weights > 0, weights, np.nan
            )

        measured, expected = self.values(unit)
        if unit == "V":  # in twilight it falls to nothing, and would flatten the rest of the chart
            power = np.nan_to_num(np.fmax(*map(abs, self.values("W"))))
            measured, expected = np.where(
                power >= TWILIGHT * power.max(initial=0), [measured, expected], np.nan
            )
        spread = expected * np.nan_to_num(self.table[:, rows.BAND]) * (unit != "V")
        lengths = np.bincount(places, seconds)
        return Curve(
            *with_gaps(means(times), lengths[:-1] + lengths[1:], *map(means, (measured, expected, spread)))
        )

    def mean(self, unit: str) -> tuple[float, float]:
        """Measured and expected, in daylight. Both are of the same rows, if most have an expectation."""
        measured, expected = self.values(unit)
        weights = self.table[:, rows.SECONDS].clip(1e-3) * np.isfinite(measured)
        is_paired = np.isfinite(expected)
        weights *= is_paired if is_paired.any() else self.table[:, rows.STATE] != rows.STATES.index("night")
        if not weights.any():
            return np.nan, np.nan
        return np.average(np.nan_to_num(measured), weights=weights), np.average(
            expected[weights > 0], weights=weights[weights > 0]
        )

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
    """Of these strings, one of the same site that was judged then, and had no fault."""
    event = view.event
    span = event.start - HOUR_S, event.start + view.until - view.start + HOUR_S
    for key in [key for key in keys if key[0] == event.site and key != view.key][:SIBLINGS_TRIED]:
        is_struck = any(it.severity == "fault" for it in records.events(key, *span))
        day = records.intervals(key, span[0] - DAY_S / 2, span[0] + DAY_S / 2)
        if not is_struck and (day[:, rows.STATE] == rows.STATES.index("ok")).any():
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
        """Of so many quantities. A long event has a chart of its days too."""
        view, marks = self._view, [self._view.mark(shaded=True)]
        span = view.start - self._margin, min(view.until, view.start + LONG_S) + self._margin
        own = self._read(view.key, *span)
        other = self._read(self._sibling, *span) if self._sibling else None
        if view.event.end is None and len(own.table):
            own = own.between(span[0], min(span[1], max(view.until, own.table[:, rows.TIME].max())))
        units = own.units[: max(most, 2 * (view.event.kind == "voltage_loss"))]  # power hides a small one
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
        view, shown = self._view, self._presentation
        period = (view.start - 2 * COMPARED_S) // DAY_S, (view.until + COMPARED_S) // DAY_S
        balance = Balance.read(self._records, view.key, period, shown.zone, shown.answers)
        return energy_chart(balance, marks) if balance.expected.any() else Markup()

    def table(self, spells: Iterable[EventView]) -> Markup:
        """The means during the event, and before and after all the string's `spells` of the incident."""
        view = self._view
        own_spells = [it for it in spells if it.key == view.key]
        first, last = min(it.start for it in own_spells), max(it.until for it in own_spells)
        is_open = any(it.event.end is None for it in own_spells)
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
