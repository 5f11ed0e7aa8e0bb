"""Tell the daemon that a string is gone. Its models, totals, events and history are deleted."""

import argparse

from pvedge.commands._control import add_order_arguments, send_order

add_arguments = add_order_arguments


def run(args: argparse.Namespace) -> int:
    return send_order("forget", args)
