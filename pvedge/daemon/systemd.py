"""systemd's notification protocol: datagrams to the socket named in the environment (sd_notify(3))."""

import contextlib
import os
import socket
import time


class SystemdNotifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._watchdog_interval_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 4e6 if ours else 0
        self._next_watchdog = 0.0
        self._status = ""

    def send(self, message: str) -> None:
        if self._address:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock, contextlib.suppress(OSError):
                sock.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)

    def report(self, status: str) -> None:
        if status != self._status:
            self._status = status
            self.send(f"STATUS={status}")

    def ask_for_time(self, doing: str = "rebuilding the cache from the records") -> None:
        """Extend the start's timeout. Call it whenever long work makes progress."""
        self.send("EXTEND_TIMEOUT_USEC=600000000")
        self.report(doing)
        self.feed_watchdog(time.monotonic())

    def feed_watchdog(self, now: float) -> None:
        if self._watchdog_interval_s and now >= self._next_watchdog:
            self.send("WATCHDOG=1")
            self._next_watchdog = now + self._watchdog_interval_s
