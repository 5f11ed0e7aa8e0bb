"""Tell the daemon that a string is gone. Its models, totals, events and history are deleted."""

import argparse

from pvedge.commands.control._control import add_string_arguments, send_command

add_arguments = add_string_arguments


def run(args: argparse.Namespace) -> int:
    return send_command("forget", args)
