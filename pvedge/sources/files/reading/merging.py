"""Puts the readings of all files in time order, in memory that does not grow with them."""

import heapq
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, groupby, pairwise
from operator import attrgetter

import orjson

from pvedge.errors import UserError
from pvedge.readings import Reading, format_time
from pvedge.sources.files.planning.energy import with_power
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.planning.sensors import with_own_sensors
from pvedge.sources.files.reading.rows import readings_of
from pvedge.sources.files.tables.row_index import Scan
from pvedge.sources.files.tables.table import OnReject
from pvedge.sources.files.tables.text import OnProgress


def merged(plans: list[Plan], on_reject: OnReject, on_progress: OnProgress | None) -> Iterator[Reading]:
    def in_order(plan: Plan, scan: Scan) -> Iterator[Reading]:
        readings = readings_of(plan, scan, on_reject, on_progress)
        return _sorted_on_disk(readings) if scan.needs_sorting else readings

    sequences = [
        chain.from_iterable(map(in_order, [plan] * len(sequence), sequence))
        for plan in plans
        for sequence in _sequences(plan.scans)
    ]
    # Weather sorts first, so that it is there for a reading of the same moment.
    readings: Iterable[Reading] = sequences[0] if len(sequences) == 1 else heapq.merge(*sequences, key=_order)
    if _times_may_repeat(plans):
        readings = _joined(readings, on_reject)
    if any(column.energy for plan in plans for column in plan.columns):
        readings = with_power(readings, plans, on_reject)
    return with_own_sensors(readings, plans) if any(plan.sensors for plan in plans) else iter(readings)


def _order(reading: Reading) -> tuple[float, bool]:
    return reading.time, bool(reading.string)


def _times_may_repeat(plans: list[Plan]) -> bool:
    """Most files are spared the cost of `_joined`."""
    for is_weather in (True, False):
        scans = [scan for plan in plans if plan.is_weather == is_weather for scan in plan.scans]
        scans.sort(key=attrgetter("first"))
        if any(scan.repeats or scan.late for scan in scans) or any(
            a.last >= b.first for a, b in pairwise(scans)
        ):
            return True
    return any(plan.weather_keys and not plan.is_weather for plan in plans)


def _sequences(scans: list[Scan]) -> list[list[Scan]]:
    """Files that follow each other form a sequence, of which one file is open at a time."""
    sequences: list[list[Scan]] = []
    for scan in sorted(scans, key=attrgetter("first")):
        if sequence := next((sequence for sequence in sequences if sequence[-1].last <= scan.first), None):
            sequence.append(scan)
        else:
            sequences.append([scan])
    return sequences


def _sorted_on_disk(readings: Iterable[Reading]) -> Iterator[Reading]:
    rows = (
        (r.time, orjson.dumps((r.site, r.string, r.values, r.impossible, r.utc_offset))) for r in readings
    )
    try:
        with closing(sqlite3.connect("")) as database:  # a temporary file, which SQLite removes
            database.execute("CREATE TABLE readings (time REAL, rest BLOB)")
            database.executemany("INSERT INTO readings VALUES (?, ?)", rows)
            for time, rest in database.execute("SELECT time, rest FROM readings ORDER BY time, rowid"):
                site, string, values, impossible, offset = orjson.loads(rest)
                yield Reading(site, string, time, values, tuple(impossible), offset)
    except sqlite3.OperationalError as error:
        raise UserError(f"cannot sort the rows: {error}; set TMPDIR to a folder with more room") from None


def _joined(readings: Iterable[Reading], on_reject: OnReject) -> Iterator[Reading]:
    """One string's fields may come in several files: DC in one and AC in another."""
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
