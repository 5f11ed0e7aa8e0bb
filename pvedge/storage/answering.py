"""Carries out the owner's answers, names and links, and stores them. It runs on the daemon's loop."""

import secrets
import time
from dataclasses import replace

from pvedge.causes import REVIEWED
from pvedge.errors import UserError
from pvedge.incidents import RECURRENCE_S, Incident, incidents
from pvedge.incidents.answers import (
    ANSWERS,
    FIRE_RISK,
    NO_SUCH,
    WITHDRAW,
    Answer,
    Request,
    link_subject,
    name_subject,
    why_not_false,
)
from pvedge.incidents.incident import worst
from pvedge.language import translatable
from pvedge.readings import Key
from pvedge.storage.directory import reading
from pvedge.storage.durable import DurableMonitor
from pvedge.times import DAY_S

RECOVERY_S = DAY_S
SLOW_RECOVERY_S = 7 * DAY_S  # where it takes the review, or a clear day, to show one


class Answering:
    """Each method raises UserError if it cannot do what is asked, and has then changed nothing."""

    def __init__(self, durable: DurableMonitor) -> None:
        self._durable, self._answers, self._monitor = durable, durable.answers, durable.monitor
        # Repairs whose site has sent no reading since, each with the site's time then
        self._unwatched: dict[str, tuple[Incident, float]] = {}
        for answer in self._answers.all_standing("repaired"):
            if answer.until is None and (found := incidents(durable.store.records.events_of(answer.subject))):
                self._unwatched[answer.subject] = found[0], self._site_time(found[0])

    def answer(self, site: str, request: Request) -> None:
        self._check_writable()
        incident = self._incident(site, request.incident or self._default_incident(site, request.answer))
        standing, until = self._answers.standing(incident.id), request.until
        if request.answer == WITHDRAW:
            if standing is None:
                raise UserError(translatable("The incident has no answer to take back."))
            self._durable.put_answer(replace(standing, withdrawn=time.time()))
            if standing.answer == "false":
                self._undismiss(incident, standing)
            return
        if self._answers.is_false(incident.id):
            raise UserError(translatable("The incident was dismissed as false. Take that back first."))
        if request.answer == "false":
            until = self._dismiss(incident)
        elif request.answer == "repaired":
            self._unwatched[incident.id] = incident, self._site_time(incident)
        self._add(incident.id, request.answer, until, request.note)

    def rename(self, key: Key, name: str) -> None:
        """An empty name brings the real one back."""
        self._replace(name_subject(key), "name", name)

    def share(self, site: str, is_shared: bool) -> None:
        """Make or remove the site's link. In both cases an earlier link stops working."""
        self._replace(link_subject(site), "link", secrets.token_urlsafe(18) if is_shared else "")

    def watch_repairs(self) -> None:
        """Start each repair's deadline at the site's next reading, since a dead device may be silent."""
        for name, (incident, then) in list(self._unwatched.items()):
            if (now := self._site_time(incident)) == then:
                continue
            del self._unwatched[name]
            if (answer := self._answers.standing(name)) and answer.answer == "repaired":
                is_alone = any(
                    self._monitor.string(*key).model == "clear_sky" for key in self._keys(incident)
                )
                is_slow = incident.cause in REVIEWED or (is_alone and incident.kind != "outage")
                until = now + (SLOW_RECOVERY_S if is_slow else RECOVERY_S)
                self._durable.put_answer(replace(answer, until=until))

    def _check_writable(self) -> None:
        if not self._durable.saver.writable:
            raise UserError(translatable("Nothing can be saved just now. The disk may be full."))

    def _incident(self, site: str, name: str) -> Incident:
        self._durable.commit(time.monotonic())  # an event of this turn may not be in the records yet
        with reading(self._durable.store.folder) as records:
            found = incidents(it for it in records.events_of(name) if it.site == site)
        if not found:
            raise UserError(NO_SUCH)
        return found[0]

    def _default_incident(self, site: str, answer: str) -> str:
        """The worst open fault, preferably one with no answer. For a withdrawal, the last one answered."""
        if answer == WITHDRAW:
            standing = sorted(
                (it for word in ANSWERS for it in self._answers.all_standing(word)), key=lambda it: -it.time
            )
            with reading(self._durable.store.folder) as records:
                return next(
                    (
                        it.subject
                        for it in standing
                        if any(e.site == site for e in records.events_of(it.subject))
                    ),
                    "",
                )
        keys = (key for key in self._monitor.strings() if key[0] == site)
        faults = [it for key in keys for it in self._monitor.open_events(*key) if it.severity == "fault"]
        unanswered = [it for it in faults if not self._answers.standing(it.incident)]
        return worst(unanswered or faults).incident if faults else ""

    def _keys(self, incident: Incident) -> list[Key]:
        return [key for string in incident.strings if (key := (incident.site, string)) in self._monitor]

    def _site_time(self, incident: Incident) -> float:
        times = (self._monitor.string(*key).state.clock.time or 0.0 for key in self._keys(incident))
        return max(times, default=0.0)

    def _add(self, subject: str, answer: str, until: float | None, note: str | None) -> None:
        # Answers are keyed and ordered by time, so it must rise even if the clock was set back.
        now = max([time.time(), *(it.time + 1e-3 for it in self._answers.of(subject))])
        self._durable.put_answer(Answer(subject, now, answer, until, note))

    def _replace(self, subject: str, answer: str, note: str) -> None:
        self._check_writable()
        if standing := self._answers.standing(subject):
            self._durable.put_answer(replace(standing, withdrawn=time.time()))
        if note:
            self._add(subject, answer, None, note)

    def _struck_at(self, incident: Incident, key: Key, moment: float) -> bool:
        """Whether the string then had the fault, or might soon have had it again."""
        own = (event for event in incident.events if event.string == key[1])
        return any(it.end is None or it.start <= moment < it.end + RECURRENCE_S for it in own)

    def _dismiss(self, incident: Incident) -> float:
        """Have its strings relearned. Returns the time of their previous relearning, for `_undismiss`."""
        if reason := why_not_false(incident):
            raise UserError(reason)
        states = {key: self._monitor.string(*key).state for key in self._keys(incident)}
        struck = [key for key, state in states.items() if self._struck_at(incident, key, state.events.time)]
        for key in struck:
            if any(it.cause == "reverse_current" for it in states[key].events.all()):
                raise UserError(FIRE_RISK)
        before = max((states[key].relearned for key in struck), default=0.0)
        for key in struck:
            self._durable.accept(key)
        self._durable.incidents.close(incident.site, incident.id)
        return before

    def _undismiss(self, incident: Incident, answer: Answer) -> None:
        """Undo `_dismiss`, except for strings that have since been relearned for another reason."""
        states = {key: self._monitor.string(*key).state for key in self._keys(incident)}
        keys = [key for key, state in states.items() if self._struck_at(incident, key, state.relearned)]
        cut_short = [
            replace(event, end=None)
            for event in incident.events
            if (key := (event.site, event.string)) in keys
            and not event.is_recovered
            and (event.end or 0.0) >= states[key].relearned
        ]
        self._durable.return_to(keys, answer.until or 0.0, cut_short)
