"""The text of each message. One about a site is in that site's language."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from math import isinf
from urllib.parse import urlencode

from pvedge.causes import CAUSES, Gravity
from pvedge.incidents import Incident
from pvedge.incidents.incident import worst
from pvedge.language import retell, speaking, tr, trn
from pvedge.outputs import formatting
from pvedge.outputs.formatting import DAMAGE, clock, day, duration
from pvedge.outputs.notifier.state import Level, Message
from pvedge.outputs.presentation import Presentation
from pvedge.readings import Event, Key
from pvedge.times import local_offset

MAX_NAMES = 8
MAX_DANGEROUS_NAMES = 40
MAX_LINES = 20
MAX_DIGEST_LENGTH = 1000  # within the limit of most push services


def message(title: str, body: str, level: Level, site: str = "", is_urgent: bool = False) -> Message:
    """Only a failure cannot wait for the morning."""
    # Chat services take a name such as @everyone for a call to all members.
    title, body = (text.replace("@", "@\N{WORD JOINER}") for text in (title, body))
    can_wait = bool(site) and level != "failure"
    return Message(title=title, body=body, level=level, site=site, is_urgent=is_urgent, can_wait=can_wait)


def lines(texts: Sequence[str]) -> str:
    more = [tr("And {count} more.", count=len(texts) - MAX_LINES)] if len(texts) > MAX_LINES else []
    return "\n".join([*texts[:MAX_LINES], *more])


class Wording:
    """Its methods speak the language that `of` has set."""

    def __init__(self, presentation: Presentation) -> None:
        self.shown = presentation

    def of(self, site: str | None) -> AbstractContextManager[None]:
        return speaking(self.shown.settings.language_of(site))

    def names(self, site: str, strings: Collection[str], most: int = MAX_NAMES) -> str:
        return formatting.listed([self.shown.name(site, string) for string in strings], most)

    def _where(self, site: str, strings: Sequence[str]) -> str:
        which = self.shown.name(site, strings[0]) if len(strings) == 1 else formatting.strings(len(strings))
        return f"{self.shown.name(site)}, {which}"

    def when(self, time: float, given_offset: int = 0) -> str:
        offset = local_offset(time, given_offset, self.shown.zone)
        return f"{day(time + offset)}, {clock(time + offset)}{'' if offset or self.shown.zone else ' UTC'}"

    def subject(self, incident: Incident) -> str:
        title, strings = next(iter(_by_title(incident).items()))
        site, where = self.shown.settings.sites.get(incident.site), self._where(incident.site, strings)
        if site and incident.cause == "group_down":
            for name in (
                name for name, it in site.shared_by(strings[0]).items() if all(map(it.holds, strings))
            ):
                where = f"{self.shown.name(incident.site)}, {name}"
        return tr("{title} at {where}", title=title, where=where)

    def _start(self, incident: Incident) -> str:
        return self.when(incident.start, incident.lead.utc_offset)

    def _cost(self, incident: Incident) -> str:
        """A failed sensor costs nothing that is known."""
        if incident.kind == "sensor":
            return ""
        cost = self.shown.cost(incident.site, incident.lost_wh)
        return " " + (
            tr("Lost so far: {cost}.", cost=cost)
            if incident.end is None
            else tr("Lost in all: {cost}.", cost=cost)
        )

    def _facts(self, incident: Incident) -> str:
        """The cost, and the strings if there are several."""
        titled = _by_title(incident)
        if len(titled) == 1:
            [strings] = titled.values()
            titled = {tr("Strings"): strings} if len(strings) > 1 else {}
        listed = (f"\n{title}: {self.names(incident.site, strings)}." for title, strings in titled.items())
        return self._cost(incident) + "".join(listed)

    def _link(self, incident: str) -> str:
        return self.shown.address(f"incident?{urlencode({'id': incident})}") or tr(
            "Incident {id}", id=incident
        )

    def _about(self, incident: Incident, lead: str, body: str, level: Level = "failure") -> Message:
        title = f"{lead}: {self.subject(incident)}" if lead else self.subject(incident)
        return message(title, f"{body}\n{self._link(incident.id)}", level, incident.site)

    def _account(self, incident: Incident) -> str:
        began = tr("It began on {time}.", time=self._start(incident))
        return f"{retell(incident.message)}\n{began}{self._facts(incident)}"

    def raised(self, incident: Incident) -> Message:
        return self._about(incident, "", self._account(incident))

    def worse(self, incident: Incident) -> Message:
        return self._about(incident, tr("Worse"), self._account(incident))

    def danger(self, incident: Incident, new: Iterable[str]) -> Message:
        """It names the `new` strings even if their current has stopped since."""
        event, site = worst(incident.events), incident.site
        names = self.names(site, {*new, *incident.causes.get(event.cause, ())}, MAX_DANGEROUS_NAMES)
        body = f"{_advice(event)}\n{retell(CAUSES[event.cause].title)}: {names}.\n{self._link(incident.id)}"
        title = tr("Fire risk at {site}: reverse current in {names}", site=self.shown.name(site), names=names)
        return message(title, body, "failure", site, is_urgent=True)

    def back(self, incident: Incident) -> Message:
        since = tr("On and off since {time}.", time=self._start(incident))
        promise = tr(
            "You will hear of it once a week, if it gets worse, and when it has stayed away for two days."
        )
        return self._about(
            incident,
            tr("Back again"),
            f"{retell(incident.message)}\n{since}{self._facts(incident)}\n{promise}",
        )

    def lasting(self, incident: Incident) -> Message:
        lead = incident.lead
        since = tr(
            "It came and went before, and has now lasted since {time}.",
            time=self.when(lead.start, lead.utc_offset),
        )
        return self._about(incident, tr("Now lasting"), f"{_advice(lead)}\n{since}{self._facts(incident)}")

    def remains(self, incident: Incident) -> Message:
        verdict = tr("The loss remains: no recovery has been seen since the repair.")
        return self._about(incident, tr("Not repaired"), f"{verdict} {self._account(incident)}", "warning")

    def ended(self, incident: Incident, was_repaired: bool = False) -> Message:
        assert incident.end is not None
        when, facts = self.when(incident.end, incident.lead.utc_offset), self._facts(incident)
        if incident.times > 1:
            facts = f" {tr('It came and went {times} times.', times=incident.times)}{facts}"
        if not incident.is_recovered:
            body = tr(
                "pvedge stopped following it on {time}, because the string is being learned afresh or can "
                "no longer be judged. No recovery was seen, so the loss may remain.",
                time=when,
            )
            return self._about(incident, tr("No longer followed"), body + facts, "warning")
        body = (
            tr(
                "It ended on {time}, after {length}.",
                time=when,
                length=duration(incident.end - incident.start),
            )
            + facts
        )
        if was_repaired:
            return self._about(incident, tr("Repair confirmed"), body, "success")
        if CAUSES[incident.cause].gravity == Gravity.DANGER:
            body += "\n" + tr("Unless an electrician has mended it, have it checked all the same.")
        return self._about(incident, tr("Over"), body, "success")

    def reminder(self, incident: Incident) -> str:
        fields = {"subject": self.subject(incident), "time": self._start(incident)}
        line = (
            tr("{subject}, since {time}.", **fields)
            if incident.times == 1
            else tr("{subject}, on and off since {time}.", **fields)
        )
        return line + self._cost(incident)

    def brief(self, incident: Incident) -> str:
        line = trn(
            "{subject}, briefly on {time}.",
            "{subject}, briefly, {n} times from {time}.",
            incident.times,
            subject=self.subject(incident),
            time=self._start(incident),
        )
        return line + self._cost(incident)

    def pauses(self, paused: Mapping[Key, float], strings: Sequence[Key]) -> list[str]:
        """A line for each site and end."""
        groups: dict[tuple[str, float], list[str]] = {}
        for (site, string), until in paused.items():
            groups.setdefault((site, until), []).append(string)
        texts = []
        for (site, until), names in groups.items():
            is_whole = len(names) == sum(key[0] == site for key in strings)
            who = self.shown.name(site) + ("" if is_whole else f", {self.names(site, names)}")
            end = tr("with no end") if isinf(until) else tr("until {time}", time=self.when(until))
            texts.append(tr("Paused {end}, so a fault would go unseen: {names}.", end=end, names=who))
        return texts

    def silent(self, site: str, is_connected: bool) -> Message:
        advice = (
            tr("Check the inverter or its logger, and their network.")
            if is_connected
            else tr("pvedge cannot reach its MQTT broker; check that first.")
        )
        body = f"{tr('No string has reported for a day, so a fault would go unseen.')} {advice}"
        return message(tr("No readings from {where}", where=self.shown.name(site)), body, "warning", site)

    def token_refused(self, site: str) -> Message:
        body = tr(
            "A fault would go unseen. Make a new long-lived access token, "
            "and put it in the token's file or on the setup page."
        )
        return message(tr("Home Assistant refuses pvedge's token"), body, "warning", site)

    def heard_again(self, site: str) -> Message:
        title = tr("Readings from {where} are back", where=self.shown.name(site))
        return message(title, tr("The site is being watched again."), "success", site)

    def strings_silent(self, site: str, strings: Sequence[str]) -> Message:
        body = tr(
            "Nothing has come from {names} for a day, while the rest of the site reports. "
            "A fault there would go unseen. Check its inverter or logger, and their network. "
            "If it is gone for good, `pvedge forget` removes it.",
            names=self.names(site, strings),
        )
        return message(
            tr("No readings from {where}", where=self._where(site, strings)), body, "warning", site
        )

    def strings_back(self, site: str, strings: Sequence[str]) -> Message:
        title = tr("Readings from {where} are back", where=self._where(site, strings))
        return message(
            title, tr("Being watched again: {names}.", names=self.names(site, strings)), "success", site
        )

    def notice(self, events: Sequence[Event]) -> Message:
        """Of one site and cause."""
        first, strings = events[0], [event.string for event in events]
        names = f"\n{tr('Strings')}: {self.names(first.site, strings)}." * (len(strings) > 1)
        title = f"{self._where(first.site, strings)}: {retell(CAUSES[first.cause].title)}"
        return message(
            title,
            f"{retell(first.message)}{names}\n{self._link(first.incident or first.id)}",
            "warning",
            first.site,
        )

    def who(self, key: Key) -> str:
        return self._where(key[0], key[1:]) if key[1] else self.shown.name(key[0])


def _by_title(incident: Incident) -> dict[str, list[str]]:
    """The strings under the title of their own cause, the worst first."""
    titled: dict[str, list[str]] = {}
    for cause, strings in incident.causes.items():
        titled.setdefault(retell(CAUSES[cause].title), []).extend(strings)
    return titled


def _advice(event: Event) -> str:
    return retell(f"{event.finding} {CAUSES[event.cause].advice}")


def damaged(parts: Iterable[str]) -> Message:
    return message(
        tr("pvedge found its storage damaged"), "\n".join(tr(DAMAGE[it]) for it in sorted(parts)), "warning"
    )


def lost_track(site: str, subjects: Sequence[str]) -> Message:
    body = tr(
        "pvedge has lost its records of these, and did not see them end. "
        "A loss that remains may now be learned as normal, so have it looked at."
    )
    title = subjects[0] if len(subjects) == 1 else trn("{n} fault", "{n} faults", len(subjects))
    return message(f"{tr('No longer followed')}: {title}", f"{body}\n{lines(subjects)}", "warning", site)


def digest(messages: Sequence[Message]) -> Message:
    """Several as one, oldest first. If they are too long, their titles have to do."""
    body = "\n\n".join(f"{it.title}\n{it.body}" for it in messages)
    if len(body) > MAX_DIGEST_LENGTH:
        earlier = (
            [tr("{count} earlier, then:", count=len(messages) - MAX_LINES)]
            if len(messages) > MAX_LINES
            else []
        )
        titles = [it.title for it in messages[-MAX_LINES:]]
        body = "\n".join([*earlier, *titles, tr("pvedge's page has the details.")])
    levels: tuple[Level, ...] = ("info", "success", "warning", "failure")
    level = max((it.level for it in messages), key=levels.index)
    return Message(title=tr("{count} messages from pvedge", count=len(messages)), body=body, level=level)
