"""The daemon's page: all strings, the worst first, or one string."""

import math
import time
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from urllib.parse import parse_qsl, urlencode

from markupsafe import Markup

from pvedge.outputs.metrics import Snapshot
from pvedge.outputs.web import formatting
from pvedge.outputs.web.formatting import DAY_S
from pvedge.outputs.web.html import page, render
from pvedge.outputs.web.incident_view import IncidentView, incident_views
from pvedge.outputs.web.live_string import STATES, LiveString
from pvedge.outputs.web.page_data import PageData
from pvedge.outputs.web.string_charts import EventView
from pvedge.readings import Event

STRINGS_PER_PAGE = 24
EVENTS_READ, EVENTS_SHOWN = 200, 8
DAYS_SHOWN = 30
RECENT_S = 7 * DAY_S
PAUSE_S = 0.002  # between pieces of work, which leaves the GIL to the daemon's loop
FRESH_S_PER_STRING = 0.002  # however many people watch, a snapshot of 2,000 strings serves for four seconds


class LivePage:
    """For one thread at a time."""

    def __init__(
        self, snapshot: Callable[[], Snapshot], health_problem: Callable[[], str | None], page_data: PageData
    ) -> None:
        self._take_snapshot = snapshot
        self._health_problem = health_problem
        self._page_data = page_data
        self._fresh_until = -math.inf
        self._answer = lru_cache(4)(self._draw)

    def _refresh(self) -> None:
        if time.monotonic() < self._fresh_until:
            return
        self._snapshot = snapshot = self._take_snapshot()
        sites = Counter(status.site for status, _ in snapshot.strings)
        ranked = []
        for count, (status, silent_s) in enumerate(snapshot.strings, 1):
            name = status.string if len(sites) == 1 else f"{status.site}/{status.string}"
            string = LiveString(status, silent_s, name, self._page_data.zone, sites[status.site] == 1)
            ranked.append((_worst_first(string), count, string))
            if count % 100 == 0:
                time.sleep(PAUSE_S)
        self._strings = {string.key: string for *_, string in sorted(ranked)}
        self._answer.cache_clear()
        self._fresh_until = time.monotonic() + FRESH_S_PER_STRING * len(self._strings)

    def answer(self, query: str) -> tuple[int, str]:
        """The status code and the page."""
        self._refresh()
        return self._answer(query)

    def _draw(self, query: str) -> tuple[int, str]:
        asked = dict(parse_qsl(query))
        shared = {
            "states": STATES,
            "strings": self._strings,
            "health_problem": self._health_problem(),
            "snapshot": self._snapshot,
        }
        if "string" not in asked:
            return 200, self._overview(asked, **shared)
        string = self._strings.get((asked.get("site", ""), asked["string"]))
        if string is None:
            return 404, page("No such string", render("live_string.html", string=None, **shared), live=True)
        past = self._page_data.past(string.key, string.status.last_time or string.now, DAYS_SHOWN)
        ended = self._views(self._page_data.ended_events(EVENTS_READ, string.key))
        # An incident's other strings count too.
        others = self._incidents(ended + self._views(self._page_data.ended_events(EVENTS_READ)))
        body = render(
            "live_string.html",
            incidents=[it for it in others if any(view.key == string.key for view in it.events)],
            string=string,
            past=past,
            ended=ended,
            outlook=self._snapshot.outlooks.get(string.key),
            **shared,
        )
        return 200, page(f"{string.name}: {STATES[string.state]}", body, live=True)

    def _overview(self, asked: dict[str, str], **shared: object) -> str:
        strings = list(self._strings.values())
        search, state = asked.get("q", "").strip(), asked.get("state", "")
        found = [s for s in strings if search.casefold() in "/".join(s.key).casefold()]
        chosen = [s for s in found if state in ("", s.state)]
        pages = max(math.ceil(len(chosen) / STRINGS_PER_PAGE), 1)
        number = asked.get("page", "")[:9]
        current = min(max(int(number), 1), pages) if number.isdecimal() else 1
        ended = self._views(self._page_data.ended_events(EVENTS_READ))
        incidents = self._incidents(ended)
        counts = Counter(s.state for s in strings)
        large_losses_only = sum(s.large_losses_only for s in strings)
        blind = Counter(s.status.sight for s in strings if s.status.blind_for and not s.pause)
        tone, headline = _headline(counts, bool(large_losses_only or blind), self._health_problem())
        body = render(
            "live.html",
            tone=tone,
            headline=headline,
            counts=counts,
            large_losses_only=large_losses_only,
            blind=blind,
            found=Counter(s.state for s in found),
            powers=[s.output for s in strings if s.output[2] == "W" and s.output[0] is not None],
            outlooks=self._outlooks(),
            open_incidents=[view for view in incidents if view.is_open],
            ended=self._recently_ended(incidents),
            paused=[s for s in strings if s.pause],
            held_back_wh=sum(s.status.held_back_wh for s in strings),
            lost_wh=sum(s.status.lost_wh for s in strings),
            shown=EVENTS_SHOWN,
            cards=chosen[(current - 1) * STRINGS_PER_PAGE :][:STRINGS_PER_PAGE],
            chart_of=lambda string, size: self._card_chart(string, ended, size),
            zones=formatting.zones({s.offset for s in strings}),
            zone_is_unknown=not self._page_data.zone and not any(s.offset for s in strings),
            search=search,
            state=state,
            page=current,
            pages=pages,
            link=lambda state, page=1: "?" + urlencode({"q": search, "state": state, "page": page}),
            **shared,
        )
        return page(headline, body, live=True)

    def _card_chart(self, string: LiveString, ended: list[EventView], size: str) -> Markup:
        time.sleep(PAUSE_S)
        past = self._page_data.past(string.key, string.now)
        return string.day_chart(past, [view for view in ended if view.key == string.key], size)

    def _outlooks(self) -> list[float]:
        """Each string's expected energy tomorrow."""
        return [outlook.energy_wh for key, outlook in self._snapshot.outlooks.items() if key in self._strings]

    def _views(self, ended: list[Event]) -> list[EventView]:
        views = (EventView.of(event, 0.0, self._page_data.zone) for event in ended)
        return sorted((view for view in views if view.key in self._strings), key=lambda view: -view.until)

    def _incidents(self, ended: list[EventView]) -> list[IncidentView]:
        """Of these events and all the open ones."""
        still_open = [view for string in self._strings.values() for view in string.open_events]
        return incident_views(ended + still_open, lambda key: self._strings[key].name)

    def _recently_ended(self, incidents: list[IncidentView]) -> list[IncidentView]:
        """The last week's. This afternoon's shadows must not push yesterday's fault off the list."""
        ended = (view for view in incidents if not view.is_open)
        recent = [view for view in ended if self._strings[view.worst.key].now - view.until < RECENT_S]
        kept = sorted(recent, key=lambda view: (not view.is_fault, -view.until))[:EVENTS_SHOWN]
        return sorted(kept, key=lambda view: -view.until)


