"""Decides which incident each new event belongs to."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

from pvedge.causes import REVIEWED, Gravity
from pvedge.incidents.incident import gravity
from pvedge.monitor.thresholds import LIKE_A_TENTH
from pvedge.readings import Event, Key
from pvedge.times import DAY_S

RECURRENCE_S = 2 * DAY_S  # a fault that returns within this time joins its earlier incident
SPREADING_S = 3 * 3600  # the same, if it returns on another string of the site
SAME_ONSET_S = 900  # three readings of a usual logger
REMEMBERED_S = RECURRENCE_S + 5 * DAY_S  # an event can be raised days after its onset


class Incidents:
    """The events of the incidents that are open or may open again."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        """`events` already have their incident ids, and come in the order raised."""
        self._events: defaultdict[str, dict[str, dict[str, Event]]] = defaultdict(dict)  # site, incident, id
        # By site, string and (kind, is open): the open event of each kind, and the last one that ended.
        self._latest: defaultdict[str, dict[str, dict[tuple[str, bool], Event]]] = defaultdict(dict)
        for event in events:
            self.add(event)

    def add(self, event: Event) -> Event:
        """Returns the event with its incident id set."""
        site = self._latest[event.site]
        own = site.setdefault(event.string, {})
        before = own.get((event.kind, True))
        if before and before.id == event.id:
            event = replace(event, incident=before.incident)
            del own[event.kind, True]
        elif not event.incident:
            self._expire(event.site, event.raised)
            others = chain(own.values(), *(latest.values() for latest in site.values()))
            related = (other.incident for other in others if _are_related(event, other))
            event = replace(event, incident=next(related, event.id))
        own[event.kind, event.end is None] = event
        if event.severity == "fault":
            self._events[event.site].setdefault(event.incident, {})[event.id] = event
        return event

    def open_event(self, key: Key, kind: str) -> Event | None:
        return self._latest[key[0]].get(key[1], {}).get((kind, True))

    def faults(self, site: str, incident: str) -> list[Event]:
        """The latest state of each of the incident's fault events. Notices are not kept."""
        return list(self._events[site].get(incident, {}).values())

    def with_ended(self, open_events: list[Event]) -> list[Event]:
        """The ended fault events of the same incidents, followed by `open_events`."""
        names = dict.fromkeys((event.site, event.incident) for event in open_events)
        return [it for name in names for it in self.faults(*name) if it.end is not None] + open_events

    def close(self, site: str, incident: str) -> None:
        """Keep further events from joining the incident."""
        self._events[site].pop(incident, None)
        for latest in self._latest[site].values():
            for place in [place for place, event in latest.items() if event.incident == incident]:
                del latest[place]

    def forget(self, key: Key) -> None:
        self._latest[key[0]].pop(key[1], None)
        for events in self._events[key[0]].values():
            for name in [name for name, event in events.items() if event.string == key[1]]:
                del events[name]

    def _expire(self, site: str, now: float) -> None:
        self._events[site] = {
            name: events
            for name, events in self._events[site].items()
            if any(it.end is None or now - it.end < REMEMBERED_S for it in reversed(events.values()))
        }


def _are_related(event: Event, other: Event) -> bool:
    """Whether the new `event` belongs to the incident of `other`, which is at the same site."""
    are_losses = min(gravity(event), gravity(other)) >= Gravity.LOSS
    if are_losses and (event.cause in REVIEWED or other.cause in REVIEWED):
        # The review's onset is rough and may lie weeks back, so an overlap in time proves nothing.
        began_together = abs(event.start - other.start) < RECURRENCE_S
        if other.string != event.string:
            return began_together and other.end is None and gravity(event) == gravity(other)
        # A loss this large looks like an outage in dim hours, so later events are part of it.
        if event.size > LIKE_A_TENTH and event.start < other.start:
            return True
        return began_together or other.end is None or event.raised - other.end < RECURRENCE_S
    if event.kind == other.kind and other.end is not None:
        return event.start - other.end < (RECURRENCE_S if other.string == event.string else SPREADING_S)
    if event.kind != other.kind and not are_losses:
        return False
    if event.cause == "group_down" and other.kind == "outage":
        return event.start - other.start < DAY_S
    if gravity(event) == Gravity.SITE_DEAD and other.kind == "outage":
        # East and west roofs show one outage hours apart. A string that has been open for a day is separate.
        return other.cause != "string_open" or event.start - other.start < DAY_S
    # Their intervals from onset to alarm overlap.
    return max(event.start - other.raised, other.start - event.raised) <= SAME_ONSET_S
