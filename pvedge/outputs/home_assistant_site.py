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


def site_discoveries(site: str, identifier: str, gateway: str) -> dict[str, dict[str, object]]:
    """The discovery messages of the sensor and the buttons, by `component/object_id`."""
    topic = topic_of(site, "", "summary")
    shared: dict[str, object] = {
        "device": {"identifiers": [identifier], "name": site, "model": "PV site"},
        "origin": {"name": "pvedge"},
        "availability_topic": gateway_topic(gateway),
    }
    configs = {}
    configs[f"sensor/{identifier}"] = shared | {
        "unique_id": f"{identifier}_faults",
        "name": "Faults",
        "state_topic": topic,
        "value_template": "{{ value_json.faults }}",
        "json_attributes_topic": topic,
    }
    for answer, name in BUTTONS.items():
        configs[f"button/{identifier}_{answer}"] = shared | {
            "unique_id": f"{identifier}_{answer}",
            "name": name,
            "command_topic": topic_of(site, "", ANSWER),
            "payload_press": f'{{"answer": "{answer}"}}',  # with no incident named, it answers the worst
            "qos": 1,
        }
    return configs


def site_summary(events: Iterable[Event]) -> dict[str, object]:
    """Ended events count towards the cost of an incident that is still open."""
    still_open = [incident for incident in incidents(events) if incident.end is None]
    still_open.sort(key=lambda incident: (incident.severity != "fault", -incident.lost_wh))
    faults = [incident for incident in still_open if incident.severity == "fault"]
    message, raised = "", None
    if faults:
        latest = max(faults, key=lambda incident: incident.events[-1].raised)
        message = f"{', '.join(latest.causes[latest.cause][:STRINGS_NAMED])}: {latest.message}"
        # By each incident's first open event, so that a string which joins one triggers no automation.
        raised = format_time(max(incident.open_events[0].raised for incident in faults))
    listed = [_entry(incident) for incident in still_open[:LISTED]]
    return {"faults": len(faults), "message": message, "raised": raised, "incidents": listed}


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
