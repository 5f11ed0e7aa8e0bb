"""Whether an incident has become worse than its owner was told."""

from collections.abc import Mapping
from typing import Literal

from pvedge.causes import CAUSES
from pvedge.incidents.incident import Incident

Worsening = Literal["cause", "scope"]

LASTING_S = 3600
LASTING_LOSS = 2.0  # times the cost of the incident's costliest ended event


def gravities(incident: Incident) -> dict[str, int]:
    """The gravity of each string's worst cause."""
    return {string: CAUSES[cause].gravity for cause, strings in incident.causes.items() for string in strings}


def worsening(incident: Incident, told: Mapping[str, int]) -> Worsening | None:
    """Whether a graver cause has appeared, or more strings. `told` has each string's highest told gravity."""
    risen = [gravity for string, gravity in gravities(incident).items() if gravity > told.get(string, 0)]
    if not risen or incident.end is not None:
        return None
    return "cause" if max(risen) > max(told.values(), default=0) else "scope"


def is_now_lasting(incident: Incident, now: float) -> bool:
    """Whether an intermittent fault has now lasted an hour, and cost far more than any time before.

    Duration alone is not enough, since a brief stop at dusk stays open all night.
    """
    earlier_wh = (event.lost_wh for event in incident.events if event.end is not None)
    limit_wh = LASTING_LOSS * max(earlier_wh, default=0.0)
    return any(now - it.start >= LASTING_S and it.lost_wh > limit_wh for it in incident.open_events)
