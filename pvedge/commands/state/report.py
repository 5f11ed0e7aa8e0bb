"""Write a report from the daemon's records, with its events and five-minute intervals.

  pvedge report home --month 2026-05 --out may

It only reads the state directory, so the daemon may be running. With no dates it covers all the records.
"""

import argparse
import math
from calendar import monthrange
from datetime import date
from pathlib import Path

from pvedge.commands._arguments import name
from pvedge.commands._live_names import listed
from pvedge.commands._state_dir import add_state_arguments, open_records, state_settings
from pvedge.errors import UserError
from pvedge.incidents.answers import Answers
from pvedge.outputs.files import write_events, write_intervals
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.reports.report import events_of, write_report
from pvedge.readings import Key
from pvedge.storage.records.reader import Period, Records
from pvedge.times import date_of, day_of

RESULTS = "report.html", "events.jsonl", "intervals.csv"


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no date; write it as 2026-05-31") from None


def _month(text: str) -> date:
    try:
        return date.fromisoformat(f"{text.strip()}-01")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no month; write it as 2026-05") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", nargs="?", type=name, metavar="SITE", help="without it, all sites")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help=f"for {', '.join(RESULTS)}")
    parser.add_argument("--month", type=_month, metavar="YYYY-MM")
    parser.add_argument("--from", dest="first", type=_day, metavar="DATE", help="the first day")
    parser.add_argument("--to", dest="last", type=_day, metavar="DATE", help="the last day")
    add_state_arguments(parser)


def _period(args: argparse.Namespace) -> Period:
    if args.month and (args.first or args.last):
        raise UserError("give --month, or --from and --to, not both")
    if args.month:
        first = day_of(args.month)
        return first, first + monthrange(args.month.year, args.month.month)[1]
    if args.first and args.last and args.first > args.last:
        raise UserError(f"--from {args.first} is after --to {args.last}")
    return day_of(args.first) if args.first else -math.inf, day_of(args.last) + 1 if args.last else math.inf


def run(args: argparse.Namespace) -> int:
    period, settings = _period(args), state_settings(args)
    report, events, intervals = (args.out / name for name in RESULTS)
    with open_records(settings) as records:
        keys = _strings_with_records(records, args.site, period, settings.state_dir)
        args.out.mkdir(parents=True, exist_ok=True)
        presentation = Presentation(settings, Answers(records.answers()))
        write_report(report, records, keys, period, presentation, table=intervals.name)
        write_events(events, events_of(records, keys, period, settings.timezone))
        write_intervals(intervals, records, keys, period)
    print(f"Wrote {report}, {events} and {intervals}")
    return 0


def _strings_with_records(records: Records, site: str | None, period: Period, folder: Path) -> list[Key]:
    known = list(records.strings())
    keys = [key for key in known if site in (None, key[0])]
    if known and not keys:
        raise UserError(f"{folder} has no site called {site}; it has {listed(known)}")
    if found := [key for key in keys if len(records.days(key, *period))]:
        return found
    days = [date_of(day) for key in keys for day in records.days(key)[:, 0]]
    held = f"; they run from {min(days)} to {max(days)}" if days else ""
    raise UserError(f"{folder} has no records {'of those days' if days else 'yet'}{held}")
