"""Tell the daemon that a string was changed for good, so that it learns it anew."""

import argparse

from pvedge.commands.control._control import add_string_arguments, send_command

add_arguments = add_string_arguments


def run(args: argparse.Namespace) -> int:
    return send_command("relearn", args)
