"""Follows one Home Assistant's entities, on a thread of its own."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress

from hass_client.exceptions import FailedCommand

from pvedge.language import translatable
from pvedge.logs import LimitedLog, log
from pvedge.readings import Key, Reading
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.device import DeviceReading
from pvedge.sources.home_assistant.connection import Client, Unreachable, connected
from pvedge.sources.home_assistant.entities import Entities, Strings, entity_ids
from pvedge.sources.home_assistant.plant import strings_to_follow
from pvedge.sources.home_assistant.statistics import past_readings

RETRY_S = 3.0
SEARCH_S = 600.0  # between searches that find no plant
GAP_S = 600.0  # a shorter one is not worth filling
STARTING_S = 300.0  # after Home Assistant's start, its entities come one by one
MAX_QUEUED = 100_000


class Follower:
    def __init__(
        self, name: str, settings: DeviceSettings, last_times: Mapping[Key, float], wake: Callable[[], None]
    ) -> None:
        """`last_times` are those of the strings' last readings."""
        self.name, self.site = name, settings.site
        self.queue: deque[DeviceReading] = deque()
        self.is_connected = False
        self.problem: str | None = None
        self.filled_until = 0.0  # readings up to this time are of the past
        self.strings: Strings = {}
        self._settings, self._wake, self._log = settings, wake, LimitedLog()
        self._last_times = {key[1]: last for key, last in last_times.items() if key[0] == settings.site}
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="home assistant", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.is_set():
            wait_s = RETRY_S
            try:
                asyncio.run(connected(self._settings, self._follow))
                self._report(None if self._closed.is_set() else translatable("no PV entity was found"))
                wait_s = SEARCH_S
            except Unreachable as error:
                self._report(str(error))
            except Exception as error:  # whatever it was, the thread must go on
                self._log.warning("bug", "Following devices.%s met a bug: %r", self.name, error, trace=True)
            self.is_connected = False
            self._closed.wait(wait_s)

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            self._log.warning(problem[:20], "Home Assistant, devices.%s: %s", self.name, problem)
        self.problem = problem

    async def _follow(self, client: Client) -> None:
        """Returns if there is nothing to follow."""
        settings, began = self._settings, time.monotonic()
        if not self.strings:
            self.strings, self._step = await strings_to_follow(client, settings)
        if not self.strings:
            return
        entities = Entities(self.site, self.strings, settings.timezone)
        await client.subscribe_entities(entities.update, entity_ids(self.strings))
        await self._fill_gap(client)
        log.info(
            "Following %d entities of Home Assistant, devices.%s", len(entity_ids(self.strings)), self.name
        )
        self.is_connected, self.problem = True, None
        while not self._closed.is_set():
            # Whole multiples of the step give all strings one time.
            due = (time.time() // self._step + 1) * self._step
            await asyncio.sleep(due - time.time())
            if len(self.queue) < MAX_QUEUED and abs(time.time() - due) < self._step:  # else the clock was set
                self._put(list(entities.readings(due)))
            if time.monotonic() - began > STARTING_S:
                self._report(next(entities.problems(), None))

    async def _fill_gap(self, client: Client) -> None:
        lasts = [last for string in self.strings if (last := self._last_times.get(string))]
        if not lasts or time.time() - (since := max(lasts)) < GAP_S:
            return
        with suppress(FailedCommand):  # it has no recorder, or that has yet to start
            past = await past_readings(client, self.site, self.strings, self._settings.timezone, since)
            if readings := [reading for reading in past if reading.time > since]:
                log.info("Filling a gap of devices.%s with %d readings", self.name, len(readings))
                self.filled_until = readings[-1].time
                self._put(readings)

    def _put(self, readings: list[Reading]) -> None:
        self.queue.extend(DeviceReading(reading, time.monotonic(), None) for reading in readings)
        self._last_times |= {reading.string: reading.time for reading in readings}
        self._wake()
