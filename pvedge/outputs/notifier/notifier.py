"""The daemon's output for messages. The state is touched on the loop's thread alone."""

import time
from concurrent import futures
from datetime import datetime
from functools import partial

from pvedge.logs import LimitedLog
from pvedge.outputs.notifier import state
from pvedge.outputs.notifier.delivery import Delivery, drop_finished, in_background
from pvedge.outputs.notifier.schedule import Schedule
from pvedge.outputs.notifier.services import load_services
from pvedge.outputs.output import Context, Output
from pvedge.readings import Event, Key, Sample

ROUND_S = 1.0
SAVE_S = 3600  # with no news, for the clock and the cost so far
STOP_TIMEOUT_S = 5


class Notifier(Output):
    def __init__(self, context: Context) -> None:
        self._settings = context.settings
        self._monitor = context.durable.monitor
        self._connection = context.connection
        self._counters = context.counters
        services = load_services(self._settings)
        self._state = state.load(self._settings.state_dir)
        self._schedule = Schedule(self._state)
        self._deliveries = [Delivery(service, self._state) for service in services]
        self._heard: dict[str, float] = {}  # the time of each site's latest reading in this round
        self._last_round = time.monotonic()
        self._saved_at = self._state.clock
        self._saving: futures.Future[None] | None = None
        self._log = LimitedLog()
        self._expect_sites()
        for key in self._monitor.strings():  # raised before messages were set up, or just before a crash
            for event in self._monitor.open_events(*key):
                self._schedule.add_event(event)

    def _expect_sites(self) -> None:
        configured = {device.site for device in self._settings.devices.values()}
        self._schedule.expect(configured | {site for site, _ in self._monitor.strings()})

    def on_sample(self, sample: Sample) -> None:
        self._heard[sample.site] = sample.time

    def on_event(self, event: Event) -> None:
        self._schedule.add_event(event)

    def on_forget(self, key: Key) -> None:
        self._schedule.forget(key)
        self._heard.pop(key[0], None)
        self._expect_sites()

    def flush(self, now: float) -> None:
        """Here and not in `tick`, since by now `on_event` has had all that the monitor knows."""
        if now - self._last_round < ROUND_S:
            return
        self._state.clock += now - self._last_round
        self._last_round = now
        try:
            self._queue_messages()
            self._collect_results()
            for delivery in self._deliveries:
                delivery.start()
            self._save()
        except Exception:  # such as having no thread to spare; the monitoring must go on
            self._log.warning("internal_error", "The notifier failed, and will try again", trace=True)

    def _queue_messages(self) -> None:
        schedule, monitor = self._schedule, self._monitor
        for site, reading_time in self._heard.items():
            schedule.heard(site, reading_time)
        self._heard.clear()
        for site in self._paused_sites():
            schedule.excuse(site)
        self._update_open_events()
        self._state.waiting += schedule.due(self._connection.subscribed)
        now = time.time()
        offset = datetime.fromtimestamp(now).astimezone(self._settings.timezone).utcoffset()
        if schedule.begins_week(now + (offset.total_seconds() if offset else 0)):
            strings = monitor.strings()
            no_data = [
                key for key in strings if any(it.kind == "no_data" for it in monitor.open_events(*key))
            ]
            if message := schedule.weekly(strings, no_data, self._settings.notify_all_is_well):
                self._state.waiting.append(message)

    def _paused_sites(self) -> set[str]:
        """Those with no string left that should be reporting."""
        monitor, now = self._monitor, time.time()
        watched = {key[0] for key in monitor.strings() if monitor.string(*key).state.paused_until <= now}
        return {site for site, _ in monitor.strings()} - watched

    def _update_open_events(self) -> None:
        """Takes the cost so far from the monitor, and ends an event whose end was missed in a crash."""
        for key, name, stored in list(self._schedule.open_events()):
            if key not in self._monitor:
                self._schedule.forget(key)
            elif event := next((it for it in self._monitor.open_events(*key) if it.id == name), None):
                stored.lost_wh = event.lost_wh
            else:
                stored.end = max(self._monitor.status(*key).last_time or 0.0, stored.raised)

    def _collect_results(self) -> None:
        for delivery in self._deliveries:
            self._schedule.has_changed |= delivery.finish()
        drop_finished(self._state, self._deliveries)
        self._counters.services = {it.service.label: it.problem for it in self._deliveries}
        self._counters.waiting_messages = len(self._state.waiting)

    def _save(self) -> None:
        if self._saving:
            if not self._saving.done():
                return
            if error := self._saving.exception():
                self._log.warning("save", "Cannot write %s: %s", state.FILE_NAME, error)
                self._schedule.has_changed = True
            self._saving = None
        if self._schedule.has_changed or self._state.clock - self._saved_at >= SAVE_S:
            content = self._state.model_dump_json().encode()
            self._saving = in_background(partial(state.save, self._settings.state_dir, content))
            self._schedule.has_changed, self._saved_at = False, self._state.clock

    def close(self) -> None:
        futures.wait([it.sending for it in self._deliveries if it.sending], STOP_TIMEOUT_S)
        futures.wait([self._saving] if self._saving else [])
        self._collect_results()
        try:
            state.save(self._settings.state_dir, self._state.model_dump_json().encode())
        except OSError as error:
            self._log.warning("close", "Cannot write %s: %s", state.FILE_NAME, error)
