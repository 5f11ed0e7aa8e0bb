"""Watch a simulated plant with a year of history, with a broker and the daemon in this process.

It needs no settings, and keeps nothing when it ends. Stop it with Ctrl-C.
"""

import argparse
import itertools
import json
import logging
import math
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pvedge.commands._arguments import positive
from pvedge.commands._mqtt import connect, send_reading, wait
from pvedge.daemon.loop import Daemon
from pvedge.logs import log
from pvedge.mqtt.bulk import Message
from pvedge.mqtt.embedded_broker import embedded_broker, free_port
from pvedge.readings import Reading
from pvedge.settings import HttpSettings, MqttSettings, Settings, load_settings
from pvedge.sources.pacing import paced
from pvedge.studies.demo_plant import SITE, STRING, played_day, write_history
from pvedge.topics import string_topic

SPEED = 60
BAR_WIDTH, BAR_WATTS = 32, 3200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--duration", type=positive, metavar="SECONDS", help="stop after this long")
    add("--speed", type=positive, default=SPEED, help="times real time (default: %(default)s)")


def _print(line: str) -> None:
    sys.stdout.write(line + "\n")  # in one write, since two threads print
    sys.stdout.flush()


def _bar(measured: float, expected: float | None) -> str:
    """Filled up to the measured power, with a mark at the expected."""

    def place(watts: float) -> int:
        return min(max(round(watts / BAR_WATTS * BAR_WIDTH), 0), BAR_WIDTH)

    cells = list(("#" * place(measured)).ljust(BAR_WIDTH + 1))
    if expected is not None:
        cells[place(expected)] = "|"
    return "".join(cells)


class Display:
    """Prints each event, and a sample every quarter of an hour."""

    def __init__(self) -> None:
        self._raised: set[str] = set()

    def show(self, message: Message) -> None:
        content = json.loads(message.payload or b"")
        if message.topic.endswith(b"/event"):
            if content["end"]:
                cost = f"{content['lost_wh']:.0f} Wh lost"
                _print(f"<<< {content['kind']} CLEARED at {content['end'][11:16]}; {cost}")
            elif content["id"] not in self._raised:
                self._raised.add(content["id"])
                _print(f">>> {content['kind']} RAISED at {content['raised'][11:16]}: {content['message']}")
        elif int(content["time"][14:16]) % 15 == 0 and content["time"][17:19] == "00":
            measured, expected = content["p_ac"], content.get("p_ac_expected")
            _print(
                f"{content['time'][11:16]}  measured {measured:4.0f} W  "
                f"expected {'   -' if expected is None else f'{expected:4.0f}'} W  "
                f"{_bar(measured, expected)} {content['state']:8} {content['model'] or ''}"
            )


def _day(day: int, sleep: Callable[[float], object], speed: float) -> Iterator[Reading]:
    readings, announcements = played_day(day)
    _print(f"--- day {day + 1}")
    for reading in paced(readings, sleep, speed):
        if text := announcements.pop(reading.time, None):
            _print(f"--- the simulator {text}")
        yield reading


def _play(mqtt: MqttSettings, daemon: Daemon, args: argparse.Namespace, stopped: threading.Event) -> None:
    while not daemon.subscribed:
        if stopped.wait(0.05):
            return
    end = time.monotonic() + (args.duration or math.inf)
    topics = [string_topic(SITE, STRING, leaf) for leaf in ("state", "event")]
    with connect(mqtt, topics, Display().show) as connection:
        days = (_day(day, partial(wait, connection), args.speed) for day in itertools.count())
        for reading in itertools.chain.from_iterable(days):
            if stopped.is_set() or time.monotonic() > end:
                break
            send_reading(connection, reading)


def run(args: argparse.Namespace) -> int:
    logging.basicConfig(format="    (%(message)s)", stream=sys.stdout)
    logging.getLogger("pvedge.training").setLevel(logging.INFO)
    log.setLevel(logging.WARNING)
    given = load_settings(None)
    with ExitStack() as stack:
        mqtt = MqttSettings(embedded=True, port=free_port(given.mqtt.address[1]))
        mqtt = stack.enter_context(embedded_broker(mqtt))
        state_dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pvedge-demo-")))
        http = HttpSettings(port=free_port(given.http.port), password_file=given.http.password_file)
        settings = Settings.model_construct(
            name="demo", state_dir=state_dir, mqtt=mqtt, http=http, language=given.language, price=0.30
        )
        _print("Simulating a year of two strings, of 2.6 and 1.8 kW.")
        write_history(settings)
        daemon = Daemon(settings)
        _print(f"They now run at {args.speed:g} times real time. Ctrl-C stops it.")
        _print(f"MQTT: mosquitto_sub -p {mqtt.port} -t 'pvedge/#' -v    Metrics: {daemon.http.url}/metrics")
        _print(f"Open {daemon.http.url}/ to watch it in a browser.")
        stopped = threading.Event()
        player = stack.enter_context(ThreadPoolExecutor(1))
        played = player.submit(_play, mqtt, daemon, args, stopped)
        played.add_done_callback(lambda _: daemon.stop())
        try:
            daemon.run()
        finally:
            stopped.set()
        played.result()
    return 0
