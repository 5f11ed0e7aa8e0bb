"""The comparison as one self-contained page."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.web.drawing.axes import number_axis, time_axis, with_gaps
from pvedge.outputs.web.drawing.charts import Dots, Line, chart, ranking
from pvedge.outputs.web.drawing.html import grid, page, paragraph, section
from pvedge.studies.comparison.tables import KEY, LOOPS, QUANTITIES, tables
from pvedge.studies.comparison.trial import Entry, Trial
from pvedge.times import DAY_S

MAX_POINTS = 1200  # in a line or a scatter plot
MAX_MODELS = 6  # in a chart


def comparison_page(name: str, trials: list[Trial], notes: list[str]) -> str:
    parts = [paragraph(note) for note in [*notes, KEY]]
    for trial in trials:
        parts.append(section(trial.title, paragraph(trial.split)))
        for field in trial.fields:
            for open_loop, figures in zip(LOOPS, tables(trial, field), strict=False):
                parts += [figures.html(), *_plots(trial, trial.in_loop(open_loop), field)]
    return page(f"Models compared on {name}", *parts)


def _plots(trial: Trial, entries: list[Entry], field: str) -> Iterator[Markup]:
    if len(entries) < 2:
        return
    unit, measured = QUANTITIES[field][1], trial.test.columns[field]
    time = trial.test.time + trial.test.utc_offset
    rmse = {entry.name: trial.errors(entry, field).rmse for entry in entries}
    first, *others = entries
    shown = [first, *sorted(others, key=lambda entry: rmse[entry.name])][:MAX_MODELS]
    lines = [(entry.name, entry.predicted[field], f"c{n}") for n, entry in enumerate(shown, 1)]

    days, day = np.unique(time // DAY_S, return_inverse=True)
    noons, counts = (days + 0.5) * DAY_S, np.bincount(day)
    daily = [
        Line(name, noons, np.sqrt(np.bincount(day, (predicted - measured) ** 2) / counts), style)
        for name, predicted, style in lines
    ]
    by_day = [chart("RMSE of each day", unit, time_axis(noons[0], noons[-1], whole_days=True), daily)]
    yield grid(ranking("RMSE", unit, rmse), *by_day[: len(days) > 1])

    changes = np.abs(np.diff(trial.test.inputs.sun, prepend=0))
    rows = _thinned(np.flatnonzero(day == np.bincount(day, changes).argmax()))
    start, end = time[rows[0]], time[rows[-1]]
    longest_step = 3 * max(trial.test.step_s, (end - start) / MAX_POINTS)
    layers = []
    for name, values, style in [("measured", measured, "measured"), *lines[:3]]:
        x, y = with_gaps(time[rows], longest_step, values[rows])
        layers.append(Line(name, x, y, style))
    yield chart(
        f"The day of most changeable light, {formatting.day(start)}", unit, time_axis(start, end), layers
    )

    rows = _thinned(np.arange(len(time)))
    axis = number_axis(min(0.0, measured.min()), measured.max(), f"measured, {unit}")
    clouds = [Dots(name, measured[rows], (values - measured)[rows], style) for name, values, style in lines]
    yield grid(*(chart(f"Error of {cloud.label}", unit, axis, [cloud], size="small") for cloud in clouds[:2]))


def _thinned(rows: Array) -> Array:
    return rows[:: 1 + len(rows) // MAX_POINTS]
