"""A site in Home Assistant: a sensor that counts and lists its open incidents, and buttons to answer them."""

from collections.abc import Iterable

from pvedge.incidents import Incident, incidents
from pvedge.readings import Event, format_time
from pvedge.topics import ANSWER, gateway_topic, topic_of

LISTED = 10  # Home Assistant does not record attributes of over 16 kB
STRINGS_NAMED = 12
BUTTONS = {
    "known": "Known",
    "repaired": "Repaired",
    "false": "False alarm",
    "withdraw": "Take the answer back",
}


def site_discovery(site: str, identifier: str, gateway: str) -> dict[str, object]:
    topic = topic_of(site, "", "summary")
    return {
        "device": {"identifiers": [identifier], "name": site, "model": "PV site"},
        "origin": {"name": "pvedge"},
        "unique_id": f"{identifier}_faults",
        "name": "Faults",
        "state_topic": topic,
        "value_template": "{{ value_json.faults }}",
        "json_attributes_topic": topic,
        "availability_topic": gateway_topic(gateway),
    }


def button_discovery(site: str, identifier: str, gateway: str, answer: str) -> dict[str, object]:
    """It names no incident, so it answers for the site's worst."""
    return {
        "device": {"identifiers": [identifier], "name": site, "model": "PV site"},
        "origin": {"name": "pvedge"},
        "unique_id": f"{identifier}_{answer}",
        "name": BUTTONS[answer],
        "command_topic": topic_of(site, "", ANSWER),
        "payload_press": f'{{"answer": "{answer}"}}',
        "qos": 1,
        "availability_topic": gateway_topic(gateway),
    }


def site_summary(events: Iterable[Event]) -> dict[str, object]:
    """Ended events count towards the cost of an incident that is still open."""
    grouped = incidents(events)
    still_open = [incident for incident in grouped if incident.end is None]
    still_open.sort(key=lambda incident: (incident.severity != "fault", -incident.lost_wh))
    faults = [incident for incident in still_open if incident.severity == "fault"]
    latest = max(faults, key=lambda incident: incident.events[-1].raised, default=None)
    raised = max(map(_opened, faults), default=None)
    return {
        "faults": len(faults),
        "message": f"{', '.join(latest.causes[latest.cause][:STRINGS_NAMED])}: {latest.message}"
        if latest
        else "",
        "raised": None if raised is None else format_time(raised, 0),
        "incidents": [_entry(incident) for incident in still_open[:LISTED]],
    }


def _opened(incident: Incident) -> float:
    """A string that joins an open incident is no news."""
    return min(event.raised for event in incident.events if event.end is None)


def _entry(incident: Incident) -> dict[str, object]:
    return {
        "id": incident.id,
        "kind": incident.kind,
        "cause": incident.cause,
        "severity": incident.severity,
        "strings": incident.strings[:STRINGS_NAMED],
        "start": format_time(incident.start, incident.events[0].utc_offset),
        "lost_wh": round(incident.lost_wh),
        "message": incident.message,
    }
