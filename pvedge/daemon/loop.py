"""The daemon's loop: read, judge, make safe, and only then publish and acknowledge."""

import contextlib
import gc
import select
import signal
import socket
import threading
import time
from collections.abc import Iterator
from concurrent import futures
from typing import TYPE_CHECKING

from pvedge.daemon.batching import Gathering
from pvedge.daemon.dispatcher import Judge
from pvedge.daemon.intake import Intake
from pvedge.daemon.systemd import Notifier
from pvedge.daemon.trainer import Trainer
from pvedge.daemon.training import Training
from pvedge.forecast.outlooks import Outlooks
from pvedge.logs import log
from pvedge.monitor import Status
from pvedge.mqtt.client import Credentials
from pvedge.mqtt.link import Link
from pvedge.nodes import Nodes, train_weights
from pvedge.outputs.http import HttpServer
from pvedge.outputs.metrics import Counters, Snapshot
from pvedge.outputs.mqtt import Publisher
from pvedge.outputs.web.page_data import Lookout
from pvedge.readings import Key, Sample
from pvedge.settings import Settings
from pvedge.storage.durable import DurableMonitor

if TYPE_CHECKING:
    from pvedge.daemon.devices import Devices
    from pvedge.outputs.home_assistant import HomeAssistant

# Reading costs a fraction of judging. Reading further ahead finds other strings' messages behind a flood.
READ_A_TURN = 400
TICK_S = 0.25
STALLED_S = 30
STOP_S = 3


