"""One monitor and its review, fed recorded readings. Both trainings and reviews come between readings."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

from pvedge.monitor import Job, Monitor, OutOfOrder, Trained, train
from pvedge.readings import Key, Reading, Sample
from pvedge.review.verdict import followed_event
from pvedge.storage.records.additions import Additions
from pvedge.storage.records.recorder import Recorder
from pvedge.storage.records.reviewing import Feed
from pvedge.storage.records.rows import TIME

READINGS_A_BATCH = 500  # of one string, for the records

Round = list[Reading]  # of one time
Observed = tuple[Sample, Additions | None]


class Skipped(NamedTuple):
    reason: str
    message: str


Outcome = Observed | Skipped | None  # None for weather
# Each string's last additions, and whether each training promoted its model
Summary = tuple[dict[Key, Additions], list[bool]]


class Runner:
    def __init__(
        self, monitor: Monitor, zone: tzinfo | None = None, trainers: Executor | None = None, cores: int = 1
    ) -> None:
        """Trainings that fall due together are shared among `cores`: this process, and `trainers`."""
        self._monitor, self._trainers, self._cores = monitor, trainers, cores
        self._recorder = Recorder(monitor, zone)
        self._due: dict[Key, Job] = {}  # trained when any of these strings has its next reading
        self._trained: dict[Key, Trained] = {}  # each is served from its string's next reading
        self._promoted: list[bool] = []
        self._feed = Feed(monitor.settings)
        self._review_times: dict[Key, float] = {}
        self._to_review: dict[Key, float] = {}  # when this round is over
        self._relearned: dict[Key, float] = {}
        self._unsent: defaultdict[Key, list[Additions]] = defaultdict(list)  # the review has had these
        self._unsent_readings = Counter[Key]()

    def run(self, rounds: Iterable[Round]) -> Iterator[Outcome]:
        """Yields one outcome for each reading."""
        for readings in rounds:
            for reading in self._monitor.in_rounds(readings):
                try:
                    yield self._observe(reading)
                except OutOfOrder as error:
                    yield Skipped(error.reason, f"{reading.site}/{reading.string or 'weather'}: {error}")
            if self._to_review:
                self._review()

    def finish(self) -> Summary:
        self._train_all_due()
        for key in list(self._trained):
            self._take_model(key)
        monitor = self._monitor
        last = {key: replace(self._take(key), sight=monitor.status(*key).sight) for key in monitor.strings()}
        return last, self._promoted

    def _observe(self, reading: Reading) -> Observed | None:
        monitor, key = self._monitor, (reading.site, reading.string)
        if not reading.string:
            monitor.observe_weather(reading)
            return None
        if key in self._due:
            self._train_all_due()
        if key in self._trained:
            self._take_model(key)
        sample, _ = self._recorder.observe(reading)
        if monitor.string(*key).state.learning.schedule.due and (job := monitor.next_job()):
            self._due[key] = job
        if reading.time >= self._review_times.get(key, 0.0):
            self._to_review[key] = reading.time
        self._unsent_readings[key] += 1
        return sample, self._take(key) if self._unsent_readings[key] >= READINGS_A_BATCH else None

    def _take(self, key: Key) -> Additions:
        self._update_review(key)
        del self._unsent_readings[key]
        return Additions.followed_by(*self._unsent.pop(key))

    def _update_review(self, key: Key) -> None:
        additions = self._recorder.take(key)
        rows, relearned = additions.intervals, additions.standing.relearned
        if relearned != self._relearned.get(key, 0.0):
            self._relearned[key] = relearned
            self._feed.forget(key)
        self._feed.add(key, rows[rows[:, TIME] >= relearned], [*additions.events.values()])
        self._unsent[key].append(additions)

    def _review(self) -> None:
        """A verdict reaches other strings' reviews only in a later round, so their order does not matter."""
        due, self._to_review, reviewer = self._to_review, {}, self._feed.reviewer
        for key in reviewer.with_references(due):
            if self._recorder.untaken(key):
                self._update_review(key)
        for key, time in due.items():
            verdict = reviewer.judge(key, time, followed_event(self._monitor.string(*key).state))
            self._review_times[key] = verdict.next_time
            self._recorder.review(key, verdict)

    def _take_model(self, key: Key) -> None:
        trained = self._trained.pop(key)
        self._monitor.finish(trained)
        self._promoted.append(trained.promoted)

    def _train_all_due(self) -> None:
        due, self._due, pool = self._due, {}, self._trainers
        own = list(due)[:: self._cores]
        handed_out = {key: pool.submit(train, job) for key, job in due.items() if pool and key not in own}
        self._trained |= {key: train(due[key]) for key in own}
        self._trained |= {key: future.result() for key, future in handed_out.items()}
