"""Serves /metrics from a snapshot taken at scrape time. docs/metrics.md lists the metrics."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, chain

from flask import Response
from prometheus_client import generate_latest
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from pvedge.incidents import Incident
from pvedge.incidents.incident import worst
from pvedge.outputs.metrics import LATENCY_BUCKETS_S, Counters, Snapshot
from pvedge.outputs.output import Context, Output
from pvedge.outputs.string_metrics import Series, family, string_metrics

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Prometheus(Output):
    def __init__(self, context: Context) -> None:
        self._context = context
        context.http.app.add_url_rule("/metrics", view_func=self._metrics)

    def _metrics(self) -> Response:
        with self._context.http.snapshot_lock:
            now, counters = self._context.snapshot(), self._context.counters
            strings = string_metrics(now.strings, now.outlooks)
            body = exposition(chain(_daemon_families(now, counters), counters.process.collect(), strings))
        return Response(body, content_type=CONTENT_TYPE)


def _single(name: str, text: str, value: float) -> Metric:
    return family(name, text, [({}, value)])


def _labelled(label: str, name: str, text: str, counts: Mapping[str, int]) -> Metric:
    return family(name, text, [({label: value}, count) for value, count in list(counts.items())])


def _latency(counters: Counters) -> Metric:
    bounds = [*map(str, LATENCY_BUCKETS_S), "+Inf"]
    return HistogramMetricFamily(
        "pvedge_latency_seconds",
        "From a reading's arrival to its sample's departure.",
        list(zip(bounds, accumulate(list(counters.latencies)), strict=True)),
        counters.latency_sum,
    )


def _incidents(incidents: list[Incident]) -> Metric:
    labels = "site", "incident", "string", "cause", "kind", "severity"
    # Ended events count too. The labels then change, and an alert fires again, only if the incident worsens.
    events = (worst(incident.events) for incident in incidents)
    series: Series = [({label: getattr(event, label) for label in labels}, 1) for event in events]
    return family("incident", "1 for each open incident.", series)


def _daemon_families(now: Snapshot, counters: Counters) -> Iterator[Metric]:
    yield _single("strings", "Strings being watched.", len(now.strings))
    yield _single("readings_total", "Readings that gave a sample.", sum(counters.latencies))
    yield _labelled("reason", "rejected_total", "Messages and fields turned away.", counters.rejected)
    by_arrival = counters.arrival_times
    yield _labelled("reason", "arrival_times_total", "Readings dated by their arrival.", by_arrival)
    yield _single("clock_steps_total", "Times that a string's clock was set.", counters.clock_steps)
    yield _single("queue_length", "Messages waiting for the monitor.", now.queued)
    yield _single("broker_connected", "1 while subscribed.", now.connected)
    yield _single("broker_denied", "1 while the broker denies reading or writing.", now.denied)
    yield _single("broker_connections_total", "Connections made.", now.connections)
    yield _single("undelivered_events", "Events that the broker has not confirmed.", now.undelivered_events)
    yield _single("dropped_events_total", "Undelivered events given up, oldest first.", now.dropped_events)
    yield _single("store_writable", "0 while the state cannot be saved.", now.store_writable)
    yield _single("store_errors_total", "Writes to the state directory that failed.", now.store_errors)
    yield _single("store_damaged", "1 if damaged state was found at this start.", bool(now.damage))
    yield _labelled("result", "trainings_total", "Retrainings.", counters.trainings)
    yield _single("trainer_restarts_total", "Trainer processes replaced.", now.trainer_restarts)
    yield _labelled("device", "device_connected", "1 while subscribed to it, or it answers.", now.devices)
    yield _single("waiting_messages", "Messages that a service has yet to take.", counters.waiting_messages)
    failing = {label: problem is not None for label, problem in now.services.items()}
    yield _labelled("service", "notify_failing", "1 while the last message to it has failed.", failing)
    yield _incidents(now.incidents)
    yield _latency(counters)
    yield from counters.training_time.collect()


@dataclass
class _Collected(Collector):
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


def exposition(families: Iterable[Metric]) -> bytes:
    return generate_latest(_Collected(families))
