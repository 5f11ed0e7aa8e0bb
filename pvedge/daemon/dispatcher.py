"""Passes the inbox's readings and commands to the monitor, and tells it of silent strings."""

import time
from collections.abc import Callable

from pvedge.daemon.inbox import Item
from pvedge.daemon.intake import Intake
from pvedge.daemon.source_clock import TimeOrder
from pvedge.daemon.training import Training
from pvedge.logs import log
from pvedge.monitor import OutOfOrder
from pvedge.monitor.weather import SLOW_FIELD_AGE_LIMIT_S
from pvedge.outputs.metrics import Counters
from pvedge.readings import Key, Reading, Sample, format_time
from pvedge.sources.payloads import Refusal
from pvedge.storage.durable import DurableMonitor
from pvedge.topics import ANSWER, input_topic, string_topic

ITEMS_PER_TURN = 100
SIBLINGS_WAIT_S = 1.0
SILENCE_CHECK_S = 2.0


class Dispatcher:
    def __init__(
        self,
        durable: DurableMonitor,
        intake: Intake,
        training: Training,
        counters: Counters,
        on_sample: Callable[[Sample], None],
        on_forget: Callable[[Key], None],
        on_answer: Callable[[str, bytes], None],
    ) -> None:
        self._durable = durable
        self._intake = intake
        self._training = training
        self._counters = counters
        self._on_sample = on_sample
        self._on_forget = on_forget
        self._on_answer = on_answer
        self._silence_checked = time.monotonic()

    def dispatch(self) -> list[float]:
        """Returns the arrival time of each reading that gave a sample."""
        arrivals = []
        samples: dict[Key, Sample] = {}  # passed on together, which is faster than one after each reading
        for _ in range(ITEMS_PER_TURN):
            item = self._intake.inbox.take(self._waits_for)
            if item is None:
                break
            key = item.source.key
            if key in samples:  # an output may ask the monitor about a sample, so that must be the latest
                self._pass_on(samples)
            try:
                if item.content == ANSWER:
                    self._on_answer(key[0], item.payload)
                elif isinstance(item.content, str):
                    self._run_command(key, item.content, item.paused_until)
                elif sample := self._observe(item, item.content):
                    samples[key] = sample
                    arrivals.append(item.received)
                    self._training.start_next()
            except (OutOfOrder, Refusal) as refusal:
                self._intake.reject(input_topic(*key), refusal.reason, refusal)
            except Exception as error:  # an error in one string must not stop the monitoring of the others
                self._intake.reject(input_topic(*key), "internal_error", repr(error))
        self._pass_on(samples)
        return arrivals

    def _pass_on(self, samples: dict[Key, Sample]) -> None:
        for key, sample in samples.items():
            try:
                self._on_sample(sample)
            except Exception as error:
                self._intake.reject(input_topic(*key), "internal_error", repr(error))
        samples.clear()

    def _waits_for(self, item: Item) -> Key | None:
        """What holds the item back, if anything: a late sibling, or its own string's training."""
        reading = item.content
        if isinstance(reading, str) or item.is_stray:
            return None
        if self._training.must_wait(item.source.key, reading.time):
            return item.source.key
        if "poa_global" in reading.values or not (sibling := self._durable.monitor.awaited_sibling(reading)):
            return None
        return (reading.site, sibling) if time.monotonic() - item.received < SIBLINGS_WAIT_S else None

    def _observe(self, item: Item, reading: Reading) -> Sample | None:
        if item.is_stray:
            raise Refusal("out_of_order", f"time {format_time(reading.time)} is far ahead of those around it")
        self._intake.admit(item.source.key)  # it may have been forgotten while this reading waited
        clock, times = item.source.clock, (reading.time, item.received, item.has_device_time)
        stepped = clock.jumped(*times)
        try:
            sample = self._durable.observe(reading, stepped)
        except OutOfOrder:
            if not (stepped := item.follows_stray or clock.stepped_back(*times)):
                raise
            if not item.follows_stray:
                item.source.order = TimeOrder()
            sample = self._durable.observe(reading, rewind=True)
        self._counters.clock_steps += stepped
        clock.accepted(*times)
        return sample

    def _run_command(self, key: Key, command: str, paused_until: float) -> None:
        if key not in self._durable.monitor:
            self._intake.reject(
                string_topic(*key, command), "unknown_string", "no such string has been heard"
            )
            return
        log.info("%s/%s: told to %s", *key, command)
        if command == "relearn":
            self._durable.relearn(key)
        elif command in ("pause", "resume"):
            self._durable.pause(key, paused_until)
        else:
            self._durable.forget(key)
            self._training.forget(key)
            self._intake.remove(key)
            self._on_forget(key)

    def notice_silence(self, now: float) -> None:
        if now - self._silence_checked < SILENCE_CHECK_S or self._intake.is_behind:
            return  # when we are behind, a quiet string's readings may be waiting at the broker
        self._silence_checked = now
        for key, source in list(self._intake.sources.items()):
            if (silent_s := now - source.received) < SILENCE_CHECK_S or source.waiting or not key[1]:
                continue
            if key in self._durable.monitor:
                self._durable.notice_silence(key, silent_s)
            elif silent_s > SLOW_FIELD_AGE_LIMIT_S:
                log.info("%s/%s: forgotten, since its node has sent no reading", *key)
                self._intake.remove(key)
                self._on_forget(key)
                if key[0] in self._durable.sites_with_weather:
                    self._intake.admit((key[0], ""))
        self._expire_sites(now)

    def _expire_sites(self, now: float) -> None:
        """A site with no strings, such as a mistyped one, holds only weather that soon is too old to use."""
        for weather in self._intake.sites_without_strings():
            if now - weather.received > SLOW_FIELD_AGE_LIMIT_S and not weather.waiting:
                site = weather.key[0]
                log.info("%s: forgotten, since it has no strings and its weather has stopped", site)
                self._durable.forget_weather(site)
                self._intake.remove_site(site)
