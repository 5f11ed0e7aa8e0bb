"""Decides what a daylight reading shows, and raises and ends the events about lost output.

The checks run in order, and the first that claims a reading keeps it from the rest:

1. next to no power: an outage
2. far too much current: the irradiance sensor is shaded
3. output on the inverter's ceiling or limit, or low at a raised voltage: limited
4. low voltage and low current, each by itself

A loss is a fault unless `Causes` can explain it. A notice turns into a fault when its explanation runs out.
"""

from dataclasses import dataclass, field
from typing import Literal

from pvedge.models.physics import OPEN_CIRCUIT_RISE
from pvedge.monitor.causes import Causes
from pvedge.monitor.episode import Episode
from pvedge.monitor.channel import Channel, Tolerance
from pvedge.monitor.ledger import Ledger
from pvedge.monitor.messages import about_loss
from pvedge.monitor.moment import Moment
from pvedge.monitor.sun import is_low
from pvedge.monitor.watch import Watch
from pvedge.readings import FAULT_KINDS

Finding = Literal["healthy", "limited", "doubtful"]

CURRENT = Tolerance(sudden=0.06, lasting=0.09, unknown=0.16, per_flicker=0.5)
# Voltage falls by 0.4% a kelvin, so it is only as well known as the cells' temperature.
VOLTAGE = {
    "module": Tolerance(sudden=0.02, lasting=0.035, unknown=0.07, per_flicker=0.02),
    "air": Tolerance(sudden=0.025, lasting=0.06, unknown=0.09, per_flicker=0.02),
    "none": Tolerance(sudden=0.025, lasting=0.10, unknown=0.14, per_flicker=0.02),
}
POWER = {
    thermometer: Tolerance(0.06, CURRENT.lasting + voltage.lasting / 3, 0.18, CURRENT.per_flicker)
    for thermometer, voltage in VOLTAGE.items()
}
JUDGED_SUN = 0.03  # kW/m²; in less light than this, inverters start and stop as they please
BRIGHT_SUN = 0.12
DIM_OUTAGE_S = 1200.0
SURPLUS = 0.2
LONGEST_RELEASE_S = 2 * 3600.0
NOTICE_RELEASE_S = 600.0


