"""Tell the daemon to judge and learn nothing of a site or string, as for maintenance.

With neither --until nor --for, the pause lasts until `pvedge resume`.
"""

import argparse
import re
import time

import orjson

from pvedge.commands._installed import find_settings
from pvedge.commands.control._control import add_site_arguments, send_command
from pvedge.errors import UserError
from pvedge.readings import format_time
from pvedge.sources.pauses import LONGEST_S, parse_end

UNIT_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_PART = r"(\d+(?:\.\d+)?) *(s|min|m|h|d) *"


def duration(text: str) -> float:
    seconds = sum(float(number) * UNIT_SECONDS[unit] for number, unit in re.findall(_PART, text))
    if not re.fullmatch(f"(?:{_PART})+", text) or not 0 < seconds <= LONGEST_S:
        raise argparse.ArgumentTypeError("give a length of up to ten years, such as 90min, 2h30min or 3d")
    return seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    end = parser.add_mutually_exclusive_group()
    end.add_argument("--until", metavar="TIME", help="such as 2025-06-01T16:00")
    end.add_argument("--for", dest="seconds", type=duration, metavar="DURATION", help="such as 90min or 3d")


def run(args: argparse.Namespace) -> int:
    if args.until is None and args.seconds is None:
        return send_command("pause", args, detail=" until `pvedge resume`")
    now, zone = time.time(), find_settings(args.config).timezone
    try:
        until = round(now + args.seconds) if args.until is None else parse_end(args.until, now, zone, True)
    except ValueError as error:
        raise UserError(f"--until: {error}") from None
    if until < now - 1:
        raise UserError(f"--until: {format_time(until)} has passed")
    # Send the end time, not the duration, since the broker may deliver the command late.
    return send_command("pause", args, orjson.dumps({"until": until}), f" until {format_time(until)}")
