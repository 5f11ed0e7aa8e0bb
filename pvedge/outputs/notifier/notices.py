"""Sends one message for each notice in `TOLD_CAUSES`. Other notices are never sent."""

from collections.abc import Iterable

from pvedge.outputs.notifier.schedule import GATHER_S
from pvedge.outputs.notifier.state import Message, State
from pvedge.outputs.notifier.wording import Wording
from pvedge.readings import Event

TOLD_CAUSES = ("never_produced", "not_judged", "plant_changed")


class Notices:
    def __init__(self, state: State, wording: Wording, open_events: Iterable[Event]) -> None:
        """`open_events` are not sent again."""
        self._state, self._wording = state, wording
        self._open = {it.id: (it.site, it.cause) for it in open_events if it.cause in TOLD_CAUSES}
        # By site and cause: the events that wait to go as one message, and `State.clock` at the first.
        self._gathered: dict[tuple[str, str], tuple[float, list[Event]]] = {}

    def add_event(self, event: Event) -> None:
        key = event.site, event.cause
        if event.end is not None:
            self._open.pop(event.id, None)
            if key in self._gathered:  # it ended before it was sent, as in a backlog
                since, events = self._gathered.pop(key)
                if others := [it for it in events if it.id != event.id]:
                    self._gathered[key] = since, others
        elif event.cause in TOLD_CAUSES and event.id not in self._open:
            # "Was the plant changed?" is asked once for the whole site.
            is_asked = event.cause == "plant_changed" and key in self._open.values()
            if key in self._gathered or not is_asked:
                self._gathered.setdefault(key, (self._state.clock, []))[1].append(event)
            self._open[event.id] = key

    def due(self, gather_s: float = GATHER_S) -> list[Message]:
        ready = [key for key, (since, _) in self._gathered.items() if self._state.clock - since >= gather_s]
        messages = []
        for key in ready:
            with self._wording.of(key[0]):
                messages.append(self._wording.notice(self._gathered.pop(key)[1]))
        return messages
