"""The weekly and monthly messages, for the top-level recipients and for each site's own."""

import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from datetime import datetime
from functools import partial

from pvedge.logs import LimitedLog
from pvedge.monitor import Monitor
from pvedge.outputs.balance import Balance
from pvedge.outputs.formatting import DAY_S, HOUR_S
from pvedge.outputs.notifier.delivery import in_background
from pvedge.outputs.notifier.schedule import Schedule
from pvedge.outputs.notifier.silence import Silence
from pvedge.outputs.notifier.state import Message
from pvedge.outputs.notifier.weekly import begins_week, weekly
from pvedge.outputs.notifier.wording import Wording
from pvedge.outputs.periods import CalendarPeriod
from pvedge.outputs.presentation import Presentation
from pvedge.readings import Key
from pvedge.storage.directory import reading
from pvedge.times import time_and_offset

MONTHLY_AT_S = 9 * HOUR_S  # on the first of the month
RETRY_S = 3600


class Summaries:
    def __init__(
        self, wording: Wording, monitor: Monitor, schedule: Schedule, silence: Silence, own_sites: set[str]
    ) -> None:
        """`own_sites` are the sites that have recipients of their own."""
        self._wording, self._monitor, self._schedule, self._silence = wording, monitor, schedule, silence
        self._settings, self._state, self._own_sites = (
            wording.presentation.settings,
            schedule.state,
            own_sites,
        )
        self._reading: Future[dict[str, Balance]] | None = None
        self._retry_at = 0.0
        self._log = LimitedLog()

    def due(self, paused: dict[Key, float]) -> list[Message]:
        """`paused` holds the end of each pause."""
        state, now, messages = self._state, time.time(), []
        local_time = now + time_and_offset(datetime.fromtimestamp(now).astimezone(self._settings.timezone))[1]
        before = state.week, state.month
        if begins_week(state, local_time):
            messages += self._for_each_audience(partial(self._weekly, paused))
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
                if message := write([site] if site else sites):
                    message.site, message.is_private, message.can_wait = site, bool(site), True
                    messages.append(message)
        return messages

    def _weekly(self, paused: dict[Key, float], sites: Collection[str]) -> Message | None:
        sites = set(sites)
        statuses = {key: self._monitor.status(*key) for key in self._monitor.strings() if key[0] in sites}
        no_data = [key for key, it in statuses.items() if any(e.cause == "no_data" for e in it.open_events)]
        return weekly(
            self._wording,
            self._state,
            list(statuses),
            reminders=self._schedule.reminders(sites),
            silent=[key for key in self._silence.silent() if key[0] in sites],
            no_data=no_data,
            blind={key: it.sight for key, it in statuses.items() if it.blind_for},
            known=self._schedule.known(sites),
            smallest_loss=max((it.smallest_loss or 0.0 for it in statuses.values()), default=0.0),
            paused={key: until for key, until in paused.items() if key in statuses},
            tell_all_is_well=self._settings.notify_all_is_well,
        )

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
