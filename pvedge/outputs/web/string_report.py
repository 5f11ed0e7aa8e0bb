"""One string's part of the report."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pvedge.models.inputs import Array
from pvedge.outputs.web import formatting, sums
from pvedge.outputs.web.axes import time_axis, with_gaps
from pvedge.outputs.web.charts import Bars, Dots, Line, Mark, chart
from pvedge.outputs.web.formatting import DAY_S, HOUR_S
from pvedge.outputs.web.html import grid, table
from pvedge.outputs.web.months import FAULTS, LIMITS, Ledger
from pvedge.outputs.web.string_charts import EventView, bar_width, energy_chart, output_chart
from pvedge.outputs.web.string_record import StringRecord, as_sums, centred
from pvedge.storage.records.reader import Records
from pvedge.storage.records.rows import INTERVAL_S, SECONDS, TIME

CLOSE_UP_POINTS = 300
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
    records: Records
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

    def close_up(self, view: EventView) -> Markup:
        record = self.record
        margin = max(300, 10 * (record.standing.step_s or 0), 0.7 * (view.until - view.start))
        start, end = max(view.start - margin, record.first), min(view.until + margin, record.last)
        is_long = end - start > CLOSE_UP_POINTS * 2 * HOUR_S  # too long for the hours to show
        rows = sums.NONE if is_long else self._finest(start, end, view.start - view.event.start)
        if not len(rows):
            days = sums.between(record.days, start // DAY_S * DAY_S, (end // DAY_S + 1) * DAY_S)
            return (
                energy_chart(*daily_energy(days), record.unit, [view.mark(shaded=True)])
                if len(days)
                else Markup()
            )
        rows = sums.merged(rows, sums.step_for(end - start, CLOSE_UP_POINTS))
        x, marks = time_axis(start, end), [view.mark(shaded=True)]
        charts = output_chart(sums.curve(rows), record.unit, x, marks, size="medium")
        if view.event.kind == "voltage_loss":  # a small one is hard to see in the power
            pairs = (sums.VOLTAGE, sums.VOLTAGE_S), (sums.EXPECTED_VOLTAGE, sums.VOLTAGE_S)
            time, measured, expected = sums.means(rows, *pairs)
            lines = [Line("expected", time, expected, "expected"), Line("measured", time, measured)]
            charts += chart("Voltage", "V", x, lines, marks=marks, size="small", from_zero=False)
        return charts

    def _finest(self, start: float, end: float, offset: float) -> Array:
        """Between two local times: readings where they were kept, and else intervals."""
        span = start - offset - INTERVAL_S, end - offset + 1
        readings = self.records.readings(self.key, *span)
        intervals = centred(self.records.intervals(self.key, *span), self.record.standing)
        if len(readings):
            after = np.searchsorted(readings[:, TIME], intervals[:, TIME]).clip(0, len(readings) - 1)
            distances = np.abs(readings[after, TIME] - intervals[:, TIME])
            intervals = intervals[distances > readings[after, SECONDS]]
        return sums.between(as_sums(np.vstack([intervals, readings]), self.record.unit), start, end)

    def _output_chart(self) -> Markup:
        record = self.record
        if not len(record.curve):
            return Markup()
        curve = sums.curve(record.curve)
        is_cut = curve.time[0] > record.first + DAY_S
        x = time_axis(curve.time[0] if is_cut else record.first, record.last, scroll=True)
        notes = []
        if is_cut:
            notes.append(f"The last {formatting.duration(record.last - x.low)} only.")
        if record.curve_step > (record.standing.step_s or 0):
            notes.append(f"Each point is the mean of {formatting.duration(record.curve_step)}.")
        if x.pixels:
            notes.append("Scroll sideways, or pick a day in the next chart.")
        marks = [view.mark(shaded=view.is_fault, linked=True) for view in self.events]
        return output_chart(curve, record.unit, x, marks, note=" ".join(notes))

    def _performance_ratios(self) -> Array:
        rated = self.record.standing.rated_w if self.record.unit == "W" else None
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
        rated = formatting.quantity(self.record.standing.rated_w, "W")
        basis = (
            f"the nameplate's {rated}"
            if self.record.standing.has_nameplate
            else f"{rated} (learned; no nameplate)"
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
