"""Imports past readings into a state directory, as `pvedge replay --state-dir` does with files."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager

from pvedge.monitor import Monitor, rounds
from pvedge.readings import Reading
from pvedge.settings import Settings
from pvedge.storage.database import temporary
from pvedge.storage.records import tables
from pvedge.storage.records.writing import RecordWriter
from pvedge.storage.seed import Seed
from pvedge.studies.replay.runner import Runner, Skipped


@contextmanager
def temporary_records() -> Iterator[RecordWriter]:
    with closing(temporary(tables.SCHEMA, tables.FORMAT)) as db:
        yield RecordWriter(db)


def import_history(settings: Settings, readings: Iterable[Reading], progress: Callable[[float], None]) -> int:
    """Returns the days added. `progress` is called with the time reached. Raises UserError."""
    monitor = Monitor(settings.model_copy(update={"model": "physics"}))  # the daemon trains the networks
    runner = Runner(monitor, settings.timezone)
    with closing(Seed(settings.state_dir, monitor, settings)) as seed, temporary_records() as records:
        for outcome in runner.run(rounds(readings)):
            if outcome and not isinstance(outcome, Skipped):
                sample, additions = outcome
                seed.add(sample)
                if additions:
                    records.add((sample.site, sample.string), additions)
                    progress(sample.time)
        for key, additions in runner.finish()[0].items():
            records.add(key, additions)
        return seed.save(records) if len(monitor) else 0
