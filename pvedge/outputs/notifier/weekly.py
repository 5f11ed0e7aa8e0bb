"""Monday's message: what is still open, the week's brief faults, or that all is well."""

from collections.abc import Mapping, Sequence
from math import isinf

from pvedge.language import retell, tr, trn
from pvedge.outputs import formatting
from pvedge.outputs.formatting import DAY_S
from pvedge.outputs.notifier.state import Message, State
from pvedge.outputs.notifier.wording import MAX_NAMES, Wording, lines, message
from pvedge.readings import Key

FIRST_MONDAY_S = 4 * DAY_S + 9 * 3600  # 09:00 on 5 January 1970
SMALL_LOSS = 0.2  # "All is well" has a caveat if a loss of this size would not show


def begins_week(state: State, local_time: float) -> bool:
    """True once a week, on Monday at 09:00 or as soon after as the daemon runs."""
    before, state.week = state.week, int((local_time - FIRST_MONDAY_S) // (7 * DAY_S))
    return before is not None and state.week > before


def weekly(
    wording: Wording,
    state: State,
    strings: Sequence[Key],
    *,
    reminders: Sequence[str] = (),
    silent: Sequence[Key] = (),
    no_data: Sequence[Key] = (),
    paused: Mapping[Key, float] = {},
    blind: Mapping[Key, str] = {},
    known: int = 0,
    smallest_loss: float = 0.0,
    tell_all_is_well: bool = False,
) -> Message | None:
    """`paused` holds the end of each pause, and `blind` why strings are not judged."""
    sites = {site for site, _ in strings}
    unheard = [*silent, *(key for key in no_data if key not in silent and (key[0], "") not in silent)]
    problems = list(reminders)
    problems += [tr("No readings from {where}", where=wording.who(key)) + "." for key in unheard]
    problems += wording.pauses(paused, strings)
    for key, sight in blind.items():
        if key not in paused:
            problems.append(tr("{name} is {sight}.", name=wording.who(key), sight=retell(sight)))
    brief = [it.line for it in state.brief.values() if it.site in sites]
    # Missing data and a pause with an end cause no message by themselves, but do replace "All is well".
    if reminders or silent or any(map(isinf, paused.values())) or (problems and (tell_all_is_well or brief)):
        title = trn("Still open: {n} problem", "Still open: {n} problems", len(problems))
        return message(title, lines([*problems, *brief]), "warning")
    if brief:
        title = trn("{n} brief fault last week", "{n} brief faults last week", len(brief))
        return message(title, lines(brief), "info")
    if not (tell_all_is_well and strings):
        return None
    names = formatting.listed([wording.presentation.name(site) for site in sites], MAX_NAMES)
    count = formatting.strings(len(strings))
    watching = tr("pvedge is watching {strings} at {sites}", strings=count, sites=names)
    if known:
        body = tr("{watching}. Only faults that you know of are open.", watching=watching)
        return message(tr("Nothing new"), body, "info")
    if any(it.site in sites and it.told not in ("nothing", "ended") for it in state.incidents.values()):
        return None
    body = tr("{watching}, and no fault is open.", watching=watching)
    if smallest_loss > SMALL_LOSS:
        share = formatting.percent(smallest_loss)
        body += " " + tr("On some, a loss under about {share} would not show.", share=share)
    return message(tr("All is well"), body, "success")
