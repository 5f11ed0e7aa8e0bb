"""Events with one cause form an incident: a stopped inverter's strings, or a fault that comes and goes."""

from collections.abc import Iterable
from dataclasses import dataclass

from pvedge.monitor import thresholds
from pvedge.monitor.detect.symptoms import outage, reverse_current
from pvedge.readings import Event

LOSSES = ("outage", "voltage_loss", "current_loss", "power_loss")


def incident_of(event: Event, others: Iterable[Event]) -> str:
    """`others` are the open events and the latest ended ones: first the string's own, and then the site's."""
    related = (other for other in others if other.incident and _are_related(event, other))
    return next((other.incident for other in related), event.id)


def _are_related(event: Event, other: Event) -> bool:
    is_own = other.string == event.string
    if event.kind == other.kind and other.end is not None:
        return event.start - other.end < (thresholds.RECURRENCE_S if is_own else thresholds.SPREADING_S)
    if event.kind != other.kind and not (event.kind in LOSSES and other.kind in LOSSES):
        return False
    if event.message in (outage.STOPPED, outage.ALL_DEAD) and other.kind == "outage":
        # Roofs that face apart show it hours apart. One dead string of long standing is another matter.
        return other.message != outage.ONE_DEAD or event.start - other.start < thresholds.DAY_S
    # Neither was certain before the other began.
    return max(event.start - other.raised, other.start - event.raised) <= thresholds.SAME_ONSET_S


@dataclass(frozen=True)
class Incident:
    id: str
    events: tuple[Event, ...]  # in the order raised

    @property
    def site(self) -> str:
        return self.events[0].site

    @property
    def kind(self) -> str:
        return self.events[0].kind

    @property
    def severity(self) -> str:
        return self.events[0].severity

    @property
    def strings(self) -> list[str]:
        return sorted({event.string for event in self.events})

    @property
    def start(self) -> float:
        return min(event.start for event in self.events)

    @property
    def end(self) -> float | None:
        ends = [event.end for event in self.events if event.end is not None]
        return max(ends) if len(ends) == len(self.events) else None

    @property
    def lost_wh(self) -> float:
        return sum(event.lost_wh for event in self.events)

    @property
    def times(self) -> int:
        """How often it has struck the same string."""
        return max(sum(event.string == string for event in self.events) for string in self.strings)

    @property
    def message(self) -> str:
        """The likeliest cause, and what to check."""
        messages = [event.message for event in self.events]
        telling = (reverse_current.MESSAGE, outage.STOPPED, outage.ALL_DEAD)
        message = next((message for message in telling if message in messages), messages[-1])
        count, times = len(self.strings), self.times
        if times > 1 and message == outage.STOPPED:
            return (
                f"The inverter has stopped {times} times while its strings had voltage. "
                "Check its log for trips, and the grid's voltage."
            )
        if count > 1 and message not in telling:
            message = f"{count} strings were struck at once, so look first at what they share. {message}"
        return f"{message} It has come and gone {times} times." if times > 1 else message


def incidents(events: Iterable[Event]) -> list[Incident]:
    """In the order raised. Of several states of one event, the last counts."""
    groups: dict[str, list[Event]] = {}
    for event in sorted({event.id: event for event in events}.values(), key=lambda event: event.raised):
        groups.setdefault(event.incident, []).append(event)
    return [Incident(name, tuple(group)) for name, group in groups.items()]
