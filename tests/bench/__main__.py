import argparse
import os
import platform
import tempfile
import timeit
from dataclasses import replace
from functools import cache, partial
from itertools import count
from pathlib import Path

import numpy as np

from pvedge.models.cell import FEATURES
from pvedge.models.network import CELLS
from pvedge.models.runtime import LiteRuntime, NumpyRuntime
from pvedge.monitor import train
from tests.bench import lasting, load, pages, plants, records, replays, reviews
from tests.harness import ROOT

missed = []
with_sensor, without_sensor = cache(plants.with_sensor), cache(plants.without_sensor)


def target(text, value, limit):
    print(f"{text}: {value:.3g} (target: at most {limit:g})", flush=True)
    if not value <= limit:
        missed.append(text)


def show(name, strings, result):
    print(
        f"{name:14}{strings:5} strings  cpu {result.cpu_us:5.0f} us/reading  p50 {result.p50_ms:5.1f} ms  "
        f"p99 {result.p99_ms:5.1f} ms  rss {result.rss_mb:5.0f} MB  lost {result.sent - result.answered} of "
        f"{result.sent}  retrainings {result.trainings:.0f}  start {result.start_s:.0f} s  "
        f"waited {result.waited:.0%}  stolen {result.stolen:.0%}",
        flush=True,
    )
    return result


def models(*_):
    job, trained = replace(with_sensor()["string0"].job, choice="auto", resting=()), []  # all three networks
    target(
        "seconds for a half-day retraining",
        plants.cpu_seconds(lambda: trained.append(train(job))),
        10,
    )
    networks = trained[0].learned.networks
    steps = [
        partial(runtime(network).step, (0.1,) * FEATURES, [0.0] * CELLS[name].state_size)
        for name, network in networks.items()
        for runtime in (LiteRuntime, NumpyRuntime)
    ]
    # In turn, since the machine's speed wanders.
    times = [[timeit.timeit(step, number=1000) * 1000 for step in steps] for _ in range(10)]
    for name, (lite, numpy) in zip(networks, np.min(times, axis=0).reshape(-1, 2), strict=True):
        print(f"a step of {name}: LiteRT {lite:.1f} us, NumPy {numpy:.1f} us, {numpy / lite:.1f} times")


def review(*_):
    for name, *site in (
        ("alone", reviews.ALONE, 0, 0),
        ("with voltages and a sibling", (*reviews.ALONE, "voltage"), 1, 0),
        ("with a sensor, voltages, five siblings and five neighbours", reviews.ALL, 5, 5),
        ("the same during a loss", reviews.ALL, 5, 5, True),
    ):
        target(f"ms for a review {name}", reviews.milliseconds(*site), 10)


def replay(folder, _):
    old = replays.baseline(folder)
    for name, fields, strings, days, step, most in (
        ("two siblings, hourly", replays.WITHOUT_SENSOR, 2, 730, 3600, 0.8),
        ("two siblings, at 5 min", replays.WITHOUT_SENSOR, 2, 180, 300, 0.8),
        ("a sensor, hourly", replays.WITH_SENSOR, 1, 365, 3600, 0.5),
        ("a sensor, at 5 min", replays.WITH_SENSOR, 1, 120, 300, 0.5),
    ):
        path = replays.write(folder / "plant.csv", fields, strings, days, step)
        # Before and after, since the machine's speed wanders.
        first, then, again = (replays.cost(path, "--jobs", "1", source=it).cpu_us for it in (ROOT, old, ROOT))
        now = (first + again) / 2
        target(f"replay with {name}, {now:.0f} us a reading, over {then:.0f}", now / then, most)

    small, large = (
        replays.cost(
            replays.write(folder / "plant.csv", replays.WITHOUT_SENSOR, strings, days=5), "--jobs", "1"
        )
        for strings in (50, 500)
    )
    target("replay's CPU a reading in one site of 500 strings over 50", large.cpu_us / small.cpu_us, 1.25)


def cores(folder, _):
    for name, fields, strings, sites in (
        ("two sites", replays.WITHOUT_SENSOR, 8, 2),
        ("four strings with a sensor", replays.WITH_SENSOR, 4, 1),
    ):
        path = replays.write(folder / "plant.csv", fields, strings, days=40, sites=sites)
        one, two = (replays.cost(path, "--jobs", jobs) for jobs in "12")
        assert one.results == two.results
        print(f"replay of {name}, time on two cores over one: {two.wall_s / one.wall_s:.2f}", flush=True)


def throughput(folder, args):
    sensor, siblings, runs, old = with_sensor(), without_sensor(), count(), replays.baseline(folder)

    def run(name, strings, seconds):
        return show(name, len(strings), load.of_pvedge(folder / str(next(runs)), strings, seconds))

    small, results = run("sensor", plants.fleet(20, sensor), 20), []
    for name, plant, site in (("a sensor", "with_sensor", sensor), ("siblings", "without_sensor", siblings)):
        then = load.of_baseline(folder / str(next(runs)), 2000, args.seconds, old, plant)
        show(replays.BASELINE, 2000, then)
        results.append(now := run(name, plants.fleet(2000, site), args.seconds))
        target(f"CPU a reading with {name}, over {replays.BASELINE}", now.cpu_us / then.cpu_us, 1.0)
        target(f"the start with {name}, over {replays.BASELINE}", now.start_s / then.start_s, 0.5)
        target(f"MB for each further string with {name}", (now.rss_mb - small.rss_mb) / 1980, 0.3)
    both = run("with both", plants.fleet(1000, plants.with_both(sensor)), 20)
    target("the same with a sensor and five siblings", (both.rss_mb - small.rss_mb) / 980, 0.3)
    results.append(run("half of each", plants.fleet(4000, sensor, siblings), args.seconds))
    target("readings lost, at up to 4,000 strings", sum(it.sent - it.answered for it in results), 0)


def writes(folder, _):
    written, size = lasting.written_in_a_day(folder, with_sensor())
    target(f"MB written in a day by ten strings, whose state then takes {size:.1f} MB", written, 60)


def history(folder, _):
    size, read_s = records.a_year(folder / "year")
    target("MB of records for a string's year", size, 4)
    target("seconds to read that year", read_s, 0.2)
    target("seconds for a report on a month of 20 strings", records.a_month(folder / "month"), 10)
    sensor, siblings = (records.rebuilding(folder / name) for name in ("year", "month"))
    print(f"seconds of CPU to rebuild a string: {sensor:.1f} with a sensor, {siblings:.1f} without")


def page(folder, _):
    first, later = pages.first_page(folder)
    target(
        f"seconds for the table of 500 plants, {first:.2f} at first and then {later:.2f}",
        max(first, later),
        0.5,
    )


def memory(folder, _):
    sizes, trainings = lasting.memory_by_day(folder)
    print(
        "MB after days 5, 10, ... 30:",
        *(f"{size:.1f}" for size in sizes[4::5]),
        f"({trainings:.0f} retrainings)",
    )
    target("MB of growth in the last ten days", sizes[29] - sizes[19], 2)


def main():
    parts = {
        part.__name__: part
        for part in (models, review, replay, cores, throughput, writes, history, page, memory)
    }
    parser = argparse.ArgumentParser(prog="python -m tests.bench")
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--seconds", type=int, default=90, help="of each large live run")
    args = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
    for name in args.only or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), args)
    print(f"missed: {'; '.join(missed)}" if missed else "all targets met")
    return bool(missed)


if __name__ == "__main__":
    raise SystemExit(main())
