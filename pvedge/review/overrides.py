"""Rules that overrule the network: for a new limit, a lasting doubt, and a string that stays dead."""

import numpy as np

from pvedge.review import expect
from pvedge.review.loss import BASELINE_DAYS
from pvedge.review.onset import CLEAR_ENOUGH, DEAD, HIGH_SUN
from pvedge.review.sky import HALF_DAY
from pvedge.review.view import View

FLAT = 0.993  # of the day's best hour; a clear sky has at most one such hour on each side of noon
LOST_TOP = 0.85  # of the earlier best output; even a wet week reaches this for a moment
LOW_NOON = 0.25  # the sine of the sun's height
WINTER_NOON = 0.5  # likewise; under a lower sun, the best output falls from week to week anyway


def is_limit(view: View) -> bool:
    """Whether a day of the last week had a flat top below its clear days, and was healthy below that top."""
    days = np.arange(len(view.days))[-7:]
    baseline = expect.days_before(view.healthy_days, days[:1], 7, BASELINE_DAYS).repeat(len(days), 0)
    made, clear = view.power[:, days], expect.by_clear_days(view, days, baseline)[0]
    top, clear_top = np.fmax.reduce(made), np.fmax.reduce(clear)
    is_top = made > FLAT * top
    is_flat = (is_top.reshape(2, HALF_DAY, -1).sum(axis=1).max(axis=0) >= 2) & (
        top < CLEAR_ENOUGH * clear_top
    )
    flanks = np.where(~is_top & (clear > HIGH_SUN / 2 * clear_top), made / clear, np.nan)
    return bool(np.any(is_flat & (top > 0) & (expect.quantiles(flanks.T, 0.5, least=1)[0] > CLEAR_ENOUGH)))


def has_lost_its_top(view: View, hour: int, days: int) -> bool:
    """Whether the best output of the last `days` is far below that of the healthy days before."""
    tops, today = np.fmax.reduce(view.power * np.fmax(view.crest, 1)), view.sky.day_of(hour - 1)
    before = tops[view.healthy_days & (view.days < today - days)][-BASELINE_DAYS:]
    lately = tops[(view.days > today - days) & (view.days <= today)]
    if not len(before) or view.sky.height(np.array([today])).max() < WINTER_NOON:
        return False
    return bool(np.fmax.reduce(lately) < LOST_TOP * np.quantile(before, 0.75))


def dead_days(view: View) -> int:
    """The days since it last produced that had readings, and a sun high enough to give output."""
    tops = np.fmax.reduce(view.power)
    worked = np.flatnonzero(
        tops > DEAD / 4 * expect.quantiles(np.where(view.healthy_days, tops, np.nan), 0.9)[0]
    )
    since = slice(worked.max(initial=0) + 1, None)
    return int(np.sum(np.isfinite(tops[since]) & (view.sky.height(view.days[since]).max(axis=0) > LOW_NOON)))
