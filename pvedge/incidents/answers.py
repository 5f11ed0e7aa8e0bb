"""What the owner has said: answers to incidents, display names, and links for customers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from pvedge.causes import CAUSES, Gravity
from pvedge.incidents.incident import Incident
from pvedge.language import translatable
from pvedge.readings import Key

ANSWERS = ("known", "false", "repaired")
WITHDRAW = "withdraw"  # takes back the last of those
LONGEST_NOTE = 1000
PASSING_KINDS = ("no_data", "snow", "limited")  # learning these as normal would hide faults
NO_SUCH = translatable("The site has no such incident.")
FIRE_RISK = translatable("A fire risk cannot be dismissed. Have an electrician look at it.")

Repair = Literal["pending", "confirmed", "remains"]


@dataclass(frozen=True)
class Answer:
    """A row of the records' `answers`."""

    subject: str  # an incident's id, `name_subject` or `link_subject`
    time: float
    answer: str
    # For `known`, when reminders resume. For `repaired`, the site's time by which a recovery must show.
    # For `false`, when the strings were last relearned before, which taking it back returns to.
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
        """The oldest first, with those that were taken back."""
        return self._of.get(subject, ())

    def standing(self, subject: str) -> Answer | None:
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
    if any(CAUSES[event.cause].gravity == Gravity.DANGER for event in incident.events):
        return FIRE_RISK
    if incident.kind in PASSING_KINDS:
        return translatable("This notice is no alarm, and ends by itself.")
    return None


def repair(incident: Incident, answer: Answer, site_time: float) -> Repair:
    """What has become of an incident that was answered with `repaired`."""
    if incident.end is not None and incident.is_recovered:
        return "confirmed"
    is_late = answer.until is not None and site_time >= answer.until
    return "remains" if is_late and incident.end is None else "pending"
