"""Turns one device's messages into readings, as its `[devices.NAME]` table says."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from pvedge.readings import PRODUCTION_FIELDS, BadValue, Reading
from pvedge.settings.devices import FLAGS, MEASUREMENTS, DeviceSettings
from pvedge.sources.devices.clock import Arrival, DeviceClock
from pvedge.sources.devices.joiner import BURST_FLAGS, TIMESTAMP_MAX_AGE_S, Held, Joiner, Slot
from pvedge.sources.devices.rules import ABSENT, Rule, decode, lookup, plain_value, rules_of
from pvedge.sources.payloads import Refusal
from pvedge.topic_patterns import TopicPattern, without_overlap

MAX_TOPICS = 10_000  # bounds the memory, if a wildcard matches ever more topics
SETTLING_S = 1.0  # the wait for a device's other values, before its first repeated reading
KEEPALIVE_ANSWER_S = 10.0  # a message this soon after a keepalive counts as its answer
ZERO_REPEAT_S = 30.0  # longer than one poll's burst lasts
UNREACHABLE = "the device says that it cannot reach the inverter"

Target = tuple[Rule, Joiner | None, str]  # a rule, its joiner (None for the whole device) and its input
Reject = Callable[[str, str, object], None]  # the topic, the reason to count, and a message


@dataclass(frozen=True, slots=True)
class DeviceReading:
    reading: Reading
    received: float
    time_problem: Refusal | None  # why the arrival time is used, if it is


class Device:
    def __init__(
        self, name: str, settings: DeviceSettings, emit: Callable[[DeviceReading], None], reject: Reject
    ) -> None:
        self.name = name
        self.settings = settings
        self.rules = rules_of(name, settings)
        self.alive = TopicPattern(settings.alive) if settings.alive else None
        self.joiners: dict[str, Joiner] = {}
        self.signals: dict[Slot, Held] = {}
        self._emit = emit
        self._reject = reject
        self._targets: dict[str, list[Target]] = {}
        self._last_received: float | None = None  # monotonic, of the last message that was not retained
        self._repeated_at = -math.inf  # monotonic
        self._keepalive_sent: float | None = None
        self._has_all_values = False

    def take(self, topic: str, payload: bytes, retained: bool, arrival: Arrival) -> list[str]:
        """Returns the fields that the message holds, used or not."""
        try:
            if not (targets := self._targets.get(topic) or self._route(topic)):
                if self.alive and not retained and self.alive.match(topic) is not None:
                    self._repeat_zeros(arrival)
                return []
            self.advance(arrival)
            if not retained:
                self._mark_alive(arrival.received)
            content = decode(payload) if payload and any(rule.path for rule, *_ in targets) else None
            values = [
                lookup(content, rule.path) if rule.path else plain_value(payload) for rule, *_ in targets
            ]
        except Refusal as refusal:
            self._reject(topic, refusal.reason, refusal)
            return []
        found = [
            (target, value) for target, value in zip(targets, values, strict=True) if value is not ABSENT
        ]
        touched = [
            (joiner, (input_name, rule.field))
            for (rule, own, input_name), _ in found
            for joiner in self._joiners_of(own)
        ]
        for joiner, slot in touched:
            if joiner.burst and (slot in joiner.burst.slots or slot in joiner.burst.flags):
                self._end_burst(joiner)
        for target, value in found:
            try:
                self._apply(target, value, content, retained, arrival)
            except (BadValue, Refusal) as problem:
                self._reject(topic, problem.reason, problem)
        for joiner, _ in touched:
            if joiner.burst_is_complete:
                self._end_burst(joiner)
        return [rule.field for (rule, *_), _ in found]

    def _repeat_zeros(self, arrival: Arrival) -> None:
        """The `alive` topic shows that the bridge is running, so a string's last zero is still true."""
        for joiner in self.joiners.values():
            outputs = {slot: it for slot, it in joiner.measurements.items() if slot[1] in PRODUCTION_FIELDS}
            latest = max((held.received for held in outputs.values()), default=math.inf)
            are_zero = all(held.value == 0 and not held.is_counter for held in outputs.values())
            if are_zero and not joiner.burst and arrival.received - latest >= ZERO_REPEAT_S:
                for slot, held in outputs.items():
                    joiner.add_to_burst(slot, replace(held, received=arrival.received), arrival)

    def _joiners_of(self, joiner: Joiner | None) -> list[Joiner]:
        return [joiner] if joiner else list(self.joiners.values())

    def _route(self, topic: str) -> list[Target]:
        targets: list[Target] = []
        for rule in self.rules:
            names, inputs = rule.pattern.match(topic), self.settings.inputs
            if names is None or ("input" in names and inputs is not None and names["input"] not in inputs):
                continue
            name = rule.string and rule.string.replace("{name}", names.get("name", ""))
            if name in self.settings.ignore:
                continue
            if len(self._targets) >= MAX_TOPICS:
                raise Refusal("too_many_strings", f"{MAX_TOPICS} topics match devices.{self.name} already")
            targets.append((rule, None if name is None else self._joiner(name), names.get("input", "")))
        if targets:
            self._targets[topic] = targets
        return targets

    def _joiner(self, name: str) -> Joiner:
        if name not in self.joiners:
            ratings, clock = self.settings.rated_power, DeviceClock(self.settings.timezone)
            self.joiners[name] = Joiner(name, self.signals, clock, ratings.get(name, ratings.get("")))
        return self.joiners[name]

    def _apply(
        self, target: Target, value: object, content: object, retained: bool, arrival: Arrival
    ) -> None:
        rule, joiner, input_name = target
        field, now, bad = rule.field, arrival.received, None
        # These two are sent only when they change, so a retained value is still true.
        if retained and field not in ("online", "reachable"):
            raise Refusal("retained", "the broker kept this message from an unknown time")
        if field in FLAGS:
            value = rule.flag(value)
        elif field != "time":
            try:
                value = rule.number(value, content)
            except BadValue as problem:
                value, bad = None, problem
        slot = input_name, field
        held = Held(
            value,
            now,
            self._max_age(rule),
            impossible=bad is not None and bad.reason == "impossible",
            retained=retained,
            is_counter=rule.is_counter,
        )
        if joiner is None or field not in MEASUREMENTS:
            (joiner.signals if joiner else self.signals)[slot] = held
            if field in BURST_FLAGS:
                for its_joiner in self._joiners_of(joiner):
                    its_joiner.add_flag_to_burst(slot)
            if value is False and field != "limited" and not input_name:
                self._forget(self._joiners_of(joiner))
        elif not self.settings.repeat_seconds:
            joiner.add_to_burst(slot, held, arrival)
        elif joiner.signal("reachable", now, input_name) is False:
            raise Refusal("unreachable", UNREACHABLE)
        else:
            joiner.hold(slot, held)
        if bad:
            raise bad

    def _max_age(self, rule: Rule) -> float:
        if rule.source.max_age is not None:
            return rule.source.max_age
        if rule.field == "time":
            return TIMESTAMP_MAX_AGE_S
        is_polled = rule.field in MEASUREMENTS and not self.settings.repeat_seconds
        return self.settings.max_age if is_polled else math.inf

    def _forget(self, joiners: list[Joiner]) -> None:
        for joiner in joiners:
            self._end_burst(joiner)
            joiner.forget()

    def discard_held(self) -> None:
        """Messages may have been missed, so nothing that is held can be trusted."""
        self._forget(list(self.joiners.values()))
        self._last_received, self._has_all_values = None, False

    def restart(self) -> None:
        """Call when the connection is lost. The broker sends the retained signals again on the next one."""
        self.discard_held()
        self._keepalive_sent = None
        self.signals.clear()
        for joiner in self.joiners.values():
            joiner.signals.clear()

    def _mark_alive(self, now: float) -> None:
        self._last_received = now
        if self._keepalive_sent is not None and now - self._keepalive_sent <= KEEPALIVE_ANSWER_S:
            self._has_all_values = True

    def keepalive(self, now: float) -> tuple[str, bytes] | None:
        """The topic and payload to publish, if a keepalive is due."""
        keepalive, sent = self.settings.keepalive, self._keepalive_sent
        if keepalive is None or (sent is not None and now - sent < keepalive.seconds):
            return None
        self._keepalive_sent = now
        payload = keepalive.payload if self._has_all_values or keepalive.first is None else keepalive.first
        return self.settings.fill(keepalive.topic), payload.encode()

    def advance(self, now: Arrival) -> None:
        """Emit the readings that are due by now."""
        if step := self.settings.repeat_seconds:
            self._repeat(now, step)
            return
        for joiner in self.joiners.values():
            if joiner.burst and now.received >= joiner.burst.ends:
                self._end_burst(joiner)

    def _repeat(self, now: Arrival, step: float) -> None:
        """For a device that sends only changes. Times are multiples of the step, alike for all strings."""
        if self._last_received is not None and now.received - self._last_received > self.settings.max_age:
            self.discard_held()
        late = now.time % step
        due = Arrival(now.received - late, round(now.time - late, 3))
        if due.received < self._repeated_at + step / 2:
            return
        self._repeated_at = due.received
        for joiner in self.joiners.values():
            if joiner.since is not None and due.received - joiner.since >= SETTLING_S:
                self._join(joiner, joiner.slots_to_repeat(now.received), due, None)

    def _end_burst(self, joiner: Joiner) -> None:
        burst = joiner.end_burst()
        if burst and burst.arrival:
            self._join(joiner, burst.slots, burst.arrival, burst.stamp)
        elif burst:
            joiner.drop_unreachable(burst.slots, burst.ends)

    def _join(self, joiner: Joiner, fresh: set[Slot], arrival: Arrival, stamp: object) -> None:
        site, where = self.settings.site, f"devices.{self.name}"
        if joiner.drop_unreachable(fresh, arrival.received):
            self._reject(where, "unreachable", UNREACHABLE)
        if not fresh:
            return
        try:
            values = {slot: joiner.measurements[slot].value for slot in fresh}
            timestamp = joiner.clock.timestamp(stamp, values, arrival)
        except Refusal as refusal:
            self._reject(where, refusal.reason, refusal)
            return
        time = round(timestamp.time * 1e6) / 1e6  # as the journal keeps it
        for input_name, part in joiner.parts(arrival.received, time, fresh).items():
            try:
                string = joiner.name and self.settings.string_name(joiner.name, input_name)
            except ValueError as error:
                self._reject(where, "bad_name", f"{joiner.name!r:.80}: {error}")
                continue
            if string is not None:
                reading = Reading(site, string, time, part.values, part.impossible, timestamp.utc_offset)
                self._emit(DeviceReading(reading, timestamp.received, timestamp.time_problem))


def filters_of(devices: list[Device]) -> list[str]:
    patterns = [rule.pattern for device in devices for rule in device.rules]
    patterns += [device.alive for device in devices if device.alive]
    return without_overlap(pattern.filter for pattern in patterns)
