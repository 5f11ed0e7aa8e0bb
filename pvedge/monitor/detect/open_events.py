"""A string's open events. There is at most one of each kind, however many watches hold it open."""

from dataclasses import dataclass, field, replace
from hashlib import blake2s

from pvedge.monitor.detect.cusum import Watch
from pvedge.readings import FAULT_KINDS, Event

UPDATE_S = 900.0  # how often an open event is sent again while its loss grows


@dataclass(slots=True)
class Entry:
    event: Event  # as it was last sent
    sent: float
    holders: int = 0
    lost_wh: float = 0.0
    booked_wh: float = 0.0  # the part that is in the string's total

    def now(self) -> Event:
        return replace(self.event, lost_wh=max(self.lost_wh, 0.0))


@dataclass(slots=True)
class Ledger:
    site: str
    string: str
    time: float = 0.0
    utc_offset: int = 0
    entries: dict[str, Entry] = field(default_factory=dict)
    lost_wh: float = 0.0  # to all faults so far
    count: int = 0  # of events so far, which keeps ids apart when the clock steps back
    news: list[Event] = field(default_factory=list)

    @property
    def has_fault(self) -> bool:
        return any(kind in FAULT_KINDS for kind in self.entries)

    def open_events(self) -> list[Event]:
        return [entry.now() for entry in self.entries.values()]

    def open(self, watch: Watch, kind: str, message: str) -> None:
        """Raise an event, from when the watch's evidence began."""
        entry = self.entries.get(kind)
        if entry is None:
            self.count += 1
            seed = f"{self.site}/{self.string}/{self.time}/{self.count}".encode(errors="replace")
            event = Event(
                id=blake2s(seed, digest_size=8).hexdigest(),
                site=self.site,
                string=self.string,
                kind=kind,
                start=min(watch.since, self.time),
                raised=self.time,
                end=None,
                lost_wh=max(watch.pending_wh, 0.0),
                message=message,
                utc_offset=self.utc_offset,
            )
            entry = self.entries[kind] = Entry(event, self.time)
            self.news.append(event)
        entry.holders += 1
        watch.kind, watch.score = kind, 0.0
        self.add_loss(watch, watch.pending_wh)

    def close(self, watch: Watch) -> None:
        """End the watch's event: when the evidence of recovery began, or now if there is none."""
        if watch.kind is not None:
            entry = self.entries[watch.kind]
            entry.holders -= 1
            entry.lost_wh -= watch.pending_wh if watch.score else 0.0
            if not entry.holders:
                end = watch.since if watch.score else self.time
                self.news.append(replace(entry.now(), end=max(end, entry.event.raised)))
                del self.entries[watch.kind]
        watch.kind, watch.score = None, 0.0

    def close_now(self, watch: Watch) -> None:
        """End the watch's event, whatever the evidence says."""
        watch.score = 0.0
        self.close(watch)

    def rename(self, watch: Watch, kind: str, message: str) -> None:
        """End the watch's event, and raise another kind with the same onset and loss."""
        assert watch.kind is not None
        entry = self.entries[watch.kind]
        self.close_now(watch)
        watch.since, watch.pending_wh = entry.event.start, 0.0 if entry.holders else entry.lost_wh
        self.open(watch, kind, message)

    def add_loss(self, watch: Watch, lost_wh: float) -> None:
        if watch.kind is None:
            return
        entry = self.entries[watch.kind]
        entry.lost_wh += lost_wh
        if watch.kind in FAULT_KINDS and not watch.score and entry.lost_wh > entry.booked_wh:
            self.lost_wh += entry.lost_wh - entry.booked_wh
            entry.booked_wh = entry.lost_wh
        if abs(self.time - entry.sent) >= UPDATE_S and entry.lost_wh > 1.05 * entry.event.lost_wh + 1:
            entry.event, entry.sent = entry.now(), self.time
            self.news.append(entry.event)

    def take_news(self) -> list[Event]:
        news, self.news = self.news, []
        return news
