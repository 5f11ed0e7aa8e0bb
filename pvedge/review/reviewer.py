"""Keeps each string's hours and the network's state, and gives a verdict at noon and before sunset.

Nothing here need be stored: a new reviewer that is given the records catches up by itself.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pvedge.causes import CAUSES
from pvedge.models.inputs import Array
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import Event, Key
from pvedge.review import network
from pvedge.review.features import Baselines, features
from pvedge.review.hours import Hours
from pvedge.review.loss import RECURRING, assess
from pvedge.review.neighbours import Neighbours
from pvedge.review.onset import Onset, find_onset
from pvedge.review.overrides import dead_days, has_lost_its_top, is_limit
from pvedge.review.sky import HALF_DAY, Sky
from pvedge.review.verdict import Finding, Verdict
from pvedge.review.view import View
from pvedge.times import HOUR_S

RAISE_ODDS, RELEASE_ODDS = 0.7, -2.0  # logarithms
SURE_ODDS, SURE_HALF_DAYS = -3.0, 14  # odds this low for this long overrule the detector
DOUBT_ODDS, DOUBTFUL_DAYS = -1.25, 6  # odds this high for this long are seldom weather
LEAST_HEALTHY_DAYS = 7  # before an onset; fewer make no baseline that a recovery could show against
LONGEST_SNOW_DAYS = 14  # then the owner is told of a dead string, whatever the network thinks
LONGEST_STORM_DAYS = 2
BRIEF_H, LONG_H = 4, 8
POLAR_NOON = 0.09  # the sine of 5°; under so low a sun, the horizon decides the output
WARM_UP_DAYS = 30
CORRECTED_DAYS = 28  # the cost of an older day is no longer revised
REFERENCES = 5  # siblings, and as many neighbours
GONE_H = 72  # a reference that has been silent this long is replaced


@dataclass
class _Memory:
    judged: int = 0  # the hour of the last review
    state: Array | None = None
    surely_healthy: int = 0  # half days in a row
    doubtful: int = 0  # likewise
    costs: dict[int, float] = field(default_factory=dict)  # of the open loss, by day


class _HalfDay(NamedTuple):
    start: int  # hours
    end: int
    odds: float  # of a fault


def _weigh(view: View, days: Array, is_due: Array, memory: _Memory) -> Iterator[_HalfDay]:
    """Steps the network through the half days of these days that are due and have an hour to judge."""
    has_due = is_due.any(axis=1)
    columns, ends = days[has_due] - view.days[0], view.sky.half_day_ends(days[has_due])
    starts = np.column_stack([ends[:, 0] - HALF_DAY, ends[:, 0]])
    table, is_judged = features(view, columns, Baselines.of(view.healthy_days, columns))
    at = is_judged & is_due[has_due]
    for row, start, end in zip(table[at], starts[at].tolist(), ends[at].tolist(), strict=True):
        odds, memory.state = network.shipped()(row, memory.state)
        if end == view.until and dead_days(view) >= LONGEST_SNOW_DAYS:
            odds = np.inf
        memory.surely_healthy = memory.surely_healthy + 1 if odds < SURE_ODDS else 0
        memory.doubtful = memory.doubtful + 1 if odds > DOUBT_ODDS else 0
        has_lasted = memory.doubtful >= 2 * DOUBTFUL_DAYS and has_lost_its_top(view, end, DOUBTFUL_DAYS)
        yield _HalfDay(start, end, np.inf if has_lasted else odds)


def _is_told(hours: Hours, hour: int) -> bool:
    """Whether a known fault explains high odds at this hour. They stay high a day after a long one."""
    return any(end + 24 * (end - start >= LONG_H) > hour for start, end in hours.faults.values())


class Reviewer:
    def __init__(self, settings: MonitorSettings) -> None:
        self._neighbours = Neighbours(settings)
        self._settings = settings
        self._sites: defaultdict[str, dict[str, Hours]] = defaultdict(dict)
        self._memories: defaultdict[Key, _Memory] = defaultdict(_Memory)

    def hours(self, key: Key) -> Hours:
        """The string's hours, which the caller keeps up to date from the records."""
        return self._sites[key[0]].setdefault(key[1], Hours())

    def strings(self) -> list[Key]:
        return [(site, name) for site, strings in self._sites.items() for name in strings]

    def forget(self, key: Key) -> None:
        self._sites[key[0]].pop(key[1], None)
        self._memories.pop(key, None)

    @np.errstate(all="ignore")  # NaN is missing
    def judge(self, key: Key, time: float, followed: Event | None) -> Verdict:
        """Judge the half days that have ended by that time. `followed` is the review's open event."""
        hours, memory, now = self.hours(key), self._memories[key], int(time // HOUR_S)
        if hours.end - hours.first < 24:
            return Verdict((now + 12) * HOUR_S)
        site = self._settings.sites.get(key[0])
        sky = Sky.of(hours, site.latitude if site else None)
        if not now - 24 * WARM_UP_DAYS <= memory.judged <= now:
            memory.judged, memory.state = max(now - 24 * WARM_UP_DAYS, hours.first), None
        days = np.arange(sky.day_of(memory.judged), sky.day_of(now) + 2)
        ends = sky.half_day_ends(days)
        is_due, next_time = (ends > memory.judged) & (ends <= now), int(ends[ends > now].min()) * HOUR_S
        if not is_due.any():
            return Verdict(next_time)

        siblings, neighbours = (self._references(keys, now) for keys in self._candidates(key))
        view = View.of(hours, siblings, neighbours, sky, int(ends[is_due].max()))
        least = RAISE_ODDS + np.log(1 + len(view.siblings))  # more strings, more chances of a false alarm
        memory.judged, half = view.until, None
        for half in _weigh(view, days, is_due, memory):
            if followed or half.odds <= least or _is_told(hours, half.start):
                continue
            then = view if half.end == view.until else View.of(hours, siblings, neighbours, sky, half.end)
            if finding := self._new_finding(key, then):
                memory.judged = half.end  # the next call judges the rest, once the event is open
                return Verdict(next_time if then is view else time, finding)
        if half is None:
            return Verdict(next_time)
        if followed is None:
            return Verdict(
                next_time, is_healthy=memory.surely_healthy >= SURE_HALF_DAYS, neighbours=len(neighbours)
            )
        onset = Onset(int(followed.start // HOUR_S), followed.cause == "creeping_loss")
        finding = self._finding(key, view, onset, followed) if half.odds > RELEASE_ODDS else None
        if finding is None or (followed.kind == "outage" and CAUSES[finding.cause].kind != "outage"):
            return Verdict(next_time, recovered=float(half.start * HOUR_S))
        return Verdict(next_time, finding)

    def with_references(self, keys: Collection[Key]) -> set[Key]:
        """These strings and their references: all whose hours must be up to date for `judge`."""
        for key in keys:
            self.hours(key)
        return {*keys, *(other for key in keys for group in self._candidates(key) for other in group)}

    def _candidates(self, key: Key) -> tuple[list[Key], list[Key]]:
        """Siblings that are near by name, as those often share a roof; and the nearest sites' strings."""
        names = sorted(self._sites[key[0]])
        place = names.index(key[1])
        near = range(max(place - REFERENCES, 0), min(place + REFERENCES + 1, len(names)))
        siblings = [(key[0], names[other]) for other in sorted(near, key=lambda it: abs(it - place))[1:]]
        others = (
            (site, name) for site in self._neighbours.of(key[0]) for name in sorted(self._sites[site])[:2]
        )
        return siblings, list(islice(others, 2 * REFERENCES))

    def _references(self, keys: list[Key], now: int) -> list[Hours]:
        return [hours for hours in map(self.hours, keys) if hours.end > now - GONE_H][:REFERENCES]

    def _new_finding(self, key: Key, view: View) -> Finding | None:
        onset = find_onset(view)
        healthy_days = view.healthy_days[view.days < view.sky.day_of(onset.hour)].sum()
        is_polar = view.sky.height(view.days[-1:]).max() < POLAR_NOON
        if healthy_days < LEAST_HEALTHY_DAYS or is_polar or is_limit(view):
            return None
        self._memories[key].costs.clear()
        finding = self._finding(key, view, onset)
        # If brief faults lie in this span, the high odds come from their recurrence, not a steady loss.
        spans = self.hours(key).faults.values()
        if finding.cause.startswith("lasting") and any(
            end - start < BRIEF_H and end > onset.hour - 24 for start, end in spans
        ):
            return replace(finding, cause="recurring_loss", sentence=RECURRING.format(size=finding.size))
        return finding

    def _finding(self, key: Key, view: View, onset: Onset, followed: Event | None = None) -> Finding:
        hours, costs = self.hours(key), self._memories[key].costs
        first = min(view.sky.day_of(onset.hour), view.days[-1])
        for day in [day for day in costs if day < first]:  # left from an earlier event that this one replaced
            del costs[day]
        days = np.flatnonzero(view.days >= first)
        days = days[-CORRECTED_DAYS:] if costs else days
        # While a loss is open the odds are high anyway, and would let any storm pass for an outage.
        may_be_dead = not followed or followed.kind == "outage" or dead_days(view) >= LONGEST_STORM_DAYS
        loss = assess(view, onset, days, hours.in_watts, may_be_dead)
        costs |= zip(view.days[days].tolist(), loss.by_day.tolist(), strict=True)
        # Other events of the string have booked their part.
        booked = sum(
            hours.booked_wh.get(name, 0.0)
            * min((min(end, view.until) - onset.hour) / max(min(end, view.until) - start, 1), 1)
            for name, (start, end) in hours.faults.items()
            if end > onset.hour and not (followed and followed.id == name)
        )
        lost_wh = max(sum(costs.values()) - booked, 0.0)
        by_day = {float(view.sky.noon_of(day) * HOUR_S): wh for day, wh in costs.items() if wh > 0}
        return Finding(loss.cause, loss.finding, float(onset.hour * HOUR_S), loss.size, lost_wh, by_day)
