"""A string's months and years: its energy by month, against its siblings, and its yearly change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvedge.models.inputs import Array
from pvedge.outputs.balance import Balance
from pvedge.outputs.formatting import DAY_S, HOUR_S
from pvedge.outputs.web.views import sums
from pvedge.outputs.web.views.string_charts import EventView
from pvedge.outputs.web.views.string_record import StringRecord
from pvedge.outputs.web.views.yearly_change import (
    SHORTEST_DAYS,
    YearlyChange,
    best_days,
    first_days,
    months_of,
    year_on_year,
)

MIN_SUN_S = HOUR_S  # of full sun, for a day's yield to be worth comparing
UNDISTURBED = 0.02  # the share of a day's energy that may have been held back


def monthly(balance: Balance) -> Balance:
    """Each month's energies on its first day."""
    return balance.regrouped(first_days(months_of(balance.days)))


@dataclass(frozen=True)
class Ledger:
    days: Array  # local, counted from 1970; only those with readings
    made: Array  # Wh, or Ah where there is no power
    is_measured: Array
    is_healthy: Array  # measured, with no fault, snow or limit
    per_sun: Array  # output over irradiation

    @classmethod
    def of(cls, record: StringRecord, balance: Balance, events: Sequence[EventView]) -> "Ledger":
        days, made = record.day_numbers, record.days[:, sums.MEASURED] / HOUR_S
        is_disturbed = np.isin(days, balance.days[balance.held_back > UNDISTURBED * balance.made])
        for view in (view for view in events if view.is_fault or view.event.kind == "snow"):
            is_disturbed |= (view.start < (days + 1) * DAY_S) & (view.until > days * DAY_S)
        is_measured = record.days[:, sums.MEASURED_S] > 0
        per_sun = sums.ratio(record.days, sums.SUNLIT_MEASURED, sums.SUN, MIN_SUN_S)
        return cls(days, made, is_measured, is_measured & ~is_disturbed, per_sun)

    def yearly_change(self) -> tuple[YearlyChange, str] | None:
        """With what it rests on."""
        if self.days[-1] - self.days[0] + 1 < SHORTEST_DAYS:
            return None
        if change := year_on_year(self.days, np.where(self.is_healthy, self.per_sun, np.nan)):
            return change, "irradiance"
        change = year_on_year(*best_days(self.days, np.where(self.is_healthy, self.made, np.nan)))
        return (change, "best days") if change else None


def by_month(days: Array, rows: Array) -> tuple[Array, Array]:
    """The months that have any of these days, and the sum of each one's rows."""
    months, places = np.unique(months_of(days), return_inverse=True)
    totals = np.zeros((len(months), rows.shape[1]))
    np.add.at(totals, places, rows)
    return months, totals


def _medians(rows: Array) -> Array:
    """Of each column, without its NaN. np.nanmedian warns of a column that has nothing else."""
    ordered, counts = np.sort(rows, axis=0), np.isfinite(rows).sum(axis=0)
    return np.asarray(np.take_along_axis(ordered, np.array([(counts - 1) // 2, counts // 2]), 0).mean(axis=0))


def against_siblings(ledgers: Sequence[Ledger], most: int) -> list[tuple[Array, Array]]:
    """For the first `most` strings: months, and energy over the siblings' median, with its usual month at 1.

    Only days that both have count, so that a gap in one string's data is no loss.
    """
    days = np.unique(np.concatenate([ledger.days for ledger in ledgers]))
    made = np.full((len(ledgers), len(days)), np.nan)
    for row, ledger in enumerate(ledgers):
        measured = ledger.is_measured > 0
        made[row, np.searchsorted(days, ledger.days[measured])] = ledger.made[measured]
    # Scaled to one size, or the median would jump when a large string's data is missing.
    typical = _medians(made)
    sizes = _medians((made / np.where(typical > 0, typical, np.nan)).T)
    made /= np.where(sizes > 0, sizes, np.nan)[:, None]
    results = []
    for row in range(min(len(ledgers), most)):
        siblings = _medians(np.delete(made, row, axis=0))
        pairs = np.column_stack([made[row], siblings])
        known = np.isfinite(pairs).all(axis=1) & (pairs[:, 1] > 0)
        months, totals = by_month(days[known], pairs[known])
        ratios = totals[:, 0] / totals[:, 1]
        results.append((months, ratios / (np.median(ratios[ratios > 0]) if ratios.any() else 1)))
    return results
