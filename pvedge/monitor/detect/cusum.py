"""Gathers evidence for one condition, and against it once it holds.

Each reading votes between -1 (against) and 1 (for); a reading that cannot tell votes 0. Votes count by
the seconds that they stand for, in a sum that stops at zero (Page's cumulative sum). So noise never adds
up, a night changes nothing, and the last time that the sum left zero is an estimate of the change.
"""

from dataclasses import dataclass

FORGETTING = 0.05  # a doubt that nothing confirms dies away


@dataclass(slots=True)
class Watch:
    kind: str | None = None  # of the event that this watch holds open
    score: float = 0.0  # seconds of evidence for a change: that the condition began, or that it ended
    since: float = 0.0  # when that evidence began
    pending_wh: float = 0.0  # energy lost since then

    @property
    def quiet(self) -> bool:
        return self.kind is None and self.score == 0

    def vote(self, vote: float, time: float, seconds: float, lost_wh: float = 0.0) -> None:
        if self.kind is not None:
            vote = -vote
        if self.score == 0:
            if vote <= FORGETTING:
                return
            self.since, self.pending_wh = time, 0.0
        self.score = max(0.0, self.score + (vote - FORGETTING * (vote < FORGETTING)) * seconds)
        self.pending_wh += lost_wh

    def drop_doubt(self) -> None:
        if self.kind is None:
            self.score = 0.0
