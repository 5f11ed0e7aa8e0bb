"""One incident, with its evidence and the owner's answers; and the list of all."""

import math
from collections.abc import Mapping

from markupsafe import Markup
from werkzeug.exceptions import NotFound

from pvedge.incidents.answers import LONGEST_NOTE, why_not_false
from pvedge.language import tr, translatable
from pvedge.outputs import formatting
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.web.pages.visit import Visit, paged
from pvedge.outputs.web.views.evidence import Evidence, healthy_sibling
from pvedge.outputs.web.views.incident_view import ANSWER_TITLES, IncidentView
from pvedge.outputs.web.views.string_charts import EventView
from pvedge.times import DAY_S

STRINGS_DRAWN = 4  # on one page
INCIDENTS_PER_PAGE = 50
MOST_EVENTS = 100
# For each kind of fault: why weather or normal operation does not explain it.
REASONS = {
    "outage": translatable(
        "A working string makes power whenever it is light, also under cloud. This one did not, for longer "
        "than a passing cloud or an inverter's restart explains."
    ),
    "voltage_loss": translatable(
        "A string's voltage depends on the number of its working modules and on their temperature, and "
        "hardly on the light. So weather does not explain a lasting fall."
    ),
    "current_loss": translatable(
        "A string's current follows the light. This one stayed lower against its reference than it had been "
        "in health, and neither a limit, a known shadow nor snow explained that."
    ),
    "power_loss": translatable(
        "A string's power follows the light. This one stayed lower against its reference than it had been "
        "in health, and neither a limit, a known shadow nor snow explained that."
    ),
    "sensor": translatable(
        "No working plant gives such readings, so the fault is in the measurement. While it lasts, a real "
        "loss cannot be seen."
    ),
}
REVERSE_CURRENT = translatable(
    "A healthy string gives current, and never takes it in daylight. Current that flows back into a string "
    "heats its modules and connections."
)


def incident_page(visit: Visit, asked: Mapping[str, str], token: str, error: str = "") -> str:
    """After a refused answer, `asked` holds the form's fields too."""
    fleet, site = visit.fleet, visit.the_site
    events = [it for it in visit.records.events_of(asked.get("id", "")) if it.site == site.name]
    if not (found := fleet.incidents(events)):
        raise NotFound(tr("No such incident"))
    view = found[0]
    incident, zone = view.incident, fleet.presentation.zone
    drawn, current, pages = paged(view.worst_of_each_string, asked, STRINGS_DRAWN)
    reason = REVERSE_CURRENT if view.is_dangerous else REASONS.get(incident.kind)
    return visit.page(
        f"{view.worst.title}, {fleet.presentation.name(site.name)}, {formatting.date(view.start)}",
        "incident.html",
        view=view,
        reason=tr(reason) if reason else "",
        evidence=[(it, _evidence(visit, view, it)) for it in drawn],
        page=current,
        pages=pages,
        events=sorted(view.events[:MOST_EVENTS], key=lambda it: it.start),
        answers=fleet.presentation.answers.of(incident.id),
        answer_titles=ANSWER_TITLES,
        repair=fleet.repair(view),
        can_be_false=why_not_false(incident) is None,
        moment=lambda time: formatting.moment(formatting.local_time(time, incident.lead.utc_offset, zone)),
        zones=formatting.zones([round(view.worst.start - view.worst.event.start)]),
        day=CalendarPeriod.around(view.start // DAY_S, "day"),
        token=token,
        error=error,
        asked=asked,
        longest_note=LONGEST_NOTE,
    )


def _evidence(visit: Visit, incident: IncidentView, view: EventView) -> Markup:
    keys = sorted((it.key for it in visit.the_site.strings), key=lambda key: formatting.natural(key[1]))
    sibling = healthy_sibling(visit.records, view, keys)
    evidence = Evidence(visit.records, view, visit.fleet.presentation, sibling)
    return evidence.charts() + evidence.table(incident.events)


def all_incidents(visit: Visit, start: float = -math.inf, end: float = math.inf) -> list[IncidentView]:
    """The incidents of the visit's site, or else of all sites. Open ones come first, and then the latest."""
    events = visit.records.events_of_incidents(visit.site.name if visit.site else None, start, end)
    views = visit.fleet.incidents(events, with_sites=not visit.site)
    return sorted(views, key=lambda view: (not view.is_open, -view.start))


def incidents_page(visit: Visit, asked: Mapping[str, str]) -> str:
    with_notices = bool(asked.get("notices"))
    incidents = [view for view in all_incidents(visit) if view.is_fault or with_notices]
    listed, current, pages = paged(incidents, asked, INCIDENTS_PER_PAGE)
    context = {"incidents": listed, "with_notices": with_notices, "page": current, "pages": pages}
    return visit.page(tr("Incidents"), "incidents.html", False, **context)
