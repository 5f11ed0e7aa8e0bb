"""Polls the SunSpec devices behind one host and port, on a thread of its own.

They share one connection, since many devices allow no second. One that hangs blocks only this thread.
"""

import threading
import time
from collections import deque
from collections.abc import Callable

from pvedge.daemon.device_listener import MAX_QUEUED, arrival_now
from pvedge.logs import LimitedLog, log
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.device import DeviceReading
from pvedge.sources.sunspec.device import SunSpecDevice
from pvedge.sources.sunspec.link import Link, NoAnswer

RETRY_S = 2.0  # at least; it is also four times as long as the attempt took, to leave the others their turn


class SunSpecPoller:
    def __init__(self, devices: dict[str, DeviceSettings], wake: Callable[[], None]) -> None:
        self.queue: deque[DeviceReading] = deque(maxlen=MAX_QUEUED)
        self.answering = dict.fromkeys(devices, False)
        self._link = Link(*next(iter(devices.values())).modbus_address)
        self._due = {SunSpecDevice(name, settings, self._link): 0.0 for name, settings in devices.items()}
        self._wake = wake
        self._log = LimitedLog()
        self._reported: dict[str, bool] = {}  # whether it answered, at each device's last log line
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="sunspec", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while True:
            device = min(self._due, key=self._due.__getitem__)
            if self._closed.wait(max(self._due[device] - time.monotonic(), 0)):
                break
            began, step = time.monotonic(), device.settings.poll_seconds
            try:
                self._poll(device)
            except Exception as error:  # whatever it was, the thread must go on
                self._report_failure(device, error)
                wait_s = max(RETRY_S, 4 * (time.monotonic() - began))
            else:
                # Whole multiples of the step give the strings of several inverters nearly one time.
                wait_s = step - time.time() % step
                wait_s += step * (time.monotonic() + wait_s - began < step / 2)
            self._due[device] = time.monotonic() + wait_s
        self._link.close()

    def _poll(self, device: SunSpecDevice) -> None:
        poll = device.poll()
        self.answering[device.name] = True
        if not self._reported.get(device.name):
            self._reported[device.name] = True
            log.info("Polling devices.%s: %s, %s", device.name, poll.product or "no name", device)
        for problem in poll.problems:
            self._log.warning(device.name, "devices.%s: %s", device.name, problem)
        self.queue.extend(poll.readings(device.settings, arrival_now()))
        self._wake()

    def _report_failure(self, device: SunSpecDevice, error: Exception) -> None:
        self.answering[device.name] = False
        if not isinstance(error, NoAnswer):
            self._log.warning("bug", "Polling devices.%s met a bug: %r", device.name, error, trace=True)
        elif self._reported.get(device.name) is not False:  # once, since many sleep all night
            self._reported[device.name] = False
            text = "Cannot read devices.%s, %s: %s. Still trying"
            self._log.warning(f"{device.name} silent", text, device.name, device, error)
