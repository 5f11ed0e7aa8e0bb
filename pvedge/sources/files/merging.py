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
from pvedge.sources.files.row_index import Span
from pvedge.sources.files.rows import readings_of
from pvedge.sources.files.table import OnReject
from pvedge.sources.files.text import OnProgress


def merged(plans: list[Plan], on_reject: OnReject, on_progress: OnProgress | None) -> Iterator[Reading]:
    def in_order(plan: Plan, span: Span) -> Iterator[Reading]:
        readings = readings_of(plan, span, on_reject, on_progress)
        return _sorted_on_disk(readings) if span.needs_sorting else readings

    lanes = [
        chain.from_iterable(map(in_order, [plan] * len(lane), lane))
        for plan in plans
        for lane in _lanes(plan.spans)
    ]
    if len(lanes) == 1:
        return lanes[0]
    # Weather sorts first, so that it is there for a reading of the same moment.
    readings = heapq.merge(*lanes, key=lambda reading: (reading.time, bool(reading.string)))
    return _joined(readings) if sum(not plan.is_weather for plan in plans) > 1 else readings


def _lanes(spans: list[Span]) -> list[list[Span]]:
    """Files that follow each other share a lane, and only one file of a lane is open at a time."""
    lanes: list[list[Span]] = []
    for span in sorted(spans, key=attrgetter("first")):
        if lane := next((lane for lane in lanes if lane[-1].last <= span.first), None):
            lane.append(span)
        else:
            lanes.append([span])
    return lanes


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
