"""Whether an incident has become worse than its owner was told."""

from collections.abc import Mapping
from typing import Literal

from pvedge.causes import CAUSES
from pvedge.incidents.incident import Incident

Worsening = Literal["cause", "scope"]

LASTING_S = 3600
LASTING_LOSS = 2.0  # times the cost of the worst earlier spell


def gravities(incident: Incident) -> dict[str, int]:
    """By string: what a message about it now would tell."""
    return {string: CAUSES[cause].gravity for cause, strings in incident.causes.items() for string in strings}


def worsening(incident: Incident, told: Mapping[str, int]) -> Worsening | None:
    """`told` holds the highest of each string's `gravities` that a message has named."""
    risen = [gravity for string, gravity in gravities(incident).items() if gravity > told.get(string, 0)]
    if not risen or incident.end is not None:
        return None
    return "cause" if max(risen) > max(told.values(), default=0) else "scope"


def has_come_to_stay(incident: Incident, now: float) -> bool:
    """Whether the present spell of a fault that came and went is far worse than any before.

    It goes by the cost too, since a brief stop at dusk stays open all night.
    """
    spells = (event.lost_wh for event in incident.events if event.end is not None)
    limit_wh = LASTING_LOSS * max(spells, default=0.0)
    return any(now - it.start >= LASTING_S and it.lost_wh > limit_wh for it in incident.open_events)
