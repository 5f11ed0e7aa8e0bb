"""Makes a string's state anew from its records, by running a monitor over its last healthy weeks.

The string is paused during each recorded fault, so none is learned. Its open events are then given back.
"""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter

import numpy as np

from pvedge.forecast.day_books import DAYS_KEPT, DayBooks
from pvedge.logs import log
from pvedge.models.inputs import Array
from pvedge.monitor import Monitor, quantities, train
from pvedge.monitor.clock import GAPS_KEPT, Clock
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.energy import Accounts
from pvedge.monitor.learn.training import Learned
from pvedge.monitor.reopen import reopen
from pvedge.monitor.settings import MonitorSettings
from pvedge.monitor.string import StringMonitor
from pvedge.monitor.string_state import StringState
from pvedge.readings import FIELDS, Event, Key, Reading
from pvedge.storage import snapshot
from pvedge.storage.records import rows
from pvedge.storage.records.additions import Standing
from pvedge.storage.records.reader import Records
from pvedge.times import DAY_S

HEALTHY_DAYS = 28  # about as far as the detector looks back
SPOILED_S = 6 * 3600  # of faults, in a day that does not count as healthy
BEST_DAYS = 3  # of the last year, for the peak
NEIGHBOURS = 3  # by name, on each side: those that a string chooses its siblings from
_UNLEARNED_STATES = [rows.STATES.index("paused"), rows.STATES.index("fault")]


@dataclass(frozen=True)
class _Past:
    key: Key
    standing: Standing
    events: list[Event]
    unlearned: Array  # the start and end of each fault

    @classmethod
    def of(cls, records: Records, key: Key) -> "_Past":
        events = records.events(key)
        spans = [(it.start, it.end or math.inf) for it in events if it.severity == "fault"]
        return cls(key, records.standing(key), events, np.array(spans).reshape(-1, 2))

    def unlearned_s(self, starts: Array, length_s: float | Array) -> Array:
        """The seconds of fault within each of these spans."""
        spans = self.unlearned[self.unlearned[:, 1] >= starts.min(initial=math.inf)]
        ends = np.minimum((starts + length_s)[:, None], spans[:, 1] + 1)
        return (ends - np.maximum(starts[:, None], spans[:, 0])).clip(0).sum(axis=1)


def rebuild(
    records: Records, settings: MonitorSettings, keys: list[Key], progress: Callable[[], None]
) -> Iterator[tuple[Key, snapshot.Parts]]:
    """Each string's parts. `progress` is called after each day of each site."""
    # Networks take far longer to train, so they are left to the daemon's trainer.
    settings = settings.model_copy(update={"model": "physics"})
    wanted, known = set(keys), list(records.strings()) if keys else []
    for site in dict.fromkeys(site for site, _ in keys):
        names = [key for key in known if key[0] == site]
        is_near = np.convolve([key in wanted for key in names], np.ones(2 * NEIGHBOURS + 1))[NEIGHBOURS:]
        group = [_Past.of(records, key) for key, near in zip(names, is_near, strict=False) if near]
        rebuilt = [past for past in group if past.key in wanted]
        log.warning("Rebuilding %s from the records: %d of its strings", site, len(rebuilt))
        monitor, books = Monitor(settings), DayBooks()
        for past in group:
            state = StringState(OpenEvents(*past.key))
            state.learning.owner_relearned = bool(past.standing.relearned)
            monitor.restore_string(state, Learned()).finish_restore()
        for day in sorted(set(chain.from_iterable(_days_to_learn(records, past) for past in rebuilt))):
            _learn_day(monitor, books, records, group, day)
            progress()
        for past in rebuilt:
            _recall_peak(monitor.string(*past.key), records, past)
            _resume(monitor.string(*past.key), past)
            _add_earlier_days(books, records, past.key)
            parts = snapshot.changed_parts(monitor, past.key, books, everything=True)
            yield past.key, {name: data for name, data in parts.items() if data}


