"""The flags that say how to read a file."""

import argparse
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pvedge.errors import UserError
from pvedge.sources.files import NAMES


def add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--map", action="append", default=[], metavar="FIELD=COLUMN", help="read a field from this column"
    )
    parser.add_argument("--timezone", metavar="ZONE", help="of times with no offset, such as Europe/Vienna")


def parse_map(pairs: list[str]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        name, equals, column = pair.partition("=")
        if not equals or name not in NAMES:
            raise UserError(f"--map {pair}: write FIELD=COLUMN, where FIELD is one of {', '.join(NAMES)}")
        columns[name] = column
    return columns


def parse_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UserError(f"--timezone {name}: no such zone; use a name such as Europe/Vienna or UTC") from None
