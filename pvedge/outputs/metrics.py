"""What the daemon reports about itself: its counters, and a snapshot of its state for other threads."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass

from prometheus_client import Histogram, ProcessCollector, disable_created_metrics

from pvedge.forecast.outlooks import Outlook
from pvedge.incidents import Incident
from pvedge.monitor import Status
from pvedge.readings import Key

REJECTION_REASONS = (
    *("empty", "not_utf8", "not_json", "not_an_object", "no_known_field", "retained", "bad_name"),
    *("missing", "not_a_number", "impossible", "duplicate", "out_of_order", "unknown_string", "not_own_site"),
    *("too_large", "too_many_sites", "too_many_strings", "too_fast", "queue_full", "internal_error"),
    *("stale", "unreachable", "bad_pause", "bad_answer"),
)
ARRIVAL_TIME_REASONS = ("missing", "unreadable", "no_offset", "before_2000", "ahead", "skew", "stopped")
LATENCY_BUCKETS_S = (0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 5.0)


class Counters:
    """Every series starts at zero, so that Prometheus sees its first increase."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.process = ProcessCollector(namespace="pvedge", registry=None)
        self.clock_steps = self.waiting_messages = 0
        self.services: dict[str, str | None] = {}  # by label: why the last message to it failed
        # By name: why the device cannot be read. Other threads read it, so replace it and never change it.
        self.device_problems: dict[str, str | None] = {}
        self.filled_until: dict[str, float] = {}  # by site: readings up to this time are backfilled history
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

    def observe_latencies(self, arrivals: list[float], now: float) -> None:
        for arrival in arrivals:
            self.latencies[bisect_left(LATENCY_BUCKETS_S, now - arrival)] += 1
            self.latency_sum += now - arrival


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
    damage: frozenset[str]  # what was found damaged at the start
    incidents: list[Incident]  # the open ones
    trainer_restarts: int
    outlooks: dict[Key, Outlook]
    devices: dict[str, bool]  # whether each one's broker is connected
    services: dict[str, str | None]  # as in `Counters`
    device_problems: dict[str, str | None]  # as in `Counters`
    denied: bool  # whether the broker's ACL keeps the daemon from reading or writing
