"""One string's part of the report."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pvedge.models.inputs import Array
from pvedge.monitor import Status
from pvedge.outputs.web import formatting, sums
from pvedge.outputs.web.axes import time_axis, with_gaps
from pvedge.outputs.web.charts import Bars, Dots, Line, Mark, chart
from pvedge.outputs.web.formatting import DAY_S, HOUR_S
from pvedge.outputs.web.html import grid, table
from pvedge.outputs.web.months import FAULTS, LIMITS, Ledger
from pvedge.outputs.web.recording import CLOSE_UP_POINTS, CloseUp, StringRecord
from pvedge.outputs.web.string_charts import EventView, bar_width, energy_chart, output_chart

COMPARABLE_SHARE = 0.5  # of a day's energy must have an expectation, for the day to have one
MIN_SUN_S = 0.1 * HOUR_S  # of full sun; a ratio of less is mostly the inverter's start
DOTTED_DAYS = 40
HOURLY_UP_TO_S = 3 * DAY_S


def daily_energy(days: Array) -> tuple[Array, Array, Array]:
    """Each day's noon, and the watt-hours made and expected."""
    made = np.where(days[:, sums.MEASURED_S] > 0, days[:, sums.MEASURED], np.nan)
    compared, expected = days[:, sums.PAIRED_MEASURED], days[:, sums.PAIRED_EXPECTED]
    # What had no expectation counts in both, so that their difference stays true.
    expected = np.where(
        (compared >= COMPARABLE_SHARE * made) & (expected > 0), expected + made - compared, np.nan
    )
    return (sums.times(days) // DAY_S + 0.5) * DAY_S, made / HOUR_S, expected / HOUR_S


@dataclass(frozen=True)
class StringReport:
    key: tuple[str, str]
    name: str
    record: StringRecord
    status: Status
    events: list[EventView]
    faults: int
    ledger: Ledger

    @property
    def made(self) -> str:
        return formatting.quantity(self.record.days[:, sums.MEASURED].sum() / HOUR_S, f"{self.record.unit}h")

    @property
    def has_expectation(self) -> bool:
        return bool(self.record.days[:, sums.PAIRED_EXPECTED].any())

    @property
    def fault_marks(self) -> list[Mark]:
        return [view.mark(shaded=False, linked=True) for view in self.events if view.is_fault]

    def charts(self) -> Markup:
        record = self.record
        noons, made, expected = daily_energy(record.days)
        lost, held_back = self.ledger.energy[:, [FAULTS, LIMITS]].T
        ratios = self._performance_ratios()
        errors = _errors(record.days)
        small = [
            self._loss_chart(noons, lost),
            self._ratio_chart(noons, ratios),
            self._error_chart(noons, errors),
        ]
        columns = {
            "made": [_cell(value, f"{record.unit}h") for value in made],
            "expected": [_cell(value, f"{record.unit}h") for value in expected],
            "lost to faults": [_cell(value, "Wh") for value in lost] if record.unit == "W" else [],
            "held back": [_cell(value, "Wh") for value in held_back] if held_back.any() else [],
            "performance ratio": [_cell(value, "%") for value in ratios] if np.isfinite(ratios).any() else [],
        }
        columns = {"day": [formatting.date(noon) for noon in noons]} | {k: v for k, v in columns.items() if v}
        return (
            self._output_chart()
            + energy_chart(noons, made, expected, record.unit, self.fault_marks)
            + grid(*small)
            + Markup('<details class="numbers"><summary>The days as a table</summary>{}</details>').format(
                table(list(columns), zip(*columns.values(), strict=True))
            )
        )

    def close_up(self, close_up: CloseUp) -> Markup:
        record, view, (start, end) = self.record, close_up.view, close_up.window
        if end - start > CLOSE_UP_POINTS * 2 * HOUR_S:  # too long for the hours to show
            days = sums.between(record.days, start, end)
            return energy_chart(*daily_energy(days), record.unit, [view.mark(shaded=True)])
        fine_from = sums.times(close_up.rows).min(initial=end)  # the margin may reach further back than that
        older = sums.between(record.curve, start, fine_from - record.curve_step / 2)
        start, end = max(start, min(fine_from, sums.times(record.curve)[0])), min(end, record.last)
        rows = sums.between(np.vstack([older, close_up.rows]), start, end)
        rows = sums.merged(rows, sums.step_for(end - start, CLOSE_UP_POINTS))
        x, marks = time_axis(start, end), [view.mark(shaded=True)]
        charts = output_chart(sums.curve(rows), record.unit, x, marks, size="medium")
        if view.event.kind == "voltage_loss":  # a small one is hard to see in the power
            pairs = (sums.VOLTAGE, sums.VOLTAGE_S), (sums.EXPECTED_VOLTAGE, sums.VOLTAGE_S)
            time, measured, expected = sums.means(rows, *pairs)
            lines = [Line("expected", time, expected, "expected"), Line("measured", time, measured)]
            charts += chart("Voltage", "V", x, lines, marks=marks, size="small", from_zero=False)
        return charts

    def _output_chart(self) -> Markup:
        record = self.record
        curve = sums.curve(record.curve)
        is_cut = curve.time[0] > record.first + DAY_S
        x = time_axis(curve.time[0] if is_cut else record.first, record.last, scroll=True)
        notes = []
        if is_cut:
            notes.append(
                f"The last {formatting.duration(record.last - x.low)} only, to keep this file small."
            )
        if record.curve_step > (record.clock.step or 0):
            notes.append(f"Each point is the mean of {formatting.duration(record.curve_step)}.")
        if x.pixels:
            notes.append("Scroll sideways, or pick a day in the next chart.")
        marks = [view.mark(shaded=view.is_fault, linked=True) for view in self.events]
        return output_chart(curve, record.unit, x, marks, note=" ".join(notes))

    def _performance_ratios(self) -> Array:
        rated = self.status.rated_w if self.record.unit == "W" else None
        return (
            100 * sums.ratio(self.record.days, sums.SUNLIT_MEASURED, sums.SUN, MIN_SUN_S) / (rated or np.nan)
        )

    def _loss_chart(self, noons: Array, lost: Array) -> Markup:
        if not (lost > 0).any():
            return Markup()
        bars = Bars("lost", noons, lost, "lost", bar_width(noons))
        x = time_axis(noons[0], noons[-1], whole_days=True)
        return chart("Lost to faults", "Wh", x, [bars], size="small")

    def _ratio_chart(self, noons: Array, ratios: Array) -> Markup:
        if not np.isfinite(ratios).any():
            return Markup()
        rated = formatting.quantity(self.status.rated_w, "W")
        basis = (
            f"the nameplate's {rated}" if self.status.has_nameplate else f"{rated} (learned; no nameplate)"
        )
        note = f"Energy made, over what {basis} would make of the same light."
        return _daily_line("Performance ratio", noons, ratios, note)

    def _error_chart(self, noons: Array, errors: Array) -> Markup:
        if not np.isfinite(errors).any():
            return Markup()
        title, note = (
            "The model's error",
            "How far expected was from measured, on average, while all was well.",
        )
        record = self.record
        if record.last - record.first > HOURLY_UP_TO_S:
            return _daily_line(title, noons, errors, note)
        hours = sums.merged(record.curve, HOUR_S)
        hourly = _errors(hours)
        time, hourly = with_gaps(sums.times(hours), 2 * HOUR_S, hourly)
        line = Line("error", time, hourly)
        return chart(title, "%", time_axis(record.first, record.last), [line], note=note, size="small")


def _errors(rows: Array) -> Array:
    """In percent, and none for a time with too few healthy readings."""
    return 100 * sums.ratio(
        rows, sums.HEALTHY_ERROR, sums.HEALTHY_EXPECTED, rows[:, sums.PAIRED_EXPECTED] / 5
    )


def _daily_line(title: str, noons: Array, percents: Array, note: str) -> Markup:
    time, percents = with_gaps(noons, DAY_S, percents)
    layers = [Line(title.lower(), time, percents)]
    if np.isfinite(percents).sum() <= DOTTED_DAYS:  # a line alone does not show an isolated day
        layers.append(Dots(title.lower(), time, percents))
    x = time_axis(noons[0], noons[-1], whole_days=True)
    return chart(title, "%", x, layers, note=note, size="small")


def _cell(value: float, unit: str) -> str:
    return formatting.quantity(value if np.isfinite(value) else None, unit)
