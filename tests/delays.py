"""Prints how long the detector takes to raise each fault on simulated plants: the tables of docs/alarms.md.

    python -m tests.delays

Each fault comes after a healthy week. A cell is the range over the seeds, and over a clear and a broken sky.
"""

from itertools import product
from operator import attrgetter

from pvedge.sources.simulator import Fault, simulate
from tests.monitor.driver import watch
from tests.monitor.site import DC, START, WEEK

SEEDS = range(3)
SKIES = ("clear", "broken")
WEEK_H = 24 * len(WEEK)
# The fields that its strings report, and their names. The first one has the fault.
PLANTS = {"sensor": (("poa_global", "temp_air", *DC), "a"), "siblings": (DC, "ab"), "alone": (DC, "a")}
FAULTS = {
    "outage": ("outage", None),
    "half the current": ("covered", 0.5),
    "a fifth of the current": ("covered", 0.2),
    "a tenth of the voltage": ("shorted_modules", 1),
}


def delay(plant, fault, step, onset_h, until_h, sky, seed):
    """In seconds and in hours of full sun, or None. Hours count from the midnight after the healthy week."""
    (fields, names), (kind, size) = PLANTS[plant], FAULTS[fault]
    faults = dict.fromkeys(names, ()) | {"a": [Fault(kind, WEEK_H + onset_h, size=size)]}
    # Until half an hour before the onset, readings are at least five minutes apart, which saves time.
    switch_h, onset = WEEK_H + onset_h - 0.5, START + (WEEK_H + onset_h) * 3600
    parts = (0, switch_h, max(step, 300)), (switch_h, until_h - onset_h + 0.5, step)
    options = {"start": START, "sky": [*WEEK, sky, sky], "seed": seed}

    def readings(name, fields, part):
        timing = dict(zip(("from_h", "hours", "step"), part, strict=True))
        run = simulate(faults=faults[name], fields=fields, string=names.index(name), **timing, **options)
        return run.readings("home", name)

    outcome = watch()
    every = (it for name in names for part in parts for it in readings(name, fields, part))
    for reading in outcome.monitor.in_rounds(sorted(every, key=attrgetter("time"))):
        if outcome.feed([reading]).news and (found := [it for it in outcome.faults if it.raised >= onset]):
            raised, light = found[0].raised, readings("a", ["poa_global"], parts[1])
            sun = sum(it.values["poa_global"] / 1000 for it in light if onset <= it.time <= raised)
            return raised - onset, sun * step / 3600
    return None


def cell(plant, fault, step, onset_h, until_h, unit):
    delays = [delay(plant, fault, step, onset_h, until_h, *case) for case in product(SKIES, SEEDS)]
    found = sorted({"s": it[0], "min": it[0] / 60, "h": it[1]}[unit] for it in delays if it)
    span = f"{found[0]:.3g} to {found[-1]:.3g} {unit}" if found else "none"
    return span + f", {len(delays) - len(found)} missed" * (0 < len(found) < len(delays))


def main():
    print("From 11:00, by the step: 1 s, 1 min, 5 min and 15 min. Not raised within two hours is missed.")
    for fault, plant in product(FAULTS, PLANTS):
        cells = (cell(plant, fault, step, 11, 13, "min" if step > 1 else "s") for step in (1, 60, 300, 900))
        print(f"| {fault}, {plant} |", " | ".join(cells), "|", flush=True)
    print(f"From dawn at 5 min, in hours of full sun: {', '.join(PLANTS)}. Not raised in two days is missed.")
    for fault in FAULTS:
        print(f"| {fault} |", " | ".join(cell(it, fault, 300, 1, 48, "h") for it in PLANTS), "|", flush=True)


if __name__ == "__main__":
    main()
