"""An incident as a page shows it: one entry for one cause."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pvedge.causes import CAUSES, Gravity
from pvedge.incidents import Incident, incidents
from pvedge.outputs.web import formatting
from pvedge.outputs.web.string_charts import EventView, urgency
from pvedge.readings import Key

STRINGS_NAMED = 3


@dataclass(frozen=True)
class IncidentView:
    incident: Incident
    events: list[EventView]  # the worst first
    names: dict[str, list[str]]  # of its strings, under the title of each one's own cause; the worst first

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
    def is_dangerous(self) -> bool:
        return CAUSES[self.incident.cause].gravity == Gravity.DANGER

    @property
    def has_several(self) -> bool:
        return len(self.incident.strings) > 1

    @property
    def where(self) -> str:
        """The strings that have its leading cause."""
        return _listed(next(iter(self.names.values())))

    @property
    def others(self) -> list[tuple[str, str]]:
        """Each further cause's title, and its strings."""
        return [(title, _listed(names)) for title, names in self.names.items()][1:]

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


def _listed(names: list[str]) -> str:
    names = sorted(names, key=formatting.natural)
    if len(names) > STRINGS_NAMED + 1:
        return f"{', '.join(names[:STRINGS_NAMED])} and {len(names) - STRINGS_NAMED:,} more"
    return ", ".join(names)


def incident_views(views: Iterable[EventView], name_of: Callable[[Key], str]) -> list[IncidentView]:
    """Open faults first, then a danger, and then by cost."""
    by_id, shown = {view.event.id: view for view in views}, []
    for incident in incidents(view.event for view in by_id.values()):
        names: dict[str, list[str]] = {}
        for cause, strings in incident.causes.items():
            names.setdefault(CAUSES[cause].title, []).extend(name_of((incident.site, s)) for s in strings)
        events = [by_id[event.id] for event in sorted(incident.events, key=urgency)]
        shown.append(IncidentView(incident, events, names))
    return sorted(
        shown, key=lambda it: (not it.is_fault, not it.is_open, not it.is_dangerous, -it.incident.lost_wh)
    )
