"""Monday's message: what is still open, or that all is well."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from math import isinf

from pvedge.outputs.notifier import wording
from pvedge.outputs.notifier.state import Message, State
from pvedge.outputs.web.formatting import DAY_S
from pvedge.readings import Key

FIRST_MONDAY_S = 4 * DAY_S + 9 * 3600  # 09:00 on 5 January 1970


def begins_week(state: State, local_time: float) -> bool:
    """True once a week, on Monday at 09:00 or as soon after as the daemon runs."""
    before, state.week = state.week, int((local_time - FIRST_MONDAY_S) // (7 * DAY_S))
    return before is not None and state.week > before


def weekly(
    state: State,
    strings: Sequence[Key],
    *,
    reminders: Sequence[str] = (),
    silent: Sequence[Key] = (),
    no_data: Sequence[Key] = (),
    paused: Mapping[Key, float] = {},
    blind: Mapping[Key, str] = {},
    smallest_loss: float = 0.0,
    tell_all_is_well: bool = False,
    zone: tzinfo | None = None,
) -> Message | None:
    """`paused` holds the end of each pause, and `blind` why strings are not judged."""
    unheard = [*silent, *(key for key in no_data if key not in silent and (key[0], "") not in silent)]
    lines = [*reminders, *map(wording.no_readings, unheard), *wording.Wording(zone).pauses(paused, strings)]
    lines += [wording.not_judged(key, sight) for key, sight in blind.items() if key not in paused]
    # Missing data and a pause that will end are no reason to write. But they keep it from "All is well".
    if reminders or silent or any(map(isinf, paused.values())) or (lines and tell_all_is_well):
        return wording.still_open(lines)
    if tell_all_is_well and strings and all(it.told == "ended" for it in state.incidents.values()):
        return wording.all_is_well(list({site for site, _ in strings}), len(strings), smallest_loss)
    return None
