"""Simulated days for the daemon's tests, and the undisturbed answer to them."""

import heapq
from dataclasses import replace

from pvedge.monitor import Monitor, train
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import WEATHER_FIELDS
from pvedge.sources.simulator import Fault, simulate

PHYSICS = 'model = "physics"\n'  # trains in a moment
READING, STATE, EVENT, ALARMS = (
    f"pvedge/farm/east/{leaf}" for leaf in ("reading", "state", "event", "alarms")
)
OUTAGE = Fault("outage", 12, 1)


def day(site="farm", string="east", faults=(), start_h=7, end_h=17, step=60, **options):
    run = simulate(from_h=start_h, hours=end_h - start_h, step=step, faults=faults, sky="clear", **options)
    return list(run.readings(site, string))


def into_the_outage(site="farm", string="east"):
    """The readings up to the middle of an outage, and the rest of the day."""
    readings = day(site, string, [OUTAGE])
    return readings[:330], readings[330:]


def with_site_weather(*strings):
    """The strings' readings in time order, with the weather moved to a reading of its own."""
    weather = [
        replace(r, string="", values={k: v for k, v in r.values.items() if k in WEATHER_FIELDS})
        for r in strings[0]
    ]
    outputs = [
        [replace(r, values={k: v for k, v in r.values.items() if k not in WEATHER_FIELDS}) for r in readings]
        for readings in strings
    ]
    return list(heapq.merge(weather, *outputs, key=lambda reading: reading.time))


def undisturbed(readings):
    monitor = Monitor(MonitorSettings(model="physics"))
    for reading in readings:
        (monitor.observe if reading.string else monitor.observe_weather)(reading)
        while job := monitor.next_job():
            monitor.finish(train(job))
    return monitor


def wait_taken(daemon, readings):
    """Until the daemon has judged the last of each string's readings."""
    for (site, string), time in {(r.site, r.string): r.time for r in readings if r.string}.items():
        daemon.wait_metric("pvedge_last_seen_timestamp_seconds", time, site=site, string=string)


def energy_wh(daemon, **labels):
    return daemon.metric("pvedge_energy_joules_total", **labels) / 3600
