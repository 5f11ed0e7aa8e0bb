"""The owner's entries: answers to incidents, display names, and links for customers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pvedge.causes import Gravity
from pvedge.incidents.incident import Incident, gravity
from pvedge.language import translatable
from pvedge.readings import Key

ANSWERS = ("known", "false", "repaired")
WITHDRAW = "withdraw"  # takes back the latest answer
LONGEST_NOTE = 1000
_TEMPORARY_KINDS = ("no_data", "snow", "limited")  # learning these as normal would hide faults
NO_SUCH = translatable("The site has no such incident.")
FIRE_RISK = translatable("A fire risk cannot be dismissed. Have an electrician look at it.")

Repair = Literal["pending", "confirmed", "remains"]


@dataclass(frozen=True)
class Answer:
    """A row of the table `answers`."""

    subject: str  # an incident's id, `name_subject` or `link_subject`
    time: float
    answer: str
    # `known`: when reminders resume. `repaired`: the deadline for a recovery, by the site's clock.
    # `false`: the time of the strings' previous relearning, which is restored if the answer is withdrawn.
    until: float | None = None
    note: str | None = None
    withdrawn: float | None = None


@dataclass(frozen=True)
class Request:
    """An answer as the owner gives it."""

    incident: str
    answer: str
    until: float | None = None
    note: str | None = None


def name_subject(key: Key) -> str:
    """An empty string means the site."""
    return f"{key[0]}/{key[1]}/name"


def link_subject(site: str) -> str:
    return f"{site}//link"


class Answers:
    """Each subject's tuple is replaced whole, so other threads may read while the daemon's loop writes."""

    def __init__(self, answers: Iterable[Answer] = ()) -> None:
        self._of: dict[str, tuple[Answer, ...]] = {}
        for answer in answers:
            self.put(answer)

    def put(self, answer: Answer) -> None:
        others = (it for it in self.of(answer.subject) if it.time != answer.time)
        self._of[answer.subject] = tuple(sorted([*others, answer], key=lambda it: it.time))

    def forget(self, key: Key) -> None:
        prefix = f"{key[0]}/{key[1]}/"
        self._of = {subject: it for subject, it in self._of.items() if not subject.startswith(prefix)}

    def of(self, subject: str) -> tuple[Answer, ...]:
        """The subject's answers, oldest first, including withdrawn ones."""
        return self._of.get(subject, ())

    def standing(self, subject: str) -> Answer | None:
        """The latest answer that has not been withdrawn."""
        return next((it for it in reversed(self.of(subject)) if it.withdrawn is None), None)

    def all_standing(self, answer: str) -> list[Answer]:
        return [it for subject in list(self._of) if (it := self.standing(subject)) and it.answer == answer]

    def is_false(self, incident: str) -> bool:
        return (it := self.standing(incident)) is not None and it.answer == "false"

    def is_known(self, incident: str, now: float) -> bool:
        it = self.standing(incident)
        return it is not None and it.answer == "known" and (it.until is None or now < it.until)

    def name(self, site: str, string: str = "") -> str:
        """The display name, or else the real one."""
        it = self.standing(name_subject((site, string)))
        return (it and it.note) or string or site

    def link(self, site: str) -> str | None:
        """The secret in the address of the site's read-only pages."""
        return it.note if (it := self.standing(link_subject(site))) else None


def why_not_false(incident: Incident) -> str | None:
    """Why the incident cannot be dismissed as a false alarm, or None if it can."""
    if any(gravity(event) == Gravity.DANGER for event in incident.events):
        return FIRE_RISK
    if incident.kind in _TEMPORARY_KINDS:
        return translatable("This notice is no alarm, and ends by itself.")
    return None


def repair(incident: Incident, answer: Answer, site_time: float) -> Repair:
    """The outcome so far of the answer `repaired`."""
    if incident.end is not None and incident.is_recovered:
        return "confirmed"
    is_late = answer.until is not None and site_time >= answer.until
    return "remains" if is_late and incident.end is None else "pending"
