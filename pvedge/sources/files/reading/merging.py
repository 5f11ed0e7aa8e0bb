"""Puts the readings of all files in time order, in memory that does not grow with them."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, pairwise
from operator import attrgetter

from pvedge.readings import Reading, format_time
from pvedge.sources.files.planning.energy import with_power
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.planning.sensors import with_own_sensors
from pvedge.sources.files.reading.rows import readings_of
from pvedge.sources.files.tables.row_index import Scan
from pvedge.sources.files.tables.sorting import sorted_on_disk
from pvedge.sources.files.tables.table import OnReject
from pvedge.sources.files.tables.text import OnProgress


def merged(plans: list[Plan], on_reject: OnReject, on_progress: OnProgress | None) -> Iterator[Reading]:
    def in_order(plan: Plan, scan: Scan) -> Iterator[Reading]:
        readings = readings_of(plan, scan, on_reject, on_progress)
        return _sorted(readings) if scan.needs_sorting else readings

    sequences = [
        chain.from_iterable(map(in_order, [plan] * len(sequence), sequence))
        for plan in plans
        for sequence in _sequences(plan.scans)
    ]
    # Weather sorts first, so that it is there for a reading of the same moment.
    readings: Iterable[Reading] = heapq.merge(*sequences, key=lambda r: (r.time, bool(r.string)))
    if _times_may_repeat(plans):
        readings = _joined(readings, on_reject)
    if any(column.energy for plan in plans for column in plan.columns):
        readings = with_power(readings, plans, on_reject)
    return with_own_sensors(readings, plans) if any(plan.sensors for plan in plans) else iter(readings)


def _times_may_repeat(plans: list[Plan]) -> bool:
    """Whether a string may have several readings at one time. If not, the slow `_joined` is skipped."""
    for is_weather in (True, False):
        scans = [scan for plan in plans if plan.is_weather == is_weather for scan in plan.scans]
        scans.sort(key=attrgetter("first"))
        files_overlap = any(a.last >= b.first for a, b in pairwise(scans))
        if files_overlap or any(scan.repeats or scan.late for scan in scans):
            return True
    return any(plan.weather_keys and not plan.is_weather for plan in plans)


def _sequences(scans: list[Scan]) -> list[list[Scan]]:
    """Chains files that do not overlap, so that only one file of each chain is open at a time."""
    sequences: list[list[Scan]] = []
    for scan in sorted(scans, key=attrgetter("first")):
        if sequence := next((sequence for sequence in sequences if sequence[-1].last <= scan.first), None):
            sequence.append(scan)
        else:
            sequences.append([scan])
    return sequences


def _sorted(readings: Iterable[Reading]) -> Iterator[Reading]:
    rows = ((r.time, (r.site, r.string, r.values, r.impossible, r.utc_offset)) for r in readings)
    with sorted_on_disk(rows) as ordered:
        for time, (site, string, values, impossible, offset) in ordered:
            yield Reading(site, string, time, values, tuple(impossible), offset)


def _joined(readings: Iterable[Reading], on_reject: OnReject) -> Iterator[Reading]:
    """Joins a string's readings of one time, since its DC may be in one file and its AC in another."""
    for _, same_time in groupby(readings, attrgetter("time")):
        first: dict[tuple[str, str], Reading] = {}
        repeats = []
        for reading in same_time:
            earlier = first.setdefault((reading.site, reading.string), reading)
            if earlier is reading:
                continue
            shared = [name for name in reading.values if name in earlier.values]
            if name := next((n for n in shared if earlier.values[n] != reading.values[n]), None):
                on_reject(
                    "conflict",
                    f"{reading.site}/{reading.string or 'weather'} has both {earlier.values[name]:g} and "
                    f"{reading.values[name]:g} for {name} at {format_time(reading.time, reading.utc_offset)}",
                )
            elif shared or not reading.values:
                repeats.append(reading)  # the monitor counts it as a duplicate
            else:
                earlier.values |= reading.values
                earlier.impossible += reading.impossible
        yield from sorted([*first.values(), *repeats], key=lambda reading: bool(reading.string))
