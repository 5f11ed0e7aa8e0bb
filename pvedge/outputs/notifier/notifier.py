"""The daemon's output for messages. Only the loop's thread touches the state."""

import time
from concurrent import futures
from functools import partial

from pvedge.logs import LimitedLog
from pvedge.outputs.formatting import local_time
from pvedge.outputs.notifier import state
from pvedge.outputs.notifier.delivery import Delivery, drop_finished, in_background
from pvedge.outputs.notifier.notices import Notices
from pvedge.outputs.notifier.schedule import Schedule
from pvedge.outputs.notifier.services import Service, load_services
from pvedge.outputs.notifier.silence import Silence
from pvedge.outputs.notifier.summaries import Summaries
from pvedge.outputs.notifier.wording import Wording, damaged
from pvedge.outputs.output import Context, Output
from pvedge.outputs.presentation import Presentation
from pvedge.readings import Event, Key, Sample
from pvedge.settings.devices import TOKEN_REFUSED
from pvedge.storage.directory import MESSAGES
from pvedge.storage.durable import DurableMonitor

ROUND_S = 1.0
SAVE_S = 3600  # even if nothing but `State.clock` has changed
STOP_TIMEOUT_S = 5
MOST_SENDERS = 6  # each is a process, and on Monday every site has a message


class Notifier(Output):
    def __init__(self, context: Context) -> None:
        self._settings = context.settings
        self._monitor = context.durable.monitor
        self._connection = context.connection
        self._counters = context.counters
        services = load_services(self._settings)
        self._state = state.load(self._settings.state_dir)
        self._wording = Wording(Presentation(self._settings, context.durable.answers))
        open_events = [it for key in self._monitor.strings() for it in self._monitor.open_events(*key)]
        events = self._restore_events(context.durable, open_events)
        self._schedule = Schedule(self._state, self._wording, events, context.counters.filled_until)
        self._notices = Notices(self._state, self._wording, open_events)
        self._silence = Silence(self._state, self._wording)
        own_sites = {site for service in services for site in service.sites}
        self._summaries = Summaries(self._wording, self._monitor, self._schedule, self._silence, own_sites)
        self._deliveries = [self._delivery(service) for service in services]
        self._refusing: set[str] = set()  # devices whose token is refused
        self._offsets: dict[str, int] = {}  # of each site's readings
        self._heard: dict[Key, float] = {}  # the time of each string's latest reading in this round
        self._last_round = time.monotonic()
        self._saved_at = self._state.clock
        self._saving: futures.Future[None] | None = None
        self._log = LimitedLog()
        self._expect_strings()
        if damage := context.durable.store.damage:
            with self._wording.of(None):
                self._queue([damaged(damage)])

    def _delivery(self, service: Service) -> Delivery:
        settings, site = self._settings, min(service.sites, default=None)
        table = settings.sites.get(site or "")
        per_hour = (table and table.notify_per_hour) or settings.notify_per_hour
        return Delivery(service, self._state, 3600 / per_hour, settings.language_of(site))

    def _is_night(self, site: str) -> bool:
        """False if neither the readings nor the settings give the local time."""
        offset, zone = self._offsets.get(site, 0), self._settings.timezone
        hour = local_time(time.time(), offset, zone) / 3600 % 24
        first, end = self._settings.notify_night
        return bool(offset or zone) and (hour - first) % 24 < (end - first) % 24

    def _restore_events(self, durable: DurableMonitor, open_events: list[Event]) -> list[Event]:
        """The events of the stored incidents, and of any that opened before messages were set up."""
        records = durable.store.records  # safe to read, since nothing is written before the loop starts
        recorded = [event for name in self._state.incidents for event in records.events_of(name)]
        for name, told in list(self._state.incidents.items()):
            if self._settings.own_sites and told.site not in self._settings.own_sites:
                del self._state.incidents[name]  # another daemon has it now
        events = {event.id: event for event in recorded + durable.incidents.with_ended(open_events)}
        return [event for event in events.values() if (event.site, event.string) in self._monitor]

    def _expect_strings(self) -> None:
        self._silence.expect({it.site for it in self._settings.devices.values()}, self._monitor.strings())

    def on_sample(self, sample: Sample) -> None:
        self._heard[sample.site, sample.string] = sample.time
        self._offsets[sample.site] = sample.utc_offset

    def on_event(self, event: Event) -> None:
        self._schedule.add_event(event)
        self._notices.add_event(event)

    def on_forget(self, key: Key) -> None:
        self._schedule.forget(key)
        self._heard.pop(key, None)
        self._expect_strings()

    def flush(self, now: float) -> None:
        """The work is done here and not in `tick`, because `on_event` has had this turn's events by now."""
        if now - self._last_round < ROUND_S:
            return
        self._state.clock += now - self._last_round
        self._last_round = now
        try:
            self._queue_messages()
            self._collect_results()
            senders = sum(it.sending is not None for it in self._deliveries)
            for delivery in (it for it in self._deliveries if not it.sending):
                delivery.start(self._is_night, only_urgent=senders >= MOST_SENDERS)
                senders += delivery.sending is not None
            self._save()
        except Exception:  # such as having no thread to spare; the monitoring must go on
            self._log.warning("internal_error", "The notifier failed, and will try again", trace=True)

    def _queue_messages(self) -> None:
        schedule, monitor, paused = self._schedule, self._monitor, self._pauses()
        for key, reading_time in self._heard.items():
            schedule.heard(key[0], reading_time)
            self._silence.heard(key)
        self._heard.clear()
        watched = {key[0] for key in monitor.strings() if key not in paused} if paused else set()
        for key in paused:
            self._silence.excuse(key)
            if key[0] not in watched:
                self._silence.excuse((key[0], ""))
        for event in schedule.open_events():  # bring their cost up to date
            if (event.site, event.string) in monitor:
                for it in monitor.open_events(event.site, event.string):
                    if it.id == event.id and it.lost_wh != event.lost_wh:
                        schedule.add_event(it)
        self._queue(schedule.due() + self._notices.due() + self._silence.due(self._connection.subscribed))
        self._queue(self._summaries.due(paused))
        refusing = {name for name, it in self._counters.device_problems.items() if it == TOKEN_REFUSED}
        for name in refusing - self._refusing:
            with self._wording.of(site := self._settings.devices[name].site):
                self._queue([self._wording.token_refused(site)])
        self._refusing = refusing

    def _queue(self, messages: list[state.Message]) -> None:
        self._state.waiting += messages
        self._schedule.has_changed |= bool(messages)

    def _pauses(self) -> dict[Key, float]:
        """When each paused string's pause ends."""
        ends = ((key, self._monitor.string(*key).state.paused_until) for key in self._monitor.strings())
        now = time.time()
        return {key: until for key, until in ends if until > now}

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
                self._log.warning("save", "Cannot write %s: %s", MESSAGES, error)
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
        self._queue(self._notices.due(gather_s=0.0))
        try:
            state.save(self._settings.state_dir, self._state.model_dump_json().encode())
        except OSError as error:
            self._log.warning("close", "Cannot write %s: %s", MESSAGES, error)
