"""A string's open events. There is at most one of each kind, however many symptoms hold it open."""

from dataclasses import dataclass, field, replace
from hashlib import blake2s

from pvedge.causes import CAUSES, RANK, REVIEWED, Gravity
from pvedge.language import translatable
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.thresholds import LIKE_A_TENTH
from pvedge.readings import FAULT_KINDS, Event

UPDATE_S = 900.0  # how often an open event is sent again while its loss grows
_UNLESS = translatable("{finding}, unless the readings' scale or unit has changed.")


def _message(cause: str, finding: str, size: float) -> str:
    if size > LIKE_A_TENTH and CAUSES[cause].gravity == Gravity.LOSS:
        finding = _UNLESS.format(finding=finding.removesuffix("."))
    return f"{finding} {CAUSES[cause].advice}"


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
    lost_wh: float = 0.0  # to all faults so far
    count: int = 0  # of events so far, which keeps ids apart when the clock steps back
    news: list[Event] = field(default_factory=list)

    @property
    def has_fault(self) -> bool:
        return any(kind in FAULT_KINDS for kind in self.entries)

    @property
    def has_loss(self) -> bool:
        return any(kind in FAULT_KINDS and kind != "sensor" for kind in self.entries)

    def all(self) -> list[Event]:
        return [entry.now() for entry in self.entries.values()]

    def open(self, cusum: Cusum, cause: str, finding: str, size: float = 0.0) -> None:
        """Raise an event, from when the evidence began. `finding` is one sentence.

        An open event of the same kind takes the worse of the two causes. But a finding of the review gives
        way to a loss of twice its size, which is another one.
        """
        kind, message = CAUSES[cause].kind, _message(cause, finding, size)
        entry, holders = self.entries.get(kind), 0
        if entry and entry.event.cause in REVIEWED and size > 2 * entry.event.size:
            self.news.append(replace(entry.now(), end=self.time, is_recovered=False))
            holders, entry = entry.holders, None
        if entry is None:
            self.count += 1
            seed = f"{self.site}/{self.string}/{self.time}/{self.count}".encode(errors="replace")
            event = Event(
                id=blake2s(seed, digest_size=8).hexdigest(),
                site=self.site,
                string=self.string,
                cause=cause,
                start=min(cusum.since, self.time),
                raised=self.time,
                end=None,
                lost_wh=max(cusum.pending_wh, 0.0),
                message=message,
                utc_offset=self.utc_offset,
                size=float(size),
            )
            entry = self.entries[kind] = Entry(event, self.time, holders)
            self.news.append(event)
        elif (is_worse := RANK[cause] < RANK[entry.event.cause]) or cusum.since < entry.event.start:
            event = replace(entry.now(), start=min(cusum.since, entry.event.start))
            self._send(entry, replace(event, cause=cause, message=message) if is_worse else event)
        entry.holders += 1
        cusum.kind, cusum.score = kind, 0.0
        self.add_loss(cusum, cusum.pending_wh)

    def close(self, cusum: Cusum, is_recovered: bool = True) -> None:
        """End the event: when the evidence of recovery began, or now if there is none."""
        if cusum.kind is not None:
            entry = self.entries[cusum.kind]
            entry.holders -= 1
            entry.lost_wh -= cusum.pending_wh if cusum.score else 0.0
            if not entry.holders:
                end = max(cusum.since if cusum.score else self.time, entry.event.raised)
                self.news.append(replace(entry.now(), end=end, is_recovered=is_recovered))
                del self.entries[cusum.kind]
        cusum.kind, cusum.score = None, 0.0

    def close_now(self, cusum: Cusum) -> None:
        """End the event, though no recovery was seen."""
        cusum.score = 0.0
        self.close(cusum, is_recovered=False)

    def rename(self, cusum: Cusum, cause: str, finding: str, size: float) -> None:
        """End the event, and raise another kind with the same onset and loss."""
        assert cusum.kind is not None
        entry = self.entries[cusum.kind]
        self.close_now(cusum)
        cusum.since, cusum.pending_wh = entry.event.start, 0.0 if entry.holders else entry.lost_wh
        self.open(cusum, cause, finding, size)

    def revise(self, cusum: Cusum, cause: str, finding: str, size: float, lost_wh: float) -> None:
        """Correct the event with hindsight. Its cause can only worsen, and the string's total never falls."""
        assert cusum.kind is not None
        entry = self.entries[cusum.kind]
        entry.lost_wh, event = lost_wh, entry.event
        if cause in REVIEWED and CAUSES[cause].kind == event.kind and RANK[cause] <= RANK[event.cause]:
            event = replace(event, cause=cause, message=_message(cause, finding, size), size=size)
        self._send(entry, replace(event, lost_wh=lost_wh))
        self.add_loss(cusum, 0.0)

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

    def set_incident(self, event: Event) -> None:
        """The monitor raises an event with none. From here on it carries this one's."""
        if (entry := self.entries.get(event.kind)) and entry.event.id == event.id:
            entry.event = replace(entry.event, incident=event.incident)

    def take_news(self) -> list[Event]:
        """The events raised, changed or ended."""
        news, self.news = self.news, []
        return news
