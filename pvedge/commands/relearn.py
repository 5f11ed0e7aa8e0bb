"""Tell the daemon that a string was changed for good, so that it learns it anew."""

import argparse

from pvedge.commands._control import add_order_arguments, send_order

add_arguments = add_order_arguments


def run(args: argparse.Namespace) -> int:
    return send_order("relearn", args)
