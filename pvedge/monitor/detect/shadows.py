"""Remembers where in the sky the sun stood when a loss came and went by itself.

Solar time and declination fix the sun's place, and both follow from the clock alone.
"""

from dataclasses import dataclass, field

from pvedge.models.inputs import DAY_S
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.residuals import Moment
from pvedge.monitor.expect.sun import apart, declination, solar_time

KEPT = 16
SHORTEST_S, LONGEST_S = 300.0, 6 * 3600.0
SAME_SEASON = 6.0  # degrees of declination: two weeks in spring, two months around a solstice
EDGE_S = 1800.0  # cloud hides a shadow's true start and end
PUNCTUAL_S = 120.0  # a shadow's edge moves by about this much a day
FORGOTTEN_S = 3.5 * DAY_S  # a sudden loss that has not come back by then was a fault
CHECK_S = 120.0
MOST_DAYS = 3


@dataclass(slots=True)
class Shadow:
    start: float  # solar time, in seconds
    length: float
    declination: float
    kind: str  # the fault that it looks like
    depth: float  # the share of power that it took
    sun: float  # the light that it was seen in
    sudden: bool
    seen: float  # when it was last there, or last missing
    days: int = 1  # on which it was there, less those on which it was missing

    def offset(self, time: float) -> float:
        return apart(solar_time(time), self.start + self.length / 2) + self.length / 2

    def covers(self, time: float, edge: float) -> bool:
        same_season = abs(declination(time) - self.declination) < SAME_SEASON
        return same_season and -edge <= self.offset(time) <= self.length + edge

    def is_same(self, episode: Episode) -> bool:
        """Whether a loss that has ended was this one again."""
        if episode.kind != self.kind or not self.covers(episode.onset, EDGE_S):
            return False
        if not (self.sudden and episode.sudden):
            return self.covers(episode.last_time, 2 * EDGE_S)
        ended_alike = abs(self.offset(episode.last_time) - self.length) < 2 * PUNCTUAL_S
        return self._is_alike(episode) and (ended_alike or abs(self.offset(episode.onset)) < 2 * PUNCTUAL_S)

    def _is_fresh(self, episode: Episode) -> bool:
        return self.days > 1 or episode.onset - self.seen < FORGOTTEN_S

    def _is_alike(self, episode: Episode) -> bool:
        return self._is_fresh(episode) and abs(episode.depth - self.depth) < 0.25 * self.depth

    def matches(self, episode: Episode, step: float, low_sun: bool) -> bool:
        """Two faults can fall at the same hour, so a sudden loss must match to the minute and in size."""
        if not self.covers(episode.onset, EDGE_S + step) or (
            self.days < 2 and episode.onset - self.seen < DAY_S / 2
        ):
            return False
        if self.days > 1 and episode.like_shadow:
            return True
        if episode.kind != self.kind:
            return False
        if not episode.sudden and not self.sudden:
            return True
        if self.days > 1 and low_sun and not self.sudden and self.covers(episode.onset, EDGE_S / 2):
            return True  # a long shadow switches bypass diodes, and that makes steps
        is_punctual = abs(self.offset(episode.onset)) <= PUNCTUAL_S + step
        if self.days > 1 and abs(self.offset(episode.onset)) <= 2 * PUNCTUAL_S + step:
            return episode.depth < 1.5 * self.depth  # its first minutes may be much shallower
        if episode.like_shadow and self.covers(episode.onset, PUNCTUAL_S + step):
            return self._is_fresh(episode) and episode.depth < 1.25 * self.depth  # cloud softens it
        return is_punctual and self._is_alike(episode)


@dataclass(slots=True)
class Shadows:
    known: list[Shadow] = field(default_factory=list)
    checked: float = 0.0

    def explain(self, episode: Episode, moment: Moment) -> bool:
        return any(
            shadow.matches(episode, moment.step, moment.sun_is_low())
            and shadow.covers(moment.time, EDGE_S + moment.step)
            for shadow in self.known
        )

    def cover(self, moment: Moment) -> bool:
        return any(shadow.covers(moment.time, EDGE_S + moment.step) for shadow in self.known)

    def see_health(self, moment: Moment) -> None:
        """A shadow that is missing in as much light as it was seen in was no shadow, or has gone."""
        if abs(moment.time - self.checked) < CHECK_S:
            return
        self.checked = moment.time
        for shadow in self.known:
            is_lit = moment.sun > 0.8 * shadow.sun and abs(moment.time - shadow.seen) > DAY_S / 2
            if is_lit and shadow.covers(moment.time, -shadow.length / 3):
                shadow.days, shadow.seen = shadow.days - 1, moment.time
        self.known = [shadow for shadow in self.known if shadow.days > 0]

    def remember(self, episode: Episode) -> None:
        onset, length = episode.onset, episode.last_time - episode.onset
        if not SHORTEST_S <= length < LONGEST_S or not episode.seconds:
            return
        new = Shadow(
            solar_time(onset),
            length,
            declination(onset),
            episode.kind,
            episode.depth,
            episode.sun,
            episode.sudden,
            onset,
        )
        old = next((old for old in self.known if old.is_same(episode)), None)
        if old is not None:
            # Today's span, widened most of the way to the old one, since cloud may have hidden a part.
            began = old.offset(onset)
            earlier = max(0.0, began) * (0.0 if began <= PUNCTUAL_S else 0.9)
            later = 0.9 * max(0.0, old.length - began - length)
            new.start, new.length = new.start - earlier, length + earlier + later
            new.sun, new.sudden = max(new.sun, old.sun), new.sudden and old.sudden
            new.days = min(MOST_DAYS, old.days + (onset - old.seen > DAY_S / 2))
            self.known.remove(old)
        self.known.append(new)
        if len(self.known) > KEPT:
            self.known.remove(min(self.known[:-1], key=lambda shadow: (shadow.days, shadow.seen)))
