"""Has the trainer's process review each string as its half day ends. It reads the records itself."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path

from pvedge.daemon.training import SideJob
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import Event, Key
from pvedge.review.verdict import Verdict, followed_event
from pvedge.settings import Settings
from pvedge.storage.directory import reading
from pvedge.storage.durable import DurableMonitor
from pvedge.storage.records.reviewing import RecordFeed
from pvedge.times import DAY_S

STRINGS_A_JOB = 10  # few, since a first review reads a year of each string and its references
PAUSE_S = 2.0  # between searches for strings that are due; the records are that far behind anyway
RETRY_S = 3600.0  # of a string's own time, after a job that failed


@dataclass(frozen=True)
class Job:
    folder: Path
    settings: str  # JSON
    followed: dict[Key, Event | None]
    unknown: set[Key]  # new to the daemon, so the process must drop what it has under these names


class Reviews:
    def __init__(self, durable: DurableMonitor, settings: Settings) -> None:
        self._durable = durable
        self._settings = settings.monitor_json()
        self._due: dict[Key, float] = {}  # by each string's own time
        self._waiting: dict[Key, None] = {}  # an ordered set
        self._search_at = 0.0

    def forget(self, key: Key) -> None:
        self._due.pop(key, None)
        self._waiting.pop(key, None)

    def next_job(self, now: float) -> SideJob | None:
        monitor = self._durable.monitor
        if not self._waiting and now >= self._search_at and self._durable.saver.writable:
            self._search_at = now + PAUSE_S
            self._waiting = dict.fromkeys(filter(self._is_due, monitor.strings()))
        if not (keys := list(islice(self._waiting, STRINGS_A_JOB))):
            return None
        states = {key: monitor.string(*key).state for key in keys}
        followed = {key: followed_event(state) for key, state in states.items()}
        job = Job(self._durable.store.folder, self._settings, followed, set(keys) - self._due.keys())
        for key, state in states.items():
            del self._waiting[key]
            self._due[key] = (state.clock.time or 0.0) + RETRY_S
        return review, job, partial(self._on_verdicts, {key: it.relearned for key, it in states.items()})

    def _is_due(self, key: Key) -> bool:
        """A review is also due after the string's clock has stepped back."""
        time = self._durable.monitor.string(*key).state.clock.time
        return time is not None and not 0 < self._due.get(key, 0.0) - time < 2 * DAY_S

    def _on_verdicts(self, relearned: dict[Key, float], verdicts: dict[Key, Verdict]) -> None:
        for key, verdict in verdicts.items():
            if key in self._due and self._durable.monitor.string(*key).state.relearned == relearned[key]:
                self._due[key] = verdict.next_time
                self._durable.review(key, verdict)


# The rest runs in the trainer's process.


@cache
def _feed(folder: Path, settings: str) -> RecordFeed:
    return RecordFeed(MonitorSettings.model_validate_json(settings))


def review(job: Job) -> dict[Key, Verdict]:
    feed = _feed(job.folder, job.settings)
    for key in job.unknown:
        feed.forget(key)
    with reading(job.folder) as records:
        times = feed.catch_up(records, list(job.followed))
    return {
        key: feed.reviewer.judge(key, times[key], followed) if key in times else Verdict(0.0)
        for key, followed in job.followed.items()
    }
