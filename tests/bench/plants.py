"""Strings that have run for days, with a sensor and without, and state directories full of copies of them."""

import json
import re
import time
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from itertools import islice

from pvedge.monitor import Job, Monitor, rounds, train
from pvedge.monitor.settings import MonitorSettings
from pvedge.sources.simulator import SKIES, Plant, simulate
from pvedge.sources.simulator.stream import stream
from pvedge.storage.cache import StringChanges
from pvedge.storage.directory import Changes, Store
from pvedge.storage.records.additions import Additions, Standing
from pvedge.storage.snapshot import changed_parts
from pvedge.studies.replay.runner import Runner

MODEL = "lstm"  # the dearest to serve; by default a network serves only where it helps
STRINGS_A_SITE = 20
NAMES = [f"string{n}" for n in range(STRINGS_A_SITE)]
COMING_S = 600


@dataclass
class Seasoned:
    parts: dict[str, bytes]  # the stored state
    coming: list  # the readings that follow, in daylight
    job: Job | None = None  # the retraining that is due


def _parts(monitor, key):
    state = monitor.string(*key).state
    state.sources.fit_time = state.clock.time  # a copy's name gives it another turn, which would be overdue
    return {name: data for name, data in changed_parts(monitor, key).items() if data}


def with_sensor(days=4):
    """A site of one string's copies. It runs at 1 Hz until, after `days`, a half-day retraining comes due."""
    monitor = Monitor(MonitorSettings(model=MODEL))
    readings = simulate(hours=24 * (days + 1), step=1).readings()
    for count, reading in enumerate(readings):
        monitor.observe(reading)
        if not (job := monitor.next_job()):
            continue
        if count > days * 86_400 and reading.values["poa_global"] > 100:
            string = Seasoned(_parts(monitor, ("site", "string")), list(islice(readings, COMING_S)), job)
            return dict.fromkeys(NAMES, string)
        monitor.finish(train(job))
    raise AssertionError("no retraining came due in daylight")


def without_sensor():
    return _with_full_records(("v_dc", "i_dc", "p_ac"))


def with_both(sensor):
    """The most that a string keeps: a full history of five siblings, and `sensor`'s window at 1 Hz."""
    site = _with_full_records(("poa_global", "temp_air", "v_dc", "i_dc", "p_ac"))
    is_window = re.compile("window|run/").match
    for name, string in site.items():
        string.parts = {part: data for part, data in string.parts.items() if not is_window(part)}
        string.parts |= {part: data for part, data in sensor[name].parts.items() if is_window(part)}
    return site


def _with_full_records(fields, days=30):
    """A site whose histories are full. The last half hour is at 1 Hz, under broken cloud."""
    monitor, faults = Monitor(MonitorSettings(model=MODEL)), dict.fromkeys(NAMES, ())
    past = list(stream(Plant(), "site", faults, 24 * days + 11, 300, sky=SKIES, fields=fields))
    past += stream(Plant(), "site", faults, 0.75, 1, start=past[-1].time + 1, fields=fields)
    split = len(past) - COMING_S * len(NAMES)
    for _ in Runner(monitor).run(rounds(past[:split])):
        pass
    coming = past[split:]
    return {
        name: Seasoned(_parts(monitor, ("site", name)), [r for r in coming if r.string == name])
        for name in NAMES
    }


def fleet(count, *sites):
    """So many strings by their keys, in copies of these sites in turn."""
    return {
        (f"site{n}", name): string
        for n in range(-(-count // STRINGS_A_SITE))
        for name, string in islice(sites[n % len(sites)].items(), count - n * STRINGS_A_SITE)
    }


def one_site(count, site):
    """The same in one site, in which a string's siblings report at quite other moments of each second."""
    strings = {}
    for name, string in site.items():
        for n in range(count // STRINGS_A_SITE):
            live = re.sub(rb'"(string\d+)"', rb'"\1-%d"' % n, string.parts["live"])
            strings["site", f"{name}-{n}"] = Seasoned(string.parts | {"live": live}, string.coming)
    return strings


@cache
def _hourly_past(end):
    """Records of the two weeks before, which each string's first review reads and judges."""
    runner = Runner(Monitor(MonitorSettings(model="physics")))
    list(runner.run(rounds(simulate(hours=24 * 14, step=3600, start=end - 14 * 86_400).readings())))
    [additions] = runner.finish()[0].values()
    return additions.intervals


def install(state_dir, strings):
    changes = Changes({key: StringChanges(parts=string.parts) for key, string in strings.items()})
    for key, string in strings.items():
        now = json.loads(string.parts["live"])["clock"]["time"]
        changes.records[key] = Additions(Standing(now), _hourly_past(now // 86_400 * 86_400))
    with closing(Store(state_dir)) as store:
        store.save(changes)


def cpu_seconds(function, *arguments):
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began
