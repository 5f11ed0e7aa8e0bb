"""Which of a site's strings each one is compared with.

A horizontal sensor counts as a sibling, and so does its light transposed to the string's plane. Transposing
errs by tens of percent under a low sun, which the record takes out and the physical model does not.
"""

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.expect.clear_days import SEASONED_DAYS
from pvedge.monitor.expect.history import FIRST_SIBLING, SIBLINGS, History
from pvedge.monitor.expect.outputs import Sibling
from pvedge.monitor.quantities import Output
from pvedge.monitor.settings import SiteSettings
from pvedge.times import DAY_S

SENSORS = {"/poa_global": "poa_global", "/ghi": "ghi"}  # no string's name has a slash
GONE_S = 30 * DAY_S
MOST_ALIKE = 15  # their median is as good as that of more

Site = dict[str, Sibling]
Horizontal = dict[str, float] | None  # a reading's values, where they come from a working horizontal sensor
GROUPS = {"inverter": translatable("inverter {name}"), "combiner": translatable("combiner {name}")}


class Siblings:
    def __init__(
        self, string: str, chosen: list[tuple[str, float]], site: Site, settings: SiteSettings
    ) -> None:
        """`chosen` is in the order of the history's places, each with when it was last of use."""
        self._string, self._chosen, self._site = string, chosen, site
        self._settings = settings
        self._alike: list[str] = []
        self._alike_among = 0  # strings of the site, when those were sought

    def strings(self) -> list[Sibling]:
        return [self._site[name] for name, _ in self._chosen if name in self._site]

    def due(self, time: float) -> str | None:
        """The name of a sibling whose reading of about this time is still to come."""
        for name, _ in self._chosen:
            one = self._site.get(name)
            if one and 0.9 * one.step < time - one.latest_time < 2.5 * one.step:
                return name
        return None

    def are_behind(self, time: float, earlier: float) -> bool:
        """Whether none has come to this time yet, though one has come to the earlier one."""
        has_earlier = False
        for one in self.strings():
            if one.is_usable and one.peak:
                if one.reaches(time):
                    return False
                has_earlier |= one.reaches(earlier)
        return has_earlier

    def are_blurred(self, time: float) -> bool:
        """Whether none was read at this moment, and the light changed much between their readings."""
        is_blurred = False
        for one in self.strings():
            output, error = one.around(time) if one.is_usable else (None, None)
            if output:
                if error is None:
                    return False
                is_blurred |= error > thresholds.BLUR * max(output.amount, thresholds.BRIGHT * one.peak)
        return is_blurred

    def places_of_strings(self) -> list[int]:
        return [place for place, (name, _) in enumerate(self._chosen, FIRST_SIBLING) if name not in SENSORS]

    @property
    def step(self) -> float:
        """The step of the slowest sibling."""
        step = 0.0
        for name, _ in self._chosen:
            if (sibling := self._site.get(name)) and sibling.step > step:
                step = sibling.step
        return step

    def at(self, time: float) -> list[Output]:
        return [output for one in self.strings() if (output := one.at(time))]

    @property
    def site_size(self) -> int:
        return len(self._site)

    def shares_tracker(self, time: float, own: Sibling) -> bool:
        """Whether any had the same voltage: at this time, or when it last reported before."""
        for one in self.strings():
            then = min(time, one.latest_time)
            if (other := one.at(then)) and (output := own.at(then)) and other.voltage == output.voltage:
                return True
        return False

    def are_working(self, time: float) -> bool | None:
        """Whether any produces, or None if none has reported."""
        shares = [it.amount / one.peak for one in self.strings() if one.peak and (it := one.lately(time))]
        return max(shares) > thresholds.DEAD_OF_PEAK[1] if shares else None

    @property
    def may_be_limited(self) -> bool:
        return any(one.is_limited or one.has_high_voltage for one in self.strings())

    def alike(self) -> list[Sibling]:
        """The strings that the settings call alike to this one."""
        site, own = self._site, self._string
        if self._alike_among != len(site):
            names = sorted(name for name in site if name != own and self._settings.are_alike(own, name))
            self._alike, self._alike_among = names[:: len(names) // MOST_ALIKE + 1], len(site)
        return [site[name] for name in self._alike if name in site]

    def dead_group(self, time: float) -> str | None:
        """The name of this string's inverter or combiner, if none of its strings works and others do."""
        for name, group in self._settings.shared_by(self._string).items():
            works: dict[bool, list[bool]] = {True: [], False: []}
            for string, one in self._site.items():
                if output := one.lately(time):
                    works[group.holds(string)].append(
                        output.amount > thresholds.DEAD_OF_PEAK[1] * one.peak > 0
                    )
            if len(works[True]) > 1 and not any(works[True]) and any(works[False]):
                return GROUPS[group.shares or ""].format(name=name)
        return None

    def run_free(self, time: float, share: float = thresholds.OWN_BEST) -> bool:
        """Whether any makes as much as on its clear days. Then no limit is holding the site back."""
        for one in self.strings():
            if one.clear_days and one.clear_days.days >= SEASONED_DAYS and (output := one.at(time)):
                least = share * one.clear_days.at(time)[0]
                if output.amount >= least > thresholds.SUNLIT * one.peak:
                    return True
        return False

    def outputs(
        self, time: float, own: Output | None, horizontal: Horizontal, to_learn: bool = False
    ) -> list[Output | None]:
        """Each reference's output at this time, in the order of the history's places."""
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
                sibling.is_limited or sibling.has_high_voltage or (own and output.voltage == own.voltage)
            ):
                output = Output(output.amount, None)
            found.append(output)
        return found

    def choose(self, time: float, horizontal: Horizontal, history: History) -> None:
        """Pick strings with adjacent names, as the most alike, and distant ones, on another inverter."""
        chosen, light = self._chosen, horizontal or {}
        for place, (name, used) in enumerate(chosen):
            sibling = self._site.get(name)
            if sibling and used <= sibling.relearned < time:
                history.clear_place(FIRST_SIBLING + place)
                chosen[place] = (name, time)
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
