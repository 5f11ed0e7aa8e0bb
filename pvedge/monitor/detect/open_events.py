"""A string's open events. There is at most one of each kind, however many symptoms hold it open."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from hashlib import blake2s
from itertools import chain

from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.incidents import incident_of
from pvedge.readings import FAULT_KINDS, Event

UPDATE_S = 900.0  # how often an open event is sent again while its loss grows


@dataclass(slots=True)
class Entry:
    event: Event  # as it was last sent
    sent: float
    holders: int = 0
    lost_wh: float = 0.0
    booked_wh: float = 0.0  # the part that is in the string's totals

    def now(self) -> Event:
        return replace(self.event, lost_wh=max(self.lost_wh, 0.0))


@dataclass(slots=True)
class OpenEvents:
    site: str
    string: str
    time: float = 0.0
    utc_offset: int = 0
    entries: dict[str, Entry] = field(default_factory=dict)  # by kind
    ended: dict[str, Event] = field(default_factory=dict)  # the latest of each kind
    lost_wh: float = 0.0  # to all faults so far
    count: int = 0  # of events so far, which keeps ids apart when the clock steps back
    news: list[Event] = field(default_factory=list)

    @property
    def has_fault(self) -> bool:
        return any(kind in FAULT_KINDS for kind in self.entries)

    def all(self) -> list[Event]:
        return [entry.now() for entry in self.entries.values()]

    def open(self, cusum: Cusum, kind: str, message: str, reword: bool = False) -> None:
        """Raise an event, from when the evidence began. It has no incident until `take_news`."""
        entry = self.entries.get(kind)
        if entry is None:
            self.count += 1
            seed = f"{self.site}/{self.string}/{self.time}/{self.count}".encode(errors="replace")
            event = Event(
                id=blake2s(seed, digest_size=8).hexdigest(),
                site=self.site,
                string=self.string,
                kind=kind,
                start=min(cusum.since, self.time),
                raised=self.time,
                end=None,
                lost_wh=max(cusum.pending_wh, 0.0),
                message=message,
                utc_offset=self.utc_offset,
            )
            entry = self.entries[kind] = Entry(event, self.time)
            self.news.append(event)
        elif cusum.since < entry.event.start or (reword and entry.event.message != message):
            start, message = min(cusum.since, entry.event.start), message if reword else entry.event.message
            self._send(entry, replace(entry.now(), start=start, message=message))
        entry.holders += 1
        cusum.kind, cusum.score = kind, 0.0
        self.add_loss(cusum, cusum.pending_wh)

    def close(self, cusum: Cusum) -> None:
        """End the event: when the evidence of recovery began, or now if there is none."""
        if cusum.kind is not None:
            entry = self.entries[cusum.kind]
            entry.holders -= 1
            entry.lost_wh -= cusum.pending_wh if cusum.score else 0.0
            if not entry.holders:
                end = cusum.since if cusum.score else self.time
                self.news.append(replace(entry.now(), end=max(end, entry.event.raised)))
                del self.entries[cusum.kind]
        cusum.kind, cusum.score = None, 0.0

    def close_now(self, cusum: Cusum) -> None:
        """End the event, whatever the evidence says."""
        cusum.score = 0.0
        self.close(cusum)

    def rename(self, cusum: Cusum, kind: str, message: str) -> None:
        """End the event, and raise another kind with the same onset and loss."""
        assert cusum.kind is not None
        entry = self.entries[cusum.kind]
        self.close_now(cusum)
        cusum.since, cusum.pending_wh = entry.event.start, 0.0 if entry.holders else entry.lost_wh
        self.open(cusum, kind, message)

    def add_loss(self, cusum: Cusum, lost_wh: float) -> None:
        if cusum.kind is None:
            return
        entry = self.entries[cusum.kind]
        entry.lost_wh += lost_wh
        if cusum.kind in FAULT_KINDS and not cusum.score and entry.lost_wh > entry.booked_wh:
            self.lost_wh += entry.lost_wh - entry.booked_wh
            entry.booked_wh = entry.lost_wh
        if abs(self.time - entry.sent) >= UPDATE_S and entry.lost_wh > 1.05 * entry.event.lost_wh + 1:
            self._send(entry, entry.now())

    def _send(self, entry: Entry, event: Event) -> None:
        entry.event, entry.sent = event, self.time
        self.news.append(event)

    def latest(self) -> list[Event]:
        return [*self.ended.values(), *(entry.event for entry in self.entries.values())]

    def take_news(self, site_events: Callable[[], Iterable[Event]]) -> list[Event]:
        """The events raised, changed or ended. `site_events` gives the `latest` of the site's strings."""
        news, self.news = self.news, []
        incidents: dict[str, str] = {}
        for place, event in enumerate(news):
            if not event.incident:
                incidents[event.id] = incidents.get(event.id) or incident_of(
                    event, chain(self.latest(), site_events())
                )
                event = news[place] = replace(event, incident=incidents[event.id])
                if (entry := self.entries.get(event.kind)) and entry.event.id == event.id:
                    entry.event = event
            if event.end is not None:
                self.ended[event.kind] = event
        return news
