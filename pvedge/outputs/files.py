"""Writes samples.csv, intervals.csv and events.jsonl."""

import csv
import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pvedge.models.inputs import Array
from pvedge.readings import EXPECTED_FIELDS, FIELDS, Event, Key, Sample, format_time
from pvedge.storage.records import rows
from pvedge.storage.records.reader import Period, Records

# Newer fields go last, for programs that read columns by position.
VALUE_COLUMNS = (
    *(field for field in FIELDS if field not in ("ghi", "battery_soc")),
    *EXPECTED_FIELDS,
    "ghi",
    "battery_soc",
)
INTERVAL_COLUMNS = ("seconds", "energy_wh")


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


class SampleWriter:
    def __init__(self, file: TextIO, more_columns: tuple[str, ...] = ()) -> None:
        self._writer, self.columns = csv.writer(file, lineterminator="\n"), (*VALUE_COLUMNS, *more_columns)
        self._writer.writerow(("time", "site", "string", "state", "model", *self.columns, "reason"))

    def write(self, sample: Sample) -> None:
        time = format_time(sample.time, sample.utc_offset)
        labels = as_text(sample.site), as_text(sample.string), sample.state, sample.model
        self._writer.writerow((time, *labels, *map(sample.values.get, self.columns), sample.reason))


def as_samples(key: Key, intervals: Array) -> Iterator[Sample]:
    """A paused interval is `limited`, as its samples were."""
    states: dict[float, Any] = dict(enumerate("limited" if it == "paused" else it for it in rows.STATES))
    models: dict[float, str] = dict(enumerate(rows.MODELS))
    places = {name: rows.COLUMN[name] for name in (*VALUE_COLUMNS, *INTERVAL_COLUMNS)}
    for row in map(np.ndarray.tolist, intervals):
        values = {name: row[place] for name, place in places.items() if not math.isnan(row[place])}
        state, model = states.get(row[rows.STATE], ""), models.get(row[rows.MODEL])
        yield Sample(*key, row[rows.TIME], state, model, values, int(row[rows.OFFSET]))


def dump_intervals(file: TextIO, records: Records, keys: Iterable[Key], period: Period) -> None:
    """As CSV, one string after another."""
    writer = SampleWriter(file, INTERVAL_COLUMNS)
    for key in keys:
        for sample in as_samples(key, records.of_days(key, period)):
            writer.write(sample)


def write_intervals(path: Path, records: Records, keys: Iterable[Key], period: Period) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        dump_intervals(file, records, keys, period)


def write_events(path: Path, events: Iterable[Event]) -> None:
    lines = (json.dumps(event.payload(), ensure_ascii=False) + "\n" for event in events)
    path.write_text("".join(lines), encoding="utf-8")
