"""The gateway's messages to each node: the time, the fault status and weights. No I/O, and no clock."""

import json
import logging
import math
from dataclasses import dataclass

from pvedge.monitor import Monitor
from pvedge.nodes import weights
from pvedge.nodes.training import TrainedWeights, WeightsJob, usable_readings
from pvedge.topics import string_topic

log = logging.getLogger(__name__)

TIME_EVERY_S = 5  # a node falls back to its own network after missing three time messages
RESEND_AFTER_S = 60
RECHECK_S = 300  # between checks of a string that has too few bright readings to train on
# The interval starts short, while the monitor's model changes fast, and doubles up to its retraining period.
FIRST_RETRAIN_S, MAX_RETRAIN_S = 1800, 6 * 3600


@dataclass
class _Node:
    online: bool = False
    takes_weights: bool = False
    weights_name: object = None  # of the weights on the node, from its status message
    weights: bytes | None = None  # the latest that were trained for it
    # When each is next due, in monotonic seconds.
    time_due: float = -math.inf
    weights_due: float = -math.inf
    training_due: float = -math.inf
    retrain_s: float = FIRST_RETRAIN_S

    def wants(self, encoded: bytes) -> bool:
        return self.online and self.takes_weights and self.weights_name != weights.name_of(encoded)


class Nodes:
    """A node needs no configuration here: its status message registers it."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._nodes: dict[tuple[str, str], _Node] = {}

    def receive_status(self, site: str, string: str, payload: bytes) -> None:
        try:
            status = json.loads(payload)
        except (ValueError, RecursionError):
            status = None
        if not isinstance(status, dict):  # such as the empty payload that clears a retained status
            self._nodes.pop((site, string), None)
            return
        node = self._nodes.setdefault((site, string), _Node())
        online = status.get("online") is True
        if online != node.online:
            log.info("%s/%s: the node is %s", site, string, "online" if online else "offline")
            node.weights_due = -math.inf
        node.online = online
        node.takes_weights = status.get("weights_version") == weights.VERSION
        node.weights_name = status.get("weights")
        node.time_due = -math.inf  # a node that has just connected holds its readings until it gets the time

    def messages(self, monotonic: float, unix_time: float) -> list[tuple[str, bytes]]:
        """Topics and payloads to publish now, never retained. Call it at least once a second."""
        due = []
        for (site, string), node in self._nodes.items():
            if node.online and monotonic >= node.time_due:
                node.time_due = monotonic + TIME_EVERY_S
                message = {"time": round(unix_time, 3), "fault": self._has_fault(site, string)}
                due.append((string_topic(site, string, "node/time"), json.dumps(message).encode()))
            if node.weights and node.wants(node.weights) and monotonic >= node.weights_due:
                node.weights_due = monotonic + RESEND_AFTER_S
                due.append((string_topic(site, string, "node/weights"), node.weights))
        return due

    def jobs(self, monotonic: float) -> list[WeightsJob]:
        """Work for `train_weights`, in another process. A job that is lost comes due again."""
        jobs = []
        for (site, string), node in self._nodes.items():
            physics = self._monitor.physics(site, string) if (site, string) in self._monitor else None
            if physics is None:  # the string is new, or is being relearned
                node.training_due, node.retrain_s = -math.inf, FIRST_RETRAIN_S
            elif node.online and node.takes_weights and monotonic >= node.training_due:
                readings = usable_readings(self._monitor.healthy_data(site, string))
                node.training_due = monotonic + (node.retrain_s if readings else RECHECK_S)
                if readings:
                    node.retrain_s = min(2 * node.retrain_s, MAX_RETRAIN_S)
                    jobs.append(WeightsJob(site, string, physics, readings))
        return jobs

    def trained(self, result: TrainedWeights) -> None:
        log.info("%s/%s: weights for the node: %s", result.site, result.string, result.summary)
        node = self._nodes.get((result.site, result.string))
        if node and result.encoded:
            node.weights, node.weights_due = result.encoded, -math.inf

    def _has_fault(self, site: str, string: str) -> bool:
        events = self._monitor.open_events(site, string) if (site, string) in self._monitor else []
        return any(event.severity == "fault" for event in events)
