"""The daemon's sites and strings at one moment, as its pages and JSON routes see them."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from pvedge.incidents.answers import Repair, repair
from pvedge.outputs import formatting
from pvedge.outputs.metrics import Snapshot
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.pages.live_string import STATES, LiveString
from pvedge.outputs.web.views.incident_view import IncidentView, incident_views
from pvedge.outputs.web.views.string_charts import EventView
from pvedge.readings import Event
from pvedge.times import DAY_S

PAUSE_S = 0.002  # a sleep between pieces of work, so that the daemon's loop gets the GIL


@dataclass(frozen=True)
class Viewer:
    site: str | None = None  # for a customer's link: the one site that it shows
    can_change: bool = False


@dataclass(frozen=True)
class Site:
    name: str
    strings: list[LiveString]  # the worst first

    @property
    def state(self) -> str:
        return self.strings[0].state

    @cached_property
    def today(self) -> int:
        return int(max(string.now + string.offset for string in self.strings) // DAY_S)

    @property
    def open_events(self) -> list[Event]:
        return [event for string in self.strings for event in string.status.open_events]


class Fleet:
    def __init__(self, snapshot: Snapshot, health_problem: str | None, presentation: Presentation) -> None:
        self.snapshot, self.health_problem, self.presentation = snapshot, health_problem, presentation
        sizes, ranked = Counter(status.site for status, _ in snapshot.strings), []
        for count, (status, silent_s) in enumerate(snapshot.strings, 1):
            name = presentation.name(status.site, status.string)
            string = LiveString(status, silent_s, name, presentation.zone, sizes[status.site] == 1)
            ranked.append((_worst_first(string), count, string))
            if count % 100 == 0:
                time.sleep(PAUSE_S)
        self.strings = {string.key: string for *_, string in sorted(ranked)}
        self.sites = {name: Site(name, []) for name, _ in self.strings}
        for (site, _), string in self.strings.items():
            self.sites[site].strings.append(string)

    def views(self, events: Iterable[Event]) -> list[EventView]:
        """An event that is open is replaced by its live state. Those of forgotten strings are left out."""
        views = []
        for event in events:
            if string := self.strings.get((event.site, event.string)):
                event = next((it for it in string.status.open_events if it.id == event.id), event)
                views.append(EventView.of(event, string.now, self.presentation.zone))
        return views

    def incidents(self, events: Iterable[Event], with_sites: bool = False) -> list[IncidentView]:
        name_of = self.presentation.full_name if with_sites else None
        return incident_views(self.views(events), self.presentation, name_of)

    def repair(self, view: IncidentView) -> Repair | None:
        """None unless the incident was answered with `repaired`."""
        if view.answer is None or view.answer.answer != "repaired":
            return None
        site_time = max(string.status.last_time or 0.0 for string in self.sites[view.incident.site].strings)
        return repair(view.incident, view.answer, site_time)


def _worst_first(string: LiveString) -> tuple[int, float, str]:
    lost_wh = sum(event.lost_wh for event in string.status.open_events)
    return list(STATES).index(string.state), -lost_wh, formatting.natural(f"{string.key[0]}/{string.name}")
