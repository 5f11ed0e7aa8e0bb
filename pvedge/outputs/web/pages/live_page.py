"""The live pages: of one site, of all strings, and of one string."""

import math
import time
from collections import Counter
from collections.abc import Mapping
from urllib.parse import urlencode

from markupsafe import Markup

from pvedge.language import retell, tr, trn
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.periods import LENGTHS, CalendarPeriod, Length
from pvedge.outputs.web.pages.fleet import PAUSE_S
from pvedge.outputs.web.pages.live_string import STATES, LiveString
from pvedge.outputs.web.pages.visit import Visit, paged
from pvedge.outputs.web.views.incident_view import IncidentView
from pvedge.outputs.web.views.string_charts import EventView, energy_chart
from pvedge.readings import Event
from pvedge.times import DAY_S

STRINGS_PER_PAGE = 24
EVENTS_SHOWN = 8
DAYS_SHOWN = 30
RECENT_S = 7 * DAY_S
MOST_EVENTS = 1000  # ended events read for one page; a storm over 500 sites leaves many more


def string_page(visit: Visit, string: LiveString) -> str:
    fleet, site = visit.fleet, visit.fleet.sites[string.key[0]]
    events = _recent_events(visit, site.strings, DAYS_SHOWN * DAY_S)
    days = visit.balance([string], (site.today - DAYS_SHOWN, site.today + 1))
    return visit.page(
        f"{string.name}: {tr(STATES[string.state])}",
        "live_string.html",
        live=True,
        string=string,
        incidents=[it for it in fleet.incidents(events) if string.key[1] in it.incident.strings],
        past=visit.data.past(visit.records, string.key, string.status.last_time or string.now),
        ended=_ended(fleet.views(events), string),
        energy=_energy(visit, [string]),
        energy_chart=energy_chart(days) if len(days.days) > 1 and days.made.any() else "",
        outlook=fleet.snapshot.outlooks.get(string.key),
    )


def overview(visit: Visit, asked: Mapping[str, str]) -> str:
    fleet, presentation = visit.fleet, visit.fleet.presentation
    strings = visit.site.strings if visit.site else list(fleet.strings.values())
    search, state = asked.get("q", "").strip(), asked.get("state", "")
    needle = search.casefold()
    found = [s for s in strings if needle in f"{'/'.join(s.key)}\n{presentation.full_name(s.key)}".casefold()]
    cards, current, pages = paged([s for s in found if state in ("", s.state)], asked, STRINGS_PER_PAGE)
    events = _recent_events(visit, strings, RECENT_S)
    incidents, views = fleet.incidents(events, with_sites=not visit.site), fleet.views(events)
    counts = Counter(s.state for s in strings)
    large_losses_only = sum(s.large_losses_only for s in strings)
    blind = Counter(retell(s.status.sight) for s in strings if s.status.blind_for and not s.pause)
    tone, title = headline(counts, bool(large_losses_only or blind), fleet.health_problem)
    outlooks = fleet.snapshot.outlooks
    scope = {"site": asked["site"]} if "site" in asked else {}

    def card_chart(string: LiveString, size: str) -> Markup:
        time.sleep(PAUSE_S)
        past = visit.data.past(visit.records, string.key, string.now)
        return string.day_chart(past, _ended(views, string), size)

    return visit.page(
        title,
        "live.html",
        live=True,
        tone=tone,
        headline=title,
        strings=strings,
        counts=counts,
        large_losses_only=large_losses_only,
        blind=blind,
        found=Counter(s.state for s in found),
        powers=[s.output for s in strings if s.output[2] == "W" and s.output[0] is not None],
        outlooks=[outlooks[s.key].energy_wh for s in strings if s.key in outlooks],
        energy=_energy(visit, strings) if visit.site else {},
        open_incidents=[view for view in incidents if view.is_open],
        ended=_recently_ended(incidents),
        paused=[s for s in strings if s.pause],
        shown=EVENTS_SHOWN,
        cards=cards,
        chart_of=card_chart,
        zones=formatting.zones({s.offset for s in strings}),
        zone_is_unknown=not presentation.zone and not any(s.offset for s in strings),
        search=search,
        state=state,
        scope=scope,
        page=current,
        pages=pages,
        link=lambda state, page=1: "?" + urlencode(scope | {"q": search, "state": state, "page": page}),
    )


def _energy(visit: Visit, strings: list[LiveString]) -> dict[Length, tuple[CalendarPeriod, Balance]]:
    """The totals of today, this month and this year."""
    assert visit.site
    periods = {length: CalendarPeriod.around(visit.site.today, length) for length in LENGTHS}
    year = visit.balance(strings, periods["year"].days)
    if not year.expected.any():
        return {}
    return {length: (period, year.within(period.days).total) for length, period in periods.items()}


def _recent_events(visit: Visit, strings: list[LiveString], seconds: float) -> list[Event]:
    """The events of incidents that were open in the last `seconds`. Open ones may not be recorded yet."""
    site = visit.site.name if visit.site else None
    since = max((s.now for s in strings), default=0.0) - seconds
    recorded = visit.records.events_of_incidents(site, since, math.inf)
    still_open = [event for s in strings for event in s.status.open_events]
    open_ids = {event.id for event in still_open}
    return [it for it in recorded if it.end is not None and it.id not in open_ids][-MOST_EVENTS:] + still_open


def _ended(views: list[EventView], string: LiveString) -> list[EventView]:
    return [view for view in views if view.key == string.key and view.event.end is not None]


def _recently_ended(incidents: list[IncidentView]) -> list[IncidentView]:
    """The latest first. Faults are kept before notices, so that today's shadows do not crowd them out."""
    ended = (view for view in incidents if not view.is_open)
    kept = sorted(ended, key=lambda view: (not view.is_fault, -view.until))[:EVENTS_SHOWN]
    return sorted(kept, key=lambda view: -view.until)


def headline(counts: Counter[str], sees_little: bool, health_problem: str | None) -> tuple[str, str]:
    """The page's state and headline. It says "All is well" only if every string is being watched."""
    total = counts.total()
    if faults := counts["fault"]:
        return "fault", trn("{n} string needs a look", "{n} strings need a look", faults)
    if health_problem:
        return "no_data", tr("pvedge is not watching")
    if not total:
        return "learning", tr("Waiting for the first reading")
    if blind := counts["no_data"]:
        return "no_data", trn("{n} string cannot be judged", "{n} strings cannot be judged", blind)
    if paused := counts["paused"]:
        return "paused", tr("Paused") if paused == total else tr("No fault, and {count} paused", count=paused)
    if counts["silent"] == total:
        return "silent", tr("No fault, and no readings just now")
    if counts["learning"] and counts["learning"] + counts["silent"] == total:
        return "learning", tr("Learning what is normal")
    has_caveat = counts["notice"] or counts["silent"] or counts["learning"] or sees_little
    return "ok", tr("No fault") if has_caveat else tr("All is well")
