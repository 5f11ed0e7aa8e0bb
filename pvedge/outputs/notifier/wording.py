"""The text of each message."""

from collections.abc import Sequence

from pvedge.monitor import Incident
from pvedge.outputs.notifier.state import Level, Message
from pvedge.outputs.web.formatting import clock, count, day, duration, event_title, natural, quantity

MAX_NAMES = 6
MAX_LINES = 20
MAX_DIGEST_LENGTH = 1000  # within the limit of most push services


def _message(title: str, body: str, level: Level) -> Message:
    # Chat services take a name such as @everyone for a call to all members.
    title, body = (text.replace("@", "@\N{WORD JOINER}") for text in (title, body))
    return Message(title=title, body=body, level=level)


def _names(names: Sequence[str]) -> str:
    more = f" and {len(names) - MAX_NAMES} more" if len(names) > MAX_NAMES else ""
    return ", ".join(sorted(names, key=natural)[:MAX_NAMES]) + more


def _lines(lines: Sequence[str]) -> str:
    more = [f"And {len(lines) - MAX_LINES} more."] if len(lines) > MAX_LINES else []
    return "\n".join([*lines[:MAX_LINES], *more])


def _subject(incident: Incident) -> str:
    strings = incident.strings
    where = strings[0] if len(strings) == 1 else count(len(strings), "string")
    return f"{event_title(incident.events[-1].kind)} at {incident.site}, {where}"


def _when(incident: Incident, time: float) -> str:
    offset = incident.events[-1].utc_offset
    return f"{day(time + offset)}, {clock(time + offset)}{'' if offset else ' UTC'}"


def _cost(incident: Incident, lead: str) -> str:
    """A failed sensor costs nothing that is known."""
    return "" if incident.kind == "sensor" else f" {lead} {quantity(incident.lost_wh, 'Wh')}."


def _strings(incident: Incident) -> str:
    return f"\nStrings: {_names(incident.strings)}." if len(incident.strings) > 1 else ""


def _since(incident: Incident) -> str:
    return f"since {_when(incident, incident.start)}.{_cost(incident, 'Lost so far:')}"


def raised(incident: Incident) -> Message:
    facts = f"It began on {_when(incident, incident.start)}.{_cost(incident, 'Lost so far:')}"
    return _message(_subject(incident), f"{incident.message}\n{facts}{_strings(incident)}", "failure")


def danger(incident: Incident, carrying: Sequence[str]) -> Message:
    title = f"Fire risk at {incident.site}: reverse current in {', '.join(sorted(carrying, key=natural))}"
    return _message(title, incident.message, "failure").model_copy(update={"is_urgent": True})


def back(incident: Incident) -> Message:
    body = (
        f"{incident.message}\nOn and off {_since(incident)}{_strings(incident)}\n"
        "You will hear of it once a week, and when it has stayed away for two days."
    )
    return _message(f"Back again: {_subject(incident)}", body, "failure")


def ended(incident: Incident) -> Message:
    assert incident.end is not None
    span = f"{_when(incident, incident.end)}, after {duration(incident.end - incident.start)}"
    times = f" It came and went {incident.times} times." if incident.times > 1 else ""
    body = f"It ended on {span}.{times}{_cost(incident, 'Lost in all:')}{_strings(incident)}"
    return _message(f"Over: {_subject(incident)}", body, "success")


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


def still_open(incidents: Sequence[Incident], silent_names: Sequence[str]) -> Message:
    lines = [f"{_subject(it)}, {'on and off ' * (it.times > 1)}{_since(it)}" for it in incidents]
    lines += [f"No readings from {name}." for name in silent_names]
    return _message(f"Still open: {count(len(lines), 'problem')}", _lines(lines), "warning")


def all_is_well(sites: Sequence[str], strings: int) -> Message:
    body = f"pvedge is watching {count(strings, 'string')} at {_names(sites)}, and no fault is open."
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
