"""Drives the monitor, groups its events, and keeps its samples until they are taken for the records.

The daemon and replay share it. It does no I/O.
"""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from pvedge.incidents import Incidents
from pvedge.models.inputs import Array
from pvedge.monitor import Monitor
from pvedge.monitor.string_state import StringState
from pvedge.readings import Event, Key, Reading, Sample
from pvedge.review.verdict import Verdict, apply
from pvedge.storage.records.additions import Additions, Standing
from pvedge.storage.records.rows import (
    DAY,
    DAY_LOST,
    ENERGY,
    INTERVAL_S,
    MODELS,
    SCALES,
    SECONDS,
    STATES,
    TIME,
    VALUES,
    days_of,
    merged,
    merged_days,
)
from pvedge.times import DAY_S, local_offset

AROUND = 120  # readings that are kept on each side of a fault's onset and end
AROUND_S = 7200  # but no further than this, since at slow steps the intervals hold every reading
RECENT = AROUND + 60  # a step is found within a few dozen readings
SPELLS_KEPT = 3  # of one string in one incident; a fault that comes and goes would fill the disk

# A row as in `SCALES`, with no energy; and then the string's totals made, lost and held back.
_ROW = struct.Struct(f"<d{len(SCALES) - 1}f3d")
_DTYPE = np.dtype([("time", "<f8"), ("rest", "<f4", len(SCALES) - 1), ("totals", "<f8", 3)])
_MISSING = (math.nan,) * len(VALUES)
_STATE_CODES = {name: code for code, name in enumerate(STATES)}
_MODEL_CODES: dict[str | None, float] = {name: code for code, name in enumerate(MODELS)}


def _totals(state: StringState) -> tuple[float, float, float]:
    return state.accounts.made_wh, state.events.lost_wh, state.accounts.held_back_wh


@dataclass(slots=True)
class _Log:
    totals: tuple[float, float, float]  # before the rows that have not been taken
    rows: bytearray = field(default_factory=bytearray)
    taken: int = 0  # rows at the start, which stay in case a fault turns out to have begun in them
    events: dict[str, Event] = field(default_factory=dict)
    # Times around which the readings are to be kept, each with the time at which that became known
    moments: list[tuple[float, float]] = field(default_factory=list)
    wanted: int = 0  # further readings that belong to an earlier moment
    reviewed: list[tuple[float, float]] = field(default_factory=list)  # local days, and Wh lost on them


