"""The owner's commands to a running daemon, sent through the broker."""

import argparse
import queue

from pvedge.commands._arguments import add_config, name
from pvedge.errors import UserError
from pvedge.mqtt.client import Connection
from pvedge.settings import load_settings
from pvedge.topics import string_topic

_KNOWN_WITHIN_S = 2
_ANSWER_WITHIN_S = 10


def add_order_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=name)
    parser.add_argument("string", type=name)
    add_config(parser)


def send_order(command: str, args: argparse.Namespace) -> int:
    """The daemon keeps a retained list of alarms for each string, and sends it again once it has obeyed."""
    lists: queue.Queue[object] = queue.Queue()
    alarms, subject = string_topic(args.site, args.string, "alarms"), f"{args.site}/{args.string}"
    with Connection(load_settings(args.config).mqtt, [alarms], lists.put) as broker:
        try:
            lists.get(timeout=_KNOWN_WITHIN_S)
        except queue.Empty:
            raise UserError(f"no daemon on this broker knows {subject}; try `pvedge check`") from None
        broker.publish(string_topic(args.site, args.string, command), b"{}")
        try:
            lists.get(timeout=_ANSWER_WITHIN_S)
        except queue.Empty:
            print(f"The daemon has not answered. The broker keeps the command until it is back: {subject}")
            return 1
    print(f"Told the daemon to {command} {subject}.")
    return 0
