"""A string that has run for days at 1 Hz, and state directories full of copies of it."""

import time
from contextlib import closing
from dataclasses import dataclass

from pvedge.monitor import Job, Monitor, train
from pvedge.monitor.settings import MonitorSettings
from pvedge.sources.simulator import simulate
from pvedge.storage.database import Changes, Store, StringChanges
from pvedge.storage.snapshot import changed_parts

MODEL = "lstm"  # the dearest to serve; by default a network serves only where it helps
STRINGS_A_SITE = 20


def keys(count):
    return [(f"site{n // STRINGS_A_SITE}", f"string{n % STRINGS_A_SITE}") for n in range(count)]


@dataclass
class Seasoned:
    parts: dict[str, bytes]  # the stored state, with a retraining due
    job: Job  # that retraining
    coming: list  # the readings that follow, in daylight

    def install(self, state_dir, count):
        with closing(Store(state_dir)) as store:
            store.save(Changes({key: StringChanges(parts=self.parts) for key in keys(count)}))


def season(days=4):
    """Run until, after `days`, a half-day retraining comes due."""
    monitor = Monitor(MonitorSettings(model=MODEL))
    readings = simulate(hours=24 * (days + 1), step=1).readings()
    for count, reading in enumerate(readings):
        monitor.observe(reading)
        if not (job := monitor.next_job()):
            continue
        if count > days * 86_400 and reading.values["poa_global"] > 100:
            parts = {name: data for name, data in changed_parts(monitor, ("site", "string")).items() if data}
            return Seasoned(parts, job, [next(readings) for _ in range(3600)])
        monitor.finish(train(job))
    raise AssertionError("no retraining came due in daylight")


def cpu_seconds(function, *arguments):
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began