class Recorder:
    def __init__(self, monitor: Monitor, zone: tzinfo | None, incidents: Incidents | None = None) -> None:
        self.monitor, self.incidents = monitor, incidents or Incidents()
        self._zone = zone
        self._logs: dict[Key, _Log] = {}

    def _log(self, key: Key) -> _Log:
        if key not in self._logs:
            totals = _totals(self.monitor.string(*key).state) if key in self.monitor else (0.0, 0.0, 0.0)
            self._logs[key] = _Log(totals)
        return self._logs[key]

    def observe(self, reading: Reading) -> tuple[Sample, list[Event]]:
        """As `Monitor.observe`, but the events have their incidents."""
        key, time = (reading.site, reading.string), reading.time
        log = self._log(key)
        sample, events = self.monitor.observe(reading)
        string = self.monitor.string(*key)
        is_paused = time < string.state.paused_until and sample.state == "limited"
        log.rows += _ROW.pack(
            time,
            string.seconds,
            local_offset(time, reading.utc_offset, self._zone),
            _STATE_CODES["paused" if is_paused else sample.state],
            _MODEL_CODES.get(sample.model, math.nan),
            0.0,
            string.band() or math.nan,
            *map(sample.values.get, VALUES, _MISSING),
            *_totals(string.state),
        )
        return sample, self.add_events(key, events) if events else events

    def add_events(self, key: Key, events: Iterable[Event]) -> list[Event]:
        """Record the events. Returns them with their incidents."""
        log, open_events, grouped = self._log(key), self.monitor.string(*key).state.events, []
        for event in events:
            before = self.incidents.open_event(key, event.kind)
            event = log.events[event.id] = self.incidents.add(event)
            open_events.set_incident(event)
            grouped.append(event)
            if event.severity != "fault":
                continue
            if before and before.cause != event.cause:
                log.moments.append((open_events.time, open_events.time))
            elif not before or event.end is not None:
                spells = sum(it.string == key[1] for it in self.incidents.faults(key[0], event.incident))
                log.moments += [(event.end or event.start, open_events.time)] * (spells <= SPELLS_KEPT)
        return grouped

    def review(self, key: Key, verdict: Verdict) -> list[Event]:
        """As `verdict.apply`, but the events have their incidents, and a loss is booked on its own days."""
        string, log = self.monitor.string(*key), self._log(key)
        book, is_new = string.state.events, string.state.review.kind is None
        before, events = book.lost_wh, apply(verdict, string)
        if booked := book.lost_wh - before:
            shares = (is_new and verdict.finding and verdict.finding.by_day) or {book.time: 1.0}
            for time, share in shares.items():
                day = (time + local_offset(time, book.utc_offset, self._zone)) // DAY_S
                log.reviewed.append((day, booked * share / sum(shares.values())))
            # So that the next reading does not book it again
            np.frombuffer(log.rows, _DTYPE)["totals"][:, 1] += booked
            log.totals = log.totals[0], log.totals[1] + booked, log.totals[2]
        return self.add_events(key, events)

    def untaken(self, key: Key) -> int:
        """The number of readings since the last `take`."""
        log = self._log(key)
        return len(log.rows) // _ROW.size - log.taken

    def take(self, key: Key, position: int = 0) -> Additions:
        string, log = self.monitor.string(*key), self._log(key)
        packed = np.frombuffer(bytes(log.rows), _DTYPE)
        rows = np.column_stack([packed["time"], packed["rest"]])
        is_evidence, wanted = _evidence(log, rows)
        readings, new = rows[is_evidence], rows[log.taken :]
        energies = np.diff(packed["totals"][log.taken :], axis=0, prepend=[log.totals])
        new[:, ENERGY] = energies[:, 0]

        stays = np.arange(len(rows)) >= len(rows) - RECENT
        if len(rows) and math.isfinite(onset := string.state.detector.doubted_since):
            stays[_around(rows, onset, rows[-1, TIME])] = True
        kept = bytearray(packed[stays].tobytes())
        self._logs[key] = _Log(_totals(string.state), kept, int(stays.sum()), wanted=wanted)
        events = log.events | {event.id: event for event in string.state.events.all()}
        intervals, days = merged(new, INTERVAL_S), days_of(new, energies[:, 1:])
        if log.reviewed:
            earlier = np.zeros((len(log.reviewed), days.shape[1]))
            earlier[:, [DAY, DAY_LOST]] = log.reviewed
            days = merged_days(np.vstack([days, earlier]))
        return Additions(Standing.of(string), intervals, days, readings, events, position)

    def forget(self, key: Key) -> None:
        self._logs.pop(key, None)


def _evidence(log: _Log, rows: Array) -> tuple[Array, int]:
    """Which rows to keep at full resolution, and how many future rows to keep too."""
    is_evidence, end = np.zeros(len(rows), bool), log.taken + log.wanted
    is_evidence[log.taken : end] = True
    for moment, known in log.moments if len(rows) else ():
        around = _around(rows, moment, known)
        is_evidence[around], end = True, max(end, around.stop)
    return is_evidence, max(end - len(rows), 0)


def _around(rows: Array, moment: float, otherwise: float) -> slice:
    """The rows around `moment` or, if those are no longer held, around `otherwise`."""
    place = int(np.abs(rows[:, TIME] - moment).argmin())
    if abs(rows[place, TIME] - moment) > max(rows[place, SECONDS], 60):
        place = int(np.abs(rows[:, TIME] - otherwise).argmin())
    count = min(AROUND, int(AROUND_S / max(rows[place, SECONDS], 1)))
    return slice(max(place - count, 0), place + count)
