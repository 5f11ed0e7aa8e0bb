"""Publish recorded files to the broker, with their own times, as a device would have."""

import argparse
import math
from functools import partial
from pathlib import Path

from pvedge.commands._arguments import add_config, name, positive
from pvedge.commands._file_options import FileInput, add_file_options
from pvedge.commands._installed import find_settings
from pvedge.commands._mqtt import connect, send_reading, wait
from pvedge.errors import UserError
from pvedge.sources.pacing import DEFAULT_RATE, paced
from pvedge.topics import check_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="whatever `pvedge replay` reads")
    add_config(parser)
    add("--site", type=name, default="site", help="for a file with no such column")
    add("--string", type=name, default="string", help="for a file with no such column")
    add_file_options(parser)
    add("--speed", type=positive, default=math.inf, help="times real time (default: as --rate allows)")
    add("--rate", type=positive, default=DEFAULT_RATE, help="most readings a second (default: %(default)s)")


def run(args: argparse.Namespace) -> int:
    settings = find_settings(args.config)
    source = FileInput(args, settings, args.site, args.string)
    count = 0
    with connect(settings.mqtt) as connection:
        for reading in paced(source, partial(wait, connection), args.speed, args.rate):
            for text in (reading.site, reading.string or "weather"):
                try:
                    check_name(text)
                except ValueError as error:
                    raise UserError(f"{text!r:.80} cannot be in a topic: {error}") from None
            send_reading(connection, reading)
            count += 1
    print(f"Published {count} readings; skipped {source.skipped.total()} rows or values.")
    return 0
