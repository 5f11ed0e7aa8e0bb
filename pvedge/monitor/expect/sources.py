"""A string's three sources of expectation: irradiance, its siblings, and its own clear days.

The first of them that has an opinion serves, and the others check it when it shows a loss.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pvedge.monitor import thresholds
from pvedge.monitor.expect.clear_days import SEASONED_DAYS, ClearDays, LastSamples
from pvedge.monitor.expect.expectation import Band, Expectation, allow_for_heat
from pvedge.monitor.expect.history import FIRST_SIBLING, MODEL, OWN, PLACES, ROW_S, SIBLINGS, History
from pvedge.monitor.expect.irradiance import Prediction
from pvedge.monitor.expect.outputs import OUTPUTS_KEPT, Sibling
from pvedge.monitor.expect.record import Record
from pvedge.monitor.expect.siblings import Horizontal, Siblings, Site
from pvedge.monitor.expect.sky import clear_sky, noon_light
from pvedge.monitor.quantities import Output
from pvedge.monitor.settings import SiteSettings
from pvedge.readings import Key
from pvedge.times import DAY_S

MATURE_ROWS = 1000  # with so many, the history is fitted every other day
REFIT_GROWTH = 1.25  # until then daily, and each time that it has grown by this factor
PEAK_FADES_S = 3 * 365 * DAY_S
FIXED_VOLTAGE_ROWS = 24
NEW_ROWS = 72  # a day's


@dataclass(slots=True)
class SourcesState:
    siblings: list[tuple[str, float]] = field(default_factory=list)
    choice_time: float = 0.0
    choice_among: int = 0  # the site's number of strings when the siblings were chosen
    last_samples: LastSamples = field(default_factory=LastSamples)
    row_time: float = 0.0  # of the history's last row
    fit_time: float = 0.0
    fit_until: float = 0.0  # the record holds the rows up to this time
    fit_rows: int = 0  # in the history at that fit; 0 asks for another
    best: float = 0.0  # the highest top of any fit, fading
    known_days: float = 0.0  # of healthy daylight behind `best`; winter days count less
    refuted_s: float = 0.0  # of readings that contradict the serving source
    may_be_dead: bool = False  # the owner has called its outage normal


class Sources:
    def __init__(self, key: Key, state: SourcesState, settings: SiteSettings, site: Site) -> None:
        self.state, self.history = state, History()
        self.published_output = site.setdefault(key[1], Sibling())
        self.siblings = Siblings(key[1], state.siblings, site, settings)
        self.peak = 0.0  # the amount in full sun, or 0 while that is not known
        self._location = settings.location
        self._fitted_edits = -1  # no record has been made yet

    def is_stale(self, time: float) -> bool:
        """Whether to `fit` before anything else is asked."""
        return self._fitted_edits != self.history.edits or self._is_due(time)

    def _is_due(self, time: float) -> bool:
        state = self.state
        period = DAY_S if state.fit_rows < MATURE_ROWS else 2.0 * DAY_S
        return state.row_time > state.fit_time and (
            not state.fit_rows or time // period != state.fit_time // period
        )

    def fit(self, time: float, doubted_since: float) -> None:
        state = self.state
        if self._is_due(time):
            self.history.trim()
            state.best *= math.exp(-min(abs(time - state.fit_time), 2 * DAY_S) / PEAK_FADES_S)
            state.fit_time, state.fit_rows = time - 1e-3, len(self.history)
            # Rows under doubt are left out, or a loss would be learned before it is raised.
            state.fit_until = max(min(time, doubted_since) - 1, time - thresholds.LONGEST_DOUBT_S)
        self.make_record()

    def make_record(self) -> None:
        """Build the lookup tables from the rows of the last fit. They are not stored."""
        state = self.state
        times, amounts, voltages = self.history.rows(state.fit_until)
        self._fitted_edits = self.history.edits
        self._record = Record(times, amounts, voltages, self.siblings.places_of_strings())
        top = self._record.tops[OWN]
        self._clear_days = self.published_output.clear_days = ClearDays(times, amounts[:, OWN], top)
        working = np.sort(voltages[(amounts[:, OWN] > thresholds.BRIGHT * top) & (voltages[:, OWN] > 0), OWN])
        tenth, is_known = len(working) // 10, len(working) >= FIXED_VOLTAGE_ROWS
        self._top_voltage = float(working[-1 - tenth]) if is_known else math.inf
        self.has_fixed_voltage = is_known and self._top_voltage < thresholds.FIXED_VOLTAGE * working[tenth]
        state.best = max(state.best, top)
        if top and self._location:  # a string first seen in winter has not shown its peak
            top /= max(noon_light(then, *self._location) for then in (times[0], times[-1]))
        self._learned_peak = float(max(state.best, top))

    @property
    def has_seen_a_day(self) -> bool:
        """Before that, its peak may be the night's standby draw, and its dusk is unknown."""
        return self._clear_days.days >= 2

    @property
    def is_seasoned(self) -> bool:
        return self._clear_days.days >= SEASONED_DAYS

    def set_peak(self, rated: float, smallest_peak: float) -> None:
        """`rated` is the nameplate's amount, or 0."""
        learned = self._learned_peak
        self.peak = self.published_output.peak = (
            learned if learned >= smallest_peak and learned > rated else rated
        )

    def see(self, time: float, step: float, own: Output | None) -> None:
        published_output = self.published_output
        published_output.step, published_output.judged_time = step, time
        if own is not None:
            published_output.post(time, own)
            if len(published_output.recent) > 3 * 2 * OUTPUTS_KEPT:
                published_output.drop_before(
                    min([time, *(one.judged_time for one in self.siblings.strings())])
                )
            self.state.last_samples.add(time, own.amount)

    def from_irradiance(self, time: float, prediction: Prediction, is_fitted: bool) -> Expectation:
        model = prediction.output
        if is_fitted and (opinion := self._record.opinion(time, [(MODEL, model)])):
            return _expectation("irradiance", opinion.amount, opinion.voltage, prediction.peak)
        current, voltage = thresholds.NAMEPLATE_MARGINS
        amount = Band(model.amount, model.amount * (1 - current))
        volts = Band(model.voltage, model.voltage * (1 - voltage)) if model.voltage else None
        return _expectation("irradiance", amount, volts, prediction.peak)

    def from_siblings(self, time: float, own: Output | None, horizontal: Horizontal) -> Expectation | None:
        if not self.peak:
            return self._for_an_idle_input(time, own)
        if (
            own
            and own.amount < thresholds.NIGHT * self.peak
            and not self.clear_amount(time)
            and self.is_seasoned
        ):
            return None  # it has never had light at this hour, so a sibling that shows some is wrong
        opinion = self._record.opinion(
            time, enumerate(self.siblings.outputs(time, own, horizontal), FIRST_SIBLING)
        )
        if opinion is None:
            return None
        voltage = opinion.voltage
        if voltage is None and not (own and own.voltage is None):
            voltage = self._own_voltage(time, opinion.amount.expected)
        weight = 0.0 if not horizontal and self.siblings.are_blurred(time) else max(opinion.familiarity, 1e-3)
        return _expectation("siblings", opinion.amount, voltage, self.peak, weight)

    def _for_an_idle_input(self, time: float, own: Output | None) -> Expectation | None:
        """For a string that never produced. An unused input has no voltage, or that of another string."""
        if own is None or not own.voltage or self.state.may_be_dead:
            return None
        outputs = [(one, output) for one in self.siblings.strings() if (output := one.at(time))]
        if self.siblings.shares_tracker(time, self.published_output):
            return None
        for sibling, output in outputs:
            is_lit = output.amount > thresholds.SUNLIT * sibling.peak > 0 and sibling.is_usable
            if is_lit and output.voltage and own.voltage > output.voltage / 2:
                amount, voltage = Band(output.amount, output.amount / 3), Band(output.voltage, 0.0)
                return _expectation("siblings", amount, voltage, sibling.peak, weight=0.0)
        return None

    def from_clear_days(self, time: float, own: Output | None) -> Expectation | None:
        peak, days, last = self.peak, self._clear_days.days, self.state.last_samples
        clear, usual, darkest = self._clear_days.at(time)
        if not self.has_seen_a_day:  # use the sun's height, or else its most recent output
            recent = max([clear, *last.amounts]) if abs(time - last.time) < 2 * ROW_S else clear
            clear = peak * clear_sky(time, *self._location) / 1000 if self._location else recent
            usual, darkest = clear / 2, 0.0
        if not peak or clear <= 0:
            return None
        amount = Band(clear, clear * (1 - thresholds.CLEAR_MARGIN), thresholds.CLEAR_MARGIN)
        weight, voltage = 0.0, None
        if own and days >= SEASONED_DAYS and clear > self._record.tops[OWN] / 2:
            weight = float(own.amount > amount.least)  # less may be cloud, which only the review can tell
        if own and own.voltage is not None:
            voltage = self._own_voltage(time, own.amount if own.amount > thresholds.BRIGHT * peak else clear)
        return Expectation("clear_days", amount, voltage, peak, usual, darkest / 2, weight)

    def _own_voltage(self, time: float, amount: float) -> Band | None:
        opinion = self._record.opinion(time, [(OWN, Output(amount, None))])
        if opinion is None or opinion.voltage is None:
            return None
        allow_for_heat(opinion.voltage)
        return opinion.voltage

    def clear_amount(self, time: float) -> float:
        return self._clear_days.at(time)[0]

    def over_own_voltage(self, time: float, own: Output) -> float:
        """The voltage over that of its own past at this current, or 1 where that is not known."""
        usual = self._own_voltage(time, own.amount) if own.amount > thresholds.AWAKE * self.peak else None
        return own.voltage / usual.expected if usual and own.voltage else 1.0

    def is_top_voltage(self, own: Output, margin: float = thresholds.TOP_VOLTAGE) -> bool:
        return own.voltage is not None and own.voltage > margin * self._top_voltage

    def is_off_mpp(self, time: float, own: Output) -> bool:
        """Whether it makes less than on its clear days, at a far higher voltage."""
        if not self.is_top_voltage(own) or own.amount < thresholds.DEAD_OF_PEAK[1] * self.peak:
            return False
        clear = self._clear_days.at(time)[0]
        usual = self._own_voltage(time, clear) if own.amount < thresholds.OWN_BEST * clear else None
        return usual is not None and (own.voltage or 0.0) > thresholds.RAISED_VOLTAGE * usual.expected

    def cross_check(self, time: float, own: Output, expectation: Expectation) -> bool:
        """Weigh down a loss that other sources do not show. Returns whether its source looks wrong."""
        amount, peak = expectation.amount, self.peak
        is_plausible = own.amount >= amount.least and amount.expected <= thresholds.MOST_OF_PEAK * peak
        if is_plausible or not (expectation.knows_sky and peak):
            return False
        is_denied, is_seasoned = False, self.is_seasoned
        best = thresholds.OWN_BEST * self._clear_days.at(time)[0]
        siblings = self.from_siblings(time, own, None) if expectation.source == "irradiance" else None
        half_way = (1 + own.amount / amount.expected) / 2
        if siblings and own.amount > half_way * siblings.amount.expected:
            # The siblings do not show this loss: all have shifted against the sensor.
            is_denied = own.amount >= best > thresholds.SUNLIT * peak
            expectation.weight *= thresholds.SHARED_WEIGHT
        if is_seasoned:
            expectation.most = thresholds.MOST_OF_PEAK * peak
        if amount.expected > expectation.most > own.amount > peak / 2:
            expectation.weight = min(expectation.weight, thresholds.IMPOSSIBLE_WEIGHT)
            is_denied = True
        return is_denied and is_seasoned

    def is_refuted(self, seconds: float, is_denied: bool, light: float) -> bool:
        """Whether other sources have contradicted the serving one for so long that it must be wrong."""
        state = self.state
        state.refuted_s = max(0.0, state.refuted_s + (seconds if is_denied else -seconds * light / 2))
        return state.refuted_s > max(thresholds.REFUTED_S, 3 * seconds)

    def choose_siblings(self, time: float, horizontal: Horizontal) -> None:
        if abs(time - self.state.choice_time) >= ROW_S or not self.state.siblings:
            count, is_new = self.siblings.site_size, len(self.history) < NEW_ROWS
            # Choose again as more strings appear, so that the order of arrival does not decide.
            if is_new and count > max(self.state.choice_among, SIBLINGS + 1):
                self.state.siblings.clear()
                self.forget("siblings")
            self.state.choice_time, self.state.choice_among = time, count
            self.siblings.choose(time, horizontal, self.history)

    def wants_row(self, time: float) -> bool:
        return abs(time - self.state.row_time) >= ROW_S

    def add_row(
        self, time: float, own: Output, model: Output | None, horizontal: Horizontal, is_winter: bool
    ) -> None:
        state = self.state
        # A winter's day says little of the peak.
        state.known_days += (
            min(abs(time - state.row_time), max(ROW_S, self.published_output.step))
            / (DAY_S / 2)
            / (3 if is_winter else 1)
        )
        is_blurred = not horizontal and self.siblings.are_blurred(time)
        others = [] if is_blurred else self.siblings.outputs(time, own, horizontal, to_learn=True)
        self.history.add(time, [own, model, *others])
        state.row_time = time
        if state.fit_rows < MATURE_ROWS and len(self.history) >= REFIT_GROWTH * state.fit_rows:
            state.fit_rows = 0

    def drop_from(self, time: float) -> None:
        if self.state.row_time > time - 1:
            self.history.drop_from(time)
            self.state.row_time = time - 1

    def forget(self, source: str) -> None:
        for place in [MODEL] if source == "irradiance" else range(FIRST_SIBLING, PLACES):
            self.history.clear_place(place)
        self.state.refuted_s = 0.0

    def restart(self) -> None:
        self.history.drop_from(-math.inf)
        self.state.best = self.state.known_days = self.state.refuted_s = 0.0
        self.state.fit_rows, self.state.may_be_dead = 0, False


def _expectation(
    source: str, amount: Band, voltage: Band | None, peak: float, weight: float = 1.0
) -> Expectation:
    amount.least -= thresholds.OFFSET * peak
    return Expectation(source, amount, voltage, peak, amount.expected, amount.least, weight)
