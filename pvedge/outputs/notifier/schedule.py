"""Decides what the owner is told of incidents, and when. It does no I/O, and its clock is `State.clock`.

An incident gives a message when it is raised, when it gets worse, and when it has ended. If it comes back it
gives one more, and its end is then told only when it can no longer come back.
"""

from collections.abc import Iterable, Mapping
from datetime import tzinfo

from pvedge.causes import CAUSES, Gravity
from pvedge.incidents import RECURRENCE_S, Incident, incidents
from pvedge.incidents.escalation import gravities, has_come_to_stay, worsening
from pvedge.monitor.settings import SiteSettings
from pvedge.outputs.notifier.state import Message, State, Told
from pvedge.outputs.notifier.wording import Wording, lost_track
from pvedge.outputs.web.formatting import DAY_S
from pvedge.readings import Event, Key

GATHER_S = 10  # after the latest string, for the inverter's others
MAX_GATHER_S = 60
SETTLE_S = 600  # an inverter that trips is often back, and off again, within minutes
SPREAD_S = 3600  # between messages that only add strings, since a loss can reach forty one by one


class Schedule:
    def __init__(
        self,
        state: State,
        events: Iterable[Event] = (),
        zone: tzinfo | None = None,
        sites: Mapping[str, SiteSettings] = {},
    ) -> None:
        """`events` are those of the state's incidents, and of any other that is open."""
        self.state = state
        self.has_changed = False  # in a way that is worth a write to the disk
        self._wording = Wording(zone, sites)
        self._site_time: dict[str, float] = {}  # of the latest reading
        self._events: dict[str, dict[str, Event]] = {}  # by incident and id
        self._incidents: dict[str, Incident] = {}  # made from those when they are needed
        faults = [event for event in events if event.severity == "fault"]
        for event in faults:
            self._events.setdefault(event.incident, {})[event.id] = event
        for event in faults:
            if event.end is None or event.incident in state.incidents:
                self._note(event)

    def add_event(self, event: Event) -> None:
        before = self._events.get(event.incident, {}).get(event.id)
        if event.severity != "fault" or (before is None and event.end is not None):
            return  # the second is of a string that was forgotten
        self._events.setdefault(event.incident, {})[event.id] = event
        self._incidents.pop(event.incident, None)
        told = self._note(event)
        if before is None or event.end is not None:
            told.changed, self.has_changed = self.state.clock, True

    def _note(self, event: Event) -> Told:
        now = self.state.clock
        if (told := self.state.incidents.get(event.incident)) is None:
            title = self._wording.subject(incidents([event])[0])
            told = self.state.incidents[event.incident] = Told(
                site=event.site, subject=title, began=now, changed=now
            )
        if event.end is None or event.raised > told.last_raised + 1e-3:
            if told.told == "ended":
                told.told, told.began = "returning", now
            is_danger = CAUSES[event.cause].gravity == Gravity.DANGER
            if is_danger and told.gravities.get(event.string, 0) < Gravity.DANGER:
                told.dangers.add(event.string)
        told.last_raised = max(told.last_raised, event.raised)
        return told

    def open_events(self) -> list[Event]:
        return [event for name in self._events for event in self._incident(name).open_events]

    def _incident(self, name: str) -> Incident:
        if name not in self._incidents:
            [self._incidents[name]] = incidents(self._events[name].values())
        return self._incidents[name]

    def heard(self, site: str, reading_time: float) -> None:
        self._site_time[site] = reading_time

    def forget(self, key: Key) -> None:
        for name, events in list(self._events.items()):
            self._events[name] = {id: it for id, it in events.items() if (it.site, it.string) != key}
            if not self._events[name]:
                self._drop(name)
        self._incidents.clear()
        self.has_changed = True

    def _drop(self, name: str) -> None:
        for table in (self.state.incidents, self._events, self._incidents):
            table.pop(name, None)

    def due(self) -> list[Message]:
        """What is to be told now. It counts as told from here on."""
        messages, lost = list[Message](), list[str]()
        for name, told in list(self.state.incidents.items()):
            if name not in self._events:
                lost += [told.subject] * (told.told != "ended")
                self._drop(name)
            elif message := self._of_incident(self._incident(name), told):
                messages.append(message)
        messages += [lost_track(lost)] if lost else []
        self.has_changed |= bool(messages)
        return messages

    def _of_incident(self, incident: Incident, told: Told) -> Message | None:
        message: Message | None
        if told.dangers:
            message = self._wording.danger(incident, told.dangers)
            told.gravities |= dict.fromkeys(told.dangers, int(Gravity.DANGER))
            told.told, told.dangers = "raised" if told.told in ("nothing", "raised") else "back", set()
        elif told.told in ("nothing", "returning"):
            if not (message := self._beginning(incident, told)):
                return None
        elif incident.end is not None:
            return self._ending(incident, told)
        elif not (message := self._change(incident, told)):
            return None
        told.subject, told.worse_since = self._wording.subject(incident), None
        for string, gravity in gravities(incident).items():
            told.gravities[string] = max(int(gravity), told.gravities.get(string, 0))
        return message

    def _beginning(self, incident: Incident, told: Told) -> Message | None:
        now = self.state.clock
        if now - told.changed < GATHER_S and now - told.began < MAX_GATHER_S:
            return None
        if told.told == "nothing":
            told.told = "raised"
            return self._wording.raised(incident)
        told.told = "back"
        return self._lasting(incident, told) or self._wording.back(incident)

    def _lasting(self, incident: Incident, told: Told) -> Message | None:
        if told.told != "back" or not has_come_to_stay(incident, self._site_time.get(told.site, 0.0)):
            return None
        told.told = "raised"  # so that its end is told soon
        return self._wording.lasting(incident)

    def _change(self, incident: Incident, told: Told) -> Message | None:
        now, site_time = self.state.clock, self._site_time.get(told.site, 0.0)
        if (worse := worsening(incident, told.gravities)) is None:
            told.worse_since = None
            return self._lasting(incident, told)
        told.worse_since = now if told.worse_since is None else told.worse_since
        if now - told.worse_since < GATHER_S:
            return None
        if worse == "scope":
            if told.spread and max(now - told.spread[0], site_time - told.spread[1]) < SPREAD_S:
                return None
            told.spread = now, site_time
        return self._wording.worse(incident)

    def _ending(self, incident: Incident, told: Told) -> Message | None:
        assert incident.end is not None
        # The readings' time counts too, since in a backlog it runs faster.
        gone_s = max(self.state.clock - told.changed, self._site_time.get(told.site, 0) - incident.end)
        if told.told == "ended":
            if gone_s > RECURRENCE_S + DAY_S:  # an event is raised some time after its onset
                self._drop(incident.id)
        elif gone_s >= (SETTLE_S if told.told == "raised" else RECURRENCE_S):
            told.told, told.gravities, told.spread = "ended", {}, None
            return self._wording.ended(incident)
        return None

    def still_open(self) -> list[str]:
        """A line for each incident that is over a day old, and whose end has not been told."""
        return [
            self._wording.reminder(self._incident(name))
            for name, told in self.state.incidents.items()
            if told.told != "ended" and self.state.clock - told.began >= DAY_S and name in self._events
        ]
