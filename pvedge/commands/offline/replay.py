"""Run the monitor over recorded files."""

import argparse
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import get_args

from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.commands._live_names import LiveNames, listed
from pvedge.commands._state_dir import chown_new_files
from pvedge.errors import UserError
from pvedge.incidents.answers import Answer, Answers, name_subject
from pvedge.monitor import Monitor, rounds
from pvedge.monitor.settings import ModelChoice
from pvedge.outputs.files import SampleWriter, write_events
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.reports.report import events_of, write_report
from pvedge.readings import Event, Key
from pvedge.settings import Settings, load_settings
from pvedge.storage.records.additions import Additions
from pvedge.storage.records.reader import ALWAYS
from pvedge.storage.records.writing import RecordWriter
from pvedge.storage.seed import Seed
from pvedge.studies.history import temporary_records
from pvedge.studies.replay.processes import SitesApart, open_runner
from pvedge.studies.replay.runner import Runner, Skipped

RESULTS = "samples.csv", "events.jsonl", "report.html"
ROWS_FOR_ALL_CORES = 20_000  # with fewer, starting more processes costs more time than it saves


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="CSV, a workbook, a zip or a folder")
    add("--out", required=True, type=Path, metavar="DIR", help=f"for {', '.join(RESULTS)}")
    add("--config", type=Path, metavar="FILE", help="settings, in TOML")
    add("--model", choices=get_args(ModelChoice), help="serve this model instead of the best")
    add_file_options(parser)
    add(
        "--rename",
        action="append",
        default=[],
        metavar="OLD=NEW",
        help="give a string its live name, as in pv1=home/east",
    )
    add("--state-dir", type=Path, metavar="DIR", help="leave the history and what was learned here")
    add("--overwrite", action="store_true", help="replace what the daemon has learned of the same strings")
    add("--jobs", type=int, metavar="N", help="use so many cores, instead of all")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    settings.model = args.model or settings.model
    if args.overwrite and not args.state_dir:
        raise UserError("--overwrite needs --state-dir")
    if args.jobs is not None and args.jobs < 1:
        raise UserError("--jobs must be at least 1")
    samples_path = args.out / RESULTS[0]
    if any(path.resolve() == samples_path.resolve() for path in args.files):
        raise UserError(f"{samples_path} would be overwritten while it is read; choose another --out")
    source = FileInput(args, settings)
    monitor, names = Monitor(settings), LiveNames(source.strings(), args.rename)
    jobs = args.jobs or (os.cpu_count() or 1 if source.rows() >= ROWS_FOR_ALL_CORES else 1)
    running = open_runner(monitor, settings, source.zone, list(names.of.values()), jobs, bool(args.state_dir))
    if not args.state_dir:
        with temporary_records() as records, running as runner:
            _write_results(args, settings, source, names, runner, records, None)
        return 0
    folder = args.state_dir.expanduser()
    with (
        temporary_records() as records,
        chown_new_files(folder),
        closing(Seed(folder, monitor, settings)) as seed,
        running as runner,
    ):
        warnings = _check_names(args, settings, names, seed.held)
        _print_field_notes(source.fields())
        _write_results(args, settings, source, names, runner, records, seed)
        faults = [key for key in monitor.strings() if monitor.string(*key).state.events.has_fault]
        days = seed.save(records)
    left = f"what was learned of {listed(monitor.strings())} in {args.state_dir}"
    print(f"Left {left}, with {days} day{'s' * (days != 1)} of history", *warnings, sep="\n")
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


def _print_field_notes(fields: set[str]) -> None:
    if flags := " ".join(f"--map {name}=none" for name in ("poa_global", "ghi") if name in fields):
        print(f"note: The daemon will expect irradiance. If no sensor reports it live: {flags}")
    if not fields & {"i_dc", "v_dc"}:
        print("note: The files have power alone. A string with current and voltage live is learned afresh.")
    sys.stdout.flush()


def _write_results(
    args: argparse.Namespace,
    settings: Settings,
    source: FileInput,
    names: LiveNames,
    runner: Runner | SitesApart,
    records: RecordWriter,
    seed: Seed | None,
) -> None:
    samples_path, events_path, report_path = (args.out / name for name in RESULTS)
    keys, samples = dict[Key, None](), 0  # `keys` is an ordered set
    args.out.mkdir(parents=True, exist_ok=True)
    # Write to a temporary name, so that a failed replay keeps the previous results.
    partial = samples_path.with_suffix(".partial")
    try:
        with partial.open("w", newline="", encoding="utf-8") as file:
            writer = SampleWriter(file)
            for outcome in filter(None, runner.run(rounds(names.apply(source)))):
                if isinstance(outcome, Skipped):
                    source.skip(*outcome)
                    continue
                sample, additions = outcome
                writer.write(sample)
                keys[sample.site, sample.string] = None
                if additions:
                    records.add((sample.site, sample.string), additions)
                if seed:
                    seed.add(sample)
                samples += 1
        if not samples:
            raise UserError(
                "the files hold no usable reading of a string's output; "
                "name its column with --map i_dc=COLUMN, --map p_dc=COLUMN or --map p_ac=COLUMN"
            )
        last, promoted = runner.finish()
        partial.replace(samples_path)
    finally:
        partial.unlink(missing_ok=True)
    for key, additions in last.items():
        records.add(key, additions)
    events = events_of(records, keys, ALWAYS, source.zone)
    write_events(events_path, events)
    skipped = _counted(Counter(dict(sorted(source.skipped.items()))))
    notes = [*source.description, f"Input skipped: {skipped}."]
    own_names = {names.of[key]: it for key, it in source.own_names().items() if names.of[key][1] == key[1]}
    records.put_answers(Answer(name_subject(key), 0.0, "name", note=it) for key, it in own_names.items())
    answers = Answers(records.answers())
    presentation = Presentation(settings.model_copy(update={"timezone": source.zone}), answers)
    write_report(report_path, records, keys, ALWAYS, presentation, [p.name for p in args.files], notes)
    print(*_summary({key: last[key] for key in keys}, events, own_names), sep="\n")
    trainings = f"{promoted.count(True)} models promoted, {promoted.count(False)} rejected"
    print(f"{samples} readings; {trainings}; input skipped: {skipped}", *source.warnings, sep="\n")
    print(f"Wrote {samples_path}, {events_path} and {report_path}")


def _summary(
    strings: dict[Key, Additions], events: Iterable[Event], own_names: dict[Key, str]
) -> Iterator[str]:
    kinds: defaultdict[Key, Counter[str]] = defaultdict(Counter)
    for event in events:
        kinds[event.site, event.string][event.kind] += 1
    for key, last in strings.items():
        status = last.standing
        yield (
            f"{'/'.join(key)}: made {status.energy_wh / 1000:.1f} kWh, "
            f"lost {status.lost_wh / 1000:.1f} kWh to faults; "
            f"model {status.model or 'none'}; events: {_counted(kinds[key])}"
        )
        yield f"  {last.sight}"
        if key in own_names:
            yield f"  shown as {own_names[key]}"


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "none"
