"""Tables of time-weighted sums, which merge into longer intervals with no error in any total."""

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor import thresholds
from pvedge.outputs.web.drawing.axes import with_gaps
from pvedge.outputs.web.drawing.curve import Curve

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
    HEALTHY_ERROR,  # absolute, while all was well
    HEALTHY_EXPECTED,
    SIGNED,  # as measured; the others take a negative value for zero
) = range(COLUMNS := 14)

NONE = np.zeros((0, COLUMNS))
STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 86_400)


def of_readings(rows: Array) -> Array:
    time, seconds, measured, expected, band, poa_global, healthy = rows.T
    has_measured, has_expected = np.isfinite(measured), np.isfinite(expected)
    made, expected = np.nan_to_num(measured).clip(0), np.nan_to_num(expected)
    paired, sun = has_measured & has_expected, poa_global / 1000
    sunlit, scored = (
        has_measured & (sun >= thresholds.NIGHT),
        paired & (healthy > 0) & ~(sun < thresholds.JUDGED),
    )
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


def means(sums: Array, *pairs: tuple[int, int]) -> tuple[Array, ...]:
    """The times and the ratio of each pair of columns, with a gap wherever readings are missing."""
    seconds = sums[:, SECONDS]
    return with_gaps(times(sums), seconds[:-1] + seconds[1:], *(ratio(sums, *pair) for pair in pairs))


def curve(sums: Array) -> Curve:
    return Curve(*means(sums, (SIGNED, MEASURED_S), (EXPECTED, EXPECTED_S), (SPREAD, EXPECTED_S)))
