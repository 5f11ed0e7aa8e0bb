"""An incident as the pages and the report show it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from urllib.parse import urlencode

from pvedge.causes import Gravity
from pvedge.incidents import Incident, incidents
from pvedge.incidents.answers import Answer
from pvedge.incidents.incident import gravity
from pvedge.language import retell, tr, translatable
from pvedge.outputs import formatting
from pvedge.outputs.presentation import Presentation
from pvedge.outputs.web.views.string_charts import EventView, urgency
from pvedge.readings import Key

STRINGS_NAMED = 3
ANSWER_TITLES = {
    "known": translatable("Known"),
    "false": translatable("False alarm"),
    "repaired": translatable("Repaired"),
}


@dataclass(frozen=True)
class IncidentView:
    incident: Incident
    events: list[EventView]  # the worst first
    names: dict[str, list[str]]  # `Incident.by_title`, with display names
    presentation: Presentation

    @property
    def worst(self) -> EventView:
        return self.events[0]

    @property
    def worst_of_each_string(self) -> list[EventView]:
        """Those with the incident's lead cause come first."""
        worst: dict[Key, EventView] = {}
        for view in sorted(self.events, key=lambda view: view.event.cause != self.incident.cause):
            worst.setdefault(view.key, view)
        return list(worst.values())

    @property
    def link(self) -> str:
        return "incident?" + urlencode({"id": self.incident.id})

    @property
    def is_fault(self) -> bool:
        return self.worst.is_fault

    @property
    def is_open(self) -> bool:
        return self.worst.event.end is None

    @property
    def start(self) -> float:
        return min(view.start for view in self.events)

    @property
    def until(self) -> float:
        return max(view.until for view in self.events)

    @property
    def is_dangerous(self) -> bool:
        return gravity(self.incident.lead) == Gravity.DANGER

    @property
    def has_several(self) -> bool:
        return len(self.incident.strings) > 1

    @property
    def where(self) -> str:
        """The strings that have its lead cause."""
        return _listed(next(iter(self.names.values())))

    @property
    def others(self) -> list[tuple[str, str]]:
        """Each further cause's title, and its strings."""
        return [(title, _listed(names)) for title, names in self.names.items()][1:]

    @property
    def message(self) -> str:
        return retell(self.incident.message)

    @property
    def when(self) -> str:
        times, start = self.incident.times, formatting.moment(self.start)
        if times == 1:
            return formatting.period(self.start, self.until, self.is_open)
        if self.is_open:
            return tr("{times} times since {start}", times=times, start=start)
        length = formatting.duration(self.until - self.start)
        return tr("{start}, {times} times over {length}", start=start, times=times, length=length)

    @property
    def answer(self) -> Answer | None:
        return self.presentation.answers.standing(self.incident.id)

    @property
    def answer_title(self) -> str:
        return tr(ANSWER_TITLES[self.answer.answer]) if self.answer else ""

    @property
    def is_false(self) -> bool:
        return self.presentation.answers.is_false(self.incident.id)

    @property
    def cost(self) -> str:
        return self.cost_of(self.incident.lost_wh)

    def cost_of(self, lost_wh: float) -> str:
        """Empty if it is unknown. A `limited` notice sees only part of its loss, so none is shown."""
        if lost_wh < 0.5 or self.is_false or self.incident.kind == "limited":
            return ""
        return tr("{cost} lost", cost=self.presentation.cost({self.incident.site: lost_wh}))


def _listed(names: list[str]) -> str:
    """A single further name is given, rather than "and 1 more"."""
    return formatting.listed(names, STRINGS_NAMED + (len(names) == STRINGS_NAMED + 1))


def incident_views(
    views: Iterable[EventView], presentation: Presentation, name_of: Callable[[Key], str] | None = None
) -> list[IncidentView]:
    """Open faults first, then a danger, and then by cost."""
    by_id, result = {view.event.id: view for view in views}, []
    name_of = name_of or (lambda key: presentation.name(*key))
    for incident in incidents(view.event for view in by_id.values()):
        titled = incident.by_title().items()
        names = {title: [name_of((incident.site, it)) for it in strings] for title, strings in titled}
        events = [by_id[event.id] for event in sorted(incident.events, key=urgency)]
        result.append(IncidentView(incident, events, names, presentation))
    return sorted(
        result, key=lambda it: (not it.is_fault, not it.is_open, not it.is_dangerous, -it.incident.lost_wh)
    )
