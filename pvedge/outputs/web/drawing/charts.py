"""Charts as plain SVG, which stretch to any width and need no script."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.web.drawing.axes import Axis, number_axis
from pvedge.outputs.web.drawing.html import render

HEIGHT = 1000  # in the paths' units, which are whole numbers to keep a page small


@dataclass(frozen=True)
class _Canvas:
    x: Axis
    y: Axis
    divisor: float  # from the layers' unit to the one on the axis

    def runs(self, x: Array, *ys: Array) -> Iterator[Array]:
        """Each unbroken stretch, as rows of x and every y in the paths' units."""
        across = (np.asarray(x, float) - self.x.low) / self.x.step
        points = np.column_stack([across, *map(self.height, ys)])
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
            if run.size:
                yield points[run].round().astype(int)

    def height(self, y: Array) -> Array:
        share = (np.asarray(y, float) / self.divisor - self.y.low) / (self.y.high - self.y.low)
        return HEIGHT * (1 - share.clip(0, 1))


def _polyline(points: Array) -> str:
    steps = np.diff(points, axis=0)
    bends = np.ones(len(points), bool)
    bends[1:-1] = (steps[:-1, 1] != 0) | (steps[1:, 1] != 0)  # a flat night needs only its ends
    moves = " ".join(map(str, np.diff(points[bends], axis=0).ravel().tolist())) or "0 0"
    return f"M{points[0, 0]} {points[0, 1]}l{moves}".replace(" -", "-")


@dataclass(frozen=True)
class Line:
    """`style` is a class of charts.css: measured, expected, lost, or c1 to c6. NaN in `y` is a gap."""

    label: str
    x: Array
    y: Array
    style: str = "measured"
    shape = "line"

    def path(self, canvas: _Canvas) -> str:
        return "".join(map(_polyline, canvas.runs(self.x, self.y)))


class Dots(Line):
    shape = "dots"

    def path(self, canvas: _Canvas) -> str:
        return "".join(f"M{x} {y}l0 0" for run in canvas.runs(self.x, self.y) for x, y in run.tolist())


@dataclass(frozen=True)
class Bars(Line):
    width: float = 1.0  # in the x axis's unit
    shape = "bars"

    def path(self, canvas: _Canvas) -> str:
        zero = round(float(canvas.height(np.array(0.0))))
        points = (point for run in canvas.runs(self.x, self.y) for point in run.tolist())
        return "".join(f"M{x} {y}V{zero}" for x, y in points)


@dataclass(frozen=True)
class Band:
    label: str
    x: Array
    low: Array
    y: Array  # the upper edge
    style = "healthy"
    shape = "band"

    def path(self, canvas: _Canvas) -> str:
        runs = canvas.runs(self.x, self.y, self.low)
        return "".join(_polyline(np.vstack([run[:, :2], run[::-1, ::2]])) + "z" for run in runs)


@dataclass(frozen=True)
class Mark:
    """A stretch of the x axis. It stays visible however short it is."""

    start: float
    end: float
    severity: str
    label: str
    shaded: bool = True  # or else it is only marked above the chart
    link: str | None = None


def chart(
    title: str,
    unit: str,
    x: Axis,
    layers: Sequence[Line | Band],
    *,
    marks: Sequence[Mark] = (),
    note: str = "",
    size: str = "",
    from_zero: bool = True,
) -> Markup:
    """Later layers are drawn on top. `size` is empty, `medium`, `small`, or `spark`, which has no caption.

    Add ` stacked` to `size` if each layer of bars includes the height of the next.
    """
    layers = [layer for layer in layers if np.isfinite(layer.y).any()]
    values = np.concatenate([[0.0] if from_zero or not layers else [], *(layer.y for layer in layers)])
    lowest, highest = float(values[np.isfinite(values)].min()), float(values[np.isfinite(values)].max())
    if -0.03 * highest < lowest < 0:  # an inverter's draw at night is not worth a part of the axis
        lowest = 0.0
    room = 0.05 * (highest - lowest)
    lowest, highest = lowest - room if lowest else 0.0, highest + room
    divisor, unit = formatting.scale(max(highest, -lowest), unit)
    canvas = _Canvas(x, number_axis(lowest / divisor, highest / divisor), divisor)
    marks = [mark for mark in marks if mark.end >= x.low and mark.start <= x.high]
    return render(
        "chart.html",
        title=title,
        unit=unit,
        x=x,
        y=canvas.y,
        height=HEIGHT,
        layers=[(layer, layer.path(canvas)) for layer in layers],
        marks=sorted(marks, key=lambda mark: mark.severity == "fault"),
        note=note,
        size=size,
    )


def ranking(title: str, unit: str, values: Mapping[str, float]) -> Markup:
    """A labelled bar for each value, in the order given."""
    known = {name: value for name, value in values.items() if np.isfinite(value)}
    longest = max(map(abs, known.values()), default=0.0) or 1.0
    rows = [(name, f"{value:,.4g}", abs(value) / longest) for name, value in known.items()]
    return render("ranking.html", title=title, unit=unit, rows=rows)