def _days_to_learn(records: Records, past: _Past) -> list[int]:
    """UTC days: the last healthy ones, all since an open slow loss began, and the most recent."""
    days = records.days(past.key, past.standing.relearned // DAY_S - 1)[:, rows.DAY]
    healthy = days[past.unlearned_s(days * DAY_S, DAY_S) < SPOILED_S]
    onsets = [it.start // DAY_S for it in past.events if it.kind == "slow_loss" and it.end is None]
    first = max(np.count_nonzero(healthy < min(onsets, default=math.inf)) - HEALTHY_DAYS, 0)
    last = days[-1:] + np.arange(-2, 2)[:, None]  # a local day lies in two by UTC
    return [int(day) for day in (*healthy[first:], *last.ravel())]


def _learn_day(monitor: Monitor, books: DayBooks, records: Records, group: list[_Past], day: int) -> None:
    # A row's time is its interval's start. One shift for all, since siblings are compared at equal times.
    first = group[0].standing
    step = first.step_s or rows.INTERVAL_S
    shift = (
        (rows.INTERVAL_S - step) / 2 if step < rows.INTERVAL_S else (first.last_time or 0) % rows.INTERVAL_S
    )
    readings, paused = list[Reading](), set[tuple[Key, float]]()
    for past in group:
        for reading, is_learned in _readings(records, past, day, shift):
            readings.append(reading)
            if not is_learned:
                paused.add((past.key, reading.time))
    for reading in monitor.in_rounds(sorted(readings, key=attrgetter("time"))):
        key = reading.site, reading.string
        monitor.string(*key).state.paused_until = math.inf if (key, reading.time) in paused else 0.0
        books.note(monitor.observe(reading)[0], monitor.open_events(*key))
    while job := monitor.next_job():
        monitor.finish(train(job))


def _readings(records: Records, past: _Past, day: int, shift: float) -> Iterator[tuple[Reading, bool]]:
    """The day's intervals as readings, each with whether it may be learned."""
    standing = past.standing
    table = records.intervals(past.key, max(day * DAY_S, standing.relearned), (day + 1) * DAY_S)
    # Rows of an older format have no state. Old nights are kept by the hour, which would pass for the step.
    table = table[table[:, rows.STATE] > rows.STATES.index("night")]
    if not standing.has_sensor:
        table[np.isfinite(table[:, rows.COLUMN["ghi"]]), rows.COLUMN["poa_global"]] = np.nan
    is_learned = past.unlearned_s(table[:, rows.TIME], rows.INTERVAL_S) == 0
    is_learned &= ~np.isin(table[:, rows.STATE], _UNLEARNED_STATES)
    fields = table[:, [rows.COLUMN[name] for name in FIELDS]].tolist()
    for time, numbers, learned in zip(table[:, rows.TIME].tolist(), fields, is_learned, strict=True):
        values = {name: value for name, value in zip(FIELDS, numbers, strict=True) if not math.isnan(value)}
        yield Reading(*past.key, time + shift, values, utc_offset=standing.utc_offset), learned


def _recall_peak(string: StringMonitor, records: Records, past: _Past) -> None:
    """Take the peak from the year's best days. Winter weeks alone would make dim light seem bright."""
    days, state = records.days(past.key, past.standing.relearned // DAY_S + 1)[-365:], string.state
    best_days = days[days[:, rows.DAY_ENERGY].argsort()[-BEST_DAYS:], rows.DAY]
    readings = (it for day in best_days for it, is_learned in _readings(records, past, day, 0) if is_learned)
    outputs = (state.meter.output(quantities.complete(reading.values)) for reading in readings)
    if state.sources.best and (amounts := [output.amount for output in outputs if output]):
        state.sources.best = max(state.sources.best, float(np.quantile(amounts, 0.95)))


def _resume(string: StringMonitor, past: _Past) -> None:
    standing, recent, trackers = past.standing, string.state.accounts, string.state.detector.trackers
    string.keep_only_learning()
    state, step = string.state, standing.step_s
    state.clock = Clock(standing.last_time, step, [step] * GAPS_KEPT if step else [])
    state.accounts = Accounts(standing.energy_wh, standing.expected_wh, standing.held_back_wh)
    state.accounts.recent_made_wh, state.accounts.recent_sun_h = recent.recent_made_wh, recent.recent_sun_h
    state.events.time, state.events.utc_offset = standing.last_time or 0.0, standing.utc_offset
    state.events.lost_wh, state.events.count = standing.lost_wh, len(past.events)
    state.paused_until, state.relearned = standing.paused_until, standing.relearned
    state.relearn_is_due = bool(standing.relearn_is_due)
    if state.learning.schedule.trained_s:
        state.learning.schedule.due = "window"
    still_open = (event for event in past.events if event.end is None)
    for event in sorted(still_open, key=lambda event: event.severity != "fault"):
        reopen(state, event, trackers)


def _add_earlier_days(books: DayBooks, records: Records, key: Key) -> None:
    """Refill the outlook's daily totals with what a healthy string would have made."""
    if (book := books.books.get(key)) is None:
        return
    days = records.days(key, book.tally.day - DAYS_KEPT, book.tally.day)
    healthy_wh = days[:, [rows.DAY_ENERGY, rows.DAY_LOST, rows.DAY_HELD_BACK]].sum(axis=1)
    known = {int(day): wh for day, wh in zip(days[:, rows.DAY], healthy_wh, strict=True) if wh > 0}
    known |= book.history(book.tally.day - 1)
    book.days = array("f", chain.from_iterable(sorted(known.items())))
