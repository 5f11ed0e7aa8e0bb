"""Prometheus metrics, read from a snapshot at scrape time. docs/metrics.md lists them."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pvedge.monitor import Status
from pvedge.readings import OUTPUT_FIELDS

JOULES_A_WH = 3600  # Prometheus wants base units

REJECTION_REASONS = (
    *("empty", "not_utf8", "not_json", "not_an_object", "no_known_field", "retained", "bad_name"),
    *("missing", "not_a_number", "impossible", "duplicate", "out_of_order", "unknown_string", "not_own_site"),
    *("too_large", "too_many_sites", "too_many_strings", "too_fast", "queue_full", "internal_error"),
)
ARRIVAL_TIME_REASONS = ("missing", "unreadable", "no_offset", "before_2000", "ahead")

# Each field's metric, what it is, and the factor to the metric's unit.
_FIELDS = {
    "poa_global": ("irradiance_watts_per_square_meter", "irradiance in the array's plane", 1),
    "temp_air": ("air_temperature_celsius", "air temperature", 1),
    "temp_module": ("module_temperature_celsius", "module temperature", 1),
    "wind_speed": ("wind_speed_meters_per_second", "wind speed", 1),
    "relative_humidity": ("relative_humidity_ratio", "relative humidity", 0.01),
    "v_dc": ("dc_voltage_volts", "DC voltage", 1),
    "i_dc": ("dc_current_amperes", "DC current", 1),
    "p_dc": ("dc_power_watts", "DC power", 1),
    "p_ac": ("ac_power_watts", "AC power", 1),
    "p_limit": ("power_limit_watts", "limit on the inverter's power", 1),
}
_LABELS = ("site", "string")


class Counters:
    """What the daemon counts as it goes. Every series starts at zero, so that its first rise shows."""

    def __init__(self) -> None:
        self.samples = self.clock_steps = 0
        self.rejected = Counter(dict.fromkeys(REJECTION_REASONS, 0))
        self.arrival_times = Counter(dict.fromkeys(ARRIVAL_TIME_REASONS, 0))
        self.trainings = Counter(promoted=0, rejected=0, failed=0)
        self.latency = Histogram(
            "pvedge_latency_seconds",
            "From a reading's arrival to its sample's departure.",
            buckets=(0.001, 0.005, 0.025, 0.1, 0.25, 1, 5),
            registry=None,
        )
        self.training_time = Histogram(
            "pvedge_training_duration_seconds",
            "How long a retraining took.",
            buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300),
            registry=None,
        )

    def note_latencies(self, heard: list[float], now: float) -> None:
        self.samples += len(heard)
        for moment in heard:
            self.latency.observe(now - moment)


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


def is_live(status: Status, silent_s: float) -> bool:
    """Whether the string's last sample still says anything about the present."""
    return status.sample is not None and silent_s < max(15, 3 * (status.step_s or 10))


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


def _each(name: str, text: str, strings: list[Status], read: Callable[[Status], float | None]) -> Metric:
    family = _family(name, text, _LABELS)
    for status in strings:
        if (value := read(status)) is not None:
            family.add_metric((status.site, status.string), value)
    return family


def _each_by(
    labels: list[str], name: str, text: str, strings: list[Status], read: Callable[[Status], list[list[str]]]
) -> Metric:
    """The value 1 for each set of labels that holds."""
    family = _family(name, text, [*_LABELS, *labels])
    for status in strings:
        for values, count in Counter(map(tuple, read(status))).items():
            family.add_metric((status.site, status.string, *values), count)
    return family


def _field(field: str, factor: float) -> Callable[[Status], float | None]:
    def read(status: Status) -> float | None:
        value = status.sample.values.get(field) if status.sample else None
        return None if value is None else value * factor

    return read


def _model_age(status: Status) -> float | None:
    if status.last_time is None or status.model_time is None:
        return None
    return max(status.last_time - status.model_time, 0)


def _string_families(snapshot: Snapshot) -> Iterator[Metric]:
    known = [status for status, _ in snapshot.strings]
    live = [status for status, silent_s in snapshot.strings if is_live(status, silent_s)]
    for field, (name, text, factor) in _FIELDS.items():
        yield _each(name, f"Measured {text}.", live, _field(field, factor))
        if field in OUTPUT_FIELDS:
            yield _each(f"expected_{name}", f"Expected {text}.", live, _field(f"{field}_expected", factor))
    yield _each("deviation_ratio", "Measured over expected power, minus 1.", live, lambda s: s.deviation)
    yield _each_by(
        ["state"],
        "state",
        "1 for the string's state.",
        live,
        lambda s: [[s.sample.state]] if s.sample else [],
    )
    yield _each_by(
        ["kind", "severity"],
        "alarm",
        "1 for each open event.",
        known,
        lambda s: [[event.kind, event.severity] for event in s.open_events],
    )
    yield _each("open_alarms", "Open faults and notices.", known, lambda s: len(s.open_events))
    yield _each("last_seen_timestamp_seconds", "The time of the last reading.", known, lambda s: s.last_time)
    yield _each("energy_joules_total", "Energy made.", known, lambda s: s.energy_wh * JOULES_A_WH)
    yield _each(
        "expected_energy_joules_total", "Energy expected.", known, lambda s: s.expected_wh * JOULES_A_WH
    )
    yield _each("lost_energy_joules_total", "Energy lost.", known, lambda s: s.lost_wh * JOULES_A_WH)
    yield _each("performance_ratio", "The recent performance ratio.", known, lambda s: s.performance_ratio)
    yield _each_by(
        ["model"],
        "model_info",
        "1 for the model in service.",
        known,
        lambda s: [[s.model]] if s.model else [],
    )
    yield _each("model_age_seconds", "From the model's training to the last reading.", known, _model_age)
    yield _each("model_error_ratio", "The model's relative error.", known, lambda s: s.model_error)


def _daemon_families(now: Snapshot, counters: Counters) -> Iterator[Metric]:
    yield _single("strings", "Strings being watched.", len(now.strings))
    yield _single("readings_total", "Readings that gave a sample.", counters.samples)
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
    yield from counters.latency.collect()
    yield from counters.training_time.collect()


class _Collector(Collector):
    def __init__(self, snapshot: Callable[[], Snapshot], counters: Counters) -> None:
        self._snapshot = snapshot
        self._counters = counters

    def collect(self) -> Iterator[Metric]:
        snapshot = self._snapshot()
        yield from _daemon_families(snapshot, self._counters)
        began = time.thread_time()
        for family in _string_families(snapshot):
            yield family
            # Thousands of strings take a while, during which the daemon's loop would starve for the GIL.
            time.sleep(2 * (time.thread_time() - began))
            began = time.thread_time()


def make_registry(snapshot: Callable[[], Snapshot], counters: Counters) -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    registry.register(_Collector(snapshot, counters))
    ProcessCollector(namespace="pvedge", registry=registry)
    return registry
