"""The weekly and monthly messages, for the top-level recipients and for each site's own."""

import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from datetime import datetime
from functools import partial
from math import isinf

from pvedge.language import retell, tr, trn
from pvedge.logs import LimitedLog
from pvedge.monitor import Monitor
from pvedge.outputs import formatting
from pvedge.outputs.balance import Balance
from pvedge.outputs.notifier.delivery import in_background
from pvedge.outputs.notifier.schedule import Schedule
from pvedge.outputs.notifier.silence import Silence
from pvedge.outputs.notifier.state import Message, State
from pvedge.outputs.notifier.wording import MAX_NAMES, Wording, lines, message
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.presentation import Presentation
from pvedge.readings import Key
from pvedge.storage.directory import reading
from pvedge.times import DAY_S, HOUR_S, time_and_offset

MONTHLY_AT_S = 9 * HOUR_S  # on the first of the month
FIRST_MONDAY_S = 4 * DAY_S + 9 * HOUR_S  # 09:00 on 5 January 1970
RETRY_S = 3600
SMALL_LOSS = 0.2  # "All is well" has a caveat if a loss of this size would not show


def begins_week(state: State, local_time: float) -> bool:
    """True once a week, on Monday at 09:00 or as soon after as the daemon runs."""
    before, state.week = state.week, int((local_time - FIRST_MONDAY_S) // (7 * DAY_S))
    return before is not None and state.week > before


class Summaries:
    def __init__(
        self, wording: Wording, monitor: Monitor, schedule: Schedule, silence: Silence, own_sites: set[str]
    ) -> None:
        """`own_sites` are the sites that have recipients of their own."""
        self._wording, self._monitor, self._schedule, self._silence = wording, monitor, schedule, silence
        self._settings, self._state = wording.presentation.settings, schedule.state
        self._own_sites = own_sites
        self._reading: Future[dict[str, Balance]] | None = None
        self._retry_at = 0.0
        self._log = LimitedLog()

    def due(self, paused: dict[Key, float]) -> list[Message]:
        """`paused` holds the end of each pause."""
        state, now, messages = self._state, time.time(), []
        local_time = now + time_and_offset(datetime.fromtimestamp(now).astimezone(self._settings.timezone))[1]
        before = state.week, state.month
        if begins_week(state, local_time):
            messages += self._for_each_audience(partial(self.weekly, paused))
            state.brief.clear()
        month = CalendarPeriod.around((local_time - MONTHLY_AT_S) // DAY_S, "month")
        if state.month is not None and state.month < month.days[0]:
            totals = self._read(month.previous) if self._settings.notify_monthly else {}
            if totals is not None:
                messages += self._for_each_audience(partial(self._monthly, month.previous, totals))
                state.month = month.days[0]
        else:  # also at the first start, and after the clock was set back
            state.month = month.days[0]
        self._schedule.has_changed |= before != (state.week, state.month)
        return messages

    def _for_each_audience(self, write: Callable[[Collection[str]], Message | None]) -> list[Message]:
        """Calls `write` with all sites, and then with each site that has its own recipients."""
        sites, messages = list(self._state.sites), []
        for site in ("", *(name for name in sites if name in self._own_sites)):
            with self._wording.of(site or (sites[0] if len(sites) == 1 else None)):
                if summary := write([site] if site else sites):
                    summary.site, summary.is_private, summary.can_wait = site, bool(site), True
                    messages.append(summary)
        return messages

    def weekly(self, paused: dict[Key, float], sites: Collection[str]) -> Message | None:
        """What is still open at these sites, their brief faults, or that all is well."""
        wording, sites = self._wording, set(sites)
        statuses = {key: self._monitor.status(*key) for key in self._monitor.strings() if key[0] in sites}
        paused = {key: until for key, until in paused.items() if key in statuses}
        reminders = self._schedule.reminders(sites)
        silent = [key for key in self._silence.silent() if key[0] in sites]
        no_data = [key for key, it in statuses.items() if any(e.cause == "no_data" for e in it.open_events)]
        unheard = silent + [key for key in no_data if key not in silent and (key[0], "") not in silent]
        problems = reminders + [tr("No readings from {where}", where=wording.who(it)) + "." for it in unheard]
        problems += wording.pauses(paused, list(statuses))
        for key, status in statuses.items():
            if status.blind_for and key not in paused:
                problems.append(tr("{name} is {sight}.", name=wording.who(key), sight=retell(status.sight)))
        watched, tells_all_well = {site for site, _ in statuses}, self._settings.notify_all_is_well
        brief = [it.line for it in self._state.brief.values() if it.site in watched]
        # Missing data and a pause with an end cause no message by themselves, but do replace "All is well".
        if (
            reminders
            or silent
            or any(map(isinf, paused.values()))
            or (problems and (tells_all_well or brief))
        ):
            title = trn("Still open: {n} problem", "Still open: {n} problems", len(problems))
            return message(title, lines([*problems, *brief]), "warning")
        if brief:
            title = trn("{n} brief fault last week", "{n} brief faults last week", len(brief))
            return message(title, lines(brief), "info")
        if not (tells_all_well and statuses):
            return None
        names = formatting.listed([wording.presentation.name(site) for site in watched], MAX_NAMES)
        count = formatting.strings(len(statuses))
        watching = tr("pvedge is watching {strings} at {sites}", strings=count, sites=names)
        if self._schedule.known(sites):
            body = tr("{watching}. Only faults that you know of are open.", watching=watching)
            return message(tr("Nothing new"), body, "info")
        told = (it.told for it in self._state.incidents.values() if it.site in watched)
        if any(it not in ("nothing", "ended") for it in told):  # open, but too recent for a reminder
            return None
        body = tr("{watching}, and no fault is open.", watching=watching)
        if (smallest := max(it.smallest_loss or 0.0 for it in statuses.values())) > SMALL_LOSS:
            share = formatting.percent(smallest)
            body += " " + tr("On some, a loss under about {share} would not show.", share=share)
        return message(tr("All is well"), body, "success")

    def _monthly(
        self, month: CalendarPeriod, totals: dict[str, Balance], sites: Collection[str]
    ) -> Message | None:
        own = {site: totals[site] for site in sites if site in totals}
        return self._wording.monthly(month, own, self._schedule.open_lines(sites)) if own else None

    def _read(self, month: CalendarPeriod) -> dict[str, Balance] | None:
        """Reads the records on another thread. Returns None until that has succeeded."""
        if self._reading is None and self._state.clock >= self._retry_at:
            presentation, strings = self._wording.presentation, self._monitor.strings()
            self._reading = in_background(partial(_read_month, presentation, strings, month))
        if self._reading is None or not self._reading.done():
            return None
        finished, self._reading = self._reading, None
        if error := finished.exception():
            self._log.warning("month", "Cannot read the month's records: %s", error)
            self._retry_at = self._state.clock + RETRY_S
            return None
        return finished.result()


def _read_month(
    presentation: Presentation, strings: Sequence[Key], month: CalendarPeriod
) -> dict[str, Balance]:
    """The balance of each site that has records of that month. Raises sqlite3.Error."""
    balances: dict[str, list[Balance]] = {}
    with reading(presentation.settings.state_dir) as records:
        for key in strings:
            balance = Balance.read(records, key, month.days, presentation)
            if len(balance.days):
                balances.setdefault(key[0], []).append(balance)
    return {site: Balance.joined(own) for site, own in balances.items()}
