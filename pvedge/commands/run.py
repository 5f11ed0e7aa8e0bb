"""Run the daemon: readings in over MQTT; expected output, alarms and metrics out."""

import argparse
from contextlib import ExitStack
from typing import get_args

from pvedge.commands._arguments import add_config
from pvedge.daemon.loop import Daemon
from pvedge.logs import start_logging
from pvedge.monitor.settings import ModelChoice
from pvedge.mqtt.embedded_broker import embedded_broker
from pvedge.settings import load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--model", choices=get_args(ModelChoice), help="serve this model, not the best one")


def run(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    settings.model = args.model or settings.model
    start_logging(settings.log_level)
    with ExitStack() as stack:
        if settings.mqtt.embedded:
            settings.mqtt = stack.enter_context(embedded_broker(settings.mqtt))
        Daemon(settings).run()
    return 0
