"""Set up an ATmega2560 node over its USB cable.

  pvedge node set site=roof string=east broker=192.168.1.10
  pvedge node set username=roof.east --ask-password
  pvedge node set voc=36.9 isc=8.3 series=10 'v_dc=linear 880 0 4400 500'
  pvedge node calibrate i_dc
  pvedge node status

Opening the port restarts the node, which loses readings that it has not yet sent.
"""

import argparse
import getpass
import math
import re
from collections.abc import Mapping
from pathlib import Path

from pvedge.errors import UserError
from pvedge.nodes.console import Console, open_console

UNITS = {"poa_global": "W/m²", "temp_air": "°C", "temp_module": "°C", "v_dc": "V", "i_dc": "A"}
CONNECT_TIMEOUT_S = 15
MIN_SPAN_MV = 200  # with closer points, the ADC's 5 mV step is an error of several per cent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    port_help = "its serial port (default: the only USB serial port)"
    parser.add_argument("--port", help=port_help)
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    change = actions.add_parser("set", help="store settings, all or none, and see whether the node connects")
    change.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="`show` lists the keys")
    password = change.add_mutually_exclusive_group()
    password.add_argument("--ask-password", action="store_true", help="type the broker's password unseen")
    password.add_argument("--password-file", type=Path, metavar="FILE", help="read it from a file")
    change.set_defaults(action=_set)

    show = actions.add_parser("show", help="print the settings")
    show.set_defaults(action=_show)
    status = actions.add_parser("status", help="print the connection and each sensor's value")
    status.set_defaults(action=_status)

    calibrate = actions.add_parser("calibrate", help="fit a linear sensor to two readings of a meter")
    calibrate.add_argument("channel", choices=UNITS)
    calibrate.set_defaults(action=_calibrate)

    for action in actions.choices.values():
        action.add_argument("--port", default=argparse.SUPPRESS, help=port_help)


def run(args: argparse.Namespace) -> int:
    try:
        args.action(args)
    except EOFError:
        raise UserError("the input ended. Nothing was saved.") from None
    return 0


def _print(answer: Mapping[str, str]) -> None:
    for key, value in answer.items():
        print(f"{key:12} {value}")


def _settled_status(console: Console) -> dict[str, str]:
    """The status once the node has had time to connect and to get a message from the gateway."""
    for _ in range(CONNECT_TIMEOUT_S):
        status = console.status_after(1)
        if status["connection"].startswith(("not set up", "the broker refused")):
            break
        if status["connection"] == "online":
            return status if status["gateway"] == "heard" else console.status_after(2)
    return status


def _show(args: argparse.Namespace) -> None:
    with open_console(args.port) as console:
        _print(console.ask("show"))


def _status(args: argparse.Namespace) -> None:
    with open_console(args.port) as console:
        _print(_settled_status(console))


def _set(args: argparse.Namespace) -> None:
    settings = {}
    for pair in args.settings:
        key, equals, settings[key] = pair.partition("=")
        if not equals:
            raise UserError(f"{pair!r} is not KEY=VALUE; quote a value that has spaces")
    if args.ask_password:
        settings["password"] = getpass.getpass("The node's password at the broker: ")
    elif args.password_file:
        settings["password"] = args.password_file.read_text("utf-8-sig", errors="replace").rstrip("\r\n")
    if not settings:
        raise UserError("nothing to set; `pvedge node show` lists the keys")
    with open_console(args.port) as console:
        console.save(settings)
        print("Saved.", flush=True)
        _print(_settled_status(console))


def _measure_point(console: Console, channel: str, which: str) -> tuple[float, float]:
    typed = input(
        f"Hold {channel} steady at a {which} value, and type the meter's reading in {UNITS[channel]}: "
    )
    try:
        value = float(typed.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise UserError(f"{typed!r} is not a number. Nothing was saved.")
    seen = console.status_after(2)[channel]  # wait for a full second measured after the typing
    found = re.search(r"([\d.]+) mV", seen)
    if not found:
        raise UserError(f"{channel} is {seen}. Nothing was saved.")
    return float(found[1]), value


def _calibrate(args: argparse.Namespace) -> None:
    with open_console(args.port) as console:
        kind, *numbers = console.ask("show")[args.channel].split()
        if kind == "ntc":
            raise UserError(f"{args.channel} is a thermistor: correct it with the OFFSET in its setting")
        low_mv, low = _measure_point(console, args.channel, "low")
        high_mv, high = _measure_point(console, args.channel, "high")
        if abs(high_mv - low_mv) < MIN_SPAN_MV:
            raise UserError(f"the points, {low_mv} and {high_mv} mV, are too close. Nothing was saved.")
        setting = " ".join([f"linear {low_mv} {low:.4f} {high_mv} {high:.4f}", *numbers[4:]])
        console.save({args.channel: setting})
        _print({args.channel: console.ask("show")[args.channel]})
