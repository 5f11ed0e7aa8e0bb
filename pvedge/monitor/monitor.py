"""All strings and sites, and the queue of those that wait for training."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import attrgetter

from pvedge.models.inputs import Array
from pvedge.models.model import Model
from pvedge.models.physics import Physics
from pvedge.monitor.detect.open_events import OpenEvents
from pvedge.monitor.expect.siblings import Site
from pvedge.monitor.learn.training import Job, Learned, Trained
from pvedge.monitor.settings import MonitorSettings
from pvedge.monitor.status import Status
from pvedge.monitor.string import StringMonitor
from pvedge.monitor.string_state import StringState
from pvedge.monitor.weather import SiteWeather
from pvedge.readings import Event, Key, Reading, Sample

LARGEST_ROUND = 10_000  # bounds the memory, should a file repeat one time without end


def rounds(readings: Iterable[Reading]) -> Iterator[list[Reading]]:
    """Group consecutive readings that have the same time."""
    for _, group in groupby(readings, attrgetter("time")):
        while together := list(islice(group, LARGEST_ROUND)):
            yield together


class Monitor:
    """Not thread-safe. Where a method takes a string, an empty one means the site's weather."""

    def __init__(self, settings: MonitorSettings) -> None:
        self.settings = settings
        self._strings: dict[Key, StringMonitor] = {}
        self._weather: dict[str, SiteWeather] = {}
        self._sites: defaultdict[str, Site] = defaultdict(dict)
        # Dicts as ordered sets. Strings with no model at all go first.
        self._waiting_first: dict[Key, None] = {}
        self._waiting: dict[Key, None] = {}
        self._training: dict[Key, Job] = {}

    def __contains__(self, key: Key) -> bool:
        return key in self._strings

    def __len__(self) -> int:
        return len(self._strings)

    def strings(self) -> list[Key]:
        return list(self._strings)

    def observe(self, reading: Reading) -> tuple[Sample, list[Event]]:
        """Return the sample, and the events raised, changed or ended. Raises OutOfOrder."""
        key = reading.site, reading.string
        string = self._strings.get(key) or self._add(StringState(OpenEvents(*key)))
        result = string.observe(reading, self._weather.get(reading.site))
        if string.state.learning.schedule.due:
            self._enqueue(key)
        return result

    def announce(self, reading: Reading) -> None:
        """Show a reading to its siblings ahead of `observe`. Only strings with no irradiance need that."""
        string = self._strings.get((reading.site, reading.string))
        if string:
            string.show(reading.time, reading.values)

    def awaited_sibling(self, reading: Reading) -> str | None:
        """A sibling whose reading of about this time is due, and has not been announced."""
        string = self._strings.get((reading.site, reading.string))
        return None if string is None or string.has_sensor else string.sources.siblings.due(reading.time)

    def in_rounds(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        """The same readings, each announced together with the others of its time."""
        for together in rounds(readings):
            for reading in together:
                self.announce(reading)
            yield from together

    def observe_weather(self, reading: Reading) -> None:
        """Raises OutOfOrder."""
        self._weather.setdefault(reading.site, SiteWeather()).add(reading)

    def notice_silence(self, site: str, string: str, silent_s: float) -> list[Event]:
        """Say how long a string has been quiet, by a monotonic clock. Silence at night is no event."""
        return self._strings[site, string].notice_silence(silent_s, self._weather.get(site))

    def rewind(self, site: str, string: str, time: float) -> None:
        """The source's clock has stepped back and stayed there: accept its readings from `time` on."""
        if not string:
            self._weather[site] = SiteWeather()
        elif (site, string) in self._strings:
            self._strings[site, string].rewind(time)

    def relearn(self, site: str, string: str) -> list[Event]:
        """The owner has changed the plant. Raises KeyError for an unknown string."""
        monitor = self._strings[site, string]
        monitor.relearn()
        return monitor.take_news()

    def pause(self, site: str, string: str, until: float) -> list[Key]:
        """Judge and learn nothing before this time, of one string or of a whole site. 0 ends a pause.

        Returns the strings that it applies to.
        """
        keys = [key for key in self._strings if key[0] == site and string in ("", key[1])]
        for key in keys:
            self._strings[key].state.paused_until = until
        return keys

    def forget(self, site: str, string: str) -> None:
        if string:
            self._strings.pop((site, string), None)
            self._training.pop((site, string), None)
            self._sites[site].pop(string, None)
        else:
            self._weather.pop(site, None)
            self._sites.pop(site, None)

    def next_job(self) -> Job | None:
        """The longest-waiting training, for `train`. Answer it with `finish` or `abandon`."""
        while queue := self._waiting_first or self._waiting:
            key = next(iter(queue))
            del queue[key]
            string = self._strings.get(key)
            if string is not None and string.state.learning.schedule.due and key not in self._training:
                self._training[key] = string.learner.job()
                return self._training[key]
        return None

    def finish(self, trained: Trained) -> None:
        key = trained.site, trained.string
        if self._training.pop(key, None) is not None:
            self._strings[key].learner.finish(trained)

    def abandon(self, site: str, string: str) -> None:
        """The job failed. It may fail the same way again, so the string waits for more data."""
        job = self._training.pop((site, string), None)
        if job is not None:
            self._strings[site, string].learner.abandon(job.ticket)

    def status(self, site: str, string: str) -> Status:
        return Status.of(self._strings[site, string])

    def band(self, site: str, string: str) -> float | None:
        return self._strings[site, string].band()

    def open_events(self, site: str, string: str) -> list[Event]:
        return self._strings[site, string].state.events.all()

    def model(self, site: str, string: str) -> Model | None:
        return self._strings[site, string].learner.learned.model

    def physics(self, site: str, string: str) -> Physics | None:
        """The fitted physical model, if the string has one that knows current and voltage."""
        learner = self._strings[site, string].learner
        model = learner.learned.model
        if (
            model is None
            or learner.maturity in ("nameplate", "learning")
            or not {"i_dc", "v_dc"} <= model.physics.outputs.keys()
        ):
            return None
        return model.physics

    def healthy_data(self, site: str, string: str) -> dict[str, Array]:
        """The healthy readings that are kept for training, by field. NaN is missing."""
        data = self._strings[site, string].learner.window.extract().dataset()
        return {} if data is None else data.healthy_fields()

    def string(self, site: str, string: str) -> StringMonitor:
        return self._strings[site, string]

    def weather(self, site: str) -> SiteWeather | None:
        return self._weather.get(site)

    def sites_with_weather(self) -> list[str]:
        return list(self._weather)

    def restore_string(self, state: StringState, learned: Learned) -> StringMonitor:
        """Add a string with this state. Fill its window and history, then call `finish_restore`."""
        restored = self._add(state)
        restored.learner.restore(learned)
        if state.learning.schedule.due:
            self._enqueue((state.events.site, state.events.string))
        return restored

    def restore_weather(self, site: str, weather: SiteWeather) -> None:
        self._weather[site] = weather

    def _add(self, state: StringState) -> StringMonitor:
        site, name = state.events.site, state.events.string
        string = StringMonitor(state, self.settings, self._sites[site])
        self._strings[site, name] = string
        return string

    def _enqueue(self, key: Key) -> None:
        if key not in self._training:
            (self._waiting if self._strings[key].learner.predictor else self._waiting_first).setdefault(key)
