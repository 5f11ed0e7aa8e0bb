"""Follows one symptom of one string: weighs the evidence, and raises, renames and ends its event."""

from dataclasses import dataclass, field
from typing import Annotated

from pvedge.causes import CAUSES
from pvedge.monitor import thresholds
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.explanations import Explanation, Surroundings
from pvedge.monitor.detect.observation import Finding, Observation
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.detect.step import StepFinder
from pvedge.monitor.detect.table import FAULT, KINDS, Symptom
from pvedge.monitor.renamed import formerly
from pvedge.readings import FAULT_KINDS

Name = tuple[str, str]  # an event's cause, and a sentence on what was seen


@dataclass(slots=True)
class Tracker:
    cusum: Cusum = field(default_factory=Cusum)
    episode: Episode | None = None  # while there is evidence, or an event
    steps: StepFinder | None = None
    # Onset and length of each
    brief_dips: Annotated[list[tuple[float, float]], formerly("hiccups", "brief_dips")] = field(
        default_factory=list
    )

    def healthy(self, time: float) -> float:
        """The ratio that a healthy string would have now."""
        return self.steps.usual(time) if self.steps else 1.0

    def update(
        self, symptom: Symptom, now: Observation, finding: Finding, around: Surroundings, events: OpenEvents
    ) -> bool:
        """Returns True, in place of raising an event, if the model is more likely wrong than the string."""
        trust = 1.0
        if symptom.smallest_step:
            self.steps = self.steps or StepFinder()
            trust = self.steps.trust(now, symptom.smallest_step)
        if self.cusum.kind is None:
            episode = self._gather(symptom, now, finding, trust)
            name = episode and self._first_name(symptom, episode, now, around, events)
        else:
            episode = self._follow(symptom, now, finding, trust, around, events)
            name = episode and self._next_name(symptom, episode, now, around)
        if not (episode and name):
            return False
        if self._blames_model(name[0], episode, now):
            return True
        if self.cusum.kind:
            events.rename(self.cusum, *name, episode.size)
        else:
            events.open(self.cusum, *name, episode.size)
            if self.steps and not episode.is_sudden:
                self.steps.level = 1.0  # the level had adapted to the loss
        return False

    def _gather(self, symptom: Symptom, now: Observation, finding: Finding, trust: float) -> Episode | None:
        """Add to the evidence. Returns the episode once there is enough for an event."""
        cusum, shortfall = self.cusum, finding.line - finding.ratio
        if self.steps and now.expectation.knows_sky:
            shortfall = _shortfall(symptom, finding)
            is_found = self.episode and self.episode.is_sudden
            if not is_found and (step := self.steps.update(now, finding, symptom.smallest_step, trust)):
                self.episode, cusum.since, cusum.pending_wh = step, step.onset, step.lost_wh
                cusum.score = max(cusum.score, 1e-9)
                return step
        if shortfall <= 0.0 and not cusum.score:
            self.episode = None
            return None
        is_new = not cusum.score
        # A loss counts by the energy at stake. Health counts in dim light too, as a fault would show there.
        light = (
            1.0 if finding.is_abrupt else now.light if shortfall > 0 else max(now.light, thresholds.SUNLIT)
        )
        vote = min(shortfall, symptom.deepest) * finding.weight * light
        cusum.vote(vote, now.time, now.seconds, now.lost_wh(*finding.loss))
        if not cusum.score:
            self.episode = None
            return None
        if is_new or self.episode is None or (finding.is_abrupt and not self.episode.is_sudden):
            self.episode = Episode(now.time, finding.is_abrupt)
        if shortfall > 0 and finding.weight:
            self.episode.add(now, finding, trust * now.light)
            episode = self.episode
            share = thresholds.STEADY_EVIDENCE if self.steps and episode.keeps_its_share else 1.0
            if episode.is_sudden or cusum.score >= share * symptom.evidence:
                return episode
        return None

    def _first_name(
        self, symptom: Symptom, episode: Episode, now: Observation, around: Surroundings, events: OpenEvents
    ) -> Name | None:
        """None while no event is to be raised."""
        # Wait out dips as long as this string's usual ones, such as a tracker's hourly sweep.
        habit = [
            length for onset, length in self.brief_dips if now.time - onset < thresholds.BRIEF_DIP_MEMORY_S
        ]
        if episode.seconds < max(symptom.wait(now), 1.5 * max(habit) if len(habit) > 1 else 0.0):
            return None
        episode.size = episode.fall
        name = _name(symptom, symptom.explanations, episode, now, around)
        if name and name[0] in ("limited", "shading") and not episode.is_held and events.has_loss:
            return None  # an open fault upsets the ratios, and already covers this
        return name

    def _blames_model(self, cause: str, episode: Episode, now: Observation) -> bool:
        is_gradual_fault = CAUSES[cause].kind in FAULT_KINDS and self.steps and not episode.is_sudden
        is_new = now.expectation.is_provisional or (now.expectation.is_young and not episode.is_steady)
        return bool(is_gradual_fault and is_new)

    def _follow(
        self,
        symptom: Symptom,
        now: Observation,
        finding: Finding,
        trust: float,
        around: Surroundings,
        events: OpenEvents,
    ) -> Episode | None:
        """Book the open event's loss, or end it. Returns the episode if the reading shows the symptom."""
        cusum, episode = self.cusum, self.episode
        assert episode is not None and cusum.kind is not None
        vote, lost_wh = (1.0 if finding.ratio < finding.line else -1.0), now.lost_wh(*finding.loss)
        if self.steps:
            # Recovery is passing half-way back to health. It counts less if the band is wider than the loss.
            width = 1 - finding.line
            line = self.healthy(now.time) - min(episode.size / 2, width)
            clarity = min(1.0, episode.size / width) ** 2
            vote = max(-1.0, min(1.0, 4 * (line - finding.ratio) / min(episode.size, width)))
            vote *= clarity * trust * min(1.0, now.light / thresholds.SUNLIT)
        vote *= min(finding.weight, 1.0)
        cusum.vote(vote, now.time, now.seconds, lost_wh)
        events.add_loss(cusum, lost_wh)
        # A longer loss needs a longer recovery before its event ends.
        stood_s = min(episode.seconds / 4, thresholds.LONGEST_RELEASE_S) if self.steps else 0.0
        if cusum.score >= max(KINDS.get(cusum.kind, FAULT).release_s, symptom.wait(now), stood_s):
            self.close(around, events, now.step)
        elif vote > 0:
            episode.add(now, finding, trust * now.light)
            return episode
        return None

    def _next_name(
        self, symptom: Symptom, episode: Episode, now: Observation, around: Surroundings
    ) -> Name | None:
        """None while the open event's explanation holds."""
        for place, explanation in enumerate(symptom.explanations):
            if explanation.kind == self.cusum.kind and explanation.has_run_out(episode, now, around):
                episode.size = max(episode.fall, 0.01)
                return _name(symptom, symptom.explanations[place + 1 :], episode, now, around)
        return None

    def close(self, around: Surroundings, events: OpenEvents, step: float = 0.0) -> None:
        episode, kind = self.episode, self.cusum.kind
        if episode is not None and episode.seconds:
            shortest, longest = thresholds.BRIEF_DIP_S
            is_brief = episode.seconds < min(max(12 * step, shortest), longest)
            # An inverter that keeps leaving the grid is worth knowing of, however briefly it does.
            is_trip = kind == "outage" and episode.looks_electrical
            if kind in FAULT_KINDS and is_brief and not is_trip:
                self.brief_dips = [*self.brief_dips, (episode.onset, episode.seconds)][-3:]
            if kind == "shading" or (kind in FAULT_KINDS and self.steps):
                around.shadows.remember(episode)
        events.close(self.cusum)
        self.episode = None


def _shortfall(symptom: Symptom, finding: Finding) -> float:
    """Positive beyond the band, and negative where the reading speaks against any loss."""
    beyond_band = finding.line - finding.ratio
    return beyond_band if beyond_band > 0.0 else min(1.0 - symptom.usual_error - finding.ratio, 0.0)


def _name(
    symptom: Symptom,
    explanations: tuple[Explanation, ...],
    episode: Episode,
    now: Observation,
    around: Surroundings,
) -> Name | None:
    """By the first explanation that fits. None if it is too early to say."""
    for explanation in explanations:
        fits = explanation.fits(episode, now, around)
        if fits is not False:
            return (explanation.kind, explanation.finding) if fits else None
    return symptom.describe(episode, now)
