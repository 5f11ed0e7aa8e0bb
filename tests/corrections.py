"""Tries GRU, LSTM and NARX, given the sun's position and the siblings' output, on each source of expectation.

    python -m tests.corrections CASE ...

A case is a folder with readings.csv.gz, and perhaps pvedge.toml. Each network is retrained daily on healthy
readings of the last three weeks, and scored on the day that follows. A cell is the error, or its change, and
then the shortfall that a band would have to allow for.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import takewhile
from pathlib import Path

import numpy as np

from pvedge.models.cell import Batch, IoLayout, NumpyOps, initial_weights, unpack
from pvedge.models.dataset import RUN_LENGTH
from pvedge.models.gru import Gru
from pvedge.models.inputs import DAY_S
from pvedge.models.lstm import Lstm
from pvedge.models.narx import Narx
from pvedge.monitor import Monitor, thresholds, train
from pvedge.monitor.expect.history import SIBLINGS
from pvedge.monitor.expect.sky import toward_sun
from pvedge.monitor.learn.window import MEMORY_DAYS
from pvedge.settings import load_settings
from pvedge.sources.files import read_files

DAYS = 150
RUNS = 32
BOUND = 0.3  # wider than in service, so that a shadow fits
IO = IoLayout(inputs=6 + SIBLINGS, outputs=1)
CELLS = {"gru": Gru(io=IO), "lstm": Lstm(io=IO), "narx": Narx(io=IO)}


def healthy_readings(case, model):
    """The first string's usual source, and rows of time, amount, expected amount, peak and siblings."""
    config = case / "pvedge.toml"
    settings = load_settings(config if config.exists() else None).model_copy(update={"model": model})
    monitor, rows = Monitor(settings), {}
    readings = read_files([case / "readings.csv.gz"], on_reject=lambda reason, message: None)
    first = next(readings)
    for reading in monitor.in_rounds(takewhile(lambda r: r.time < first.time + DAYS * DAY_S, readings)):
        sample, _ = monitor.observe(reading)
        while job := monitor.next_job():
            monitor.finish(train(job))
        string = monitor.string(reading.site, reading.string)
        expected, own = string.expectation, string.sources.published_output.at(reading.time)
        is_healthy = sample.state == "ok" and string.state.events.entries.keys() <= {"shading", "slow_loss"}
        if reading.string == first.string and expected and own and is_healthy:
            siblings = [
                output.amount / one.peak
                if one.is_usable and one.peak and (output := one.at(reading.time))
                else 0
                for one in string.sources.siblings.strings()
            ]
            siblings += [0] * (SIBLINGS - len(siblings))
            base = expected.unshaded or expected.likely
            rows.setdefault(expected.source, []).append(
                (reading.time, own.amount, base, expected.peak, *siblings)
            )
    source = max(rows, key=lambda name: len(rows[name]))
    table = np.array(rows[source])
    return source, table[table[:, 2] > 0]


def features(rows):
    light, siblings = rows[:, 2] / rows[:, 3], rows[:, 4:]
    # Seen from anywhere else, the sun's direction only turns, which a dense layer takes in.
    sun = np.array([toward_sun(time, 0, 0) for time in rows[:, 0]]) * (1, 2.5, 1)
    change = np.tanh(3 * np.diff(np.log(light), prepend=np.log(light[0])))
    apart = np.tanh(np.log(np.where(siblings > 0, siblings / light[:, None], 1)))
    return np.column_stack([sun, 2 * light - 1, np.log(light) / 2 + 0.5, change, apart])


def corrected(cell, rows):
    time, amount, base = rows[:, :3].T
    x, target = features(rows), (amount / base - 1) / BOUND
    weights, ops, random = initial_weights(cell), NumpyOps(), np.random.default_rng(0)
    result, days = base.copy(), (time - time[0] + 3600) // DAY_S
    for day in np.unique(days):
        today = np.flatnonzero(days == day)
        oldest, newest = np.searchsorted(days, day - MEMORY_DAYS), today[0] - RUN_LENGTH
        if newest <= oldest:
            continue
        runs = np.arange(RUN_LENGTH)[:, None] + [newest, *random.integers(oldest, newest, RUNS - 1)]
        # Cauchy's weights, on errors in amperes or watts
        errors = (amount - base)[runs]
        weight = BOUND * base[runs] / np.hypot(np.median(abs(errors)) * 1.48, errors / 3) / runs.size**0.5
        weights = cell.fit(weights, Batch(x[runs], target[runs, None], weight[..., None]))
        named, state = unpack(cell, weights), np.zeros(cell.state_size)
        for row in today:
            output, state = cell.step(ops, named, x[row], state)
            result[row] *= 1 + BOUND * output[0]
    return result


def as_served(case, rows):
    """The change in error that the default's networks bring, on the readings that are healthy both ways."""
    _, served = healthy_readings(case, "auto")
    _, ours, theirs = np.intersect1d(rows[:, 0], served[:, 0], return_indices=True)
    plain, with_networks = (abs(table[:, 2] - table[:, 1]).sum() for table in (rows[ours], served[theirs]))
    return with_networks / plain - 1


def shortfall(rows, expected):
    """The share by which the lowest healthy readings in fair light lie under the expectation."""
    is_bright = rows[:, 2] > thresholds.BRIGHT * rows[:, 3]
    return 1 - np.quantile((rows[:, 1] / expected)[is_bright], thresholds.LOW_QUANTILE)


def measure(case):
    source, rows = healthy_readings(case, "physics")
    amount, base = rows[:, 1], rows[:, 2]
    error = abs(base - amount).sum()
    cells = [
        f"`{case.name}`",
        source,
        f"{error / amount.sum():.1%} / {shortfall(rows, base):.0%}",
        f"{as_served(case, rows):+.0%}" if source == "irradiance" else "",
    ]
    for cell in CELLS.values():
        expected = corrected(cell, rows)
        cells.append(f"{abs(expected - amount).sum() / error - 1:+.0%} / {shortfall(rows, expected):.0%}")
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| case | source | its error | as served |", " | ".join(CELLS), "|")
    with ProcessPoolExecutor() as pool:
        for line in pool.map(measure, map(Path, sys.argv[1:])):
            print(line, flush=True)
