"""Messages that have arrived and wait for the monitor.

Each string has a lane, and the lanes take turns, so one string's flood or backlog does not hold up the
rest. A site that has a weather topic shares one lane, so that readings and weather stay in order.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from pvedge.daemon.source_clock import SourceClock, TimeOrder
from pvedge.readings import Key, Reading
from pvedge.sources.stopped_clock import StoppedClock


@dataclass(slots=True)
class Source:
    """A string, or a site's weather."""

    key: Key
    received: float  # monotonic
    waiting: int = 0
    newest: float = 0.0  # the time of the last reading to join the inbox
    clock: SourceClock = field(default_factory=SourceClock)
    stopped_clock: StoppedClock = field(default_factory=StoppedClock)
    order: TimeOrder = field(default_factory=TimeOrder)
    leap: "Item | None" = None  # the last reading, if its time leapt ahead


@dataclass(slots=True)
class Receipt:
    """A QoS 1 message that the broker will send again unless it is acknowledged."""

    mid: int
    done: bool = False


@dataclass(slots=True)
class Item:
    source: Source
    content: Reading | str  # or a command
    has_device_time: bool
    received: float  # monotonic
    receipt: Receipt | None
    is_stray: bool = False
    follows_stray: bool = False
    paused_until: float = 0.0  # of the command to pause
    payload: bytes = b""  # of an answer


class Inbox:
    def __init__(self) -> None:
        self.receipts: deque[Receipt] = deque()  # MQTT requires acknowledgement in order of arrival
        self._lanes: dict[Key, deque[Item]] = {}
        self._turns: deque[Key] = deque()
        self._held: dict[Key, list[Key]] = {}  # by the source that they wait for
        self._shared: set[str] = set()
        self._length = 0

    def __len__(self) -> int:
        return self._length

    @property
    def ready(self) -> bool:
        return bool(self._turns)

    def share_lane(self, site: str) -> None:
        if site in self._shared:
            return
        self._shared.add(site)
        self.release()
        for key in [key for key in self._lanes if key[0] == site]:
            self._turns.remove(key)
            self._lane((site, "")).extend(self._lanes.pop(key))

    def unshare_lane(self, site: str) -> None:
        self._shared.discard(site)

    def _lane(self, key: Key) -> deque[Item]:
        lane = self._lanes.get(key)
        if lane is None:
            lane = self._lanes[key] = deque()
            self._turns.append(key)
        return lane

    def put(self, item: Item) -> None:
        key = item.source.key
        self._lane((key[0], "") if key[0] in self._shared else key).append(item)
        item.source.waiting += 1
        self._length += 1
        if key in self._held:
            self._turns.extend(self._held.pop(key))

    def take(self, waits_for: Callable[[Item], Key | None]) -> Item | None:
        """The next item. A lane whose first item `waits_for` a source is held until that source has another
        item, or until `release`.
        """
        while self._turns:
            key = self._turns.popleft()
            lane = self._lanes[key]
            if awaited := waits_for(lane[0]):
                self._held.setdefault(awaited, []).append(key)
                continue
            item = lane.popleft()
            if lane:
                self._turns.append(key)
            else:
                del self._lanes[key]
            item.source.waiting -= 1
            self._length -= 1
            if item.receipt:
                item.receipt.done = True
            return item
        return None

    def release(self) -> None:
        for keys in self._held.values():
            self._turns.extend(keys)
        self._held.clear()

    def acknowledgeable(self) -> Iterator[int]:
        while self.receipts and self.receipts[0].done:
            yield self.receipts.popleft().mid
