"""Writes a replay's samples.csv and events.jsonl."""

import csv
import io
import json
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import TextIO

import orjson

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


@lru_cache(maxsize=4096)
def _labels(site: str, string: str, state: str, model: str | None) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow((as_text(site), as_text(string), state, model))
    return line.getvalue()[:-1]


class SampleWriter:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        file.write(",".join(("time", "site", "string", "state", "model", *VALUE_COLUMNS)) + "\n")

    def write(self, sample: Sample) -> None:
        time = format_time(sample.time, sample.utc_offset)
        labels = _labels(sample.site, sample.string, sample.state, sample.model)
        # orjson writes numbers several times faster than csv does.
        numbers = orjson.dumps([*map(sample.values.get, VALUE_COLUMNS)], default=float).decode()
        self._file.write(f"{time},{labels},{numbers[1:-1].replace('null', '')}\n")


def write_events(path: Path, events: Iterable[Event]) -> None:
    lines = (json.dumps(event.payload(), ensure_ascii=False) + "\n" for event in events)
    path.write_text("".join(lines), encoding="utf-8")
