"""Passes the devices' messages to their mappings, and the resulting readings to the intake."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from pvedge.daemon.device_listener import DeviceListener, arrival_now
from pvedge.daemon.intake import Intake
from pvedge.logs import LimitedLog, log
from pvedge.mqtt.bulk import Message
from pvedge.outputs.metrics import Counters
from pvedge.readings import Key
from pvedge.settings import MqttSettings, Settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import Device, DeviceReading, filters_of
from pvedge.sources.payloads import Refusal
from pvedge.topics import input_topic

if TYPE_CHECKING:
    from pvedge.daemon.follower import Follower
    from pvedge.daemon.sunspec_poller import SunSpecPoller

MESSAGES_PER_TURN = 200
ADVANCE_S = 0.1
# Normal at each start and at dusk, so not warned of.
ROUTINE_REASONS = ("retained", "missing", "unreachable", "stale")


def by_broker(settings: Settings) -> list[tuple[MqttSettings, list[str]]]:
    """Each broker once, with the names of its devices."""
    of_device = {
        name: device.mqtt or settings.mqtt for name, device in settings.devices.items() if device.uses_mqtt
    }
    brokers = list(of_device.values())
    return [
        (mqtt, [name for name, broker in of_device.items() if broker == mqtt])
        for index, mqtt in enumerate(brokers)
        if mqtt not in brokers[:index]
    ]


def _start_pollers(settings: Settings, wake: Callable[[], None]) -> list["SunSpecPoller"]:
    by_address: dict[tuple[str, int], dict[str, DeviceSettings]] = {}
    for name, device in settings.devices.items():
        if device.is_sunspec:
            by_address.setdefault(device.modbus_address, {})[name] = device
    if not by_address:
        return []
    from pvedge.daemon.sunspec_poller import SunSpecPoller

    return [SunSpecPoller(devices, wake) for devices in by_address.values()]


def _start_followers(
    settings: Settings, last_times: Mapping[Key, float], wake: Callable[[], None]
) -> list["Follower"]:
    if not (
        devices := {name: device for name, device in settings.devices.items() if device.is_home_assistant}
    ):
        return []
    from pvedge.daemon.follower import Follower

    return [Follower(name, device, last_times, wake) for name, device in devices.items()]


class Devices:
    def __init__(
        self,
        settings: Settings,
        intake: Intake,
        counters: Counters,
        last_times: Mapping[Key, float],
        unimported: set[str],
        wake: Callable[[], None],
    ) -> None:
        """Readings of the `unimported` devices are held until their history is imported."""
        self._intake = intake
        self._counters = counters
        self._wake = wake
        self._log = LimitedLog()
        self._advanced = 0.0
        self._brokers: list[tuple[DeviceListener, list[Device]]] = []
        for mqtt, names in by_broker(settings):
            devices = [Device(name, settings.devices[name], self._accept, self._reject) for name in names]
            listener = DeviceListener(mqtt, filters_of(devices), settings.limits.payload_bytes, wake)
            self._brokers.append((listener, devices))
        self._pollers = _start_pollers(settings, wake)
        self._followers, self._unimported = _start_followers(settings, last_times, wake), unimported

    @property
    def has_history_to_import(self) -> bool:
        return any(it.is_connected and it.name in self._unimported for it in self._followers)

    @property
    def connected(self) -> dict[str, bool]:
        heard = {one.name: listener.subscribed for listener, devices in self._brokers for one in devices}
        heard |= {follower.name: follower.is_connected for follower in self._followers}
        return heard | {name: up for poller in self._pollers for name, up in poller.answering.items()}

    def close(self) -> None:
        for listener, _ in self._brokers:
            listener.close()
        for poller in self._pollers:
            poller.close()
        for follower in self._followers:
            follower.close()

    def deliver(self) -> None:
        for poller in self._pollers:
            while poller.queue:
                self._accept(poller.queue.popleft())
        for follower in self._followers:
            self._deliver_from(follower)
        now = arrival_now()
        if due := now.received - self._advanced >= ADVANCE_S:
            self._advanced = now.received
        for listener, devices in self._brokers:
            try:
                for _ in range(min(len(listener.queue), MESSAGES_PER_TURN)):
                    self._take(*listener.queue.popleft(), devices)
                if listener.queue:
                    self._wake()
                elif due:
                    self._advance(arrival_now(), listener, devices)
            except Exception as error:  # no message may stop the daemon
                self._intake.reject("a device's topic", "internal_error", repr(error))

    def _deliver_from(self, follower: "Follower") -> None:
        if follower.problem != self._counters.device_problems.get(follower.name):
            self._counters.device_problems = self._counters.device_problems | {
                follower.name: follower.problem
            }
        if follower.queue and follower.name not in self._unimported:
            self._counters.filled_until[follower.site] = follower.filled_until
            for _ in range(min(len(follower.queue), MESSAGES_PER_TURN)):
                self._accept(follower.queue.popleft())
            if follower.queue:
                self._wake()

    def _advance(self, now: Arrival, listener: DeviceListener, devices: list[Device]) -> None:
        for device in devices:
            device.advance(now)
            if listener.subscribed and (keepalive := device.keepalive(now.received)):
                listener.to_send.append(keepalive)

    def _take(self, message: Message | None, arrival: Arrival, devices: list[Device]) -> None:
        if message is None:
            for device in devices:
                device.restart()
            return
        topic = message.topic.decode(errors="replace")
        if message.payload is None:
            self._reject(topic, "too_large", "the payload is over limits.payload_bytes")
            return
        for device in devices:
            device.take(topic, message.payload, message.retain, arrival)

    def _reject(self, topic: str, reason: str, why: object) -> None:
        if reason in ROUTINE_REASONS:
            self._counters.rejected[reason] += 1
            log.debug("Skipped on %.200r: %s", topic, why)
        else:
            self._intake.reject(topic, reason, why)

    def _accept(self, device_reading: DeviceReading) -> None:
        reading, time_problem = device_reading.reading, device_reading.time_problem
        topic = input_topic(reading.site, reading.string)
        try:
            self._intake.accept(reading, device_reading.received, not time_problem)
        except Refusal as refusal:
            self._intake.reject(topic, refusal.reason, refusal)
            return
        if time_problem:
            self._counters.arrival_times[time_problem.reason] += 1
            if time_problem.reason not in ("missing", "no_offset"):
                self._log.warning(time_problem.reason, "Using arrival time on %r: %s", topic, time_problem)
