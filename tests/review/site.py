"""Weeks of simulated sites, through the monitor and the review as replay drives them."""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pvedge.monitor import Monitor, rounds
from pvedge.monitor.settings import MonitorSettings
from pvedge.sources.simulator import Plant, simulate
from pvedge.studies.replay.runner import Runner

START, DAY = 1_743_465_600, 86_400  # 1 April 2025, at midnight on the Greenwich meridian
LOCATION = {"latitude": 45.0, "longitude": 0.0}
MILD = {"latitude": 29.0, "longitude": 0.0}  # where no snow falls
AC, DC = ("p_ac",), ("v_dc", "i_dc")
SEEDS = (0, 1, 2)


def string(
    name, *faults, site="home", days=50, step=3600, fields=AC, seed=0, start=START, sky=None, **design
):
    """Its readings. Strings of one seed share their weather."""
    skies = np.random.default_rng(seed).choice(["clear", "broken", "overcast"], 400, p=[0.5, 0.3, 0.2])
    # Slow loggers report means, so the simulation runs finer than they do.
    fine = min(step, 300)
    run = simulate(
        Plant(**LOCATION | design),
        start=start,
        hours=24 * days,
        step=fine,
        sky=sky or skies.tolist(),
        faults=faults,
        fields=fields,
        seed=seed,
        string=ord(name[0]) % 8,
    )
    means = {field: values.reshape(-1, step // fine).mean(axis=1) for field, values in run.values.items()}
    return list(replace(run, time=run.time[:: step // fine], values=means).readings(site, name))


mild_string = partial(string, **MILD)


def scaled(readings, current=lambda day: 1.0, voltage=lambda day: 1.0):
    """By functions of the days since the start. Returns the readings, and the Wh that were taken."""
    changed, step = [], readings[1].time - readings[0].time
    for reading in readings:
        amps, volts = current(day(reading.time)), voltage(day(reading.time))
        left = {"i_dc": amps, "v_dc": volts, "p_ac": amps * volts}
        changed.append(replace(reading, values={k: v * left.get(k, 1) for k, v in reading.values.items()}))
    return changed, sum(_watts(a) - _watts(b) for a, b in zip(readings, changed, strict=True)) * step / 3600


def _watts(reading):
    values = reading.values
    return values["v_dc"] * values["i_dc"] if "i_dc" in values else values["p_ac"]


def during(first, last, left):
    return lambda day: left if first <= day < last else 1.0


def day(time):
    return (time - START) / DAY


def merged(*strings):
    return sorted((reading for readings in strings for reading in readings), key=attrgetter("time"))


class Replayed(NamedTuple):
    monitor: Monitor
    samples: list
    events: list

    @property
    def faults(self):
        return [event for event in self.events if event.severity == "fault"]

    def of(self, name, first_day, last_day):
        return [it for it in self.samples if it.string == name and first_day <= day(it.time) < last_day]


def replayed(*strings, located=True, **settings):
    readings = merged(*strings)
    sites = {reading.site: LOCATION for reading in readings if located}
    monitor = Monitor(MonitorSettings(**{"model": "physics", "sites": sites} | settings))
    runner = Runner(monitor)
    samples, added = zip(*runner.run(rounds(readings)), strict=True)
    parts = *filter(None, added), *runner.finish()[0].values()
    found = {name: it for part in parts for name, it in part.events.items()}
    return Replayed(monitor, list(samples), sorted(found.values(), key=attrgetter("raised", "string")))


def mild(*strings, located=True, **settings):
    return replayed(*strings, **{"sites": {"home": MILD} if located else {}} | settings)


def events(*strings, **settings):
    return replayed(*strings, **settings).events


def faults(*strings, **settings):
    return replayed(*strings, **settings).faults


def cost(found):
    return sum(event.lost_wh for event in found)


def incidents(found):
    return {event.incident for event in found}
