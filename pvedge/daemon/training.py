"""Schedules jobs on the trainer: the monitor's, in turn with side jobs for nodes, outlooks and reviews."""

import logging
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import Any

from pvedge.daemon.trainer import Outcome, Trainer
from pvedge.logs import LimitedLog
from pvedge.monitor import Job, Trained, train
from pvedge.outputs.metrics import Counters
from pvedge.readings import Key
from pvedge.storage.durable import DurableMonitor

log = logging.getLogger("pvedge.training")

# A backlog is processed faster than a model is fitted, and its alarms would depend on the trainer's speed.
# So while a training is due, a string's times may outrun the clock only this far. A live one never does.
ADVANCE_S = 60
LONG_HOLD_S = 10

SideJob = tuple[Callable[[Any], Any], Any, Callable[[Any], None]]  # function, argument, result callback


class Training:
    def __init__(self, trainer: Trainer, durable: DurableMonitor, counters: Counters) -> None:
        self.side_jobs: deque[SideJob] = deque()
        self._trainer = trainer
        self._durable = durable
        self._counters = counters
        self._job: Job | None = None
        self._on_result: Callable[[Any], None] | None = None
        self._side_turn = False
        self._due_since: dict[Key, tuple[float, float]] = {}  # a string's own time, and monotonic
        self._log = LimitedLog()

    def must_wait(self, key: Key, time: float) -> bool:
        """Whether a reading of that time must be held. A new model serves only once it is on the disk."""
        if key in self._durable.saver.new_models:
            return True
        monitor = self._durable.monitor
        if key not in monitor:
            return False
        if not monitor.string(*key).state.learning.schedule.due:
            self._due_since[key] = time, monotonic()  # this reading may make one due
            return False
        due_time, since = self._due_since.setdefault(key, (time, monotonic()))
        waited = monotonic() - since
        if time - due_time <= ADVANCE_S + waited:
            return False
        if waited > self._trainer.timeout_s:
            self._log.warning(
                "unjudged", "%s/%s: the trainer gave no model, so a backlog passes without it", *key
            )
            return False
        if waited > LONG_HOLD_S:
            self._log.warning(
                "held", "%s/%s: a backlog waits for the trainer, which is busy or starved", *key
            )
        return True

    def forget(self, key: Key) -> None:
        self._due_since.pop(key, None)

    def start_next(self) -> None:
        if not self._trainer.idle:
            return
        self._job = None if self._side_turn and self.side_jobs else self._durable.monitor.next_job()
        if self._job:
            self._trainer.submit(train, self._job)
            self._side_turn = self._job.reason != "startup"
        elif self.side_jobs:
            function, argument, self._on_result = self.side_jobs.popleft()
            self._trainer.submit(function, argument)
            self._side_turn = False

    def collect(self) -> None:
        if outcome := self._trainer.outcome():
            self._take(outcome)
            self.start_next()

    def _take(self, outcome: Outcome) -> None:
        job, on_result = self._job, self._on_result
        self._job = self._on_result = None
        if job:
            self._due_since.pop((job.site, job.string), None)
        if outcome.failure:
            self._counters.trainings["failed"] += 1
            subject = f"{job.site}/{job.string}" if job else "a node, an outlook or a review"
            self._log.warning("failed", "Training failed for %s: %s", subject, outcome.failure)
            if job:
                self._durable.monitor.abandon(job.site, job.string)
        elif job:
            trained: Trained = outcome.result
            self._durable.finish(trained)
            verdict = "promoted" if trained.promoted else "rejected"
            self._counters.trainings[verdict] += 1
            self._counters.training_time.observe(outcome.seconds)
            text = "%s/%s: retrained (%s) in %.1f s, %s: %s"
            log.info(text, job.site, job.string, job.reason, outcome.seconds, verdict, trained.summary)
        elif on_result:
            on_result(outcome.result)
