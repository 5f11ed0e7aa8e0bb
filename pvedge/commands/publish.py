"""Publish recorded files to the broker, with their own times, as a device would have."""

import argparse
import math
import sys
from collections import Counter
from pathlib import Path

from tqdm import tqdm

from pvedge.arguments import add_config, name, positive
from pvedge.commands.replay import EXAMPLES_SHOWN
from pvedge.errors import UserError
from pvedge.service.client import Connection
from pvedge.settings import load_settings
from pvedge.sources.file_options import add_file_options, parse_map, parse_zone
from pvedge.sources.files import read_files
from pvedge.sources.pacing import USUAL_RATE, paced
from pvedge.topics import check_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="whatever `pvedge replay` reads")
    add_config(parser)
    add("--site", type=name, default="site", help="for a file with no such column")
    add("--string", type=name, default="string", help="for a file with no such column")
    add_file_options(parser)
    add("--speed", type=positive, default=math.inf, help="times real time (default: as --rate allows)")
    add("--rate", type=positive, default=USUAL_RATE, help="most readings a second (default: %(default)s)")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    skipped: Counter[str] = Counter()

    def skip(reason: str, message: str) -> None:
        skipped[reason] += 1
        if skipped[reason] <= EXAMPLES_SHOWN:
            tqdm.write(f"skipped: {message}", file=sys.stderr)

    count, size = 0, sum(path.stat().st_size for path in args.files)
    with (
        Connection(settings.mqtt) as broker,
        tqdm(total=size, unit="B", unit_scale=True, leave=False, disable=None) as bar,
    ):
        readings = read_files(
            args.files,
            site=args.site,
            string=args.string,
            columns=parse_map(args.map),
            zone=parse_zone(args.timezone) if args.timezone else settings.timezone,
            on_reject=skip,
            on_progress=bar.update,
        )
        for reading in paced(readings, args.speed, args.rate):
            for text in (reading.site, reading.string or "weather"):
                try:
                    check_name(text)
                except ValueError as error:
                    raise UserError(f"{text!r:.80} cannot be in a topic: {error}") from None
            broker.send(reading)
            count += 1
    print(f"Published {count} readings; skipped {skipped.total()} rows or values.")
    return 0
