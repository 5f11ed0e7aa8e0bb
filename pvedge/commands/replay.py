"""Run the monitor over recorded files."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import get_args

from tqdm import tqdm

from pvedge.errors import UserError
from pvedge.monitor import Monitor, OutOfOrder, train
from pvedge.monitor.settings import ModelChoice
from pvedge.outputs.files import SampleWriter, write_events
from pvedge.readings import Event, Reading
from pvedge.settings import load_settings
from pvedge.sources.file_options import add_file_options, parse_map, parse_zone
from pvedge.sources.files import read_files

EXAMPLES_SHOWN = 3  # of each reason for skipping input


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="CSV, plain or gzipped")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="for samples.csv and events.jsonl"
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, in TOML")
    parser.add_argument("--model", choices=get_args(ModelChoice), help="serve this model instead of the best")
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    if args.model:
        settings = settings.model_copy(update={"model": args.model})
    replay = Replay(Monitor(settings))
    size = sum(path.stat().st_size for path in args.files)
    samples_path, events_path = args.out / "samples.csv", args.out / "events.jsonl"
    if any(path.resolve() == samples_path.resolve() for path in args.files):
        raise UserError(f"{samples_path} would be overwritten while it is read; choose another --out")

    with tqdm(total=size, unit="B", unit_scale=True, leave=False, disable=None) as bar:
        readings = read_files(
            args.files,
            columns=parse_map(args.map),
            zone=parse_zone(args.timezone) if args.timezone else settings.timezone,
            on_reject=replay.reject,
            on_progress=bar.update,
        )
        args.out.mkdir(parents=True, exist_ok=True)
        # A replay that fails leaves the results of an earlier one whole.
        partial = samples_path.with_suffix(".partial")
        try:
            with partial.open("w", newline="", encoding="utf-8") as file:
                replay.run(readings, SampleWriter(file))
            if not replay.samples:
                raise UserError("the files hold no usable reading of a string's output (i_dc, p_dc or p_ac)")
            partial.replace(samples_path)
        finally:
            partial.unlink(missing_ok=True)
    write_events(events_path, replay.events.values())
    print(replay.summary())
    print(f"Wrote {samples_path} and {events_path}")
    return 0


class Replay:
    """Trains in line, between two readings, so that the same input gives the same output."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.samples = 0
        self.events: dict[str, Event] = {}
        self.rejected: Counter[str] = Counter()
        self.promoted: Counter[bool] = Counter()

    def reject(self, reason: str, message: str) -> None:
        self.rejected[reason] += 1
        if self.rejected[reason] <= EXAMPLES_SHOWN:
            tqdm.write(f"skipped: {message}", file=sys.stderr)

    def run(self, readings: Iterable[Reading], writer: SampleWriter) -> None:
        monitor = self.monitor
        for reading in readings:
            try:
                if not reading.string:
                    monitor.observe_weather(reading)
                    continue
                sample, events = monitor.observe(reading)
            except OutOfOrder as error:
                self.reject(error.reason, f"{reading.site}/{reading.string or 'weather'}: {error}")
                continue
            writer.write(sample)
            self.samples += 1
            for event in events:
                self.events[event.id] = event
            while job := monitor.next_job():
                trained = train(job)
                monitor.finish(trained)
                self.promoted[trained.promoted] += 1
        for key in monitor.strings():
            self.events.update((event.id, event) for event in monitor.open_events(*key))

    def summary(self) -> str:
        lines = []
        for key in self.monitor.strings():
            status = self.monitor.status(*key)
            kinds = Counter(event.kind for event in self.events.values() if (event.site, event.string) == key)
            lines.append(
                f"{'/'.join(key)}: made {status.energy_wh / 1000:.1f} kWh, "
                f"lost {status.lost_wh / 1000:.1f} kWh to faults; "
                f"model {status.model or 'none'}; events: {_counted(kinds)}"
            )
        lines.append(
            f"{self.samples} readings; {self.promoted[True]} models promoted, "
            f"{self.promoted[False]} rejected; input skipped: {_counted(self.rejected)}"
        )
        return "\n".join(lines)


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "none"
