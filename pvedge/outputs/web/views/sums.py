"""Tables of time-weighted sums, which merge into longer intervals with no error in any total."""

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor import thresholds
from pvedge.outputs.web.drawing.axes import with_gaps
from pvedge.outputs.web.views.string_charts import Curve
from pvedge.storage.records import rows

# The columns. Each is a sum over readings, of a value times the seconds that the reading stands for.
(
    SECONDS,
    TIME,  # local
    MEASURED_S,  # 1 where there is a measurement
    MEASURED,
    EXPECTED_S,
    EXPECTED,
    SPREAD,
    PAIRED_MEASURED,  # where there is both a measurement and an expectation
    PAIRED_EXPECTED,
    SUN,  # kW/m², where there is also a measurement
    SUNLIT_MEASURED,
    HEALTHY_ERROR,  # absolute, while no event was open
    HEALTHY_EXPECTED,
    SIGNED,  # like MEASURED, which counts a negative value as zero, but with its sign
) = range(COLUMNS := 14)

STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 86_400)


def of_rows(table: Array, measured: Array, expected: Array, is_healthy: Array | bool = False) -> Array:
    """One row of sums for each row of the records. The times in `table` must be local."""
    time, seconds, band = table[:, [rows.TIME, rows.SECONDS, rows.BAND]].T
    has_measured, has_expected = np.isfinite(measured), np.isfinite(expected)
    made, expected = np.nan_to_num(measured).clip(0), np.nan_to_num(expected)
    paired, sun = has_measured & has_expected, table[:, rows.COLUMN["poa_global"]] / 1000
    sunlit = has_measured & (sun >= thresholds.NIGHT)
    scored = paired & is_healthy & ~(sun < thresholds.JUDGED)  # also where `sun` is NaN
    columns = (
        *(np.ones(len(time)), time, has_measured, made, has_expected, expected),
        *(np.nan_to_num(band) * expected, made * paired, expected * paired),
        *(np.where(sunlit, sun, 0), made * sunlit, abs(made - expected) * scored, expected * scored),
        np.nan_to_num(measured),
    )
    # A first reading stands for no time, but is still drawn.
    return np.column_stack(columns) * seconds.clip(1e-3)[:, None]


def times(sums: Array) -> Array:
    return sums[:, TIME] / sums[:, SECONDS]


def ratio(sums: Array, numerator: int, denominator: int, minimum: float | Array = 0.0) -> Array:
    """NaN where the denominator is no more than `minimum`."""
    return sums[:, numerator] / np.where(sums[:, denominator] > minimum, sums[:, denominator], np.nan)


def merged(sums: Array, step: float) -> Array:
    """One row for each interval of `step` seconds that has any."""
    if not len(sums):
        return sums
    intervals = (times(sums) + 1e-3) // step  # a time on a boundary may be rounded to just below it
    order = np.argsort(intervals, kind="stable")  # local time goes back in autumn
    return np.add.reduceat(sums[order], np.flatnonzero(np.diff(intervals[order], prepend=-1)))


def step_for(seconds: float, points: float) -> int:
    """The shortest round step that covers so many seconds with no more than so many points."""
    return next((step for step in STEPS if seconds / step <= points), STEPS[-1])


def curve(sums: Array) -> Curve:
    """Each row's means, with a gap wherever readings are missing."""
    seconds = sums[:, SECONDS]
    means = (
        ratio(sums, SIGNED, MEASURED_S),
        ratio(sums, EXPECTED, EXPECTED_S),
        ratio(sums, SPREAD, EXPECTED_S),
    )
    return Curve(*with_gaps(times(sums), seconds[:-1] + seconds[1:], *means))
