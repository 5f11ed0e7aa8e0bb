"""A day, a month or a year of a site or a string."""

from collections.abc import Mapping

from markupsafe import Markup

from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.periods import LENGTHS, CalendarPeriod, Length
from pvedge.outputs.web.drawing.axes import time_axis
from pvedge.outputs.web.drawing.carpet import carpet
from pvedge.outputs.web.pages.live_string import LiveString
from pvedge.outputs.web.pages.visit import Visit
from pvedge.outputs.web.views.evidence import Stretch
from pvedge.outputs.web.views.incident_view import IncidentView
from pvedge.outputs.web.views.string_charts import EventView, energy_chart, missing, output_chart
from pvedge.storage.records.rows import INTERVAL_S
from pvedge.times import DAY_S

MOST_INTERVALS = 120_000  # in one download: a string's year at five minutes
STRINGS_DRAWN = {"day": 8, "month": 0, "year": 3}  # with more strings, each is drawn only on its own page
INCIDENTS_LISTED = 20


def period_of(visit: Visit, asked: Mapping[str, str]) -> CalendarPeriod:
    """By default, the last month that has records."""
    if text := asked.get("period"):
        return CalendarPeriod.parse(text)
    return CalendarPeriod.around(_recorded_days(visit)[1], "month")


def _recorded_days(visit: Visit) -> tuple[int, int]:
    """The site's first and last day with records."""
    first, last = visit.records.days_of_site(visit.the_site.name)
    return first or visit.the_site.today, last or visit.the_site.today


def incidents_of(visit: Visit, strings: list[LiveString], days: tuple[float, float]) -> list[IncidentView]:
    """The incidents with an event on one of the strings, on one of the days."""
    start, end, keys = days[0] * DAY_S, days[1] * DAY_S, {string.key for string in strings}
    events = visit.records.events_of_incidents(visit.the_site.name, start - DAY_S, end + DAY_S)
    return [
        incident
        for incident in visit.fleet.incidents(events)
        if any(view.key in keys and view.start < end and view.until >= start for view in incident.events)
    ]


def energy_page(visit: Visit, asked: Mapping[str, str]) -> str:
    site, period, name = visit.the_site, period_of(visit, asked), asked.get("string", "")
    strings = sorted(visit.strings(name), key=lambda string: formatting.natural(string.name))
    balances = [visit.balance([string], period.days) for string in strings]
    balance, incidents = Balance.joined(balances), incidents_of(visit, strings, period.days)
    incidents = [it for it in incidents if not it.is_false]
    faults = [view for it in incidents if it.is_fault for view in it.events if name in ("", view.key[1])]
    marks = [view.mark(shaded=False, link="incident?id=") for view in faults[: 10 * INCIDENTS_LISTED]]
    by_month, span = period.length == "year", (period.days[0], period.days[1] - 1)
    parts = balance.monthly() if by_month else balance
    part_length: Length = "month" if by_month else "day"
    draw = _day_chart if period.length == "day" else _carpet
    is_drawn = len(strings) <= STRINGS_DRAWN[period.length]
    first, last = _recorded_days(visit)
    inside = min(max(last, period.days[0]), period.days[1] - 1)
    return visit.page(
        f"{visit.fleet.presentation.name(site.name, name)}, {period.title}",
        "energy.html",
        name=name,
        period=period,
        lengths=[CalendarPeriod.around(inside, length) for length in LENGTHS],
        has_next=period.days[1] <= max(last, site.today),
        has_previous=first < period.days[0],
        can_download=len(strings) * len(balance.days) * DAY_S / INTERVAL_S <= MOST_INTERVALS,
        has_days=len(balance.days) > 0,
        total=balance.total,
        columns=missing(balance),
        missing=missing,
        chart="" if period.length == "day" else energy_chart(parts, marks, span=span, by_month=by_month),
        pictures=[(it, draw(visit, it, period, _events(incidents, it))) for it in strings if is_drawn],
        parts=[(CalendarPeriod.around(float(it.days), part_length), it) for it in parts.each()],
        strings=[(string, it.total) for string, it in zip(strings, balances, strict=True)],
        incidents=incidents[:INCIDENTS_LISTED],
        more_incidents=len(incidents) > INCIDENTS_LISTED,
    )


def _events(incidents: list[IncidentView], string: LiveString) -> list[EventView]:
    return [view for incident in incidents for view in incident.events if view.key == string.key]


def _day_chart(visit: Visit, string: LiveString, day: CalendarPeriod, views: list[EventView]) -> Markup:
    start = day.days[0] * DAY_S
    stretch = Stretch.read(visit.records, string.key, start, start + DAY_S - 1, string.offset)
    if not (units := [unit for unit in stretch.units if unit != "V"]):
        return Markup()
    marks = [view.mark(shaded=view.is_fault, link="incident?id=") for view in views]
    x = time_axis(start, start + DAY_S - 1)
    return output_chart(stretch.curve(units[0]), units[0], x, marks, size="medium")


def _carpet(visit: Visit, string: LiveString, year: CalendarPeriod, views: list[EventView]) -> Markup:
    link = visit.link("energy", string=string.key[1]) + "&period="
    return carpet(visit.records.of_days(string.key, year.days), [view.event for view in views], link)
