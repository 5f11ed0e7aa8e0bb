"""The result of a review, and how it changes the string's events."""

from dataclasses import dataclass, replace

from pvedge.causes import CAUSES
from pvedge.monitor.string import StringMonitor
from pvedge.monitor.string_state import StringState
from pvedge.readings import Event
from pvedge.times import DAY_S

USUAL_SNOW_S = 2 * DAY_S  # most of it has slid off by then


@dataclass(frozen=True)
class Finding:
    cause: str
    sentence: str
    onset: float
    size: float
    lost_wh: float  # since the onset, less what other events have booked
    by_day: dict[float, float]  # the Wh of all events, by the time of each day's noon


@dataclass(frozen=True)
class Verdict:
    next_time: float  # of the string's next review
    finding: Finding | None = None
    recovered: float | None = None  # the time at which the open loss ended
    is_healthy: bool = False  # with high confidence, for the last week
    neighbours: int | None = None  # strings of other sites that it was compared with


def followed_event(state: StringState) -> Event | None:
    return state.events.entries[state.review.kind].now() if state.review.kind else None


def apply(verdict: Verdict, string: StringMonitor) -> list[Event]:
    """Returns the events raised, changed or ended."""
    state = string.state
    events, holder, finding = state.events, state.review, verdict.finding
    if verdict.neighbours is not None:
        state.sight.neighbours = verdict.neighbours
    if verdict.recovered is not None:
        holder.score, holder.since, holder.pending_wh = 1.0, verdict.recovered, 0.0
        events.close(holder)
    elif finding and holder.kind:
        if CAUSES[finding.cause].kind == "outage" != holder.kind and "outage" not in events.entries:
            booked_wh = events.entries[holder.kind].lost_wh
            events.close_now(holder)
            _raise(replace(finding, lost_wh=max(finding.lost_wh - booked_wh, 0.0)), state)
        else:
            events.revise(holder, finding.cause, finding.sentence, finding.size, finding.lost_wh)
    elif finding and not (events.has_fault or state.change.cusum.kind) and events.time >= state.paused_until:
        if not _may_be_snow(finding, state):
            _raise(finding, state)
    elif verdict.is_healthy:
        string.dismiss_drift()
    return events.take_news()


def _may_be_snow(finding: Finding, state: StringState) -> bool:
    time = state.events.time
    is_brief = finding.cause == "no_output" and time - finding.onset < USUAL_SNOW_S
    return is_brief and state.detector.around.snow.is_cold(time)


def _raise(finding: Finding, state: StringState) -> None:
    if CAUSES[finding.cause].kind != "outage":  # the fault takes over from the notice of the same loss
        state.learning.reference.end_notice(state.events)
    state.review.since, state.review.pending_wh = finding.onset, finding.lost_wh
    state.events.open(state.review, finding.cause, finding.sentence, finding.size)