@dataclass(slots=True)
class Detector:
    current: Channel = field(default_factory=Channel)
    voltage: Channel = field(default_factory=Channel)
    outage: Watch = field(default_factory=Watch)
    surplus: Watch = field(default_factory=Watch)
    limit: Watch = field(default_factory=Watch)
    causes: Causes = field(default_factory=Causes)
    episodes: dict[str, Episode] = field(default_factory=dict)  # by the name of their watch
    producing_time: float = 0.0  # when the string last made a fair share of what was expected

    def watches(self) -> dict[str, Watch]:
        return {
            "outage": self.outage,
            "surplus": self.surplus,
            "limit": self.limit,
            "voltage": self.voltage.watch,
            "current": self.current.watch,
        }

    def judge(self, moment: Moment, ledger: Ledger) -> Finding:
        self.causes.see_weather(moment)
        if moment.sun < JUDGED_SUN or moment.expected <= 0:
            return "doubtful"
        if self._is_out(moment, ledger):
            self._drop_doubts("limit", "voltage", "current")
            return "doubtful"
        power_only = moment.voltage_error is None and not moment.has_current
        self.current.see(moment, moment.current_error, POWER[moment.thermometer] if power_only else CURRENT)
        if moment.voltage_error is not None:
            self.voltage.see(moment, moment.voltage_error, VOLTAGE[moment.thermometer])
        if self._has_surplus(moment, ledger):
            if moment.voltage_error is not None and moment.thermometer == "module":
                self._judge_voltage_alone(moment, moment.voltage_error, ledger)
            return "doubtful"
        if self._is_limited(moment, ledger):
            return "limited"
        self._judge_losses(moment, ledger)
        if self.voltage.watch.kind or self.current.watch.kind or self.outage.kind:
            return "doubtful"
        self.current.learn(moment)
        if moment.voltage_error is not None:
            self.voltage.learn(moment)
        if not (self.voltage.watch.quiet and self.current.watch.quiet):
            return "doubtful"
        self.causes.see_health(moment)
        return "healthy"

    def check_outage(self, moment: Moment, ledger: Ledger) -> None:
        """The one check that needs no exact irradiance."""
        if moment.sun >= JUDGED_SUN and moment.expected > 0:
            self._is_out(moment, ledger)

    def rest(self, ledger: Ledger) -> None:
        """Night ends what belongs to a day. Faults and snow stay open."""
        for name, watch in self.watches().items():
            if watch.kind in ("shading", "limited", "sensor_shaded"):
                self._close(name, watch, ledger)
            watch.drop_doubt()

    def _is_out(self, moment: Moment, ledger: Ledger) -> bool:
        watch, time = self.outage, moment.time
        dead = moment.power < min(0.02 * moment.rated, 0.12 * moment.expected) and not moment.at_limit
        if not dead and watch.quiet:
            self.producing_time = time if moment.power > moment.expected / 3 else self.producing_time
            return False
        lost_wh = (moment.expected * (1 + self.current.level) - moment.power) * moment.wh_per_unit
        # In dim light a sensor's offset can pass for output, and a working inverter may still be asleep.
        bright = moment.sun >= BRIGHT_SUN
        alive = moment.power > max(moment.expected / 4, 0.02 * moment.rated) or (bright and not dead)
        watch.vote(1.0 if dead else -float(alive), time, moment.seconds, lost_wh)
        ledger.add_loss(watch, lost_wh)
        if watch.kind is None:
            sudden = watch.since - self.producing_time <= 2 * moment.step + 5
            urgent = bright and (sudden or not is_low(moment.day_share))
            if watch.score >= (
                max(3.0, 1.9 * moment.step) if urgent else max(DIM_OUTAGE_S, 2.9 * moment.step)
            ):
                self._open("outage", watch, Episode("outage", watch.since, 1.0, sudden), moment, ledger)
        elif watch.score >= max(60.0, 1.9 * moment.step):
            self._close("outage", watch, ledger)
        elif dead:
            self._review("outage", watch, moment, ledger)
        return dead

    def _has_surplus(self, moment: Moment, ledger: Ledger) -> bool:
        watch = self.surplus
        high = moment.current_error > max(SURPLUS, self.current.lasting_band)
        if not high and watch.quiet:
            return False
        watch.vote(self.current.trust if high else -self.current.trust, moment.time, moment.seconds)
        if watch.kind is None and watch.score >= max(300.0, moment.patience):
            ledger.open(watch, "sensor_shaded", about_loss("sensor_shaded"))
        elif watch.kind and watch.score >= max(NOTICE_RELEASE_S, moment.patience):
            ledger.close(watch)
        # Unless it is measured, the modules' heat is underrated for some minutes after the sensor's shadow.
        return high or (watch.kind is not None and moment.thermometer != "module")

    def _is_limited(self, moment: Moment, ledger: Ledger) -> bool:
        watch = self.limit
        held = moment.at_limit or (self._has_raised_voltage(moment) and not self._fault_explains(moment))
        if not (held or moment.at_ceiling or not watch.quiet):
            return False
        # The ceiling is part of the expectation, so reaching it is a state and needs no notice.
        curtailed = held and not moment.at_ceiling and moment.power < 0.9 * moment.expected
        lost_wh = (moment.expected - moment.power) * moment.wh_per_unit * curtailed
        was_quiet = watch.quiet
        watch.vote(1.0 if curtailed else -1.0, moment.time, moment.seconds, lost_wh)
        ledger.add_loss(watch, lost_wh)
        if was_quiet and curtailed:
            self.episodes["limit"] = Episode(
                "limited", moment.time, 0.0, self._fell_suddenly(moment), moment.sun_came_out
            )
        if curtailed and not watch.quiet:
            episode = self.episodes["limit"]
            episode.add(moment)
            if watch.kind is None and watch.score >= moment.patience:
                self._open("limit", watch, episode, moment, ledger)
            elif watch.kind:
                self._review("limit", watch, moment, ledger)
        elif watch.kind and watch.score >= max(NOTICE_RELEASE_S, moment.patience):
            self._close("limit", watch, ledger)
        if held or moment.at_ceiling:
            for channel in (self.current, self.voltage):
                if channel.watch.kind is None:
                    channel.watch.vote(-1.0, moment.time, moment.seconds)
            return True
        return False

    def _fault_explains(self, moment: Moment) -> bool:
        """Whether an open loss of current accounts for all that the output falls short of the ceiling."""
        if self.current.watch.kind not in FAULT_KINDS or moment.offered < moment.ceiling:
            return False
        return moment.power / moment.ceiling - 1 > self.current.during - self.current.sudden_band

    def _fell_suddenly(self, moment: Moment) -> bool:
        before = self.current.just_before
        return before is not None and before - moment.current_error > -0.75 * moment.current_error

    def _has_raised_voltage(self, moment: Moment) -> bool:
        """Whether power is low, and voltage is at least half-way to where an inverter would put it for that."""
        if moment.voltage_error is None:
            return False
        rise = moment.voltage_error - self.voltage.usual
        shed = 1 - (1 + moment.current_error - self.current.usual) * (1 + rise)
        return shed > 0.01 and rise > max(0.5 * OPEN_CIRCUIT_RISE * shed**0.5, self.voltage.sudden_band / 2)

    def _judge_losses(self, moment: Moment, ledger: Ledger) -> None:
        current, voltage = self.current, self.voltage
        healthy_power = min(moment.offered * (1 + current.level) * (1 + voltage.level), moment.ceiling)
        lost_wh = (healthy_power - moment.power) * moment.wh_per_unit
        current_vote, voltage_share = current.lowness(moment.current_error), 0.0
        if moment.voltage_error is not None:
            voltage_vote = voltage.lowness(moment.voltage_error)
            if voltage_vote > 0 or not voltage.watch.quiet:
                voltage_share = 1.0
                if current.watch.kind:
                    drop = voltage.level - moment.voltage_error
                    voltage_share = max(0.0, min(1.0, drop / max(drop + current.loss, 1e-3)))
                elif current.level - moment.current_error < 1.5 * (voltage.level - moment.voltage_error):
                    # Resistance and bypassed modules cost some current too: one fault, one alarm.
                    current_vote = min(current_vote, 0.0)
            self._judge(
                "voltage",
                voltage,
                moment.voltage_error,
                voltage_vote,
                lost_wh * voltage_share,
                moment,
                ledger,
            )
        current_share = 1 - voltage_share if voltage.watch.kind else 1.0
        self._judge(
            "current", current, moment.current_error, current_vote, lost_wh * current_share, moment, ledger
        )

    def _judge_voltage_alone(self, moment: Moment, error: float, ledger: Ledger) -> None:
        """Voltage follows heat much more than light, so a shaded sensor does not hide its faults."""
        lost_wh = moment.power * ((1 + self.voltage.level) / max(1 + error, 0.1) - 1) * moment.wh_per_unit
        self._judge("voltage", self.voltage, error, self.voltage.lowness(error), lost_wh, moment, ledger)

    def _judge(
        self,
        name: str,
        channel: Channel,
        error: float,
        vote: float,
        lost_wh: float,
        moment: Moment,
        ledger: Ledger,
    ) -> None:
        watch = channel.watch
        was_quiet = watch.quiet
        if was_quiet and vote <= 0:
            return
        channel.vote(moment, error, vote, lost_wh)
        ledger.add_loss(watch, lost_wh)
        if watch.quiet:
            return
        if was_quiet:
            kind = "power_loss" if name == "current" and not moment.has_current else f"{name}_loss"
            self.episodes[name] = Episode(kind, watch.since, 0.0, False, moment.sun_came_out)
        episode = self.episodes[name]
        if vote > 0:
            episode.add(moment)
        if watch.kind is None:
            episode.loss, episode.sudden = channel.loss, channel.came_suddenly and moment.sun >= BRIGHT_SUN
            if watch.score < self.causes.patience(episode, moment):
                return
            if not episode.sudden:
                if -channel.during < channel.lasting_band:
                    channel.accept_level()
                    return
                channel.forget_level()  # it had followed the loss part of the way
                episode.loss = channel.loss
            self._open(name, watch, episode, moment, ledger)
        elif watch.score >= self._release_time(watch, moment):
            self._close(name, watch, ledger)
        elif vote > 0:
            self._review(name, watch, moment, ledger)

    def _release_time(self, watch: Watch, moment: Moment) -> float:
        """The longer a fault has stood, the more it takes to believe that it has gone."""
        least = max(2 * moment.patience, 60.0 if watch.kind in FAULT_KINDS else NOTICE_RELEASE_S)
        return max(least, min(watch.held_s / 4, LONGEST_RELEASE_S))

    def _open(self, name: str, watch: Watch, episode: Episode, moment: Moment, ledger: Ledger) -> None:
        self.episodes[name] = episode
        kind = self.causes.name(episode, moment)
        ledger.open(watch, kind, about_loss(kind, episode.loss))

    def _review(self, name: str, watch: Watch, moment: Moment, ledger: Ledger) -> None:
        assert watch.kind is not None
        episode = self.episodes[name]
        kind = self.causes.rename(watch.kind, episode, moment)
        if kind != watch.kind:
            ledger.rename(watch, kind, about_loss(kind, episode.loss or episode.depth))

    def _close(self, name: str, watch: Watch, ledger: Ledger) -> None:
        if watch.kind is not None and name in self.episodes:
            self.causes.see_end(watch.kind, self.episodes.pop(name))
        ledger.close(watch)

    def _drop_doubts(self, *names: str) -> None:
        watches = self.watches()
        for name in names:
            watches[name].drop_doubt()
