"""Version 1 of `messages.json`, which held a copy of each incident's events."""

from typing import Any

from pvedge.causes import CAUSES, Gravity
from pvedge.storage.legacy.events import cause_of


def from_version_1(content: dict[str, Any]) -> None:
    """In place, to version 2."""
    content["version"] = 2
    for incident in content["incidents"].values():
        events = list(incident.pop("events").values())
        causes = [CAUSES[cause_of(event["kind"], event["message"])] for event in events]
        incident["subject"] = f"{causes[-1].title} at {incident['site']}, {events[-1]['string']}"
        incident["last_raised"] = max(event["raised"] for event in events)
        gravities = incident["gravities"] = dict[str, int]()
        for event, cause in (
            zip(events, causes, strict=True) if incident["told"] in ("raised", "back") else ()
        ):
            # That release did not tell of reverse current in an outage that it had told.
            told = Gravity.STRING_DEAD if cause.gravity == Gravity.DANGER else cause.gravity
            gravities[event["string"]] = max(int(told), gravities.get(event["string"], 0))
