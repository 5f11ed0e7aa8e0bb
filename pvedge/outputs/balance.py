"""Each day's energy: made, held back, and lost by cause. Every page and message takes its figures from here.

The expected energy is defined as their sum, so a model's error never shows as a loss or a gain.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from pvedge.causes import CAUSES
from pvedge.language import retell, translatable
from pvedge.models.inputs import Array
from pvedge.monitor import Status
from pvedge.outputs.formatting import local_time
from pvedge.outputs.periods import first_of_month
from pvedge.outputs.presentation import Presentation
from pvedge.readings import FAULT_KINDS, Event, Key
from pvedge.storage.records import rows
from pvedge.storage.records.reader import Period, Records
from pvedge.times import DAY_S

# The columns: the local day, and then watt-hours. UNNAMED is a loss with no event, from an older format.
DAY, MADE, HELD_BACK, UNNAMED = range(4)
_RECORDED = [rows.DAY, rows.DAY_ENERGY, rows.DAY_HELD_BACK, rows.DAY_LOST]  # the same four, in the records
_LOSSES = [code for code, cause in CAUSES.items() if cause.kind in (*FAULT_KINDS, "snow", "shading")]
LOST = {code: place for place, code in enumerate(_LOSSES, UNNAMED + 1)}
_FAULTS = [UNNAMED, *(place for code, place in LOST.items() if CAUSES[code].kind in FAULT_KINDS)]
_OUTAGES = [place for code, place in LOST.items() if CAUSES[code].kind == "outage"]
_TITLES = {UNNAMED: translatable("Other faults")} | {LOST[code]: CAUSES[code].title for code in LOST}
NO_DAYS = np.zeros((0, UNNAMED + 1 + len(LOST)))


@dataclass(frozen=True)
class Balance:
    """A row for each day, so each energy is an array. In `total` and `each`, it is a single number."""

    table: Array

    @classmethod
    def read(
        cls,
        records: Records,
        key: Key,
        period: Period,
        presentation: Presentation,
        status: Status | None = None,
    ) -> "Balance":
        """With the string's live `status`, energy and events that are not yet recorded count too."""
        zone, answers = presentation.zone, presentation.answers
        recorded = records.events(key, (period[0] - 1) * DAY_S, (period[1] + 1) * DAY_S)
        events = list({it.id: it for it in (*recorded, *(status.open_events if status else ()))}.values())
        spans = [_local_span(event, zone) for event in events]
        # An event's cost is shared among all its days, also those outside the period.
        first = min([period[0], *(start // DAY_S for start, _ in spans)])
        last = max([period[1], *(end / DAY_S + 1 for _, end in spans)])
        days = records.days(key, first, last)
        if status and status.last_time:
            today = local_time(status.last_time, status.utc_offset, zone) // DAY_S
            unrecorded = max(status.energy_wh - records.standing(key).energy_wh, 0.0)
            days = rows.merged_days(np.vstack([days, [today, 0, unrecorded, 0, 0, 0]]))
        table = np.zeros((len(days), NO_DAYS.shape[1]))
        table[:, : UNNAMED + 1] = days[:, _RECORDED].clip(0)
        booked, midnights, replaced = table[:, UNNAMED].copy(), table[:, DAY] * DAY_S, _replaced(events)
        for event, (start, end) in zip(events, spans, strict=True):
            if event.cause not in LOST or event.id in replaced:
                continue
            # Share the cost by the event's seconds on each day, or for a fault by each day's booked loss.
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

    def monthly(self) -> "Balance":
        """A row for each month, dated its first day."""
        return Balance(rows.merged_days(np.column_stack([first_of_month(self.days), self.table[:, MADE:]])))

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
        """For a `total` only: made, over made plus lost to outages."""
        possible = self.made + self.table[_OUTAGES].sum()
        return float(self.made / possible) if possible > 0 else None

    def by_cause(self) -> dict[str, float]:
        """For a `total` only: the Wh lost under each translated title, the largest first."""
        lost: dict[str, float] = {}
        for place, title in _TITLES.items():
            lost[retell(title)] = lost.get(retell(title), 0.0) + self.table[place]
        return {title: wh for title, wh in sorted(lost.items(), key=lambda it: -it[1]) if wh >= 0.5}


def _local_span(event: Event, zone: tzinfo | None) -> tuple[float, float]:
    start = local_time(event.start, event.utc_offset, zone)
    if event.end is None:
        return start, np.inf
    return start, max(local_time(event.end, event.utc_offset, zone), start + 1)


def _replaced(events: Sequence[Event]) -> set[str]:
    """The ids of notices that a later event replaced, such as snow by an outage. It includes their loss."""
    last_raised = {it.start: it.raised for it in sorted(events, key=lambda it: it.raised)}
    return {it.id for it in events if it.severity == "notice" and it.raised < last_raised[it.start]}
