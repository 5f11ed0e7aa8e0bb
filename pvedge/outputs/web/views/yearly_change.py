"""The yearly change in yield, by the year-on-year method.

Jordan, Deline, Kurtz, Kimball and Anderson (2018), "Robust PV degradation methodology and application",
IEEE Journal of Photovoltaics 8(2). Days are whole numbers, counted from 1970.
"""

from itertools import accumulate
from math import comb
from typing import NamedTuple

import numpy as np

from pvedge.models.inputs import Array
from pvedge.outputs.periods import first_of_month

SHORTEST_DAYS = 730
PARTNER_DAYS = 8  # how much more than a year may lie between a pair
FEWEST_PAIRS = 12
TAIL = 40  # 1/40 of the probability lies beyond each end of a 95% interval


class YearlyChange(NamedTuple):
    rate: float  # as a share of the first year's yield
    low: float
    high: float


def year_on_year(days: Array, yields: Array) -> YearlyChange | None:
    """The median change from each day to its partner a year later. `days` rise, and NaN is left out."""
    days, yields = days[yields > 0], yields[yields > 0]
    if not len(days):
        return None
    yields = yields / np.median(yields[days < days[0] + 365])
    same_date = first_of_month(days, 12) + days - first_of_month(days)
    anniversaries = np.minimum(same_date, first_of_month(days, 13) - 1)  # 29 February becomes the 28th
    partners = np.searchsorted(anniversaries, days, side="right") - 1
    paired = (partners >= 0) & (days - anniversaries[partners] <= PARTNER_DAYS)
    later, earlier = np.flatnonzero(paired), partners[paired]
    rates = np.sort((yields[later] - yields[earlier]) * 365 / (days[later] - days[earlier]))
    if (count := len(rates)) < FEWEST_PAIRS:
        return None
    # The number of rates below the true median is binomial, so its interval needs no random resampling.
    below = accumulate(comb(count, rank) for rank in range(count))
    outside = next(rank for rank, ways in enumerate(below) if ways * TAIL > 2**count) - 1
    return YearlyChange(float(np.median(rates)), float(rates[outside]), float(rates[-1 - outside]))


def best_days(days: Array, energies: Array) -> tuple[Array, Array]:
    """The most made on a day of each half month, which depends far less on the weather than the mean."""
    firsts = first_of_month(days)
    halves, starts = np.unique(firsts + 15 * (days - firsts >= 15), return_index=True)
    counts = np.add.reduceat(np.isfinite(energies).astype(int), starts)
    return halves, np.where(counts >= 8, np.fmax.reduceat(energies, starts), np.nan)
