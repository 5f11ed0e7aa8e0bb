"""What one review costs, with a year of simulated records behind it."""

import statistics

import numpy as np

from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import Event
from pvedge.review.reviewer import Reviewer
from pvedge.studies.review.plants import simulate_plant
from tests.bench.plants import cpu_seconds

ALONE, ALL = ("power", "crest"), ("power", "crest", "voltage", "light", "heat")


def milliseconds(channels, siblings, neighbours, has_loss=False):
    """The median over two weeks of half days."""
    plant = simulate_plant(1)
    latitude, longitude = plant.location
    keys = [("0", str(n)) for n in range(1 + siblings)] + [(str(1 + n), "0") for n in range(neighbours)]
    place = {"latitude": latitude, "longitude": longitude}
    reviewer, made = (
        Reviewer(MonitorSettings(sites={site: place for site, _ in keys})),
        [*plant.strings.values()],
    )
    end = made[0].end
    onset = end - 24 * 40
    for n, key in enumerate(keys):
        values = {name: made[n % len(made)].channels[name].copy() for name in channels}
        values["power"][onset - end :] *= 0.6 if has_loss and not n else 1
        reviewer.hours(key).put(made[0].first, values)
    followed = None
    if has_loss:
        followed = Event("loss", *keys[0], "lasting_low_power", onset * 3600, onset * 3600, None, 0, "")
        reviewer.hours(keys[0]).faults["loss"] = onset, np.inf
    verdicts = [reviewer.judge(keys[0], (end - 24 * 15) * 3600, followed)]

    def judge():
        verdicts.append(reviewer.judge(keys[0], verdicts[-1].next_time, followed))

    return 1000 * statistics.median(cpu_seconds(judge) for _ in range(28))
