"""The simulated plant of `pvedge demo`: its past year, and the days that are played."""

from collections.abc import Iterator
from contextlib import closing
from heapq import merge
from itertools import chain, groupby
from operator import attrgetter

import numpy as np

from pvedge.monitor import Monitor, train
from pvedge.readings import Reading
from pvedge.settings import Settings
from pvedge.sources.simulator import SKIES, Fault, Plant, simulate
from pvedge.storage.records.recorder import Recorder
from pvedge.storage.seed import Seed
from pvedge.studies.history import temporary_records
from pvedge.times import DAY_S

SITE, STRING = "demo", "roof"
PLANTS = {STRING: Plant(), "garage": Plant(modules=7)}
FIRST_DAY = 1_629_417_600  # 20 August 2021, so long ago that the played days do not reach the present
PAST_DAYS, PAST_STEP_S = 365, 1800
TRAIN_EVERY_DAYS = 4  # in the past year; training more often would slow the demo's start
STEP_S = 20
FIRST_HOUR, LAST_HOUR = 7, 20
OPENING_HOUR = 10  # of the first day; the hours before it are history
PAST_FAULTS = {
    STRING: [Fault("snow", 24 * 145, 24 * 4), Fault("outage", 24 * 230 + 11, 24 * 5)],
    "garage": [
        Fault("covered", 24 * 290 + 10, 24 * 9, 0.35),
        Fault("snow", 24 * 145, 24 * 4),
        Fault("shorted_modules", 24 * 352 + 12, 24 * 6, 2),
        Fault("shadow", 24 * 40, 24 * 170),
    ],
}
# The roof's faults on even and on odd days, each with its announcement.
FAULTS = [
    [
        (Fault("outage", 10.25, 1), "opens the roof's fuse"),
        (Fault("shorted_modules", 13, 1.5, 2), "shorts two of the roof's ten modules"),
    ],
    [(Fault("covered", 11, 2, 0.3), "covers the roof with dirt")],
]


def _readings(faults: dict[str, list[Fault]], **options: object) -> Iterator[Reading]:
    runs = (
        simulate(plant, faults=faults.get(name, ()), string=number, **options).readings(SITE, name)  # type: ignore[arg-type]
        for number, (name, plant) in enumerate(PLANTS.items())
    )
    return merge(*runs, key=attrgetter("time"))


def played_day(day: int) -> tuple[Iterator[Reading], dict[float, str]]:
    """The day's readings, and the faults' announcements by their start times."""
    midnight, faults, first = FIRST_DAY + day * DAY_S, FAULTS[day % 2], FIRST_HOUR if day else OPENING_HOUR
    roof, hours = {STRING: [fault for fault, _ in faults]}, LAST_HOUR - first
    readings = _readings(roof, start=midnight, from_h=first, hours=hours, step=STEP_S, seed=day)
    return readings, {midnight + fault.start_h * 3600: text for fault, text in faults}


def write_history(settings: Settings) -> None:
    """Write the past year to the state directory. It is quicker than a replay, since it runs no review."""
    settings = settings.model_copy(update={"model": "physics"})  # training networks would take minutes
    skies = np.random.default_rng(0).choice(SKIES, PAST_DAYS).tolist()
    past = _readings(
        PAST_FAULTS, start=FIRST_DAY - PAST_DAYS * DAY_S, hours=24 * PAST_DAYS, step=PAST_STEP_S, sky=skies
    )
    morning = _readings({}, start=FIRST_DAY, hours=OPENING_HOUR, step=300)
    recorder = Recorder(monitor := Monitor(settings), None)
    with temporary_records() as records, closing(Seed(settings.state_dir, monitor, settings)) as seed:
        for day, readings in groupby(chain(past, morning), lambda reading: reading.time // DAY_S):
            for reading in monitor.in_rounds(readings):
                seed.add(recorder.observe(reading)[0])
            for key in monitor.strings():
                records.add(key, recorder.take(key))
            is_due = day % TRAIN_EVERY_DAYS == 0 or not monitor.model(SITE, STRING)
            while is_due and (job := monitor.next_job()):
                monitor.finish(train(job))
        seed.save(records)
