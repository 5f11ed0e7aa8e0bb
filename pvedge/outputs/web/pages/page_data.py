"""What the pages read: the fleet as it stands, recent traces in memory, and the records."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace

from pvedge.logs import log
from pvedge.models.inputs import DAY_S, Array
from pvedge.monitor import Monitor
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.pages.trace import FINE_STEP_S, Trace
from pvedge.readings import Key, Sample
from pvedge.storage.database import temporary
from pvedge.storage.directory import reading
from pvedge.storage.records import tables
from pvedge.storage.records.reader import Records
from pvedge.storage.records.rows import NO_ROWS


@dataclass(frozen=True)
class StringHistory:
    unit: str = "W"
    fine: bytes = b""  # points of a trace
    day: bytes = b""
    intervals: Array = field(default_factory=lambda: NO_ROWS)  # of the last day


class PageData:
    """The loop calls `add` and `forget` while it holds `lock`. The rest is for other threads."""

    def __init__(self, monitor: Monitor, lock: threading.Lock, presentation: Presentation) -> None:
        self.presentation = presentation
        self._monitor, self._lock = monitor, lock
        self._traces: dict[Key, Trace] = {}

    def add(self, sample: Sample) -> None:
        key = sample.site, sample.string
        trace = self._traces.get(key) or self._traces.setdefault(key, Trace())
        if not 0.0 <= sample.time - trace.time < FINE_STEP_S:
            trace.add(sample, self._monitor.band(*key))

    def forget(self, key: Key) -> None:
        self._traces.pop(key, None)

    def past(self, records: Records, key: Key, now: float) -> StringHistory:
        """`now` is by the string's own clock."""
        stored = StringHistory(intervals=records.intervals(key, now - DAY_S, now + 1))
        with self._lock:
            if trace := self._traces.get(key):
                fine, day = trace.points()
                return replace(stored, unit=trace.unit, fine=fine, day=day)
        return stored

    @contextmanager
    def records(self) -> Iterator[Records]:
        """Empty ones if they cannot be opened, as on a disk that was full from the start."""
        with ExitStack() as stack:
            try:
                records = stack.enter_context(reading(self.presentation.settings.state_dir))
                records.standing(("", ""))
            except sqlite3.Error as error:  # the page must still show the present
                log.debug("The page cannot read the records: %s", error)
                records = Records(stack.enter_context(closing(temporary(tables.SCHEMA, tables.FORMAT))))
            yield records
