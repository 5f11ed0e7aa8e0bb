"""Follows one string that has no irradiance in its plane, a reading at a time."""

import math

from pvedge.models.inputs import DAY_S, share
from pvedge.monitor import quantities
from pvedge.monitor.detect.light import JUDGED_SUN
from pvedge.monitor.detect.sensorless_losses import is_limited
from pvedge.monitor.detect.sensorless_outage import SUN_IS_UP, SURELY_AWAKE, Prospect
from pvedge.monitor.detect.sensorless_shortfall import Evidence
from pvedge.monitor.detect.sensorless_state import SensorlessState
from pvedge.monitor.expect.comparison import Comparison, compare
from pvedge.monitor.expect.history import History
from pvedge.monitor.expect.relation import FAINT, Relations
from pvedge.monitor.expect.sibling_outputs import Board, Output, Sibling
from pvedge.monitor.expect.sibling_selection import Yardsticks
from pvedge.monitor.expect.sky import clear_sky, transpose
from pvedge.monitor.learn.nameplate import rated_power
from pvedge.monitor.settings import SiteSettings, StringSettings
from pvedge.monitor.string_state import Live
from pvedge.readings import State

SMALLEST_PEAK_W, SMALLEST_PEAK_A = 20.0, 0.5  # less may be the offset of an input with nothing on it
LEARNING_S = 2 * 3600.0
JUDGED = 0.04  # of the string's peak
STUCK_S = 10 * 3600.0  # longer than any inverter stays on its ceiling
GREATEST_SURPRISE = 50  # the first sunny day after two dark weeks may well make twenty times their best


