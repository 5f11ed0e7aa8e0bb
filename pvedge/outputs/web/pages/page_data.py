"""The history that the pages draw: each string's recent trace in memory, and the records."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from pvedge.logs import log
from pvedge.models.inputs import Array
from pvedge.outputs.output import Context, Output
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.pages.trace import FINE_STEP_S, Trace
from pvedge.readings import Key, Sample
from pvedge.storage.database import temporary
from pvedge.storage.directory import reading
from pvedge.storage.records import tables
from pvedge.storage.records.reader import Records
from pvedge.times import DAY_S


@dataclass(frozen=True)
class StringHistory:
    intervals: Array  # the last day's, from the records
    unit: str = "W"  # this and the rest are from its `Trace`
    fine: bytes = b""
    day: bytes = b""


class PageData(Output):
    """`past` and `records` are for the web server's threads."""

    def __init__(self, context: Context) -> None:
        self.presentation = Presentation(context.settings, context.durable.answers)
        self._monitor, self._lock = context.durable.monitor, context.lock
        self._traces: dict[Key, Trace] = {}

    def on_sample(self, sample: Sample) -> None:
        key = sample.site, sample.string
        trace = self._traces.get(key) or self._traces.setdefault(key, Trace())
        if not 0.0 <= sample.time - trace.time < FINE_STEP_S:
            trace.add(sample, self._monitor.band(*key))

    def on_forget(self, key: Key) -> None:
        self._traces.pop(key, None)

    def past(self, records: Records, key: Key, now: float) -> StringHistory:
        """`now` is by the string's own clock."""
        intervals = records.intervals(key, now - DAY_S, now + 1)
        with self._lock:
            if trace := self._traces.get(key):
                return StringHistory(intervals, trace.unit, *trace.points())
        return StringHistory(intervals)

    @contextmanager
    def records(self) -> Iterator[Records]:
        """Yields empty records if the real ones cannot be read, as when the disk was full at the start."""
        with ExitStack() as stack:
            try:
                records = stack.enter_context(reading(self.presentation.settings.state_dir))
                records.standing(("", ""))  # any query, to see whether they can be read
            except sqlite3.Error as error:  # the page must still show the present
                log.debug("The page cannot read the records: %s", error)
                records = Records(stack.enter_context(closing(temporary(tables.SCHEMA, tables.FORMAT))))
            yield records
