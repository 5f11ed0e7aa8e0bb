"""An incident: events with one cause, such as those of a stopped inverter or of an intermittent fault."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from pvedge.causes import CAUSES, RANK, Gravity
from pvedge.language import retell, translatable
from pvedge.readings import Event

_STOPS = translatable("The inverter has stopped {times} times while its strings had voltage.")
_TRIPS = translatable("Look in its app or log for trips, such as for the grid's voltage.")
_SHARED = translatable("{count} strings were struck at once, so the cause is likely one they share.")
_RECURS = translatable("It has come and gone {times} times.")


def gravity(event: Event) -> Gravity:
    return CAUSES[event.cause].gravity


def title(event: Event) -> str:
    """In the current language."""
    return retell(CAUSES[event.cause].title)


def advice(event: Event) -> str:
    """The event's finding and this release's advice for its cause, in the current language."""
    return retell(f"{event.finding} {CAUSES[event.cause].advice}")


def worst(events: Iterable[Event]) -> Event:
    """The event with the worst cause. Of equal ones, the earliest."""
    return min(events, key=lambda event: (RANK[event.cause], event.raised, event.string))


@dataclass(frozen=True)
class Incident:
    id: str
    events: tuple[Event, ...]  # in the order raised

    @cached_property
    def open_events(self) -> list[Event]:
        return [event for event in self.events if event.end is None]

    @cached_property
    def lead(self) -> Event:
        """The event that names the incident: the worst open one, or else the worst of all."""
        return worst(self.open_events or self.events)

    @cached_property
    def causes(self) -> dict[str, list[str]]:
        """Strings grouped by their worst cause, worst first. While events are open, only those count."""
        of_string: dict[str, str] = {}
        for event in sorted(self.open_events or self.events, key=lambda event: RANK[event.cause]):
            of_string.setdefault(event.string, event.cause)
        causes: dict[str, list[str]] = {}
        for string, cause in of_string.items():
            causes.setdefault(cause, []).append(string)
        return causes

    def by_title(self) -> dict[str, list[str]]:
        """Like `causes`, but grouped by translated title, which several causes may share."""
        titled: dict[str, list[str]] = {}
        for cause, strings in self.causes.items():
            titled.setdefault(retell(CAUSES[cause].title), []).extend(strings)
        return titled

    @property
    def site(self) -> str:
        return self.lead.site

    @property
    def cause(self) -> str:
        return self.lead.cause

    @property
    def kind(self) -> str:
        return self.lead.kind

    @property
    def severity(self) -> str:
        return self.lead.severity

    @property
    def strings(self) -> list[str]:
        return sorted({event.string for event in self.events})

    @property
    def start(self) -> float:
        return min(event.start for event in self.events)

    @property
    def end(self) -> float | None:
        return None if self.open_events else max(event.end or 0.0 for event in self.events)

    @property
    def is_recovered(self) -> bool:
        """Whether each string was seen to recover from its last event of each kind."""
        latest = {(event.string, event.kind): event for event in self.events}
        return all(event.is_recovered for event in latest.values())

    @property
    def lost_wh(self) -> float:
        return sum(event.lost_wh for event in self.events)

    @property
    def times(self) -> int:
        """How often the fault has occurred: the most events of its kind on a string with the lead cause."""
        counts = Counter(event.string for event in self.events if event.kind == self.kind)
        return max(counts[string] for string in self.causes[self.cause])

    @property
    def message(self) -> str:
        """The lead event's finding and advice, in English."""
        cause, count, times = CAUSES[self.cause], len(self.causes[self.cause]), self.times
        if times > 1 and self.cause == "inverter_stopped":
            return f"{_STOPS.format(times=times)} {_TRIPS}"
        sentences = [self.lead.finding, cause.advice]
        if count > 1 and cause.gravity < Gravity.SITE_DEAD and self.cause != "group_down":
            sentences.insert(0, _SHARED.format(count=count))
        if times > 1:
            sentences.append(_RECURS.format(times=times))
        return " ".join(sentences)


def incidents(events: Iterable[Event]) -> list[Incident]:
    """Groups events by incident, in the order raised. If an event is given twice, the last one counts."""
    groups: dict[str, list[Event]] = {}
    for event in sorted({event.id: event for event in events}.values(), key=lambda event: event.raised):
        groups.setdefault(event.incident or event.id, []).append(event)
    return [Incident(name, tuple(group)) for name, group in groups.items()]
