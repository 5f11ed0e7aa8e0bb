"""One string's part of the report."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pvedge.language import tr
from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.web.drawing.axes import time_axis, with_gaps
from pvedge.outputs.web.drawing.charts import Bars, Dots, Line, Mark, chart
from pvedge.outputs.web.drawing.html import grid, table
from pvedge.outputs.web.views import sums
from pvedge.outputs.web.views.months import DailyYields
from pvedge.outputs.web.views.string_charts import EventView, bar_width, energy_chart, missing, output_chart
from pvedge.outputs.web.views.string_record import StringRecord
from pvedge.times import DAY_S, HOUR_S

MIN_SUN_S = 0.1 * HOUR_S  # of full sun in a day; with less, the inverter's start dominates the ratio
DOTTED_DAYS = 40
HOURLY_UP_TO_S = 3 * DAY_S
ANCHOR = "#event-"


@dataclass(frozen=True)
class StringReport:
    key: tuple[str, str]
    name: str
    record: StringRecord
    events: list[EventView]
    faults: int
    balance: Balance  # of the same days as the record and the yields
    yields: DailyYields

    @property
    def made(self) -> str:
        made = self.balance.made if self.record.unit == "W" else self.yields.made
        return formatting.quantity(made.sum(), f"{self.record.unit}h")

    @property
    def lost_wh(self) -> float:
        return float(self.balance.total.faults)

    @property
    def has_expectation(self) -> bool:
        return bool(self.record.days[:, sums.PAIRED_EXPECTED].any())

    @property
    def fault_marks(self) -> list[Mark]:
        return [view.mark(shaded=False, link=ANCHOR) for view in self.events if view.is_fault]

    def charts(self) -> Markup:
        record, balance = self.record, self.balance
        noons, ratios = (self.yields.days + 0.5) * DAY_S, self._performance_ratios()
        if record.unit == "W":
            parts = missing(balance).values()
            energies = [(tr("made"), balance.made), *parts, (tr("expected"), balance.expected)]
            daily = energy_chart(balance, self.fault_marks)
        else:
            energies, x = [(tr("made"), self.yields.made)], time_axis(noons[0], noons[-1], whole_days=True)
            bars = Bars(tr("made"), noons, self.yields.made, "measured", bar_width(noons))
            daily = chart(tr("Charge each day"), "Ah", x, [bars], marks=self.fault_marks, size="medium")
        columns = {tr("day"): [formatting.date(noon) for noon in noons]}
        for title, values in energies:
            columns[title] = [formatting.quantity(value, f"{record.unit}h") for value in values]
        if np.isfinite(ratios).any():
            columns[tr("performance ratio")] = [formatting.quantity(value, "%") for value in ratios]
        return (
            self._output_chart()
            + daily
            + grid(self._ratio_chart(noons, ratios), self._error_chart(noons, _errors(record.days)))
            + Markup('<details class="numbers"><summary>{}</summary>{}</details>').format(
                tr("The days as a table"), table(list(columns), zip(*columns.values(), strict=True))
            )
        )

    def _output_chart(self) -> Markup:
        record = self.record
        if not len(record.curve):
            return Markup()
        curve = sums.curve(record.curve)
        is_cut = curve.time[0] > record.first + DAY_S
        x = time_axis(curve.time[0] if is_cut else record.first, record.last, scroll=True)
        notes = []
        if is_cut:
            notes.append(tr("The last {length} only.", length=formatting.duration(record.last - x.low)))
        if record.curve_step > (record.standing.step_s or 0):
            step = formatting.duration(record.curve_step)
            notes.append(tr("Each point is the mean of {length}.", length=step))
        if x.pixels:
            notes.append(tr("Scroll sideways, or pick a day in the next chart."))
        marks = [view.mark(shaded=view.is_fault, link=ANCHOR) for view in self.events]
        return output_chart(curve, record.unit, x, marks, note=" ".join(notes))

    def _performance_ratios(self) -> Array:
        rated = self.record.standing.rated_w if self.record.unit == "W" else None
        per_sun = sums.ratio(self.record.days, sums.SUNLIT_MEASURED, sums.SUN, MIN_SUN_S)
        return 100 * per_sun / (rated or np.nan)

    def _ratio_chart(self, noons: Array, ratios: Array) -> Markup:
        if not np.isfinite(ratios).any():
            return Markup()
        rated = formatting.quantity(self.record.standing.rated_w, "W")
        if self.record.standing.has_nameplate:
            note = tr(
                "Energy made, over what the nameplate's {power} would make of the same light.", power=rated
            )
        else:
            note = tr(
                "Energy made, over what {power} (learned; no nameplate) would make of the same light.",
                power=rated,
            )
        return _daily_line(tr("Performance ratio"), noons, ratios, note)

    def _error_chart(self, noons: Array, errors: Array) -> Markup:
        if not np.isfinite(errors).any():
            return Markup()
        record, title = self.record, tr("The model's error")
        note = tr("How far expected was from measured, on average, while all was well.")
        if record.last - record.first > HOURLY_UP_TO_S:
            return _daily_line(title, noons, errors, note)
        hours = sums.merged(record.curve, HOUR_S)
        time, hourly = with_gaps(sums.times(hours), 2 * HOUR_S, _errors(hours))
        line = Line(title, time, hourly)
        return chart(title, "%", time_axis(record.first, record.last), [line], note=note, size="small")


def _errors(rows: Array) -> Array:
    """The model's mean error in percent. NaN where under a fifth of the expected energy was healthy."""
    least = rows[:, sums.PAIRED_EXPECTED] / 5
    return 100 * sums.ratio(rows, sums.HEALTHY_ERROR, sums.HEALTHY_EXPECTED, least)


def _daily_line(title: str, noons: Array, percents: Array, note: str) -> Markup:
    time, percents = with_gaps(noons, DAY_S, percents)
    layers = [Line(title, time, percents)]
    if np.isfinite(percents).sum() <= DOTTED_DAYS:  # a line alone does not show an isolated day
        layers.append(Dots(title, time, percents))
    x = time_axis(noons[0], noons[-1], whole_days=True)
    return chart(title, "%", x, layers, note=note, size="small")
