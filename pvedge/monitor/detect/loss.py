"""Watches one quantity, current or voltage, for a loss."""

from dataclasses import dataclass, field

from pvedge.monitor.detect.causes import Causes
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.light import BRIGHT_SUN, TICK_S
from pvedge.monitor.detect.noise_band import Band
from pvedge.monitor.detect.open_events import Ledger
from pvedge.monitor.detect.residuals import Moment

# A loss that crept in, and is only just past the band, may be the model's own error in odd weather.
MARGINAL = 1.4
MARGINAL_WAIT_S = 2 * 3600.0


@dataclass(slots=True)
class Loss:
    band: Band = field(default_factory=Band)
    watch: Watch = field(default_factory=Watch)
    episode: Episode | None = None
    before: float | None = None  # the error just before the present doubt, if it was seen
    at_first: float = 0.0  # the lowest error in its first two readings or ticks
    during: float = 0.0  # the mean error during the doubt, kept once it is an event
    during_variance: float = 0.0
    during_weight: float = 0.0

    @property
    def size(self) -> float:
        return self.band.level - self.during

    @property
    def usual(self) -> float:
        """The error to expect now, an open event included."""
        return self.during if self.watch.kind else self.band.level

    def lowness(self, moment: Moment, error: float) -> float:
        """This reading's vote for a loss."""
        band, line, clarity = self.band, self.band.line, 1.0
        if self.watch.kind is not None:
            # Half-way between the fault and health. A reading too noisy to tell them apart says little.
            line = band.level - min(self.size / 2, band.lasting)
            clarity = min(1.0, (self.size / band.sudden) ** 2)
        return max(-1.0, min(1.0, 4 * (line - error) / band.sudden)) * band.trust(moment) * clarity

    def judge(
        self,
        kind: str,
        moment: Moment,
        error: float,
        vote: float,
        lost_wh: float,
        causes: Causes,
        ledger: Ledger,
    ) -> None:
        watch = self.watch
        was_quiet = watch.quiet
        watch.vote(vote, moment.time, moment.seconds, lost_wh)
        if watch.quiet:
            self.episode = None
            return
        if was_quiet or self.episode is None:
            self.episode = Episode.begin(kind, moment)
            self.before, self.at_first, self.during_weight = self.band.just_before(), error, 0.0
        if vote > 0:
            self.episode.add(moment)
        if watch.kind is None:
            if moment.time - watch.since <= 1.5 * max(moment.step, 2 * TICK_S):
                self.at_first = min(self.at_first, error)
            # The first reading may be an average over the change itself, so it counts for little.
            self._measure(error, max(self.band.trust(moment), 1e-3) * (0.1 if was_quiet else 1.0))
            self._consider(self.episode, moment, causes, ledger)
        else:
            ledger.add_loss(watch, lost_wh)
            causes.follow(watch, self.episode, moment, vote > 0, ledger)

    def _measure(self, error: float, weight: float) -> None:
        self.during_weight += weight
        weight, change = weight / self.during_weight, error - self.during
        if weight < 0.5:  # once the level is known, a cloud's edge must not move it far
            change = max(-self.band.sudden, min(self.band.sudden, change))
        self.during += weight * change
        self.during_variance = (1 - weight) * (self.during_variance + weight * change * change)

    def _step(self) -> float:
        """The size of the step that the doubt began with, or 0 if it crept in."""
        if self.before is None:
            return 0.0
        fall = self.before - self.during
        is_step = fall > 0.75 * max(self.size, self.band.sudden) and self.before - self.at_first > 0.7 * fall
        return fall if is_step else 0.0

    def _consider(self, episode: Episode, moment: Moment, causes: Causes, ledger: Ledger) -> None:
        # An electrical fault is a step to a steady level. Shadows and snow creep in, and keep changing.
        step = self._step()
        episode.sudden = self.during_variance < (0.2 * step) ** 2 and moment.sun >= BRIGHT_SUN
        if self.watch.score < causes.patience(episode, moment):
            return
        is_marginal = not step and self.band.lasting <= -self.during < MARGINAL * self.band.lasting
        if is_marginal and self.watch.score < MARGINAL_WAIT_S:
            return
        if not episode.sudden:
            if -self.during < self.band.lasting:
                # A slow drift that stayed within the model's usual error.
                self.band.level, self.watch.score = self.during, 0.0
                return
            self.band.forget_level()  # it had followed the loss part of the way
        episode.loss = self.size
        causes.open(self.watch, episode, moment, ledger)
