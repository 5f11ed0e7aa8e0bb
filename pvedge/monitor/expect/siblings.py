"""Where a site's strings see each other's recent output, and which of them each one is compared with.

A horizontal sensor counts as a sibling, and so does its light transposed to the string's plane. Transposing
errs by tens of percent under a low sun, which the record takes out and the physical model does not.
"""

import math
from array import array
from bisect import bisect_left
from dataclasses import dataclass, field

from pvedge.models.inputs import DAY_S
from pvedge.monitor import thresholds
from pvedge.monitor.expect.clear_days import SEASONED_DAYS, ClearDays
from pvedge.monitor.expect.history import FIRST_SIBLING, SIBLINGS, History
from pvedge.monitor.quantities import Output

SENSORS = {"/poa_global": "poa_global", "/ghi": "ghi"}  # no string's name has a slash
OUTPUTS_KEPT = 32  # before the latest judged one, for siblings whose readings arrive a little late
GONE_S = 30 * DAY_S


@dataclass(slots=True)
class Sibling:
    """What a string shows to the others. None of it is stored."""

    latest: Output | None = None
    latest_time: float = -math.inf
    # Time, amount and voltage, end to end. As objects they would take six times the memory.
    recent: "array[float]" = field(default_factory=lambda: array("d"))
    step: float = 0.0
    peak: float = 0.0
    is_usable: bool = True  # as a reference: not faulty or stuck
    is_limited: bool = False  # what holds it back may hold back its siblings, so it still vouches for them
    clear_days: ClearDays | None = None

    def post(self, time: float, output: Output) -> None:
        if time > self.latest_time:
            self.latest, self.latest_time = output, time
            self.recent.fromlist(
                [time, output.amount, math.nan if output.voltage is None else output.voltage]
            )

    def drop_before(self, time: float) -> None:
        if len(self.recent) > 3 * 2 * OUTPUTS_KEPT:
            del self.recent[: 3 * max(self._count_before(time) - OUTPUTS_KEPT, 0)]

    def _count_before(self, time: float) -> int:
        return bisect_left(range(0, len(self.recent), 3), time, key=self.recent.__getitem__)

    def clear(self) -> None:
        self.latest, self.latest_time = None, -math.inf
        del self.recent[:]

    def at(self, time: float) -> Output | None:
        """The nearest in time."""
        if time == self.latest_time:
            return self.latest
        output, gap = self.latest, time - self.latest_time
        if gap < 0.0:
            recent, at = self.recent, 3 * self._count_before(time)
            if at and time - recent[at - 3] < recent[at] - time:
                at -= 3
            then, amount, voltage = recent[at : at + 3]
            output, gap = Output(amount, None if math.isnan(voltage) else voltage), abs(then - time)
        # One step ago is a reading that went missing, and no stand-in for it.
        return output if gap <= 2.0 or gap <= 0.95 * self.step else None


Site = dict[str, Sibling]
Horizontal = dict[str, float] | None  # a reading's values, where they come from a working horizontal sensor


class Siblings:
    def __init__(self, string: str, chosen: list[tuple[str, float]], site: Site) -> None:
        """`chosen` is in the order of the history's places, each with when it was last of use."""
        self._string, self._chosen, self._site = string, chosen, site

    def strings(self) -> list[Sibling]:
        return [self._site[name] for name, _ in self._chosen if name in self._site]

    def due(self, time: float) -> str | None:
        """One whose reading of about this time is still to come."""
        for name, _ in self._chosen:
            one = self._site.get(name)
            if one and 0.9 * one.step < time - one.latest_time < 2.5 * one.step:
                return name
        return None

    def places_of_strings(self) -> list[int]:
        return [place for place, (name, _) in enumerate(self._chosen, FIRST_SIBLING) if name not in SENSORS]

    @property
    def step(self) -> float:
        """Of the slowest."""
        step = 0.0
        for name, _ in self._chosen:
            if (sibling := self._site.get(name)) and sibling.step > step:
                step = sibling.step
        return step

    def are_working(self, time: float) -> bool | None:
        """Whether any produces, or None if none has reported."""
        shares = [output.amount / one.peak for one in self.strings() if one.peak and (output := one.at(time))]
        return max(shares) > thresholds.DEAD_OF_PEAK[1] if shares else None

    def run_free(self, time: float) -> bool:
        """Whether any makes as much as on its clear days. Then no limit is holding the site back."""
        for one in self.strings():
            if one.clear_days and one.clear_days.days >= SEASONED_DAYS and (output := one.at(time)):
                least = thresholds.OWN_BEST * one.clear_days.at(time)[0]
                if output.amount >= least > thresholds.SUNLIT * one.peak:
                    return True
        return False

    def outputs(
        self, time: float, own: Output | None, horizontal: Horizontal, to_learn: bool = False
    ) -> list[Output | None]:
        """By place."""
        light = horizontal or {}
        found: list[Output | None] = []
        for name, _ in self._chosen:
            sibling = self._site.get(name)
            if sibling is None:
                output = Output(light[SENSORS[name]], None) if SENSORS.get(name) in light else None
            elif not sibling.is_usable or (to_learn and sibling.is_limited):
                output = None
            # A limit raises the voltage, and one on the same tracker has this string's, fault or no fault.
            elif (output := sibling.at(time)) and (
                sibling.is_limited or (own and output.voltage == own.voltage)
            ):
                output = Output(output.amount, None)
            found.append(output)
        return found

    def choose(self, time: float, horizontal: Horizontal, history: History) -> None:
        """Neighbours by name are the most alike. Some from afar outlive an inverter that they share."""
        chosen, light = self._chosen, horizontal or {}
        for place, (name, _) in enumerate(chosen):
            sibling = self._site.get(name)
            if SENSORS.get(name) in light or (sibling and sibling.peak and sibling.at(time)):
                chosen[place] = (name, time)
        gone = [place for place, (_, used) in enumerate(chosen) if time - used > GONE_S]
        is_alone = len(self._site) == 1 and not light
        if (len(chosen) == SIBLINGS or is_alone) and not gone:
            return
        names = sorted(self._site)
        here, count = names.index(self._string), len(names)
        wishes = [name for name, field in SENSORS.items() if field in light]
        wishes += [names[(here + n) % count] for n in (1, -1, count // 2, count // 4, -count // 4, 2, -2, 3)]
        taken = {self._string, *(name for name, _ in chosen)}
        for name in [name for name in dict.fromkeys(wishes) if name not in taken]:
            if len(chosen) < SIBLINGS:
                chosen.append((name, time))
            elif gone:
                place = gone.pop()
                chosen[place] = (name, time)
                history.clear_place(FIRST_SIBLING + place)
        for place in gone:  # nothing better was found, so look again in a day
            chosen[place] = (chosen[place][0], time - GONE_S + DAY_S)