def _worst_first(string: LiveString) -> tuple[int, float, str]:
    lost_wh = sum(event.lost_wh for event in string.status.open_events)
    return list(STATES).index(string.state), -lost_wh, formatting.natural(string.name)


def _headline(counts: Counter[str], sees_little: bool, health_problem: str | None) -> tuple[str, str]:
    """It says that all is well only if strings are being monitored."""
    total = counts.total()
    if faults := counts["fault"]:
        return "fault", f"{formatting.count(faults, 'string')} {'needs' if faults == 1 else 'need'} a look"
    if health_problem:
        return "no_data", "pvedge is not watching"
    if not total:
        return "learning", "Waiting for the first reading"
    if counts["no_data"]:
        return "no_data", f"{formatting.count(counts['no_data'], 'string')} cannot be judged"
    if counts["paused"]:
        return "paused", "Paused" if counts[
            "paused"
        ] == total else f"No fault, and {counts['paused']:,} paused"
    if counts["silent"] == total:
        return "silent", "No fault, and no readings just now"
    if counts["learning"] and counts["learning"] + counts["silent"] == total:
        return "learning", "Learning what is normal"
    has_caveat = counts["notice"] or counts["silent"] or counts["learning"] or sees_little
    return "ok", "No fault" if has_caveat else "All is well"
