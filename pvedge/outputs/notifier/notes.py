"""The weekly and monthly messages, for the top-level recipients and for each site's own."""

import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from datetime import datetime
from functools import partial

from pvedge.logs import LimitedLog
from pvedge.monitor import Monitor
from pvedge.outputs.balance import Balance
from pvedge.outputs.notifier.delivery import in_background
from pvedge.outputs.notifier.monthly import ended_month, monthly, read_month
from pvedge.outputs.notifier.schedule import Schedule
from pvedge.outputs.notifier.silence import Silence
from pvedge.outputs.notifier.state import Message
from pvedge.outputs.notifier.weekly import begins_week, weekly
from pvedge.outputs.notifier.wording import Wording
from pvedge.outputs.periods import CalendarPeriod
from pvedge.readings import Key

RETRY_S = 3600


class Notes:
    def __init__(
        self,
        wording: Wording,
        monitor: Monitor,
        schedule: Schedule,
        silence: Silence,
        own_recipients: set[str],
    ) -> None:
        """`own_recipients` are the sites that have some."""
        self._own_recipients = own_recipients
        self._wording, self._monitor, self._schedule, self._silence = wording, monitor, schedule, silence
        self._settings, self._state = wording.shown.settings, schedule.state
        self._reading: Future[dict[str, Balance]] | None = None
        self._read_at = 0.0
        self._log = LimitedLog()

    def due(self, paused: dict[Key, float]) -> list[Message]:
        """`paused` holds the end of each pause."""
        state, now = self._state, time.time()
        offset = datetime.fromtimestamp(now).astimezone(self._settings.timezone).utcoffset()
        local, before, messages = (
            now + (offset.total_seconds() if offset else 0),
            (state.week, state.month),
            [],
        )
        if begins_week(state, local):
            messages += self._for_each_audience(partial(self._weekly, paused))
            state.brief.clear()
        if month := ended_month(state, local):
            messages += self._monthly(month)
        self._schedule.has_changed |= before != (state.week, state.month)
        return messages

    def _monthly(self, month: CalendarPeriod) -> list[Message]:
        """Nothing until the month's records have been read, off the loop."""
        totals = self._read(month) if self._settings.notify_monthly else {}
        if totals is None:
            return []
        self._state.month = month.days[1]

        def write(sites: Collection[str]) -> Message | None:
            own = {site: totals[site] for site in sites if site in totals}
            return monthly(self._wording, month, own, self._schedule.open_lines(sites)) if own else None

        return self._for_each_audience(write)

    def _read(self, month: CalendarPeriod) -> dict[str, Balance] | None:
        if self._reading is None and self._state.clock >= self._read_at:
            self._reading = in_background(
                partial(read_month, self._wording.shown, self._monitor.strings(), month)
            )
        if self._reading is None or not self._reading.done():
            return None
        reading, self._reading = self._reading, None
        if error := reading.exception():
            self._log.warning("month", "Cannot read the month's records: %s", error)
            self._read_at = self._state.clock + RETRY_S
            return None
        return reading.result()

    def _for_each_audience(self, write: Callable[[Collection[str]], Message | None]) -> list[Message]:
        sites, messages = list(self._state.sites), []
        for site in ("", *(name for name in sites if name in self._own_recipients)):
            with self._wording.of(site or (sites[0] if len(sites) == 1 else None)):
                if message := write([site] if site else sites):
                    messages.append(
                        message.model_copy(update={"site": site, "is_private": bool(site), "can_wait": True})
                    )
        return messages

    def _weekly(self, paused: dict[Key, float], sites: Collection[str]) -> Message | None:
        sites = set(sites)
        statuses = {key: self._monitor.status(*key) for key in self._monitor.strings() if key[0] in sites}
        reminders = self._schedule.reminders(sites)
        return weekly(
            self._wording,
            self._state,
            list(statuses),
            reminders=reminders,
            silent=[key for key in self._silence.silent() if key[0] in sites],
            no_data=[
                key for key, it in statuses.items() if any(e.cause == "no_data" for e in it.open_events)
            ],
            blind={key: it.sight for key, it in statuses.items() if it.blind_for},
            known=self._schedule.known(sites),
            smallest_loss=max((it.smallest_loss or 0.0 for it in statuses.values()), default=0.0),
            paused={key: until for key, until in paused.items() if key in statuses},
            tell_all_is_well=self._settings.notify_all_is_well,
        )
