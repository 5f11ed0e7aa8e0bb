"""A string's year as a picture of days by hours, in which shadows, snow and faults stand out."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from pvedge.language import tr
from pvedge.models.inputs import Array
from pvedge.outputs import formatting
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.web.drawing.axes import month_axis
from pvedge.outputs.web.drawing.html import render
from pvedge.readings import Event
from pvedge.storage.records import rows
from pvedge.times import DAY_S, HOUR_S

LEVELS = 8
DAYLIGHT_DAYS = 5
LIT = 0.01  # a cell above this share of the peak counts as producing


def carpet(intervals: Array, events: Sequence[Event], link: str) -> Markup:
    """Covers the months that have intervals. Hours are standard time, so a shadow does not jump in spring.

    A click on a day opens `link`, with the date appended.
    """
    unit, output = "W", rows.powers(intervals)[0]
    if not np.isfinite(output).any():
        unit, output = "A", intervals[:, rows.COLUMN["i_dc"]]
    intervals, output = intervals[np.isfinite(output)], output[np.isfinite(output)].clip(0)
    if not output.any():
        return Markup()
    days = rows.local_days(intervals)
    first, last = (CalendarPeriod.around(day, "month").days for day in (days.min(), days.max()))
    period = first[0], last[1]
    offset, peak = intervals[:, rows.OFFSET].min(), np.quantile(output[output > 0], 0.99)
    usual_s = np.quantile(intervals[output > LIT * peak, rows.SECONDS], 0.9)
    cell_s = HOUR_S if usual_s > HOUR_S / 2 else HOUR_S // 2
    shape = int(period[1] - period[0]), int(DAY_S // cell_s)

    def place(time: Array) -> Array:
        return ((time + offset - period[0] * DAY_S) // cell_s).clip(0, shape[0] * shape[1] - 1).astype(int)

    places = place(intervals[:, rows.TIME])
    counts = np.bincount(places, minlength=shape[0] * shape[1])
    shares = np.bincount(places, output, len(counts)) / counts.clip(1) / peak
    # Each cell's CSS class: l0 to l8 by its output, f for a fault, s for snow, and none for a blank.
    levels = np.ceil(shares.clip(0, 1) * LEVELS).astype(int)
    styles = np.where(shares > LIT, np.char.add("l", levels.astype(str)), "")
    is_day = _daylight((shares > LIT).reshape(shape)).ravel()
    styles[is_day & (shares <= LIT) & (counts > 0)] = "l0"
    for event in sorted(events, key=lambda event: event.severity == "fault"):
        if event.severity == "fault" or event.kind == "snow":
            first, last = place(np.array([event.start, event.end or intervals[-1, rows.TIME]]))
            span = slice(first, last + 1)
            kind = "f" if event.severity == "fault" else "s"
            styles[span] = np.where(is_day[span], np.where(shares[span] > 0.25, f"{kind}1", f"{kind}0"), "")
    lit = np.flatnonzero((styles != "").reshape(shape).any(axis=0))
    top, bottom = lit[0] * cell_s // HOUR_S, lit[-1] * cell_s // HOUR_S + 1
    return render(
        "carpet.html",
        x=month_axis(period[0], period[1] - 1),
        days=shape[0],
        top=top,
        hours=bottom - top,
        paths=_paths(styles.reshape(shape), cell_s / HOUR_S),
        peak=formatting.quantity(peak, unit),
        note=tr("Times are {zones}. A blank day has no readings.", zones=formatting.zones([int(offset)])),
        link=link,
    )


def _daylight(is_lit: Array) -> Array:
    """For each day, the cells that were lit on one of the last few days that had any light."""
    days = np.flatnonzero(is_lit.any(axis=1))
    latest = np.searchsorted(days, np.arange(len(is_lit)), "right")[:, None] - 1 - np.arange(DAYLIGHT_DAYS)
    return np.asarray(is_lit[days[latest.clip(0)]].any(axis=1))


def _paths(styles: Array, cell_h: float) -> dict[str, str]:
    """For each style, a vertical stroke for each run of its cells."""
    paths: dict[str, list[str]] = {}
    for day, column in enumerate(styles):
        starts = [0, *(np.flatnonzero(column[1:] != column[:-1]) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(column)], strict=True):
            if style := str(column[start]):
                paths.setdefault(style, []).append(f"M{day} {start * cell_h:g}v{(end - start) * cell_h:g}")
    return {style: "".join(runs) for style, runs in sorted(paths.items())}
