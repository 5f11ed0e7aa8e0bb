"""How long an installer's first page takes, from the real daemon."""

import time

import numpy as np

from pvedge.readings import Reading
from pvedge.settings import Settings
from pvedge.storage.durable import DurableMonitor
from pvedge.storage.records.additions import Additions
from tests.harness import Daemon, Mosquitto, http_get

YEARS = 3


def first_page(folder, sites=500):
    """Seconds for the first view after the start, and for the slowest of five later, uncached ones."""
    keys, today = [(f"site{n}", string) for n in range(sites) for string in "ab"], int(time.time() // 86_400)
    config = "".join(
        f"[sites.site{n}]\nlatitude = {48 + n / 500}\nlongitude = 11\np_mp = 3000\n" for n in range(sites)
    )
    days = np.zeros((365 * YEARS, 6))
    days[:, 0], days[:, 2] = range(today - len(days), today), 10_000
    with (
        Mosquitto(folder / "broker").start() as broker,
        Daemon(folder / "daemon", broker.port, config) as daemon,
    ):
        durable = DurableMonitor(Settings(state_dir=daemon.state_dir), 0)
        for key in keys:
            durable.observe(Reading(*key, time.time(), {"p_dc": 1000.0}))
        durable.saver.save_everything(0)
        with durable.store.writing() as records:
            positions = records.positions()
            for key in keys:
                records.add(key, Additions(records.standing(key), days=days, position=positions[key]))
        durable.close(0)
        daemon.start()
        seconds = []
        for _ in range(6):
            began = time.monotonic()
            assert "site49<" in http_get(daemon.http_port, "/", Accept="text/html")
            seconds.append(time.monotonic() - began)
            time.sleep(3)
    return seconds[0], max(seconds[1:])
