"""The owner's commands to a running daemon, sent through the broker."""

import argparse

from pvedge.commands._arguments import add_config, name
from pvedge.commands._installed import find_settings
from pvedge.commands._mqtt import connect, wait
from pvedge.errors import UserError
from pvedge.mqtt.bulk import Message
from pvedge.topics import string_topic, topic_of

RETAINED_TIMEOUT_S = 2
ANSWER_TIMEOUT_S = 10


def add_string_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=name)
    parser.add_argument("string", type=name)
    add_config(parser)


def add_site_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=name)
    parser.add_argument("string", type=name, nargs="?", help="without it, all of the site's strings")
    add_config(parser)


def send_command(command: str, args: argparse.Namespace, payload: bytes = b"{}", detail: str = "") -> int:
    """The daemon republishes a string's retained list of alarms after a command, which confirms it."""
    alarm_lists: list[Message] = []
    site, string = args.site, args.string or ""
    alarms, subject = string_topic(site, string or "+", "alarms"), f"{site}/{string}" if string else site
    with connect(find_settings(args.config).mqtt, [alarms], alarm_lists.append) as connection:
        if not wait(connection, RETAINED_TIMEOUT_S, until=lambda: bool(alarm_lists)):
            raise UserError(f"no daemon on this broker knows {subject}; try `pvedge check`")
        alarm_lists.clear()
        connection.deliver(topic_of(site, string, command), payload)
        if not wait(connection, ANSWER_TIMEOUT_S, until=lambda: any(not it.retain for it in alarm_lists)):
            print(f"The daemon has not answered. The broker keeps the command until it is back: {subject}")
            return 1
    print(f"Told the daemon to {command} {subject}{detail}.")
    return 0
