"""Events with one cause: a stopped inverter's strings, or a fault that comes and goes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from pvedge.causes import CAUSES, RANK, Gravity
from pvedge.language import translatable
from pvedge.readings import Event

_STOPS = translatable("The inverter has stopped {times} times while its strings had voltage.")
_TRIPS = translatable("Look in its app or log for trips, such as for the grid's voltage.")
_SHARED = translatable("{count} strings were struck at once, so the cause is likely one they share.")
_RECURS = translatable("It has come and gone {times} times.")


def worst(events: Iterable[Event]) -> Event:
    """By its cause, and then the earliest."""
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
        """The event that it is named after: the worst that is open, or else the worst of all."""
        return worst(self.open_events or self.events)

    @cached_property
    def causes(self) -> dict[str, list[str]]:
        """The strings under each one's worst cause, the worst first. While it is open, only open ones."""
        of_string: dict[str, str] = {}
        for event in sorted(self.open_events or self.events, key=lambda event: RANK[event.cause]):
            of_string.setdefault(event.string, event.cause)
        causes: dict[str, list[str]] = {}
        for string, cause in of_string.items():
            causes.setdefault(cause, []).append(string)
        return causes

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
        """How often the same kind has struck one of the strings that have its leading cause."""
        counts = Counter(event.string for event in self.events if event.kind == self.kind)
        return max(counts[string] for string in self.causes[self.cause])

    @property
    def message(self) -> str:
        """What was seen of its leading cause, and what to do."""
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
    """In the order raised. Of several states of one event, the last counts."""
    groups: dict[str, list[Event]] = {}
    for event in sorted({event.id: event for event in events}.values(), key=lambda event: event.raised):
        groups.setdefault(event.incident or event.id, []).append(event)
    return [Incident(name, tuple(group)) for name, group in groups.items()]
