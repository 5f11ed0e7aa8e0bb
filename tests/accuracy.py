"""Prints each model's error on recorded cases, frozen after half a day and with rolling retraining.

    python -m tests.accuracy CASES [NAME ...]

CASES is a folder of cases. Each holds readings.csv.gz, and either truth.csv.gz with the outputs that were
withheld from it, or labels.csv with the `start` and `end` of its faults.
"""

import csv
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from pvedge.monitor import Monitor, train
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import OUTPUT_FIELDS
from pvedge.sources.files import read_files
from tests.monitor.driver import without

MODELS = ("physics", "gru", "lstm", "narx", "auto")
HALF_A_DAY_S = 6.5 * 3600
MIN_LIGHT = 20  # W/m²


def load(path):
    return list(read_files([path], on_reject=lambda reason, message: None))


def column(readings, name):
    return np.array([reading.values.get(name, np.nan) for reading in readings])


def load_case(case):
    """The readings with all their outputs, the rows after the first half day, and the rows to score."""
    readings = load(case / "readings.csv.gz")
    time = np.array([reading.time for reading in readings])
    if (case / "truth.csv.gz").exists():
        truth = {reading.time: reading.values for reading in load(case / "truth.csv.gz")}
        whole = [replace(r, values=r.values | truth.get(r.time, {})) for r in readings]
        return whole, time >= min(truth), np.isin(time, list(truth))
    light = column(readings, "poa_global")
    later = np.cumsum(light > MIN_LIGHT) * np.median(np.diff(time)) > HALF_A_DAY_S
    ratio = column(readings, "i_dc") / np.maximum(light, 1)
    scored = later & (light > MIN_LIGHT) & np.isfinite(ratio + column(readings, "v_dc"))
    scored &= ratio < 1.5 * np.median(ratio[scored])  # above that, the sensor is in shade
    with (case / "labels.csv").open() as file:
        for label in csv.DictReader(file):
            start, end = (datetime.fromisoformat(label[edge]).timestamp() for edge in ("start", "end"))
            scored &= (time < start) | (time > end)
    return readings, later, scored


def measure(case, frozen, model):
    readings, later, scored = load_case(case)
    monitor, samples = Monitor(MonitorSettings(model=model)), []
    for reading, is_later in zip(readings, later, strict=True):
        samples.append(
            monitor.observe(without(reading, *OUTPUT_FIELDS) if frozen and is_later else reading)[0]
        )
        while job := monitor.next_job():
            monitor.finish(train(job))
    amps, volts = (
        (np.nan_to_num(column(samples, f"{name}_expected")) - column(readings, name))[scored]
        for name in ("i_dc", "v_dc")
    )
    cell = f"{np.sqrt(np.mean(amps**2)):.3f} / {np.abs(volts).mean():.2f}"
    served = Counter(sample.model for sample, counts in zip(samples, scored, strict=True) if counts)
    return f"{cell} | {1 - served['physics'] / served.total():.0%}" if model == "auto" else cell


def main(folder, *names):
    cases = [case for case in sorted(Path(folder).iterdir()) if case.name.startswith(names or "")]
    with ProcessPoolExecutor() as pool:
        for frozen in (True, False):
            print("Frozen" if frozen else "Rolling", "(current RMSE in A / voltage MAE in V)")
            print("| case |", " | ".join(MODELS), "| networks' share |")
            for case in cases:
                cells = pool.map(measure, [case] * len(MODELS), [frozen] * len(MODELS), MODELS)
                print(f"| `{case.name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
