"""One monitor, fed recorded readings. A model is trained between two readings of its string."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from itertools import chain

from pvedge.monitor import Job, Monitor, OutOfOrder, Status, Trained, train
from pvedge.readings import Event, Key, Reading, Sample

Round = list[Reading]  # of one time
# A sample and its events, then the string's band, and the watt-hours lost and held back so far.
Observed = tuple[Sample, list[Event], float | None, float, float]
Skipped = tuple[str, str]  # the reason, and a message
Outcome = Observed | Skipped | None  # None for weather
Summary = tuple[dict[Key, Status], list[bool]]  # and whether each training promoted its model


class Runner:
    def __init__(self, monitor: Monitor, trainers: Executor | None = None) -> None:
        """With `trainers`, strings whose trainings fall due together are trained at once."""
        self._monitor, self._trainers = monitor, trainers
        self._training: dict[Key, Job | Future[Trained]] = {}
        self._promoted: list[bool] = []

    def run(self, rounds: Iterable[Round]) -> Iterator[Outcome]:
        """One for each reading."""
        for reading in chain.from_iterable(map(self._monitor.in_rounds, rounds)):
            try:
                yield self._observe(reading)
            except OutOfOrder as error:
                yield error.reason, f"{reading.site}/{reading.string or 'weather'}: {error}"

    def finish(self) -> Summary:
        for key in list(self._training):
            self._take_model(key)
        return {key: self._monitor.status(*key) for key in self._monitor.strings()}, self._promoted

    def _observe(self, reading: Reading) -> Observed | None:
        monitor, key = self._monitor, (reading.site, reading.string)
        if not reading.string:
            monitor.observe_weather(reading)
            return None
        if key in self._training:
            self._take_model(key)
        sample, events = monitor.observe(reading)
        string = monitor.string(*key)
        if string.state.learning.schedule.due and (job := monitor.next_job()):
            self._training[key] = job
        return sample, events, string.band(), string.state.events.lost_wh, string.state.accounts.held_back_wh

    def _take_model(self, key: Key) -> None:
        """This process would only wait for the model, so it trains it, and hands out the others."""
        needed = self._training.pop(key)
        for other, job in self._training.items():
            if self._trainers and isinstance(job, Job):
                self._training[other] = self._trainers.submit(train, job)
        trained = train(needed) if isinstance(needed, Job) else needed.result()
        self._monitor.finish(trained)
        self._promoted.append(trained.promoted)
