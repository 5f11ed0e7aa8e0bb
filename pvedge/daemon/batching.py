"""Pauses briefly during a steady stream of messages, so that the loop takes many in one turn.

After a sleep the processor's caches are cold, which makes a turn cost as much as several readings.
"""

import fcntl
import sys
import termios
import time
from typing import Any

STEADY_S = 0.012  # messages that come further apart are taken at once
PERIOD_S = 0.08  # from the end of one pause to that of the next, so that a busy loop pauses less
BACKOFF_S = 1.0
QUIET_PAUSES = 3  # in a row, before backing off; on a busy machine any stream stalls now and then


def _bytes_waiting(sock: Any) -> int:
    return int.from_bytes(fcntl.ioctl(sock, termios.FIONREAD, bytes(4)), sys.byteorder)


class Batcher:
    def __init__(self) -> None:
        self._resume_at = self._period_ends = 0.0
        self._quiet_pauses = 0

    def pause(self, sock: Any, idle_s: float) -> None:
        """Call before reading `sock`, when the loop has waited `idle_s` for it and has no other work."""
        now = time.monotonic()
        if idle_s >= STEADY_S or now < self._resume_at:
            return
        time.sleep(max(self._period_ends - now - STEADY_S, 0.0))
        before = _bytes_waiting(sock)
        time.sleep(STEADY_S)
        self._period_ends = time.monotonic() + PERIOD_S
        self._quiet_pauses = self._quiet_pauses + 1 if _bytes_waiting(sock) == before else 0
        if self._quiet_pauses >= QUIET_PAUSES:  # the sender may be waiting for our answer
            self._resume_at = time.monotonic() + BACKOFF_S
