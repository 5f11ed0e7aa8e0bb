"""Joins the values of one inverter, one string or one weather station.

A polled device sends each poll as a burst of messages. The burst ends when every known field has come, a
field comes again, or the device pauses. Each current or power is used in one reading only. Other
measurements are reused in later readings, up to their maximum age.

Signals are the values that are not measurements: the time, limits and flags. A flag may come before or after
the measurements of its burst, so the flags are read when the burst ends.
"""

import contextlib
from dataclasses import dataclass

from pvedge.monitor.quantities import watts
from pvedge.readings import PRODUCTION_FIELDS, WEATHER_FIELDS, BadValue, parse_value
from pvedge.sources.counters import EnergyCounter
from pvedge.sources.devices.clock import Arrival, DeviceClock
from pvedge.sources.devices.limits import InverterLimit

BURST_FLAGS = ("reachable", "limited")
FIRST_QUIET_S, MIN_QUIET_S, MAX_QUIET_S = 2.0, 0.5, 5.0  # the pause that ends a burst
TIMESTAMP_MAX_AGE_S = 5.0  # a time on a topic of its own comes just before the values

Slot = tuple[str, str]  # the input, empty for the whole inverter, and the field


@dataclass(frozen=True, slots=True)
class Held:
    value: object  # None if the device says that there is none
    received: float
    max_age: float
    impossible: bool = False
    retained: bool = False
    is_counter: bool = False  # the value is in Wh, and the field is its rate


@dataclass(slots=True)
class Burst:
    slots: set[Slot]
    quiet_s: float
    flags: set[Slot]  # the flags received with this burst
    ends: float = 0.0  # monotonic
    arrival: Arrival | None = None  # of its first current or power, or of any value for the weather
    stamp: object = None  # the device's own time
    has_trailing_flag: bool = False


@dataclass(slots=True)
class Part:
    """One input's share of a reading."""

    values: dict[str, float]
    impossible: tuple[str, ...] = ()


