"""Decides what the owner is told, and when. It does no I/O, and its clock is `State.clock`.

An incident gives a message when it is raised and one when it has ended. If it comes back it gives one more,
and its end is then told only when it can no longer come back.
"""

from collections.abc import Iterable, Iterator, Sequence

from pvedge.monitor import Incident, incidents
from pvedge.monitor.detect.symptoms.reverse_current import MESSAGE as REVERSE_CURRENT
from pvedge.monitor.thresholds import RECURRENCE_S
from pvedge.outputs.notifier import wording
from pvedge.outputs.notifier.state import Message, State, StoredEvent, StoredIncident, StoredSite
from pvedge.readings import Event, Key

DAY_S = 86_400
GATHER_S = 10  # after the latest string, for the inverter's others
MAX_GATHER_S = 60
SETTLE_S = 600  # an inverter that trips is often back, and off again, within minutes
SILENT_S = DAY_S  # longer than any night
FIRST_MONDAY_S = 4 * DAY_S + 9 * 3600  # 09:00 on 5 January 1970
MAX_EVENTS = 200  # of one incident, beyond one for each string


class Schedule:
    def __init__(self, state: State) -> None:
        self.state = state
        self.has_changed = False  # in a way that is worth a write to the disk
        self._site_time: dict[str, float] = {}  # of the latest reading
        self._dangerous: set[str] = set()  # incidents with reverse current on a string not yet named

    def add_event(self, event: Event) -> None:
        if event.severity != "fault":
            return
        now, name = self.state.clock, event.incident or event.id
        stored = self.state.incidents.get(name)
        is_new = stored is None or event.id not in stored.events
        if is_new and event.end is not None:
            return  # of a string that was forgotten
        if stored is None:
            stored = self.state.incidents[name] = StoredIncident(site=event.site, began=now, changed=now)
        if is_new and stored.told == "ended":
            stored.told, stored.began = "returning", now
        if event.message == REVERSE_CURRENT and (is_new or stored.events[event.id].message != event.message):
            self._dangerous.add(name)
        stored.events[event.id] = StoredEvent(
            string=event.string,
            kind=event.kind,
            start=event.start,
            raised=event.raised,
            end=event.end,
            lost_wh=event.lost_wh,
            message=event.message,
            utc_offset=event.utc_offset,
        )
        if is_new or event.end is not None:
            stored.changed, self.has_changed = now, True
            _merge_oldest(stored)

    def open_events(self) -> Iterator[tuple[Key, str, StoredEvent]]:
        for stored in self.state.incidents.values():
            for name, event in stored.events.items():
                if event.end is None:
                    yield (stored.site, event.string), name, event

    def expect(self, sites: Iterable[str]) -> None:
        """The sites whose silence is worth a message."""
        known, now = self.state.sites, self.state.clock
        self.state.sites = {site: known.get(site) or StoredSite(heard=now) for site in sites}

    def heard(self, site: str, reading_time: float) -> None:
        self._site_time[site] = reading_time
        self.state.sites.setdefault(site, StoredSite(heard=0)).heard = self.state.clock

    def excuse(self, site: str) -> None:
        """The site is paused, so its silence counts only from the end of that."""
        if (stored := self.state.sites.get(site)) and not stored.told_silent:
            stored.heard = self.state.clock

    def forget(self, key: Key) -> None:
        for name, stored in list(self.state.incidents.items()):
            stored.events = {id: it for id, it in stored.events.items() if (stored.site, it.string) != key}
            if not stored.events:
                del self.state.incidents[name]
        self.has_changed = True

    def due(self, is_connected: bool) -> list[Message]:
        """What is to be told now. It counts as told from here on."""
        messages = []
        for name, stored in list(self.state.incidents.items()):
            if message := self._of_incident(name, stored):
                messages.append(message)
        for name, site in self.state.sites.items():
            if (is_silent := self.state.clock - site.heard >= SILENT_S) != site.told_silent:
                site.told_silent = is_silent
                messages.append(
                    wording.silent(name, is_connected) if is_silent else wording.heard_again(name)
                )
        self.has_changed |= bool(messages)
        return messages

    def _of_incident(self, name: str, stored: StoredIncident) -> Message | None:
        now, gone_s = self.state.clock, self._gone_s(stored)
        if name in self._dangerous:
            self._dangerous.remove(name)
            stored.told = "raised" if stored.told in ("nothing", "raised") else "back"
            carrying = {it.string for it in stored.events.values() if it.message == REVERSE_CURRENT}
            return wording.danger(_incident(name, stored), list(carrying))
        if stored.told in ("nothing", "returning"):
            if now - stored.changed >= GATHER_S or now - stored.began >= MAX_GATHER_S:
                is_first = stored.told == "nothing"
                stored.told = "raised" if is_first else "back"
                return (wording.raised if is_first else wording.back)(_incident(name, stored))
        elif stored.told == "ended":
            if (gone_s or 0) > RECURRENCE_S + DAY_S:  # an event is raised some time after its onset
                del self.state.incidents[name]
        elif gone_s is not None and gone_s >= (SETTLE_S if stored.told == "raised" else RECURRENCE_S):
            stored.told = "ended"
            return wording.ended(_incident(name, stored))
        return None

    def _gone_s(self, stored: StoredIncident) -> float | None:
        """None while it is open. The readings' time counts too, since in a backlog it runs faster."""
        ends = [event.end for event in stored.events.values() if event.end is not None]
        if len(ends) < len(stored.events):
            return None
        return max(
            self.state.clock - stored.changed, self._site_time.get(stored.site, 0) - max(ends, default=0)
        )

    def begins_week(self, local_time: float) -> bool:
        """True once a week, on Monday at 09:00 or as soon after as the daemon runs."""
        before, week = self.state.week, int((local_time - FIRST_MONDAY_S) // (7 * DAY_S))
        self.has_changed |= week != before
        self.state.week = week
        return before is not None and week > before

    def weekly(
        self, strings: Sequence[Key], no_data: Sequence[Key], tell_all_is_well: bool
    ) -> Message | None:
        state = self.state
        still_open = {name: it for name, it in state.incidents.items() if it.told != "ended"}
        silent = [name for name, site in state.sites.items() if site.told_silent]
        old = [_incident(name, it) for name, it in still_open.items() if state.clock - it.began >= DAY_S]
        # A string with no data is a notice, and no reason to write. But all is not well with it.
        missing = [f"{site}, {string}" for site, string in no_data if site not in silent]
        if old or silent or (missing and tell_all_is_well):
            return wording.still_open(old, silent + missing)
        if tell_all_is_well and strings and not still_open:
            return wording.all_is_well(list({site for site, _ in strings}), len(strings))
        return None


def _incident(name: str, stored: StoredIncident) -> Incident:
    return incidents(
        Event(
            id=id,
            site=stored.site,
            string=event.string,
            kind=event.kind,
            start=event.start,
            raised=event.raised,
            end=event.end,
            lost_wh=event.lost_wh,
            message=event.message,
            utc_offset=event.utc_offset,
            incident=name,
        )
        for id, event in stored.events.items()
    )[0]


def _merge_oldest(stored: StoredIncident) -> None:
    """Bounds the file when a fault comes and goes for months. The cost stays right; the count stops."""
    if len(stored.events) <= MAX_EVENTS + len({event.string for event in stored.events.values()}):
        return
    first: dict[str, StoredEvent] = {}
    for name, event in stored.events.items():
        if event.end is not None and (earlier := first.setdefault(event.string, event)) is not event:
            earlier.lost_wh += stored.events.pop(name).lost_wh
            return
