"""Scales faults into recorded files, and counts those that are found and the alarms that are not theirs.

    python -m tests.injected FILE... [--map ...] [--timezone ...] [--hours H] [--seeds N] [--first-seed N]

From the fourth day on, each day gets one fault for every ten strings, at a random time of good light.
The alarms of the untouched files are listed first.
"""

import argparse
import random
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from statistics import median

from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.monitor.quantities import watts
from pvedge.readings import format_time
from pvedge.settings import Settings
from tests.monitor.driver import watch

POWERS = ("p_dc", "p_ac")
KINDS = {
    "outage": (("i_dc", *POWERS), 0.0),
    "50% of the current": (("i_dc", *POWERS), 0.5),
    "30% of the current": (("i_dc", *POWERS), 0.7),
    "20% of the current": (("i_dc", *POWERS), 0.8),
    "20% of the voltage": (("v_dc", *POWERS), 0.8),
    "10% of the voltage": (("v_dc", *POWERS), 0.9),
}
GOOD_LIGHT = 0.25  # of the site's best output


def alarms(readings):
    outcome = watch()
    return outcome.feed(outcome.monitor.in_rounds(readings)).faults


def plan(readings, seconds, dice):
    """Each fault as its string, kind, start and end."""
    totals = defaultdict(float)
    for reading in readings:
        totals[reading.time] += watts(reading.values) or 0.0
    least, days = GOOD_LIGHT * max(totals.values()), defaultdict(list)
    for time in [time for time, total in totals.items() if total > least]:
        days[(time - readings[0].time) // 86_400].append(time)
    strings = sorted({reading.string for reading in readings})
    has_voltage = any("v_dc" in reading.values for reading in readings)
    kinds = [kind for kind in KINDS if has_voltage or "voltage" not in kind]
    for day, times in days.items():
        starts = [time for time in times if time + seconds <= times[-1]]
        for string in dice.sample(strings, max(1, len(strings) // 10)) if starts and day >= 3 else []:
            start = dice.choice(starts)
            yield string, dice.choice(kinds), start, start + seconds


def scaled(readings, faults):
    by_string = defaultdict(list)
    for string, *rest in faults:
        by_string[string].append(rest)
    for reading in readings:
        for kind, start, end in by_string[reading.string]:
            if start <= reading.time < end:
                fields, share = KINDS[kind]
                values = {name: value * share ** (name in fields) for name, value in reading.values.items()}
                reading = replace(reading, values=values)
        yield reading


def describe(event):
    return f"  {event.string} {event.kind} {format_time(event.start, event.utc_offset)} {event.message[:24]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--hours", type=float, default=2)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=0)
    add_file_options(parser)
    args = parser.parse_args()
    readings = [reading for reading in FileInput(args, Settings()) if reading.string]
    untouched = alarms(readings)
    print(f"{len(untouched)} alarms in the untouched files", *map(describe, untouched), sep="\n")
    delays, others = defaultdict(list), []
    for seed in range(args.first_seed, args.first_seed + args.seeds):
        faults = list(plan(readings, args.hours * 3600, random.Random(seed)))
        events = alarms(scaled(readings, faults))
        for string, kind, start, end in faults:
            own = [event for event in events if event.string == string and start <= event.raised < end]
            delays[kind].append(own[0].raised - start if own else None)
            events = [event for event in events if event not in own[:1]]
        known = {(event.string, event.start) for event in untouched}
        others += [event for event in events if (event.string, event.start) not in known]
    for kind in [kind for kind in KINDS if kind in delays]:
        found = [delay for delay in delays[kind] if delay is not None]
        print(f"{kind}: {len(found)} of {len(delays[kind])}, after {median(found or [0]) / 60:g} min")
    print(f"{len(others)} further alarms in {args.seeds} runs", *map(describe, others), sep="\n")


if __name__ == "__main__":
    main()
