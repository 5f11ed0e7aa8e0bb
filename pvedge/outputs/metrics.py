"""Prometheus metrics, read from a snapshot at scrape time. docs/metrics.md lists them."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import Histogram, ProcessCollector, disable_created_metrics, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from pvedge.forecast.outlooks import Outlook
from pvedge.monitor import Status
from pvedge.outputs.string_metrics import string_metrics
from pvedge.readings import Key

REJECTION_REASONS = (
    *("empty", "not_utf8", "not_json", "not_an_object", "no_known_field", "retained", "bad_name"),
    *("missing", "not_a_number", "impossible", "duplicate", "out_of_order", "unknown_string", "not_own_site"),
    *("too_large", "too_many_sites", "too_many_strings", "too_fast", "queue_full", "internal_error"),
    *("stale", "unreachable"),
)
ARRIVAL_TIME_REASONS = ("missing", "unreadable", "no_offset", "before_2000", "ahead", "skew")
LATENCY_BUCKETS_S = (0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 5.0)


class Counters:
    """What the daemon counts as it goes. Every series starts at zero, so that its first rise shows."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.process = ProcessCollector(namespace="pvedge", registry=None)
        self.clock_steps = 0
        self.rejected = Counter(dict.fromkeys(REJECTION_REASONS, 0))
        self.arrival_times = Counter(dict.fromkeys(ARRIVAL_TIME_REASONS, 0))
        self.trainings = Counter(promoted=0, rejected=0, failed=0)
        # Counted here, since a Histogram takes two locks for each reading.
        self.latencies = [0] * (len(LATENCY_BUCKETS_S) + 1)
        self.latency_sum = 0.0
        self.training_time = Histogram(
            "pvedge_training_duration_seconds",
            "How long a retraining took.",
            buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300),
            registry=None,
        )

    def note_latencies(self, heard: list[float], now: float) -> None:
        for moment in heard:
            self.latencies[bisect_left(LATENCY_BUCKETS_S, now - moment)] += 1
            self.latency_sum += now - moment


@dataclass(frozen=True)
class Snapshot:
    strings: list[tuple[Status, float]]  # each with the seconds for which it has been silent
    connected: bool
    connections: int
    queued: int
    undelivered_events: int
    dropped_events: int
    store_writable: bool
    store_errors: int
    store_damaged: bool
    trainer_restarts: int
    outlooks: dict[Key, Outlook]
    devices: dict[str, bool]  # whether each one's broker is connected


def _family(name: str, text: str, labels: Iterable[str] = ()) -> CounterMetricFamily | GaugeMetricFamily:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(f"pvedge_{name}", text, labels=list(labels))


def _single(name: str, text: str, value: float) -> Metric:
    family = _family(name, text)
    family.add_metric([], value)
    return family


def _by(label: str, name: str, text: str, counts: Mapping[str, int]) -> Metric:
    family = _family(name, text, [label])
    for value, count in list(counts.items()):
        family.add_metric([value], count)
    return family


def _latency(counters: Counters) -> Metric:
    bounds = [*map(str, LATENCY_BUCKETS_S), "+Inf"]
    return HistogramMetricFamily(
        "pvedge_latency_seconds",
        "From a reading's arrival to its sample's departure.",
        list(zip(bounds, accumulate(list(counters.latencies)), strict=True)),
        counters.latency_sum,
    )


def _daemon_families(now: Snapshot, counters: Counters) -> Iterator[Metric]:
    yield _single("strings", "Strings being watched.", len(now.strings))
    yield _single("readings_total", "Readings that gave a sample.", sum(counters.latencies))
    yield _by("reason", "rejected_total", "Messages and fields turned away.", counters.rejected)
    yield _by("reason", "arrival_times_total", "Readings dated by their arrival.", counters.arrival_times)
    yield _single("clock_steps_total", "Times that a string's clock was set.", counters.clock_steps)
    yield _single("queue_length", "Messages waiting for the monitor.", now.queued)
    yield _single("broker_connected", "1 while subscribed.", now.connected)
    yield _single("broker_connections_total", "Connections made.", now.connections)
    yield _single("undelivered_events", "Events that the broker has not confirmed.", now.undelivered_events)
    yield _single("dropped_events_total", "Undelivered events given up, oldest first.", now.dropped_events)
    yield _single("store_writable", "0 while the state cannot be saved.", now.store_writable)
    yield _single("store_errors_total", "Writes to the state directory that failed.", now.store_errors)
    yield _single("store_damaged", "1 if damaged state was set aside at this start.", now.store_damaged)
    yield _by("result", "trainings_total", "Retrainings.", counters.trainings)
    yield _single("trainer_restarts_total", "Trainer processes replaced.", now.trainer_restarts)
    yield _by("device", "device_connected", "1 while subscribed to the device's topics.", now.devices)
    yield _latency(counters)
    yield from counters.training_time.collect()


@dataclass
class _Collected(Collector):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def exposition(snapshot: Snapshot, counters: Counters) -> bytes:
    """The answer to a scrape."""
    families = [*_daemon_families(snapshot, counters), *counters.process.collect()]
    return (
        generate_latest(_Collected(families)) + string_metrics(snapshot.strings, snapshot.outlooks).encode()
    )
