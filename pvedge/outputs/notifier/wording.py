"""The text of each message. A message about a site is in that site's language."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from math import isinf
from typing import get_args
from urllib.parse import urlencode

from pvedge.causes import Gravity
from pvedge.incidents import Incident
from pvedge.incidents.incident import advice, gravity, title, worst
from pvedge.language import retell, speaking, tr, trn
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.formatting import DAMAGE, clock, day, duration
from pvedge.outputs.notifier.state import Level, Message
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.presentation import Presentation
from pvedge.readings import Event, Key
from pvedge.times import local_offset

MAX_NAMES = 8
MAX_DANGEROUS_NAMES = 40
MAX_LINES = 20
MAX_DIGEST_LENGTH = 1000  # within the limit of most push services


def message(heading: str, body: str, level: Level, site: str = "", is_urgent: bool = False) -> Message:
    """A message about a site is held back at night, unless its level is `failure`."""
    # Chat services take a name such as @everyone for a call to all members.
    heading, body = (text.replace("@", "@\N{WORD JOINER}") for text in (heading, body))
    can_wait = bool(site) and level != "failure"
    return Message(title=heading, body=body, level=level, site=site, is_urgent=is_urgent, can_wait=can_wait)


def lines(texts: Sequence[str]) -> str:
    more = [tr("And {count} more.", count=len(texts) - MAX_LINES)] if len(texts) > MAX_LINES else []
    return "\n".join([*texts[:MAX_LINES], *more])


class Wording:
    """Call its methods inside `with wording.of(site)`, which sets the language."""

    def __init__(self, presentation: Presentation) -> None:
        self.presentation, self._name = presentation, presentation.name

    def of(self, site: str | None) -> AbstractContextManager[None]:
        return speaking(self.presentation.settings.language_of(site))

    def names(self, site: str, strings: Collection[str], most: int = MAX_NAMES) -> str:
        return formatting.listed([self._name(site, string) for string in strings], most)

    def _where(self, site: str, strings: Sequence[str]) -> str:
        which = self._name(site, strings[0]) if len(strings) == 1 else formatting.strings(len(strings))
        return f"{self._name(site)}, {which}"

    def when(self, time: float, given_offset: int = 0) -> str:
        zone = self.presentation.zone
        offset = local_offset(time, given_offset, zone)
        return f"{day(time + offset)}, {clock(time + offset)}{'' if offset or zone else ' UTC'}"

    def subject(self, incident: Incident) -> str:
        """Such as `Outage at home, 2 strings`."""
        heading, strings = next(iter(incident.by_title().items()))
        site, where = self.presentation.settings.sites.get(incident.site), self._where(incident.site, strings)
        if site and incident.cause == "group_down":
            for name, group in site.shared_by(strings[0]).items():
                if all(map(group.holds, strings)):
                    where = f"{self._name(incident.site)}, {name}"
        return tr("{title} at {where}", title=heading, where=where)

    def _start(self, incident: Incident) -> str:
        return self.when(incident.start, incident.lead.utc_offset)

    def _cost(self, incident: Incident) -> str:
        if incident.kind == "sensor":  # its cost is unknown
            return ""
        cost = self.presentation.cost({incident.site: incident.lost_wh})
        if incident.end is None:
            return " " + tr("Lost so far: {cost}.", cost=cost)
        return " " + tr("Lost in all: {cost}.", cost=cost)

    def _facts(self, incident: Incident) -> str:
        """The cost, and the strings if there are several."""
        titled = incident.by_title()
        if len(titled) == 1:
            [strings] = titled.values()
            titled = {tr("Strings"): strings} if len(strings) > 1 else {}
        listed = (f"\n{label}: {self.names(incident.site, strings)}." for label, strings in titled.items())
        return self._cost(incident) + "".join(listed)

    def _link(self, incident: str) -> str:
        address = self.presentation.address(f"incident?{urlencode({'id': incident})}")
        return address or tr("Incident {id}", id=incident)

    def _about(self, incident: Incident, prefix: str, body: str, level: Level = "failure") -> Message:
        heading = f"{prefix}: {self.subject(incident)}" if prefix else self.subject(incident)
        return message(heading, f"{body}\n{self._link(incident.id)}", level, incident.site)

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
        body = f"{advice(event)}\n{title(event)}: {names}.\n{self._link(incident.id)}"
        heading = tr("Fire risk at {site}: reverse current in {names}", site=self._name(site), names=names)
        return message(heading, body, "failure", site, is_urgent=True)

    def hazard(self, incident: Incident) -> Message:
        return self._about(incident, "", advice(incident.lead))

    def back(self, incident: Incident) -> Message:
        since = tr("On and off since {time}.", time=self._start(incident))
        promise = tr(
            "You will hear of it once a week, if it gets worse, and when it has stayed away for two days."
        )
        body = f"{retell(incident.message)}\n{since}{self._facts(incident)}\n{promise}"
        return self._about(incident, tr("Back again"), body)

    def lasting(self, incident: Incident) -> Message:
        lead = incident.lead
        start = self.when(lead.start, lead.utc_offset)
        since = tr("It came and went before, and has now lasted since {time}.", time=start)
        return self._about(incident, tr("Now lasting"), f"{advice(lead)}\n{since}{self._facts(incident)}")

    def remains(self, incident: Incident) -> Message:
        verdict = tr("The loss remains: no recovery has been seen since the repair.")
        return self._about(incident, tr("Not repaired"), f"{verdict} {self._account(incident)}", "warning")

    def ended(self, incident: Incident, was_repaired: bool) -> Message:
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
        length = duration(incident.end - incident.start)
        body = tr("It ended on {time}, after {length}.", time=when, length=length) + facts
        if was_repaired:
            return self._about(incident, tr("Repair confirmed"), body, "success")
        if gravity(incident.lead) == Gravity.DANGER:
            body += "\n" + tr("Unless an electrician has mended it, have it checked all the same.")
        return self._about(incident, tr("Over"), body, "success")

    def reminder(self, incident: Incident) -> str:
        fields = {"subject": self.subject(incident), "time": self._start(incident)}
        if incident.times == 1:
            return tr("{subject}, since {time}.", **fields) + self._cost(incident)
        return tr("{subject}, on and off since {time}.", **fields) + self._cost(incident)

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
        """One line for the strings of a site whose pauses end together."""
        groups: dict[tuple[str, float], list[str]] = {}
        for (site, string), until in paused.items():
            groups.setdefault((site, until), []).append(string)
        texts = []
        for (site, until), names in groups.items():
            is_whole = len(names) == sum(key[0] == site for key in strings)
            who = self._name(site) + ("" if is_whole else f", {self.names(site, names)}")
            end = tr("with no end") if isinf(until) else tr("until {time}", time=self.when(until))
            texts.append(tr("Paused {end}, so a fault would go unseen: {names}.", end=end, names=who))
        return texts

    def token_refused(self, site: str) -> Message:
        body = tr(
            "A fault would go unseen. Make a new long-lived access token, "
            "and put it in the token's file or on the setup page."
        )
        return message(tr("Home Assistant refuses pvedge's token"), body, "warning", site)

    def site_silence(self, site: str, is_silent: bool, is_connected: bool) -> Message:
        where = self._name(site)
        if not is_silent:
            body = tr("The site is being watched again.")
            return message(tr("Readings from {where} are back", where=where), body, "success", site)
        body = tr("No string has reported for a day, so a fault would go unseen.") + " "
        if is_connected:
            body += tr("Check the inverter or its logger, and their network.")
        else:
            body += tr("pvedge cannot reach its MQTT broker; check that first.")
        return message(tr("No readings from {where}", where=where), body, "warning", site)

    def string_silence(self, site: str, strings: Sequence[str], is_silent: bool) -> Message:
        where, names = self._where(site, strings), self.names(site, strings)
        if not is_silent:
            body = tr("Being watched again: {names}.", names=names)
            return message(tr("Readings from {where} are back", where=where), body, "success", site)
        body = tr(
            "Nothing has come from {names} for a day, while the rest of the site reports. "
            "A fault there would go unseen. Check its inverter or logger, and their network. "
            "If it is gone for good, `pvedge forget` removes it.",
            names=names,
        )
        return message(tr("No readings from {where}", where=where), body, "warning", site)

    def notice(self, events: Sequence[Event]) -> Message:
        """The events have the same site and cause."""
        first, strings = events[0], [event.string for event in events]
        names = f"\n{tr('Strings')}: {self.names(first.site, strings)}." if len(strings) > 1 else ""
        body = f"{retell(first.message)}{names}\n{self._link(first.incident or first.id)}"
        return message(f"{self._where(first.site, strings)}: {title(first)}", body, "warning", first.site)

    def who(self, key: Key) -> str:
        return self._where(key[0], key[1:]) if key[1] else self._name(key[0])

    def monthly(
        self, month: CalendarPeriod, sites: Mapping[str, Balance], still_open: Sequence[str]
    ) -> Message:
        """The month's energy, its losses by cause, and the open faults."""
        balance = Balance.joined(sites.values())
        total, count, days = balance.total, len(balance.days), month.days[1] - month.days[0]
        made, expected = (formatting.quantity(float(wh), "Wh") for wh in (total.made, total.expected))
        texts = [tr("Made: {made} of {expected} expected.", made=made, expected=expected)]
        if count < days:
            texts.append(tr("There are records of {count} of its {days} days.", count=count, days=days))
        by_site = {site: it.total.by_cause() for site, it in sites.items()}
        for cause in total.by_cause():
            cost = self.presentation.cost(
                {site: lost[cause] for site, lost in by_site.items() if cause in lost}
            )
            texts.append(f"{cause}: {tr('{cost} lost', cost=cost)}.")
        if total.held_back >= 0.5:
            texts.append(f"{tr('Held back by limits')}: {formatting.quantity(float(total.held_back), 'Wh')}.")
        texts.append(f"{tr('Still open:')}\n{lines(still_open)}" if still_open else tr("No fault is open."))
        link = self.presentation.address(f"energy?{urlencode({'site': min(sites), 'period': month})}")
        if link and len(sites) == 1:
            texts.append(link)
        names = formatting.listed([self._name(site) for site in sites], MAX_NAMES // 2)
        return message(tr("{title} at {where}", title=month.title, where=names), "\n".join(texts), "info")


def damaged(parts: Iterable[str]) -> Message:
    body = "\n".join(tr(DAMAGE[part]) for part in sorted(parts))
    return message(tr("pvedge found its storage damaged"), body, "warning")


def lost_track(site: str, subjects: Sequence[str]) -> Message:
    body = tr(
        "pvedge has lost its records of these, and did not see them end. "
        "A loss that remains may now be learned as normal, so have it looked at."
    )
    which = subjects[0] if len(subjects) == 1 else trn("{n} fault", "{n} faults", len(subjects))
    return message(f"{tr('No longer followed')}: {which}", f"{body}\n{lines(subjects)}", "warning", site)


def digest(messages: Sequence[Message]) -> Message:
    """Several messages as one, oldest first. If that is too long, it holds only their titles."""
    body = "\n\n".join(f"{it.title}\n{it.body}" for it in messages)
    if len(body) > MAX_DIGEST_LENGTH:
        titles = [it.title for it in messages[-MAX_LINES:]]
        if len(messages) > MAX_LINES:
            titles.insert(0, tr("{count} earlier, then:", count=len(messages) - MAX_LINES))
        body = "\n".join([*titles, tr("pvedge's page has the details.")])
    level = max((it.level for it in messages), key=get_args(Level).index)
    return Message(title=tr("{count} messages from pvedge", count=len(messages)), body=body, level=level)