class Daemon:
    def __init__(self, settings: Settings) -> None:
        credentials = Credentials(settings.mqtt)
        self._settings = settings
        self._stopping = False
        self._lock = threading.Lock()  # held while the monitor changes, since scrapes read it
        self._counters = counters = Counters()
        self._notifier = Notifier()
        self._gathering = Gathering()
        self._ticked = time.monotonic()
        self._reported_status = ""
        with contextlib.ExitStack() as stack:
            self._woken, self._waker = map(stack.enter_context, socket.socketpair())
            self._waker.setblocking(False)
            self._durable = durable = DurableMonitor(settings, time.monotonic(), self._wake)
            stack.callback(lambda: durable.close(time.monotonic()))
            self._trainer = Trainer(settings.limits.training_seconds, self._wake)
            stack.callback(self._trainer.close)
            known = [*durable.monitor.strings(), *((site, "") for site in durable.sites_with_weather)]
            self._nodes = Nodes(durable.monitor)
            self._outlooks = Outlooks(durable.days)
            self._intake = Intake(
                settings, known, counters, self._nodes.receive_status, durable.monitor.announce
            )
            self._inbox = self._intake.inbox
            self._training = Training(self._trainer, durable, counters)
            self._judge = Judge(durable, self._intake, self._training, counters, self._show, self._forget)
            self._link = Link(settings, credentials, self._intake.receive, self._inbox.receipts.clear)
            self._publisher = Publisher(self._link, durable, self._outlooks)
            self._home_assistant = self._start_home_assistant()
            self._devices = self._start_devices(stack)
            self._lookout = Lookout(durable, self._lock, settings.timezone)
            self.http = HttpServer(settings.http, counters, self.snapshot, self.trouble, self._lookout)
            stack.callback(self.http.close)
            self._resources = stack.pop_all()

    def _start_home_assistant(self) -> "HomeAssistant | None":
        if not self._settings.home_assistant:
            return None
        from pvedge.outputs.home_assistant import HomeAssistant

        return HomeAssistant(self._settings, self._link, self._durable.monitor, self._intake.sources)

    def _start_devices(self, stack: contextlib.ExitStack) -> "Devices | None":
        if not self._settings.devices:
            return None
        from pvedge.daemon.devices import Devices

        devices = Devices(self._settings, self._intake, self._counters, self._wake)
        stack.callback(devices.close)
        return devices

    @property
    def subscribed(self) -> bool:
        return self._link.subscribed

    def stop(self) -> None:
        """From any thread, or a signal handler."""
        self._stopping = True
        self._wake()

    def _wake(self) -> None:
        with contextlib.suppress(OSError):
            self._waker.send(b".")

    def run(self) -> None:
        """Until `stop`, SIGTERM or SIGINT."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.stop())
        # The loop makes next to no cycles, and a collection that walks every string would stall it.
        gc.freeze()
        gc.set_threshold(50_000)
        log.info("Watching %d strings. See %s/ and /metrics", len(self._durable.monitor), self.http.url)
        self._notifier.send("READY=1")
        with self._resources:
            self._link.maintain(time.monotonic())
            while not self._stopping:
                self._turn(self._settings.limits.queue)
            self._notifier.send("STOPPING=1")
            self._say_goodbye()
        log.info("Stopped")

    def _say_goodbye(self) -> None:
        deadline = time.monotonic() + STOP_S
        while self._inbox and time.monotonic() < deadline:  # QoS 0 would not be sent again
            self._turn(queue=0)
        self._publisher.go_offline(self._settings.name)
        while self._link.unconfirmed and time.monotonic() < deadline + STOP_S:
            self._turn(queue=len(self._inbox) + READ_A_TURN)
        if not self._link.unconfirmed:  # else the broker publishes our last will
            self._link.disconnect()

    def _turn(self, queue: int) -> None:
        link = self._link
        room = min(queue - len(self._inbox), READ_A_TURN)  # with none, messages wait at the broker
        readable, woken = self._wait(reading=room > 0)
        if readable:
            link.read(room)
        if self._devices and room > 0:
            self._devices.deliver()
        now = time.monotonic()
        with self._lock:
            self._training.collect(now)
            heard = [] if link.congested else self._judge.take_turn()
            if ticking := now - self._ticked >= TICK_S:
                self._tick(now)
            self._durable.commit(now)
            self._publisher.send_pending()
            if self._home_assistant:
                self._home_assistant.send_pending(now)
        if woken or ticking:  # what held a lane may be over
            self._inbox.release()
        link.acknowledge(self._inbox.acknowledgeable())
        link.flush()
        self._counters.note_latencies(heard, time.monotonic())
        if ticking:
            link.maintain(now)  # outside the lock, since connecting can take seconds
            self._notifier.feed_watchdog(now)

    def _wait(self, reading: bool) -> tuple[bool, bool]:
        """Until there is something to do. Returns whether that is reading, and whether a thread woke us."""
        link = self._link
        sock, congested = link.socket(), link.congested
        buffered = reading and link.buffered
        busy = buffered or (self._inbox.ready and not congested)
        readers = [self._woken, sock] if sock and reading else [self._woken]
        began = time.monotonic()
        readable, _, _ = select.select(
            readers, [sock] if sock and congested else [], [], 0 if busy else TICK_S
        )
        if sock in readable and not busy and link.has_wide_window:
            self._gathering.pause(sock, time.monotonic() - began)
        if woken := self._woken in readable:
            self._woken.recv(4096)
        return buffered or sock in readable, woken

    def _show(self, sample: Sample) -> None:
        self._publisher.send_sample(sample)
        self._lookout.add(sample)

    def _forget(self, key: Key) -> None:
        self._lookout.forget(key)
        self._nodes.receive_status(*key, b"")

    def _tick(self, now: float) -> None:
        self._ticked = now
        self._trainer.supervise(now)
        self._serve_nodes(now)
        self._outlooks.review(time.time())
        if not self._training.side_jobs and (job := self._outlooks.next_job()):
            self._training.side_jobs.append(job)
        self._training.start_next()
        self._publisher.refresh_alarms(now)
        while self._intake.foreign_sites:
            self._link.let_go_of(self._intake.foreign_sites.pop())
        self._judge.notice_silence(now)
        status = self.trouble() or f"watching {len(self._durable.monitor)} strings"
        if status != self._reported_status:
            self._reported_status = status
            self._notifier.send(f"STATUS={status}")

    def _serve_nodes(self, now: float) -> None:
        if not self._link.subscribed:
            return
        for topic, payload in self._nodes.messages(now, time.time()):
            self._link.publish(topic, payload)
        if not self._training.side_jobs:
            self._training.side_jobs.extend(
                (train_weights, j, self._nodes.trained) for j in self._nodes.jobs(now)
            )

    def trouble(self) -> str | None:
        if time.monotonic() - self._ticked > STALLED_S:
            return "the main loop is stalled"
        return None if self._link.subscribed else "not connected to the broker"

    def _statuses(self) -> Iterator[tuple[Status, float]]:
        with self._lock:
            keys = self._durable.monitor.strings()
        for count, key in enumerate(keys, 1):
            with self._lock:
                if key not in self._durable.monitor:
                    continue
                status, heard = self._durable.monitor.status(*key), self._intake.sources[key].heard
            yield status, time.monotonic() - heard
            if count % 100 == 0:
                time.sleep(0.003)  # a lock is not fair, and the loop must get its turn

    def snapshot(self) -> Snapshot:
        """For other threads."""
        strings, durable = list(self._statuses()), self._durable
        if new_models := list(durable.saver.new_models.values()):
            futures.wait(new_models)  # no model is shown that a crash could still take back
        with self._lock:
            return Snapshot(
                strings=strings,
                connected=self._link.subscribed,
                connections=self._link.connections,
                queued=len(self._inbox),
                undelivered_events=len(durable.outbox),
                dropped_events=durable.events_dropped,
                store_writable=durable.saver.writable,
                store_errors=durable.saver.write_errors,
                store_damaged=durable.found_damage,
                trainer_restarts=self._trainer.restarts,
                outlooks=dict(self._outlooks.current),
                devices=self._devices.connected if self._devices else {},
            )
