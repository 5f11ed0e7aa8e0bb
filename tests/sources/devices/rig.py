"""A device's mapping on a clock that the test moves."""

import tomllib

from pvedge.settings import Settings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import Device

NOON = 1_780_315_200.0  # 1 June 2026, UTC


class Rig:
    def __init__(self, table, top="", start=NOON):
        self.settings = Settings(**tomllib.loads(f"{top}\n[devices.roof]\n{table}"))
        self.emitted, self.rejected = [], []
        self.received, self.time = 1000.0, start
        self.device = Device("roof", self.settings.devices["roof"], self.emitted.append, self._reject)

    def _reject(self, _topic, reason, _why):
        self.rejected.append(reason)

    def send(self, messages, retained=False, apart=0.002):
        for topic, payload in messages.items() if isinstance(messages, dict) else messages:
            data = payload if isinstance(payload, bytes) else str(payload).encode()
            self.device.take(topic, data, retained, Arrival(self.received, self.time))
            self.received, self.time = self.received + apart, self.time + apart
        return self

    def wait(self, seconds):
        steps = max(round(min(seconds / 0.25, 1000)), 1)
        for _ in range(steps):
            self.received, self.time = self.received + seconds / steps, self.time + seconds / steps
            self.device.advance(Arrival(self.received, self.time))
        return self

    def readings(self):
        """Those since the last call."""
        readings = [item.reading for item in self.emitted]
        self.emitted.clear()
        return readings

    def values(self):
        return [reading.values for reading in self.readings()]

    def latest(self):
        return {reading.string: reading.values for reading in self.readings()}
