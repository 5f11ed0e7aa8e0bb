"""Decides what a daylight reading shows.

The checks run in order, and the first that claims a reading keeps it from the rest:

1. next to no power: an outage
2. far too much current: the irradiance sensor is shaded
3. output on the inverter's ceiling or limit, or low at a raised voltage: limited
4. low voltage and low current, each by itself

A loss is a fault unless `Causes` can explain it. A notice turns into a fault when its explanation runs out.
"""

from dataclasses import dataclass, field
from typing import Literal

from pvedge.models.dataset import HEALTHY, LIMITED, UNUSABLE
from pvedge.monitor.detect.causes import NOTICE_RELEASE_S, Causes
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.light import JUDGED_SUN
from pvedge.monitor.detect.limit import Limit
from pvedge.monitor.detect.loss import Loss
from pvedge.monitor.detect.messages import about_loss
from pvedge.monitor.detect.noise_band import CURRENT, POWER, VOLTAGE
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.outage import Outage
from pvedge.monitor.detect.residuals import Moment

# What the expectation rests on: a nameplate alone, a fit to the first hour, to the second, or to more.
Footing = Literal["nameplate", "learning", "young", "fitted"]

SURPLUS = 0.2
SURPLUS_SUN = 0.04  # kW/m² of light that the sensor must have missed; less may be its offset
SURPLUS_WAIT_S = 300.0
EVENTS_OF_A_DAY = ("shading", "limited", "sensor_shaded")


@dataclass(slots=True)
class Detector:
    outage: Outage = field(default_factory=Outage)
    surplus: Watch = field(default_factory=Watch)
    limit: Limit = field(default_factory=Limit)
    voltage: Loss = field(default_factory=Loss)
    current: Loss = field(default_factory=Loss)
    causes: Causes = field(default_factory=Causes)

    def watches(self) -> list[Watch]:
        return [self.outage.watch, self.surplus, self.limit.watch, self.voltage.watch, self.current.watch]

    def judge(self, moment: Moment, footing: Footing, ledger: Ledger) -> float:
        """Raise and end events, and return the reading's label as training data."""
        current, voltage, voltage_error = self.current, self.voltage, moment.voltage_error
        self.causes.see_weather(moment)
        if moment.sun < JUDGED_SUN:
            return UNUSABLE
        if self.outage.judge(moment, self.causes, ledger):
            for watch in (self.limit.watch, voltage.watch, current.watch):
                watch.drop_doubt()
            return UNUSABLE
        if current.band.see(moment, moment.current_error):
            power_only = voltage_error is None and not moment.has_current
            current.band.resize(
                moment, POWER[moment.thermometer] if power_only else CURRENT, footing != "nameplate"
            )
        if voltage_error is not None and voltage.band.see(moment, voltage_error):
            voltage.band.resize(moment, VOLTAGE[moment.thermometer], footing != "nameplate")

        if footing in ("young", "fitted") and self._has_surplus(moment, ledger):
            if voltage_error is not None and moment.thermometer == "module":
                self._judge_voltage_alone(moment, voltage_error, ledger)
            return UNUSABLE
        if self.limit.judge(moment, current, voltage, self.causes, ledger):
            for loss in (current, voltage):
                if loss.watch.kind is None:
                    loss.watch.vote(-1.0, moment.time, moment.seconds)
            return LIMITED
        is_low = moment.current_error < current.band.line or (voltage_error or 0.0) < voltage.band.line
        if is_low or not (current.watch.quiet and voltage.watch.quiet):
            self.causes.model_is_young = footing in ("learning", "young")
            self._judge_losses(moment, ledger)
        if voltage.watch.kind or current.watch.kind or self.outage.watch.kind:
            return LIMITED if current.watch.kind == "limited" else UNUSABLE
        return self._learn(moment, footing)

    def judge_outage(self, moment: Moment, ledger: Ledger) -> None:
        """The one check that needs no exact irradiance."""
        if moment.sun >= JUDGED_SUN:
            self.outage.judge(moment, self.causes, ledger)

    def rest(self, ledger: Ledger) -> None:
        """Night ends what belongs to a day. Faults and snow stay open."""
        if self.surplus.kind:
            ledger.close(self.surplus)
        for check in (self.limit, self.voltage, self.current):
            if check.watch.kind in EVENTS_OF_A_DAY and check.episode is not None:
                self.causes.close(check.watch, check.episode, ledger)
        for watch in self.watches():
            watch.drop_doubt()

    def _learn(self, moment: Moment, footing: Footing) -> float:
        is_healthy = self.current.watch.score == 0 and self.voltage.watch.score == 0
        if footing != "nameplate":  # its error is not the noise of the fits that follow
            self.current.band.learn(moment, moment.current_error, is_healthy)
            if moment.voltage_error is not None:
                self.voltage.band.learn(moment, moment.voltage_error, is_healthy)
        if is_healthy:
            self.causes.see_health(moment)
        return HEALTHY if is_healthy else UNUSABLE

    def _has_surplus(self, moment: Moment, ledger: Ledger) -> bool:
        watch, band, error = self.surplus, self.current.band, moment.current_error
        high = error > SURPLUS and error > band.lasting and error * moment.sun > SURPLUS_SUN
        if not high and watch.quiet:
            return False
        watch.vote(band.trust(moment) * (1 if high else -1), moment.time, moment.seconds)
        if watch.kind is None and watch.score >= max(SURPLUS_WAIT_S, moment.patience):
            ledger.open(watch, "sensor_shaded", about_loss("sensor_shaded"))
        elif watch.kind and watch.score >= max(NOTICE_RELEASE_S, moment.patience):
            ledger.close(watch)
        # Unless it is measured, the modules' heat is underrated for some minutes after the sensor's shadow.
        return high or (watch.kind is not None and moment.thermometer != "module")

    def _judge_losses(self, moment: Moment, ledger: Ledger) -> None:
        current, voltage = self.current, self.voltage
        healthy_power = min(
            moment.offered * (1 + current.band.level) * (1 + voltage.band.level), moment.ceiling
        )
        lost_wh = moment.watt_hours(healthy_power - moment.power)
        current_vote, voltage_share = current.lowness(moment, moment.current_error), 1.0
        if moment.voltage_error is not None:
            vote = voltage.lowness(moment, moment.voltage_error)
            drop = voltage.band.level - moment.voltage_error
            if current.watch.kind:
                voltage_share = max(0.0, min(1.0, drop / max(drop + current.size, 1e-3)))
            elif (
                vote > 0 or not voltage.watch.quiet
            ) and current.band.level - moment.current_error < 1.5 * drop:
                # Resistance and bypassed modules cost some current too: one fault, one alarm.
                current_vote = min(current_vote, 0.0)
            voltage.judge(
                "voltage_loss",
                moment,
                moment.voltage_error,
                vote,
                lost_wh * voltage_share,
                self.causes,
                ledger,
            )
        if voltage.watch.kind:
            lost_wh *= 1 - voltage_share
        kind = "current_loss" if moment.has_current else "power_loss"
        current.judge(kind, moment, moment.current_error, current_vote, lost_wh, self.causes, ledger)

    def _judge_voltage_alone(self, moment: Moment, error: float, ledger: Ledger) -> None:
        """Voltage follows heat much more than light, so a shaded sensor does not hide its faults."""
        voltage = self.voltage
        lost_wh = moment.watt_hours(moment.power * ((1 + voltage.band.level) / max(1 + error, 0.1) - 1))
        voltage.judge(
            "voltage_loss", moment, error, voltage.lowness(moment, error), lost_wh, self.causes, ledger
        )
