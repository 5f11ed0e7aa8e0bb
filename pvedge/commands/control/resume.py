"""Tell the daemon to end the pause of a site or string."""

import argparse

from pvedge.commands.control._control import add_site_arguments, send_command

add_arguments = add_site_arguments


def run(args: argparse.Namespace) -> int:
    return send_command("resume", args)
