"""Writes a replay's samples.csv and events.jsonl."""

import csv
import json
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from pvedge.readings import EXPECTED_FIELDS, FIELDS, Event, Sample, format_time

# Fields that came later go last, for programs that count columns.
VALUE_COLUMNS = (
    *(field for field in FIELDS if field not in ("ghi", "battery_soc")),
    *EXPECTED_FIELDS,
    "ghi",
    "battery_soc",
)


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


class SampleWriter:
    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(("time", "site", "string", "state", "model", *VALUE_COLUMNS))

    def write(self, sample: Sample) -> None:
        time = format_time(sample.time, sample.utc_offset)
        names = as_text(sample.site), as_text(sample.string)
        self._writer.writerow(
            (time, *names, sample.state, sample.model, *map(sample.values.get, VALUE_COLUMNS))
        )


def write_events(path: Path, events: Iterable[Event]) -> None:
    lines = (json.dumps(event.payload(), ensure_ascii=False) + "\n" for event in events)
    path.write_text("".join(lines), encoding="utf-8")
