"""The base class of the daemon's outputs, and the context that each is given at its start."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pvedge.forecast.outlooks import Outlooks
from pvedge.mqtt.connection import Connection
from pvedge.outputs.http import HttpServer
from pvedge.outputs.metrics import Counters, Snapshot
from pvedge.readings import Event, Key, Sample
from pvedge.settings import Settings
from pvedge.storage.answering import Answering
from pvedge.storage.durable import DurableMonitor


class Output:
    """Subclass it, and override what the output needs.

    The daemon's loop calls these, and holds `Context.lock` except in `close`. They must not block or
    raise: slow work, such as a call to a remote service, belongs on a thread of the output's own.
    `now` is monotonic.
    """

    def on_sample(self, sample: Sample) -> None:
        """For each reading of a string."""

    def on_event(self, event: Event) -> None:
        """When an event is raised, changes or ends, after the commit that stores it.

        Events from before this start are not repeated. `durable.monitor.open_events` has the open ones.
        """

    def on_forget(self, key: Key) -> None:
        """When the owner has removed a string. The ends of its open events follow, in `on_event`."""

    def tick(self, now: float) -> None:
        """About four times a second."""

    def flush(self, now: float) -> None:
        """At the end of each turn of the loop, which may be hundreds of times a second."""

    def close(self) -> None:
        """Once, when the daemon stops. The connection is closed by then, and the store is still open."""


@dataclass(frozen=True)
class Context:
    settings: Settings
    http: HttpServer  # an output may add routes to its `app` while it starts
    counters: Counters
    lock: threading.Lock
    settings_file: Path | None  # None if there is none that the daemon may write
    restart: Callable[[], None]  # restarts the daemon, which reads the settings again

    # For the loop's thread, or for another while it holds `lock`.
    durable: DurableMonitor
    answering: Answering
    outlooks: Outlooks
    connection: Connection
    last_received: Callable[[Key], float]  # the monotonic time of a string's last message

    # For other threads only: `snapshot` takes `lock` itself.
    snapshot: Callable[[], Snapshot]
    health_problem: Callable[[], str | None]
    perform: Callable[[Callable[[], object]], None]  # runs a change on the loop, and waits until it is stored
