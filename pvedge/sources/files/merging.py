"""Puts the readings of all files in time order, in memory that does not grow with them."""

import heapq
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, groupby
from operator import attrgetter

import orjson

from pvedge.errors import UserError
from pvedge.readings import Reading
from pvedge.sources.files.plan import Plan
from pvedge.sources.files.row_index import Scan
from pvedge.sources.files.rows import readings_of
from pvedge.sources.files.table import OnReject
from pvedge.sources.files.text import OnProgress


def merged(plans: list[Plan], on_reject: OnReject, on_progress: OnProgress | None) -> Iterator[Reading]:
    def in_order(plan: Plan, scan: Scan) -> Iterator[Reading]:
        readings = readings_of(plan, scan, on_reject, on_progress)
        return _sorted_on_disk(readings) if scan.needs_sorting else readings

    sequences = [
        chain.from_iterable(map(in_order, [plan] * len(sequence), sequence))
        for plan in plans
        for sequence in _sequences(plan.scans)
    ]
    if len(sequences) == 1:
        return sequences[0]
    # Weather sorts first, so that it is there for a reading of the same moment.
    readings = heapq.merge(*sequences, key=lambda reading: (reading.time, bool(reading.string)))
    return _joined(readings) if sum(not plan.is_weather for plan in plans) > 1 else readings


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


def _joined(readings: Iterable[Reading]) -> Iterator[Reading]:
    """One string's fields may come in several files: DC in one and AC in another."""
    for _, same_time in groupby(readings, attrgetter("time")):
        first: dict[tuple[str, str], Reading] = {}
        repeats = []
        for reading in same_time:
            earlier = first.setdefault((reading.site, reading.string), reading)
            if earlier is reading:
                continue
            if earlier.values.keys() & reading.values.keys():
                repeats.append(reading)
            else:
                earlier.values |= reading.values
                earlier.impossible += reading.impossible
        yield from sorted([*first.values(), *repeats], key=lambda reading: bool(reading.string))