class Joiner:
    def __init__(self, name: str, shared: dict[Slot, Held], clock: DeviceClock, rating: float | None) -> None:
        self.name = name  # empty for the site's weather
        self.clock = clock
        self.signals: dict[Slot, Held] = {}
        self.measurements: dict[Slot, Held] = {}
        self.burst: Burst | None = None
        self.since: float | None = None  # when the first measurement came, since the start or `forget`
        self._shared = shared  # the signals of the whole device
        self._rating = rating
        self._inverter_limit = InverterLimit()
        self._fields_known = False  # a burst has ended, so `measurements` has every field
        self._has_inputs = False
        self._unused: set[Slot] = set()  # measurements that have been in no reading yet
        self._used_flags: dict[Slot, Held] = {}  # as of the last burst
        self._expects_trailing_flag = False  # whether a flag followed the last burst's values
        self._counters: dict[Slot, tuple[EnergyCounter, float]] = {}  # each with the time of its last value

    def signal(self, field: str, now: float, input_name: str = "") -> object:
        held = self.signals.get((input_name, field)) or self.signals.get(("", field))
        held = held or self._shared.get(("", field))
        return held.value if held and now - held.received <= held.max_age else None

    def hold(self, slot: Slot, held: Held) -> None:
        self.measurements[slot] = held
        self._unused.add(slot)
        self._has_inputs |= bool(slot[0]) and slot[1] in PRODUCTION_FIELDS and held.value is not None
        if self.since is None:
            self.since = held.received

    def slots_to_repeat(self, now: float) -> set[Slot]:
        """The measurements for the next reading of a device that sends only changes.

        An unchanged power is repeated, or its energy would be lost. An unchanged counter is not, since its
        next rise would then be put into a single step.
        """
        unused, self._unused = self._unused, set()
        return {
            slot
            for slot, held in self.measurements.items()
            if now - held.received <= held.max_age and (slot in unused or not held.is_counter)
        }

    def _flags(self) -> dict[Slot, Held]:
        return {slot: held for slot, held in (self._shared | self.signals).items() if slot[1] in BURST_FLAGS}

    def add_to_burst(self, slot: Slot, held: Held, arrival: Arrival) -> None:
        if self.burst is None:
            before = self.measurements.get(slot)
            quiet = 0.4 * (held.received - before.received) if before else FIRST_QUIET_S
            quiet = min(max(quiet, MIN_QUIET_S), MAX_QUIET_S)
            leading = {
                flag_slot
                for flag_slot, flag in self._flags().items()
                if flag is not self._used_flags.get(flag_slot)
                and not flag.retained
                and held.received - flag.received <= quiet
            }
            self.burst = Burst(set(), quiet, leading)
        burst = self.burst
        burst.slots.add(slot)
        if burst.arrival is None and (slot[1] in PRODUCTION_FIELDS or not self.name):
            burst.arrival, burst.stamp = arrival, self.signal("time", held.received)
        self.hold(slot, held)
        # With all values in, wait only briefly for a flag: it may be one that is sent only on change.
        is_brief = self._has_all_values(burst) and not self._expects_trailing_flag
        burst.ends = held.received + (MIN_QUIET_S if is_brief else burst.quiet_s)

    def add_flag_to_burst(self, slot: Slot) -> None:
        if self.burst:
            self.burst.flags.add(slot)
            self.burst.has_trailing_flag = True

    def _has_all_values(self, burst: Burst) -> bool:
        return self._fields_known and len(burst.slots) == len(self.measurements)

    @property
    def burst_is_complete(self) -> bool:
        burst = self.burst
        return burst is not None and self._has_all_values(burst) and burst.flags >= self._flags().keys()

    def end_burst(self) -> Burst | None:
        burst, self.burst = self.burst, None
        if burst:
            self._fields_known, self._expects_trailing_flag = True, burst.has_trailing_flag
            self._used_flags = self._flags()
        return burst

    def drop_unreachable(self, slots: set[Slot], now: float) -> bool:
        """Removes unreachable inputs from `slots` and clears their values. True if there were any."""
        dropped = {slot for slot in slots if self.signal("reachable", now, slot[0]) is False}
        slots -= dropped
        for slot in dropped:
            self.measurements[slot] = Held(None, now, 0.0)
        return bool(dropped)

    def forget(self) -> None:
        self.measurements.clear()
        self.burst = self.since = None
        self._fields_known = False

    def parts(self, now: float, time: float, fresh: set[Slot]) -> dict[str, Part]:
        """The fields of each input that has a reading. An inverter with no inputs has them under ""."""
        parts: dict[str, Part] = {}
        for slot, held in self.measurements.items():
            input_name, field = slot
            may_be_held = self.name and field not in PRODUCTION_FIELDS and field != "p_total"
            if slot in fresh or (may_be_held and now - held.received <= held.max_age):
                part = parts.setdefault(input_name, Part({}))
                if isinstance(held.value, float) and held.is_counter:
                    with contextlib.suppress(BadValue):  # also raised while the counter gives no power yet
                        part.values[field] = parse_value(field, self._power(slot, time, held.value))
                elif isinstance(held.value, float):
                    part.values[field] = held.value
                elif held.impossible and field != "p_total":
                    part.impossible += (field,)
        whole = parts.get("", Part({}))
        total = whole.values.pop("p_total", None)
        with_new_output = {
            input_name for input_name, field in fresh if field in PRODUCTION_FIELDS or not self.name
        }
        parts = {
            name: part
            for name, part in parts.items()
            if name in with_new_output and bool(name) == self._has_inputs and (part.values or part.impossible)
        }
        if self._has_inputs:
            for part in parts.values():
                part.values = {f: v for f, v in whole.values.items() if f in WEATHER_FIELDS} | part.values
        if self.name:
            self._add_limits(parts, total, now)
        return parts

    def _power(self, slot: Slot, time: float, wh: float) -> float | None:
        counter, last = self._counters.get(slot) or (EnergyCounter(), time)
        if time < last:  # the clock was set back
            counter = EnergyCounter()
        self._counters[slot] = counter, time
        return counter.power(time, wh)

    def _limit(self, now: float) -> float | None:
        limit, percent = self.signal("p_limit", now), self.signal("limit_percent", now)
        if isinstance(limit, float):
            return limit
        if isinstance(percent, float) and (self._rating or percent == 0):
            return percent / 100 * (self._rating or 0.0)
        return None

    def lacks_rating(self, now: float) -> bool:
        return self.signal("limit_percent", now) is not None and self._limit(now) is None

    def _add_limits(self, parts: dict[str, Part], total: float | None, now: float) -> None:
        made = {name: power for name, part in parts.items() if (power := watts(part.values)) is not None}
        limit = self._limit(now)
        limits = {} if limit is None else dict.fromkeys(parts, limit)
        if limit is not None and self._has_inputs:
            limits = self._inverter_limit.share(limit, total, made, now) if made else {}
        for name, part in parts.items():
            own = self.signal("p_limit", now, name) if name and (name, "p_limit") in self.signals else None
            if isinstance(own, float):
                limits[name] = own
            if name in made and self.signal("limited", now, name):  # a flag only: the output is the limit
                limits[name] = max(part.values.get("p_ac", made[name]), 0.0)
            if name in limits:
                part.values["p_limit"] = round(limits[name], 4)
