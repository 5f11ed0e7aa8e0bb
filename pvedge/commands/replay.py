"""Run the monitor over recorded files."""

import argparse
from collections import Counter
from pathlib import Path
from typing import get_args

from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.errors import UserError
from pvedge.monitor import Monitor, OutOfOrder, train
from pvedge.monitor.settings import ModelChoice
from pvedge.outputs.files import SampleWriter, write_events
from pvedge.outputs.web.recording import Recording
from pvedge.outputs.web.report import write_report
from pvedge.readings import Event
from pvedge.settings import load_settings

RESULTS = "samples.csv", "events.jsonl", "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="CSV, a workbook, a zip or a folder"
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help=f"for {', '.join(RESULTS)}")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, in TOML")
    parser.add_argument("--model", choices=get_args(ModelChoice), help="serve this model instead of the best")
    add_file_options(parser)


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    if args.model:
        settings = settings.model_copy(update={"model": args.model})
    samples_path, events_path, report_path = (args.out / name for name in RESULTS)
    if any(path.resolve() == samples_path.resolve() for path in args.files):
        raise UserError(f"{samples_path} would be overwritten while it is read; choose another --out")
    source = FileInput(args, settings)
    replay = Replay(Monitor(settings), source)
    args.out.mkdir(parents=True, exist_ok=True)
    # A replay that fails leaves the results of an earlier one whole.
    partial = samples_path.with_suffix(".partial")
    try:
        with partial.open("w", newline="", encoding="utf-8") as file:
            replay.run(SampleWriter(file))
        if not replay.samples:
            raise UserError(
                "the files hold no usable reading of a string's output; "
                "name its column with --map i_dc=COLUMN, --map p_dc=COLUMN or --map p_ac=COLUMN"
            )
        partial.replace(samples_path)
    finally:
        partial.unlink(missing_ok=True)
    write_events(events_path, replay.events.values())
    notes = [*source.description, f"Input skipped: {_counted(source.skipped)}."]
    write_report(report_path, replay.recording, replay.events.values(), [p.name for p in args.files], notes)
    print(replay.summary(), *source.warnings, sep="\n")
    print(f"Wrote {samples_path}, {events_path} and {report_path}")
    return 0


class Replay:
    """Trains in line, between two readings, so that the same input gives the same output."""

    def __init__(self, monitor: Monitor, source: FileInput) -> None:
        self.monitor, self.source = monitor, source
        self.recording = Recording(monitor, source.zone)
        self.samples = 0
        self.events: dict[str, Event] = {}
        self.promoted: Counter[bool] = Counter()

    def run(self, writer: SampleWriter) -> None:
        monitor = self.monitor
        for reading in monitor.in_rounds(self.source):
            try:
                if not reading.string:
                    monitor.observe_weather(reading)
                    continue
                sample, events = monitor.observe(reading)
            except OutOfOrder as error:
                self.source.skip(error.reason, f"{reading.site}/{reading.string or 'weather'}: {error}")
                continue
            writer.write(sample)
            self.recording.add(sample, events)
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
            f"{self.promoted[False]} rejected; input skipped: {_counted(self.source.skipped)}"
        )
        return "\n".join(lines)


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "none"
