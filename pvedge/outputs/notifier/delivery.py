"""Sends the waiting messages to each service, on a thread, with a rate limit and with retries."""

import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from pvedge.language import speaking
from pvedge.logs import LimitedLog, log
from pvedge.outputs.notifier import wording
from pvedge.outputs.notifier.services import Service
from pvedge.outputs.notifier.state import Message, State

BURST = 10  # messages in a row to one service, before its rate limit applies
MAX_SEPARATE = 3  # more waiting messages than this are sent as one digest
MIN_RETRY_S, MAX_RETRY_S = 5, 600
MAX_WAITING = 200  # of one site

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> Future[T]:
    """On a daemon thread, so that a service that hangs cannot keep the process from ending."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="notifier", daemon=True).start()
    return future


class Delivery:
    """Each service has its own, so that one which is down holds up no other."""

    def __init__(self, service: Service, state: State, pace_s: float, language: str) -> None:
        """After a burst, one message goes every `pace_s` seconds."""
        self.service, self._pace_s, self._language = service, pace_s, language
        self.sending: Future[str | None] | None = None
        self.problem: str | None = None  # why the last attempt failed
        self._state = state
        self._urgent_count = 0  # a new urgent message is tried at once, even after a failure
        self._batch: list[Message] = []
        self._retry_s = self._retry_at = 0.0
        self._log = LimitedLog()

    def start(self, is_night: Callable[[str], bool], only_urgent: bool) -> None:
        """Begin to send, if anything is due. At night, a failure takes held messages along, in order."""
        state, service = self._state, self.service
        waiting = [it for it in state.waiting if service.gets(it) and service.id not in it.sent_to]
        if self.sending or all(it.can_wait and is_night(it.site) for it in waiting):
            return
        urgent = [place for place, message in enumerate(waiting) if message.is_urgent]
        allowed = BURST - (self._booked_until() - state.clock) / self._pace_s
        if len(urgent) > self._urgent_count:
            self._retry_at = 0.0
        self._urgent_count = len(urgent)
        if state.clock < self._retry_at or not (urgent or (allowed >= 1 and not only_urgent)):
            return
        if urgent:  # older messages go first, so that an "Over" does not arrive after the warning
            self._batch = waiting[: urgent[0] or 1]
        else:
            self._batch = waiting if len(waiting) > min(allowed, MAX_SEPARATE) else waiting[:1]
        with speaking(self._language):
            message = wording.digest(self._batch) if len(self._batch) > 1 else self._batch[0]
        self.sending = in_background(partial(service.send, message.title, message.body, message.level))

    def finish(self) -> bool:
        """Returns whether the service has just taken a message."""
        if self.sending is None or not self.sending.done():
            return False
        sending, self.sending = self.sending, None
        self.problem = sending.result()
        if self.problem:
            self._retry_s = min(max(2 * self._retry_s, MIN_RETRY_S), MAX_RETRY_S)
            self._retry_at = self._state.clock + self._retry_s
            self._log.warning("failed", "A message waits for %s: %s", self.service.label, self.problem)
            return False
        self._retry_s = 0
        self._state.booked_until[self.service.id] = self._booked_until() + self._pace_s
        for message in self._batch:
            message.sent_to.append(self.service.id)
            log.info("Told %s: %s", self.service.label, message.title)
        return True

    def _booked_until(self) -> float:
        return max(self._state.booked_until.get(self.service.id, 0.0), self._state.clock)


def drop_finished(state: State, deliveries: list[Delivery]) -> None:
    """Remove the messages that all their services have taken, and the oldest if too many wait."""
    kept, counts = list[Message](), Counter[str]()
    for message in reversed(state.waiting):
        if any(it.service.gets(message) and it.service.id not in message.sent_to for it in deliveries):
            counts[message.site] += 1
            if counts[message.site] <= MAX_WAITING:
                kept.append(message)
            else:
                log.warning("Too many messages wait, so this one is dropped: %s", message.title)
    state.waiting = kept[::-1]