class Sensorless:
    def __init__(
        self, live: Live, site: SiteSettings, nameplate: StringSettings, board: Board, history: History
    ) -> None:
        string = live.ledger.string
        self.live, self.site, self.nameplate, self.history = live, site, nameplate, history
        self.state = live.sensorless = live.sensorless or SensorlessState()
        self.own = board.setdefault(string, Sibling())
        self.own.step, self.own.is_fit = live.clock.step or 0.0, not live.ledger.entries
        self.yardsticks = Yardsticks(string, self.state.siblings, board, history)
        self.relations = Relations(history)
        self.comparison: Comparison | None = None  # of the latest reading
        self._plane = site.plane(string)

    @property
    def model(self) -> str | None:
        return "siblings" if self.state.siblings else "clear_sky" if self.peak else None

    @property
    def band(self) -> float | None:
        return 1 - math.exp(-self.comparison.amount.width) if self.comparison else None

    @property
    def is_judged(self) -> bool:
        return self.comparison is not None and self.comparison.amount.value >= JUDGED * self.peak > 0

    @property
    def peak(self) -> float:
        """The string's output in full sun, or 0 while that is not known."""
        if self.relations.seconds < LEARNING_S:
            return self._rated
        peak = max(self.relations.peak, self._rated / 2)
        return peak if peak >= self._smallest_peak else 0.0

    @property
    def _rated(self) -> float:
        rated = rated_power(self.nameplate) if self.state.has_watts else self.nameplate.i_mp
        return 0.0 if rated is None or self.live.owner_relearned else rated

    @property
    def _smallest_peak(self) -> float:
        return SMALLEST_PEAK_W if self.state.has_watts else SMALLEST_PEAK_A

    def is_day(self, time: float) -> bool:
        """Whether the string has no excuse for being silent."""
        if self.state.blackout.awake_time == self.live.clock.time:
            return True
        self.relations.move_to(time, math.inf)
        return self._prospect(time, compare(self.relations, self.yardsticks.outputs(time, {}))).is_day

    def assess(
        self, time: float, seconds: float, step: float, values: dict[str, float], impossible: list[str]
    ) -> State:
        """Adds the expected fields to `values`, and `poa_global` where it can be worked out."""
        live, state = self.live, self.state
        for shortfall in (state.losses.amount, state.losses.voltage):
            shortfall.lapse(time, max(step, self.yardsticks.step))
        self.relations.move_to(time, state.losses.since)
        own = self._own_output(time, values, impossible)
        light = self._light(time, seconds, step, values, own)
        self.yardsticks.choose(time, light)
        siblings = self.yardsticks.outputs(time, light)
        step = max(step, self.yardsticks.step)
        self.comparison = compare(self.relations, siblings)
        if self.comparison is not None:
            self._add_expected(self.comparison, values)
        prospect = self._prospect(time, self.comparison)
        live.detector.causes.see_air(time, values.get("temp_air"), values.get("temp_module"))
        if own is None:
            if not prospect.is_day:
                live.sensors.missing.drop_doubt()
                return "night" if prospect.likely < JUDGED else "no_data"
            live.sensors.report_no_output(impossible, seconds, step, live.ledger)
            return "no_data"
        live.sensors.report_missing(None, seconds, step, live.ledger)
        is_stuck = self._is_stuck(own, seconds, step)
        result = self._judge(own, prospect, seconds, step, values)
        is_usable = result in ("ok", "learning") and not is_stuck
        if is_usable and state.blackout.watch.quiet:
            self._learn(own, siblings, seconds, values)
        self.own.is_fit = is_usable and all(watch.kind is None for watch in state.watches())
        self.own.is_doubted = not all(watch.quiet for watch in state.watches())
        return result

    def _own_output(self, time: float, values: dict[str, float], impossible: list[str]) -> Output | None:
        state, own = self.state, Output.of(time, values)
        self.own.step = self.live.clock.step or 0.0
        self.own.drop_old(time)
        if own is None:
            return None
        self.own.post(own)
        has_watts = quantities.watts(values) is not None
        if has_watts and not state.has_watts:
            state.has_watts = True
            self.history.drop_from(-math.inf)  # it was in amperes
            self.relations.move_to(time, math.inf)
        largest = 2 * self._rated or GREATEST_SURPRISE * self.peak * (self.relations.seconds > DAY_S)
        if has_watts == state.has_watts and not 0 < largest < abs(own.amount):
            return own
        self.own.is_fit = False
        if has_watts == state.has_watts:
            for name in values.keys() & {"i_dc", "p_dc", "p_ac"}:
                impossible.append(name)
                del values[name]
        return None

    def _light(
        self, time: float, seconds: float, step: float, values: dict[str, float], own: Output | None
    ) -> dict[str, float]:
        """What a horizontal sensor tells, unless it may be stuck."""
        if "ghi" not in values:
            return {}
        if self._plane is not None:
            values["poa_global"] = round(transpose(values["ghi"], time, *self._plane), 1)
        if values["ghi"] / 1000 < JUDGED_SUN:
            return values
        stillness = self.live.sensors.irradiance
        stillness.update(values["ghi"], own.amount if own else stillness.witness, time, seconds, step)
        return {} if stillness.is_suspect(step) else values

    def _prospect(self, time: float, comparison: Comparison | None) -> Prospect:
        peak, usual, site = self.peak, self.relations.usual, self.site
        if usual is None and self.relations.seconds > 2 * DAY_S:
            clear = 0.0  # it has never produced at this hour
        elif site.latitude is not None and site.longitude is not None:
            clear = clear_sky(time, site.latitude, site.longitude) / 1000
        else:
            clear = min(1.0, usual.best / peak) if usual and peak else 0.0
        if not peak:
            return Prospect(0.0, clear, 0.0)
        if comparison is not None:
            return Prospect(comparison.amount.least / peak, clear, comparison.amount.value / peak)
        return Prospect(0.0, clear, usual.median / peak if usual else clear / 2)

    def _add_expected(self, comparison: Comparison, values: dict[str, float]) -> None:
        state, amount, voltage = self.state, comparison.amount.value, comparison.voltage
        if not state.has_watts:
            values["i_dc_expected"] = round(amount, 3)
            return
        if state.has_dc:
            values["p_dc_expected"] = round(amount, 1)
        if state.ac_share is not None:
            values["p_ac_expected"] = round(amount * state.ac_share, 1)
        if voltage is not None:
            values["v_dc_expected"] = round(voltage.value, 2)
            if state.has_dc:
                values["i_dc_expected"] = round(amount / voltage.value, 3)

    def _judge(
        self, own: Output, prospect: Prospect, seconds: float, step: float, values: dict[str, float]
    ) -> State:
        state, ledger, peak, comparison = self.state, self.live.ledger, self.peak, self.comparison
        if quantities.is_on_limit(values) and (own.amount > 0 or prospect.clear >= SUN_IS_UP):
            return "limited"
        if not peak:
            return "learning" if own.amount >= self._smallest_peak / 4 or prospect.clear > 0 else "night"
        may_be_snow = self.live.detector.causes.snow_can_lie_s > 0
        peak_w = peak if state.has_watts else 0.0
        if state.blackout.judge(own.amount / peak, prospect, seconds, step, peak_w, may_be_snow, ledger):
            state.losses.amount.watch.drop_doubt()
            state.losses.voltage.watch.drop_doubt()
            return "ok"
        if own.amount < FAINT * peak / 2 and prospect.likely < JUDGED:
            return "night"
        if (
            comparison
            and self.is_judged
            and not (state.blackout.watch.kind or state.stillness.is_suspect(step))
        ):
            if is_limited(own, comparison):
                return "limited"
            expected, hours = comparison.amount, seconds / 3600 * state.has_watts
            now = Evidence(
                own.time,
                seconds,
                step,
                error=expected.error(own.amount),
                width=expected.width,
                light=prospect.likely,
                is_familiar=comparison.is_familiar,
                may_be_snow=may_be_snow,
                made_wh=own.amount * hours,
                lost_wh=(expected.value - own.amount) * hours,
            )
            kind = "current_loss" if "i_dc" in quantities.complete(values) else "power_loss"
            state.losses.judge(kind, own, comparison, now, ledger)
        return "learning" if self.relations.seconds < LEARNING_S else "ok"

    def _is_stuck(self, own: Output, seconds: float, step: float) -> bool:
        """Whether the output may be. A sensor that surely is gets an event."""
        output, sensors = self.state.stillness, self.live.sensors
        output.update(own.amount, 0.0, own.time, seconds, step)
        stuck = sensors.stuck(step)
        if output.seconds > STUCK_S and own.amount > SURELY_AWAKE * self.peak > 0:
            stuck = (
                f"The output is stuck at {own.amount:g} {'W' if self.state.has_watts else 'A'}",
                output.since,
            )
        if stuck is not None:
            sensors.report_broken(stuck[0], seconds, step, self.live.ledger, certain_since=stuck[1])
        elif not sensors.broken.quiet:
            sensors.report_broken(None, seconds, step, self.live.ledger)
        return output.is_suspect(step)

    def _learn(
        self, own: Output, siblings: list[Output | None], seconds: float, values: dict[str, float]
    ) -> None:
        """A loss that ends by itself within hours is kept: if it comes again, it is a shadow."""
        state, peak = self.state, max(self.relations.peak, self._smallest_peak)
        if own.amount <= FAINT * peak / 2:
            return
        if state.losses.outlast_any_shadow(own.time):
            if self.history.last_time >= state.losses.since:
                self.history.drop_from(state.losses.since)
            return
        self.yardsticks.learn(own, siblings, self._smallest_peak)
        state.has_dc = "p_dc" in values or {"i_dc", "v_dc"} <= values.keys()
        if (
            "p_ac" in values
            and state.has_watts
            and (state.ac_share is None or own.amount > SURELY_AWAKE * peak)
        ):
            now = values["p_ac"] / own.amount
            usual = now if state.ac_share is None else state.ac_share
            state.ac_share = usual + share(seconds, 1800.0) * (now - usual)
