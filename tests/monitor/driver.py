"""Drives a monitor over simulated readings, as replay does."""

from dataclasses import dataclass, field, replace

import numpy as np

from pvedge.incidents import Incidents
from pvedge.monitor import Monitor, train
from pvedge.monitor.settings import MonitorSettings
from pvedge.sources.simulator import Plant, simulate

KEY = ("site", "string")
ALL_FIELDS = ("poa_global", "temp_air", "temp_module", "v_dc", "i_dc", "p_ac")
NO_MODULE = ("poa_global", "temp_air", "v_dc", "i_dc")
NO_TEMPERATURE = ("poa_global", "v_dc", "i_dc")
POWER_ALONE = ("poa_global", "temp_air", "p_ac")
MIXED = ["broken", "clear", "overcast"]


def plant(*faults, days=2, step=60, sky="broken", fields=ALL_FIELDS, seed=0, start="2025-06-01", **design):
    """Hours count from the first local midnight, so 36 is noon on the second day."""
    return simulate(
        Plant(**design),
        start=start,
        hours=24 * days,
        step=step,
        sky=sky,
        faults=faults,
        fields=fields,
        seed=seed,
    )


def without(reading, *names):
    return replace(
        reading, values={name: value for name, value in reading.values.items() if name not in names}
    )


@dataclass
class Outcome:
    monitor: Monitor
    samples: list = field(default_factory=list)
    news: list = field(default_factory=list)
    trainings: list = field(default_factory=list)
    incidents: Incidents = field(default_factory=Incidents)

    def feed(self, readings):
        for reading in readings:
            sample, events = self.monitor.observe(reading)
            self.samples.append(sample)
            for event in map(self.incidents.add, events):
                self.monitor.string(event.site, event.string).state.events.set_incident(event)
                self.news.append(event)
            while job := self.monitor.next_job():
                trained = train(job)
                self.monitor.finish(trained)
                self.trainings.append((reading.time, trained))
        return self

    @property
    def events(self):
        still_open = [event for key in self.monitor.strings() for event in self.monitor.open_events(*key)]
        return list({event.id: event for event in self.news + still_open}.values())

    @property
    def faults(self):
        return [event for event in self.events if event.severity == "fault"]

    def of_kind(self, kind):
        return [event for event in self.events if event.kind == kind]

    def column(self, name):
        return np.array([sample.values.get(name, np.nan) for sample in self.samples])

    def states(self, start, end):
        return {sample.state for sample in self.samples if start <= sample.time < end}

    def learned_between(self, start, end):
        time = self.monitor.healthy_data(*KEY)["time"]
        return int(((time >= start) & (time < end)).sum())


def watch(readings=(), model="physics", **settings):
    """The physical model by default: it is the fastest, and most behaviour does not depend on the model."""
    readings = readings.readings() if hasattr(readings, "readings") else readings
    return Outcome(Monitor(MonitorSettings(model=model, **settings))).feed(readings)


def at(run, hour):
    return run.start + hour * 3600


def nameplate(**string):
    return {"sites": {"site": {"strings": {"string": string}}}}
