"""The text of each message."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import tzinfo
from math import isinf

from pvedge.causes import CAUSES, Gravity
from pvedge.incidents import Incident
from pvedge.incidents.incident import worst
from pvedge.monitor.settings import SiteSettings
from pvedge.outputs.notifier.state import Level, Message
from pvedge.outputs.web.formatting import DAMAGE, clock, count, day, duration, natural, quantity
from pvedge.readings import Event, Key
from pvedge.times import local_offset

MAX_NAMES = 8
MAX_DANGEROUS_NAMES = 40
MAX_LINES = 20
FINE_LOSS = 0.2  # where only a larger one shows, good news says so
MAX_DIGEST_LENGTH = 1000  # within the limit of most push services


def _message(title: str, body: str, level: Level, is_urgent: bool = False) -> Message:
    # Chat services take a name such as @everyone for a call to all members.
    title, body = (text.replace("@", "@\N{WORD JOINER}") for text in (title, body))
    return Message(title=title, body=body, level=level, is_urgent=is_urgent)


def _names(names: Collection[str], most: int = MAX_NAMES) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(sorted(names, key=natural)[:most]) + more


def _lines(lines: Sequence[str]) -> str:
    more = [f"And {len(lines) - MAX_LINES} more."] if len(lines) > MAX_LINES else []
    return "\n".join([*lines[:MAX_LINES], *more])


def _where(strings: Sequence[str]) -> str:
    return strings[0] if len(strings) == 1 else count(len(strings), "string")


def _by_title(incident: Incident) -> dict[str, list[str]]:
    """The strings under the title of their own cause, the worst first."""
    titled: dict[str, list[str]] = {}
    for cause, strings in incident.causes.items():
        titled.setdefault(CAUSES[cause].title, []).extend(strings)
    return titled


def _strings(incident: Incident) -> str:
    titled = _by_title(incident)
    if len(titled) > 1:
        return "".join(f"\n{title}: {_names(strings)}." for title, strings in titled.items())
    [strings] = titled.values()
    return f"\nStrings: {_names(strings)}." if len(strings) > 1 else ""


def _cost(incident: Incident, lead: str = "Lost so far:") -> str:
    """A failed sensor costs nothing that is known."""
    return "" if incident.kind == "sensor" else f" {lead} {quantity(incident.lost_wh, 'Wh')}."


class Wording:
    """The messages that hold a time, or the name of a group."""

    def __init__(self, zone: tzinfo | None, sites: Mapping[str, SiteSettings] = {}) -> None:
        self._zone, self._sites = zone, sites

    def subject(self, incident: Incident) -> str:
        title, strings = next(iter(_by_title(incident).items()))
        site, groups = self._sites.get(incident.site), list[str]()
        if site and incident.cause == "group_down":
            groups = [name for name, it in site.shared_by(strings[0]).items() if all(map(it.holds, strings))]
        return f"{title} at {incident.site}, {groups[-1] if groups else _where(strings)}"

    def _when(self, time: float, given_offset: int = 0) -> str:
        offset = local_offset(time, given_offset, self._zone)
        return f"{day(time + offset)}, {clock(time + offset)}{'' if offset or self._zone else ' UTC'}"

    def _start(self, incident: Incident) -> str:
        return self._when(incident.start, incident.lead.utc_offset)

    def _facts(self, incident: Incident) -> str:
        return f"It began on {self._start(incident)}.{_cost(incident)}{_strings(incident)}"

    def raised(self, incident: Incident) -> Message:
        return _message(self.subject(incident), f"{incident.message}\n{self._facts(incident)}", "failure")

    def worse(self, incident: Incident) -> Message:
        body = f"{incident.message}\n{self._facts(incident)}"
        return _message(f"Worse: {self.subject(incident)}", body, "failure")

    def danger(self, incident: Incident, new: Iterable[str]) -> Message:
        """It names the `new` strings even if their current has stopped since."""
        event = worst(incident.events)
        names = _names({*new, *incident.causes.get(event.cause, ())}, MAX_DANGEROUS_NAMES)
        body = f"{event.finding} {CAUSES[event.cause].advice}\nReverse current: {names}."
        title = f"Fire risk at {incident.site}: reverse current in {names}"
        return _message(title, body, "failure", is_urgent=True)

    def back(self, incident: Incident) -> Message:
        body = (
            f"{incident.message}\nOn and off since {self._start(incident)}."
            f"{_cost(incident)}{_strings(incident)}\n"
            "You will hear of it once a week, if it gets worse, and when it has stayed away for two days."
        )
        return _message(f"Back again: {self.subject(incident)}", body, "failure")

    def lasting(self, incident: Incident) -> Message:
        lead = incident.lead
        body = (
            f"{lead.finding} {CAUSES[lead.cause].advice}\nIt came and went before, and has now lasted since "
            f"{self._when(lead.start, lead.utc_offset)}.{_cost(incident)}{_strings(incident)}"
        )
        return _message(f"Now lasting: {self.subject(incident)}", body, "failure")

    def ended(self, incident: Incident) -> Message:
        assert incident.end is not None
        when = self._when(incident.end, incident.lead.utc_offset)
        times = f" It came and went {incident.times} times." if incident.times > 1 else ""
        facts = f"{times}{_cost(incident, 'Lost in all:')}{_strings(incident)}"
        if not incident.is_recovered:
            body = (
                f"pvedge stopped following it on {when}, because the string is being learned afresh or can "
                f"no longer be judged. No recovery was seen, so the loss may remain.{facts}"
            )
            return _message(f"No longer followed: {self.subject(incident)}", body, "warning")
        body = f"It ended on {when}, after {duration(incident.end - incident.start)}.{facts}"
        if CAUSES[incident.cause].gravity == Gravity.DANGER:
            body += "\nUnless an electrician has mended it, have it checked all the same."
        return _message(f"Over: {self.subject(incident)}", body, "success")

    def reminder(self, incident: Incident) -> str:
        since = f"{'on and off ' * (incident.times > 1)}since {self._start(incident)}"
        return f"{self.subject(incident)}, {since}.{_cost(incident)}"

    def pauses(self, paused: Mapping[Key, float], strings: Sequence[Key]) -> list[str]:
        """A line for each site and end."""
        groups: dict[tuple[str, float], list[str]] = {}
        for (site, string), until in paused.items():
            groups.setdefault((site, until), []).append(string)
        lines = []
        for (site, until), names in groups.items():
            who = site if len(names) == sum(key[0] == site for key in strings) else f"{site}, {_names(names)}"
            end = "with no end" if isinf(until) else f"until {self._when(until)}"
            lines.append(f"Paused {end}, so a fault would go unseen: {who}.")
        return lines


def silent(site: str, is_connected: bool) -> Message:
    advice = (
        "Check the inverter or its logger, and their network."
        if is_connected
        else "pvedge cannot reach its MQTT broker; check that first."
    )
    body = f"No string has reported for a day, so a fault would go unseen. {advice}"
    return _message(f"No readings from {site}", body, "warning")


def heard_again(site: str) -> Message:
    return _message(f"Readings from {site} are back", "The site is being watched again.", "success")


def strings_silent(site: str, strings: Sequence[str]) -> Message:
    body = (
        f"Nothing has come from {_names(strings)} for a day, while the rest of the site reports. "
        "A fault there would go unseen. Check its inverter or logger, and their network. "
        "If it is gone for good, `pvedge forget` removes it."
    )
    return _message(f"No readings from {site}, {_where(strings)}", body, "warning")


def strings_back(site: str, strings: Sequence[str]) -> Message:
    title = f"Readings from {site}, {_where(strings)} are back"
    return _message(title, f"Being watched again: {_names(strings)}.", "success")


def notice(events: Sequence[Event]) -> Message:
    """Of one site and cause."""
    first, strings = events[0], [event.string for event in events]
    cause, names = CAUSES[first.cause], f"\nStrings: {_names(strings)}." * (len(strings) > 1)
    return _message(f"{first.site}, {_where(strings)}: {cause.title}", f"{first.message}{names}", "warning")


def no_readings(key: Key) -> str:
    return f"No readings from {', '.join(filter(None, key))}."


def damaged(parts: Iterable[str]) -> Message:
    return _message(
        "pvedge found its storage damaged", "\n".join(DAMAGE[it] for it in sorted(parts)), "warning"
    )


def lost_track(subjects: Sequence[str]) -> Message:
    body = (
        "pvedge has lost its records of these, and did not see them end. "
        f"A loss that remains may now be learned as normal, so have it looked at.\n{_lines(subjects)}"
    )
    title = subjects[0] if len(subjects) == 1 else count(len(subjects), "fault")
    return _message(f"No longer followed: {title}", body, "warning")


def still_open(lines: Sequence[str]) -> Message:
    return _message(f"Still open: {count(len(lines), 'problem')}", _lines(lines), "warning")


def not_judged(key: Key, sight: str) -> str:
    return f"{', '.join(key)} is {sight}."


def all_is_well(sites: Sequence[str], strings: int, smallest_loss: float = 0.0) -> Message:
    body = f"pvedge is watching {count(strings, 'string')} at {_names(sites)}, and no fault is open."
    if smallest_loss > FINE_LOSS:
        body += f" On some, a loss under about {smallest_loss:.0%} would not show."
    return _message("All is well", body, "success")


def digest(messages: Sequence[Message]) -> Message:
    """Several as one, oldest first. If they are too long, their titles have to do."""
    body = "\n\n".join(f"{message.title}\n{message.body}" for message in messages)
    if len(body) > MAX_DIGEST_LENGTH:
        earlier = [f"{len(messages) - MAX_LINES} earlier, then:"] if len(messages) > MAX_LINES else []
        titles = [message.title for message in messages[-MAX_LINES:]]
        body = "\n".join([*earlier, *titles, "pvedge's page has the details."])
    levels: tuple[Level, ...] = ("info", "success", "warning", "failure")
    level = max((message.level for message in messages), key=levels.index)
    return Message(title=f"{len(messages)} messages from pvedge", body=body, level=level)
