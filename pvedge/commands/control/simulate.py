"""Simulate a plant with clouds and faults, to a broker or a file.

With no options it publishes one string, live, to the broker in the settings.
A fault is KIND:START[:HOURS[:SIZE]], with START in hours since the beginning. It strikes the first string.

    pvedge simulate --hours 72 --step 60 --fault outage:58:1 --out plant.csv
"""

import argparse
import csv
import gzip
import itertools
import math
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from pvedge.commands._arguments import add_config, name, positive
from pvedge.commands._installed import find_settings
from pvedge.commands._mqtt import connect, send_reading, wait
from pvedge.errors import UserError
from pvedge.readings import Reading, format_time
from pvedge.sources.pacing import DEFAULT_RATE, paced
from pvedge.sources.simulator import DEFAULT_FIELDS, FAULT_SIZES, SKIES, Fault, Plant
from pvedge.sources.simulator.stream import stream


def _fault(text: str) -> Fault:
    kind, *numbers = text.split(":")
    try:
        if not 1 <= len(numbers) <= 3:
            raise ValueError("write it as KIND:START[:HOURS[:SIZE]]")
        return Fault(kind, *map(float, numbers))  # type: ignore[arg-type]
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_config(parser)
    add("--out", type=Path, metavar="FILE", help="write this .csv or .csv.gz, and publish nothing")
    add("--speed", type=positive, default=1.0, help="publish this many times faster than real time")
    add("--hours", type=positive, help="how long (default: 24, or without end when live)")
    add("--start", metavar="TIME", help="ISO 8601 (default: 2025-06-01, or now when live)")
    add("--step", type=positive, default=1.0, metavar="SECONDS", help="between readings (default: 1)")
    add("--site", type=name, default="simulated")
    add("--strings", type=int, default=1, metavar="COUNT")
    add("--sky", type=_words, default=["broken"], help=f"for each day in turn, of: {', '.join(SKIES)}")
    add("--fault", type=_fault, action="append", default=[], help=f"kinds: {', '.join(FAULT_SIZES)}")
    add("--fields", type=_words, default=DEFAULT_FIELDS, help=f"(default: {','.join(DEFAULT_FIELDS)})")
    add("--seed", type=int, default=0)
    add("--latitude", type=float, default=Plant.latitude)
    add("--longitude", type=float, default=Plant.longitude)
    add("--tilt", type=float, default=Plant.tilt, metavar="DEGREES")
    add("--modules", type=int, default=Plant.modules, metavar="COUNT", help="of 265 W, in series")
    add("--p-ac-max", type=positive, metavar="WATTS", help="the inverter's ceiling")
    add("--export-limit", type=float, metavar="WATTS", help="the most that may leave the house")
    add("--battery-wh", type=positive, default=0.0, metavar="WH", help="a battery, which takes the surplus")
    add("--optimiser-volts", type=positive, metavar="VOLTS", help="the string's fixed voltage")


def _readings(args: argparse.Namespace) -> Iterator[Reading]:
    if args.strings < 1:
        raise UserError("--strings must be 1 or more")
    live = args.out is None and args.speed == 1 and args.start is None
    hours = args.hours or (math.inf if live else 24)
    start = args.start or (int(time.time()) if live else "2025-06-01")
    faults = {f"string{n + 1}": () if n else args.fault for n in range(args.strings)}
    options = {"start": start, "sky": args.sky, "fields": args.fields, "seed": args.seed}
    try:
        plant = Plant(
            args.latitude,
            args.longitude,
            args.tilt,
            modules=args.modules,
            p_ac_max=args.p_ac_max,
            export_limit=args.export_limit,
            battery_wh=args.battery_wh,
            optimiser_volts=args.optimiser_volts,
        )
        readings = stream(plant, args.site, faults, hours, args.step, **options)
        first = list(itertools.islice(readings, 1))  # the generator checks its arguments only now
        return itertools.chain(first, readings)
    except ValueError as error:
        raise UserError(str(error)) from None


def _write(readings: Iterator[Reading], args: argparse.Namespace) -> None:
    opener = gzip.open if args.out.suffix == ".gz" else open
    several = args.strings > 1
    with opener(args.out, "wt", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time", *["string"] * several, *dict.fromkeys(args.fields)])
        for reading in readings:
            stamp = format_time(reading.time, reading.utc_offset)
            table.writerow([stamp, *[reading.string] * several, *reading.values.values()])


def run(args: argparse.Namespace) -> int:
    readings = _readings(args)
    if args.out:
        _write(readings, args)
        return 0
    with connect(find_settings(args.config).mqtt) as connection:
        print(f"Publishing to pvedge/{args.site}/+/reading", flush=True)
        rate = max(DEFAULT_RATE, 2 * args.strings / args.step)
        for reading in paced(readings, partial(wait, connection), args.speed, rate):
            if (ahead := reading.time - time.time()) > 0:  # the daemon would reject a time in the future
                wait(connection, ahead)
            send_reading(connection, reading)
    return 0
