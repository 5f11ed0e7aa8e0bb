"""Strings at 1 Hz through a real Mosquitto, and what they cost the process that answers them."""

import gc
import json
import select
import socket
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import orjson
import paho.mqtt.client as mqtt
import psutil

from pvedge.readings import format_time
from tests.bench.plants import MODEL, install
from tests.harness import (
    Daemon,
    Mosquitto,
    Prometheus,
    clean_environment,
)

SLICES = 100  # of each second, over which the strings' turns are spread
WARM_UP_S = 3
START_S = 600  # what the service allows


@dataclass
class Result:
    sent: int
    answered: int
    cpu_us: float  # a reading
    p50_ms: float
    p99_ms: float
    rss_mb: float
    waited: float  # the share of the time for which its main thread was ready to run, and had no core
    stolen: float  # the share of the cores that the host gave to other virtual machines
    trainings: float = 0
    start_s: float = 0  # of CPU, until it was subscribed


class Load:
    """One thread, so that it takes little from the two cores that it shares with what it measures."""

    def __init__(self, port):
        self.sent_at, self.latencies = {}, []
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.max_inflight_messages_set(0)
        client.on_message = self._answered
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe("pvedge/+/+/state")
        self.serve_until(time.monotonic() + 0.2)

    def _answered(self, _client, _data, message):
        sent_at = self.sent_at.pop((message.topic[:-5], orjson.loads(message.payload)["time"]), None)
        if sent_at:
            self.latencies.append(time.monotonic() - sent_at)

    def serve_until(self, deadline):
        client, sock = self.client, self.client.socket()
        while True:
            left = deadline - time.monotonic()
            readable, writable, _ = select.select([sock], [sock] * client.want_write(), [], max(left, 0))
            if readable:
                client.loop_read()
            if writable:
                client.loop_write()
            if left <= 0 and not readable:
                return

    def play(self, strings, seconds):
        topics = [(f"pvedge/{site}/{name}/", string.coming) for (site, name), string in strings.items()]
        began = time.monotonic() - seconds.start
        for second in seconds:
            for part in range(SLICES):
                due = began + second + part / SLICES
                self.serve_until(due)
                for topic, coming in topics[part::SLICES]:
                    stamp = format_time(coming[second].time)
                    payload = orjson.dumps({"time": stamp, **coming[second].values})
                    self.sent_at[topic, stamp] = due  # not the present, which would hide our own delay
                    self.client.publish(topic + "reading", payload, qos=1)


def _times(process):
    waited_ns = int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[1])
    stolen = psutil.cpu_times().steal / psutil.cpu_count()
    return np.array([time.monotonic(), sum(process.cpu_times()[:2]), waited_ns / 1e9, stolen])


def _measure(port, pid, strings, duration):
    load, process = Load(port), psutil.Process(pid)
    gc.freeze()  # a collection here would pass for the latency of what we measure
    load.play(strings, range(WARM_UP_S))
    load.sent_at.clear()
    load.latencies.clear()
    before = _times(process)
    load.play(strings, range(WARM_UP_S, WARM_UP_S + duration))
    deadline = time.monotonic() + 20
    while load.sent_at and time.monotonic() < deadline:
        load.serve_until(time.monotonic() + 0.05)
    seconds, cpu, waited, stolen = _times(process) - before
    load.serve_until(time.monotonic() + 0.5)  # the broker drops what it has not read from a client that left
    load.client.disconnect()
    sent = len(strings) * duration
    p50, p99 = np.percentile(load.latencies or [np.nan], [50, 99]) * 1000
    rss_mb = process.memory_info().rss / 1e6
    return Result(
        sent, len(load.latencies), cpu / sent * 1e6, p50, p99, rss_mb, waited / seconds, stolen / seconds
    )


def _prometheus(folder, port):
    job = {"job_name": "bench", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    return Prometheus(folder, json.dumps({"global": {"scrape_interval": "15s"}, "scrape_configs": [job]}))


def of_pvedge(
    folder,
    strings,
    seconds,
):
    with (
        Mosquitto(folder / "broker").start() as broker,
        Daemon(folder / "daemon", broker.port, f'model = "{MODEL}"') as daemon,
        _prometheus(folder / "prometheus", daemon.http_port) as prometheus,
    ):
        install(daemon.state_dir, strings)
        daemon.start(timeout=START_S)
        start_s = sum(psutil.Process(daemon.process.pid).cpu_times()[:2])
        prometheus.start()
        result = _measure(broker.port, daemon.process.pid, strings, seconds)
        result.start_s, totals = start_s, Counter()
        for sample in daemon.metrics():
            totals[sample.labels.get("model", sample.name)] += sample.value
        result.trainings = totals["pvedge_training_duration_seconds_count"]
        with_sensor = sum("poa_global" in string.coming[0].values for string in strings.values())
        assert (totals[MODEL], totals["siblings"]) == (with_sensor, len(strings) - with_sensor)
        assert not totals["pvedge_rejected_total"]
        return result


def of_baseline(folder, strings, seconds, source, plant):
    """By that commit's own benchmark, since its state directory is another."""
    code = (
        "import json, pathlib; from tests.bench import load, plants; "
        f"fleet = plants.fleet({strings}, plants.{plant}()); "
        f"print(json.dumps(vars(load.of_pvedge(pathlib.Path({str(folder)!r}), fleet, {seconds}))))"
    )
    environment = clean_environment(PYTHONPATH=str(source))
    output = subprocess.check_output([sys.executable, "-c", code], cwd=source, env=environment)
    return Result(**json.loads(output))
