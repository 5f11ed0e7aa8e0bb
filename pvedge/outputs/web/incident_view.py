"""An incident as a page shows it: one entry for one cause."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from pvedge.monitor import Incident, incidents
from pvedge.outputs.web import formatting
from pvedge.outputs.web.string_charts import EventView, urgency
from pvedge.readings import Key

STRINGS_NAMED = 3


@dataclass(frozen=True)
class IncidentView:
    incident: Incident
    events: list[EventView]  # the worst first
    names: list[str]  # of its strings

    @property
    def worst(self) -> EventView:
        return self.events[0]

    @property
    def is_fault(self) -> bool:
        return self.worst.is_fault

    @property
    def is_open(self) -> bool:
        return self.worst.event.end is None

    @property
    def until(self) -> float:
        return max(view.until for view in self.events)

    @property
    def where(self) -> str:
        if len(self.names) > STRINGS_NAMED + 1:
            return f"{', '.join(self.names[:STRINGS_NAMED])} and {len(self.names) - STRINGS_NAMED:,} more"
        return ", ".join(self.names)

    @property
    def when(self) -> str:
        start, times = min(view.start for view in self.events), self.incident.times
        if times == 1:
            return formatting.period(start, self.until, self.is_open)
        if self.is_open:
            return f"{times} times since {formatting.moment(start)}"
        return f"{formatting.moment(start)}, {times} times in {formatting.duration(self.until - start)}"

    @property
    def cost(self) -> str:
        return formatting.cost(self.incident.lost_wh, self.worst.event.kind)


def incident_views(views: Iterable[EventView], name_of: Callable[[Key], str]) -> list[IncidentView]:
    """Open faults first, and then by cost."""
    by_id = {view.event.id: view for view in views}
    events = (v.event if v.event.incident else replace(v.event, incident=v.event.id) for v in by_id.values())
    shown = [
        IncidentView(
            incident,
            [by_id[event.id] for event in sorted(incident.events, key=urgency)],
            sorted((name_of((incident.site, s)) for s in incident.strings), key=formatting.natural),
        )
        for incident in incidents(events)
    ]
    return sorted(shown, key=lambda view: (not view.is_fault, not view.is_open, -view.incident.lost_wh))
