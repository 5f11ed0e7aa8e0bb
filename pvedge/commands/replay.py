"""Run the monitor over recorded files."""

import argparse
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import get_args

from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.commands._live_names import LiveNames, listed
from pvedge.errors import UserError
from pvedge.monitor import Monitor, OutOfOrder, train
from pvedge.monitor.settings import ModelChoice
from pvedge.outputs.files import SampleWriter, write_events
from pvedge.outputs.web.recording import Recording
from pvedge.outputs.web.report import write_report
from pvedge.readings import Event, Key
from pvedge.settings import Settings, load_settings
from pvedge.storage.seed import Seed

RESULTS = "samples.csv", "events.jsonl", "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="CSV, a workbook, a zip or a folder"
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help=f"for {', '.join(RESULTS)}")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, in TOML")
    parser.add_argument("--model", choices=get_args(ModelChoice), help="serve this model instead of the best")
    add_file_options(parser)
    parser.add_argument(
        "--rename",
        action="append",
        default=[],
        metavar="OLD=NEW",
        help="give a string its live name, as in pv1=home/east",
    )
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="leave what was learned here, for the daemon"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace what the daemon has learned of the same strings"
    )


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    if args.model:
        settings = settings.model_copy(update={"model": args.model})
    if args.overwrite and not args.state_dir:
        raise UserError("--overwrite needs --state-dir")
    samples_path = args.out / RESULTS[0]
    if any(path.resolve() == samples_path.resolve() for path in args.files):
        raise UserError(f"{samples_path} would be overwritten while it is read; choose another --out")
    source = FileInput(args, settings)
    monitor, names = Monitor(settings), LiveNames(source.strings(), args.rename)
    if not args.state_dir:
        _write_results(args, Replay(monitor, source, names))
        return 0
    with closing(Seed(args.state_dir.expanduser(), monitor)) as seed:
        warnings = _check_names(args, settings, names, seed.held)
        print(_fields_note(source.fields()), end="", flush=True)
        _write_results(args, Replay(monitor, source, names, seed))
        faults = [key for key in monitor.strings() if monitor.string(*key).state.events.has_fault]
        seed.save()
    print(f"Left what was learned of {listed(monitor.strings())} in {args.state_dir}", *warnings, sep="\n")
    if faults:
        print(f"The files end during a fault of {listed(faults)}. The daemon raises it if it sees it too.")
    return 0


def _check_names(
    args: argparse.Namespace, settings: Settings, names: LiveNames, held: list[Key]
) -> list[str]:
    """Print each string's live name. Returns the warnings, to be repeated at the end."""
    print("The daemon will know:")
    for old, new in names.of.items():
        print(f"  {listed([old])} as {listed([new])}" + " (it has that string already)" * (new in held))
    live = list(names.of.values())
    if not args.overwrite and (taken := [key for key in live if key in held]):
        raise UserError(
            f"{args.state_dir} already holds {listed(taken)}; "
            "add --overwrite to replace what was learned there, or choose other names with --rename"
        )
    unknown, others = [key for key in live if key not in held], [key for key in held if key not in live]
    sites = sorted({device.site for device in settings.devices.values()})
    if unknown and others:
        doubt = f"the daemon has heard {listed(others)}, but not {listed(unknown)}"
    elif sites and not any(site in sites for site, _ in live):
        doubt = f"the devices in the settings are at the site {', '.join(sites)}"
    else:
        print("These must be the names that `pvedge check` lists; if not: --rename OLD=SITE/NEW", flush=True)
        return []
    warning = f"warning: {doubt}. To give a string its live name: --rename OLD=SITE/NEW"
    print(warning, flush=True)
    return [warning]


def _fields_note(fields: set[str]) -> str:
    note = ""
    if flags := [f"--map {name}=none" for name in ("poa_global", "ghi") if name in fields]:
        note += f"note: The daemon will expect irradiance. If no sensor reports it live: {' '.join(flags)}\n"
    if not fields & {"i_dc", "v_dc"}:
        note += (
            "note: The files have power alone. A string with current and voltage live is learned afresh.\n"
        )
    return note


def _write_results(args: argparse.Namespace, replay: "Replay") -> None:
    source = replay.source
    samples_path, events_path, report_path = (args.out / name for name in RESULTS)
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


class Replay:
    """Trains in line, between two readings, so that the same input gives the same output."""

    def __init__(
        self, monitor: Monitor, source: FileInput, names: LiveNames, seed: Seed | None = None
    ) -> None:
        self.monitor, self.source, self.names, self.seed = monitor, source, names, seed
        self.recording = Recording(monitor, source.zone)
        self.samples = 0
        self.events: dict[str, Event] = {}
        self.promoted: Counter[bool] = Counter()

    def run(self, writer: SampleWriter) -> None:
        monitor = self.monitor
        for reading in monitor.in_rounds(self.names.apply(self.source)):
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
            if self.seed:
                self.seed.add(sample)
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
