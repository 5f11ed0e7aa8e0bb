"""Each day's energy: made, held back, and lost by cause. Every page and message takes its figures from here.

What was expected is their sum, so a model's error never passes for a loss or a gain.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from pvedge.causes import CAUSES
from pvedge.incidents.answers import Answers
from pvedge.language import retell, translatable
from pvedge.models.inputs import DAY_S, Array
from pvedge.monitor import Status
from pvedge.readings import FAULT_KINDS, Event, Key
from pvedge.storage.records import rows
from pvedge.storage.records.reader import Period, Records
from pvedge.times import local_offset

# The columns: the local day, and then watt-hours. Older formats kept some losses without their events.
DAY, MADE, HELD_BACK, UNNAMED = range(4)
_LOSSES = [code for code, cause in CAUSES.items() if cause.kind in (*FAULT_KINDS, "snow", "shading")]
LOST = {code: place for place, code in enumerate(_LOSSES, UNNAMED + 1)}
_FAULTS = [UNNAMED, *(place for code, place in LOST.items() if CAUSES[code].kind in FAULT_KINDS)]
_OUTAGES = [place for code, place in LOST.items() if CAUSES[code].kind == "outage"]
_TITLES = {UNNAMED: translatable("Other faults")} | {
    place: CAUSES[code].title for code, place in LOST.items()
}
NO_DAYS = np.zeros((0, UNNAMED + 1 + len(LOST)))


@dataclass(frozen=True)
class Balance:
    """Its energies are arrays with a value for each day. Those of `total` are single numbers."""

    table: Array

    @classmethod
    def read(
        cls,
        records: Records,
        key: Key,
        period: Period,
        zone: tzinfo | None,
        answers: Answers,
        status: Status | None = None,
    ) -> "Balance":
        """A `status` adds what the records do not have yet."""
        recorded = records.events(key, (period[0] - 1) * DAY_S, (period[1] + 1) * DAY_S)
        events = list({it.id: it for it in (*recorded, *(status.open_events if status else ()))}.values())
        spans = [_local_span(event, zone) for event in events]
        # An event's cost is shared among all its days, also those outside the period.
        first, last = (
            min([period[0], *(it[0] // DAY_S for it in spans)]),
            max([period[1], *(it[1] / DAY_S + 1 for it in spans)]),
        )
        days = records.days(key, first, last)
        if status and status.last_time:
            today = (status.last_time + local_offset(status.last_time, status.utc_offset, zone)) // DAY_S
            unrecorded = max(status.energy_wh - records.standing(key).energy_wh, 0.0)
            days = rows.merged_days(np.vstack([days, [today, 0, unrecorded, 0, 0, 0]]))
        table = np.zeros((len(days), NO_DAYS.shape[1]))
        table[:, : UNNAMED + 1] = days[
            :, [rows.DAY, rows.DAY_ENERGY, rows.DAY_HELD_BACK, rows.DAY_LOST]
        ].clip(0)
        booked, midnights, passed_on = table[:, UNNAMED].copy(), table[:, DAY] * DAY_S, _passed_on(events)
        for event, (start, end) in zip(events, spans, strict=True):
            if event.cause not in LOST or event.id in passed_on:
                continue
            weights = (np.minimum(end, midnights + DAY_S) - np.maximum(start, midnights)).clip(0)
            if event.severity == "fault":
                table[weights > 0, UNNAMED] = 0.0
                weights = booked * (weights > 0) if booked[weights > 0].any() else weights
            if weights.any() and not answers.is_false(event.incident):
                table[:, LOST[event.cause]] += event.lost_wh * weights / weights.sum()
        return cls(table).within(period)

    @classmethod
    def joined(cls, balances: Iterable["Balance"]) -> "Balance":
        return cls(rows.merged_days(np.vstack([NO_DAYS, *(it.table for it in balances)])))

    def within(self, period: Period) -> "Balance":
        return Balance(self.table[(self.days >= period[0]) & (self.days < period[1])])

    def regrouped(self, days: Array) -> "Balance":
        """With each day's energies moved to the one given for it, such as the first of its month."""
        return Balance(rows.merged_days(np.column_stack([days, self.table[:, MADE:]])))

    def each(self) -> list["Balance"]:
        return [Balance(row) for row in self.table]

    @property
    def total(self) -> "Balance":
        return Balance(self.table.sum(axis=0))

    @property
    def days(self) -> Array:
        return self.table[..., DAY]

    @property
    def made(self) -> Array:
        return self.table[..., MADE]

    @property
    def held_back(self) -> Array:
        return self.table[..., HELD_BACK]

    @property
    def faults(self) -> Array:
        return self.table[..., _FAULTS].sum(axis=-1)

    @property
    def snow(self) -> Array:
        return self.table[..., LOST["snow"]]

    @property
    def shade(self) -> Array:
        return self.table[..., LOST["shading"]]

    @property
    def expected(self) -> Array:
        return self.table[..., MADE:].sum(axis=-1)

    @property
    def availability(self) -> float | None:
        """Of a total: the share of what could be made that no outage took."""
        possible = self.made + self.table[_OUTAGES].sum()
        return float(self.made / possible) if possible > 0 else None

    def by_cause(self) -> dict[str, float]:
        """Of a total: the losses under their titles, the largest first."""
        lost: dict[str, float] = {}
        for place, title in _TITLES.items():
            lost[retell(title)] = lost.get(retell(title), 0.0) + self.table[place]
        return {title: wh for title, wh in sorted(lost.items(), key=lambda it: -it[1]) if wh >= 0.5}


def _local_span(event: Event, zone: tzinfo | None) -> tuple[float, float]:
    start = event.start + local_offset(event.start, event.utc_offset, zone)
    if event.end is None:
        return start, np.inf
    return start, max(event.end + local_offset(event.end, event.utc_offset, zone), start + 1)


def _passed_on(events: Sequence[Event]) -> set[str]:
    """The ids of notices whose explanation ran out, so that a later event took their onset and their loss."""
    last_raised = {it.start: it.raised for it in sorted(events, key=lambda it: it.raised)}
    return {it.id for it in events if it.severity == "notice" and it.raised < last_raised[it.start]}
