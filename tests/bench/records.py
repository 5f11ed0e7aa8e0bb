"""What the records cost: their size, and the time to read them, report on them and rebuild from them."""

import time
import timeit

from pvedge.cli import main
from pvedge.monitor import train
from pvedge.settings import Settings
from pvedge.sources.simulator import SKIES, Fault, Plant
from pvedge.sources.simulator.stream import stream
from pvedge.storage.directory import reading
from pvedge.storage.durable import DurableMonitor
from tests.bench.plants import NAMES, cpu_seconds

SENSOR = ("poa_global", "temp_air", "temp_module", "v_dc", "i_dc", "p_ac")
SIBLINGS = ("v_dc", "i_dc", "p_ac")


def _open(folder):
    return DurableMonitor(Settings(state_dir=folder, model="physics"), 0)


def fill(folder, strings, days, fields):
    """At five-minute steps by day and night, with a fault each month."""
    faults = {
        name: [Fault("outage", 24 * day + 11, 3) for day in range(9, days, 30)] for name in NAMES[:strings]
    }
    durable = _open(folder)
    readings = stream(Plant(), "site", faults, 24 * days, 300, sky=SKIES, fields=fields)
    for one in durable.monitor.in_rounds(readings):
        durable.observe(one)
        while job := durable.monitor.next_job():
            durable.monitor.finish(train(job))
        if one.time % 1800 == 0 and one.string == NAMES[strings - 1]:
            durable.commit(one.time)
            for number in list(durable.outbox):
                durable.delivered(number)
    durable.close(0)


def a_year(folder, strings=2):
    """MB for a string's year, and the seconds to read it on a new connection."""
    fill(folder, strings, 365, SENSOR)

    def read():
        with reading(folder) as records:
            assert len(records.intervals(("site", NAMES[0]))) > 50_000

    return (folder / "pvedge.db").stat().st_size / 1e6 / strings, min(timeit.repeat(read, number=1, repeat=5))


def a_month(folder, strings=20):
    """Seconds for a report on it."""
    fill(folder, strings, 31, SIBLINGS)
    began = time.monotonic()
    assert main(["report", "--state-dir", str(folder), "--out", str(folder / "report")]) == 0
    return time.monotonic() - began


def rebuilding(folder):
    """Seconds of CPU for each string of a directory that was filled."""
    (folder / "cache.db").unlink()
    with reading(folder) as records:
        strings = len(records.strings())
    return cpu_seconds(lambda: _open(folder).close(0)) / strings
