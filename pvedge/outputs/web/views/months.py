"""A string's daily yields, and what long reports derive from them: yearly change, and sibling ratios."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvedge.models.inputs import Array
from pvedge.outputs.balance import Balance
from pvedge.outputs.periods import first_of_month
from pvedge.outputs.web.views import sums
from pvedge.outputs.web.views.string_charts import EventView
from pvedge.outputs.web.views.string_record import StringRecord
from pvedge.outputs.web.views.yearly_change import SHORTEST_DAYS, YearlyChange, best_days, year_on_year
from pvedge.storage.records.rows import merged_days
from pvedge.times import DAY_S, HOUR_S

MIN_SUN_S = HOUR_S  # of full sun, for a day's yield to be worth comparing
MAX_HELD_BACK = 0.02  # a day is not healthy if more than this share of its energy was held back


@dataclass(frozen=True)
class DailyYields:
    days: Array  # local, counted from 1970; only those with readings
    made: Array  # Wh, or Ah where there is no power
    is_measured: Array
    is_healthy: Array  # measured, with no fault, snow or limit
    per_sun: Array  # output over irradiation

    @classmethod
    def of(cls, record: StringRecord, balance: Balance, events: Sequence[EventView]) -> "DailyYields":
        days, made = record.day_numbers, record.days[:, sums.MEASURED] / HOUR_S
        is_disturbed = np.isin(days, balance.days[balance.held_back > MAX_HELD_BACK * balance.made])
        for view in (view for view in events if view.is_fault or view.event.kind == "snow"):
            is_disturbed |= (view.start < (days + 1) * DAY_S) & (view.until > days * DAY_S)
        is_measured = record.days[:, sums.MEASURED_S] > 0
        per_sun = sums.ratio(record.days, sums.SUNLIT_MEASURED, sums.SUN, MIN_SUN_S)
        return cls(days, made, is_measured, is_measured & ~is_disturbed, per_sun)

    def yearly_change(self) -> tuple[YearlyChange, str] | None:
        """The change and its basis: `irradiance`, or else `best days`."""
        if self.days[-1] - self.days[0] + 1 < SHORTEST_DAYS:
            return None
        if change := year_on_year(self.days, np.where(self.is_healthy, self.per_sun, np.nan)):
            return change, "irradiance"
        change = year_on_year(*best_days(self.days, np.where(self.is_healthy, self.made, np.nan)))
        return (change, "best days") if change else None


def _medians(rows: Array) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a column may be all NaN
        return np.nanmedian(rows, axis=0)


def against_siblings(strings: Sequence[DailyYields], most: int) -> list[tuple[Array, Array]]:
    """For each of the first `most` strings: its months' first days, and its energy over its siblings' median.

    The ratios are scaled so that the string's median month is 1. A day counts only if both have data.
    """
    days = np.unique(np.concatenate([yields.days for yields in strings]))
    made = np.full((len(strings), len(days)), np.nan)
    for row, yields in enumerate(strings):
        measured = yields.is_measured
        made[row, np.searchsorted(days, yields.days[measured])] = yields.made[measured]
    # Scaled to one size, or the median would jump when a large string's data is missing.
    typical = _medians(made)
    sizes = _medians((made / np.where(typical > 0, typical, np.nan)).T)
    made /= np.where(sizes > 0, sizes, np.nan)[:, None]
    results = []
    for row in range(min(len(strings), most)):
        siblings = _medians(np.delete(made, row, axis=0))
        pairs = np.column_stack([made[row], siblings])
        known = np.isfinite(pairs).all(axis=1) & (pairs[:, 1] > 0)
        months, own, theirs = merged_days(np.column_stack([first_of_month(days), pairs])[known]).T
        ratios = own / theirs
        results.append((months, ratios / (np.median(ratios[ratios > 0]) if ratios.any() else 1)))
    return results
