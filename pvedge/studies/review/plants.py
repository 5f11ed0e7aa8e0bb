"""The plants that the network learns from: real records in folders, and simulated ones."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pvedge.monitor.clock import Clock, OutOfOrder
from pvedge.monitor.weather import SiteWeather
from pvedge.readings import Key, Reading
from pvedge.review.hours import Hours, during
from pvedge.settings import load_settings
from pvedge.sources import simulator
from pvedge.sources.files import read_files
from pvedge.storage.records import rows as record_rows
from pvedge.storage.records.hourly import hourly_means
from pvedge.storage.records.rows import FIRST_VALUE, SCALES, SECONDS, TIME, VALUES
from pvedge.times import HOUR_S

LEAST_DAYS = 25  # with output; a shorter record cannot hold a baseline and a fault
ROUGH_H = 24  # a label's start may be this late
SIMULATED_DAYS = 400
FOLDS = 3


@dataclass(frozen=True)
class Plant:
    name: str
    location: tuple[float, float] | None
    strings: dict[Key, Hours]  # healthy, as far as is known
    is_real: bool = True

    @property
    def place(self) -> str:
        """Plants of one place share their weather or their roofs, so they are held out together."""
        return "{:.0f},{:.0f}".format(*self.location) if self.location else self.name

    @property
    def has_references(self) -> bool:
        return len(self.strings) > 1 or any("light" in hours.channels for hours in self.strings.values())


def read_plant(folder: Path) -> Plant:
    """Read a plant from its folder: files of readings, and an optional `pvedge.toml` and `labels.csv`."""
    config, labels = folder / "pvedge.toml", folder / "labels.csv"
    settings = load_settings(config if config.exists() else None)
    files = [
        it
        for it in sorted(folder.iterdir())
        if it.name.partition(".")[0] not in ("pvedge", "labels", "light")
    ]
    zone = settings.timezone or UTC  # any will do, since noon is learned
    strings = _strings(read_files(files, settings.files, zone))
    for label in csv.DictReader(labels.read_text().splitlines()) if labels.exists() else ():
        start, end = (datetime.fromisoformat(label[name]).timestamp() / HOUR_S for name in ("start", "end"))
        for (_, string), hours in strings.items():
            if string in label.get("strings", string).split():
                is_labelled = during([(start - ROUGH_H * (end - start > 48), end)], hours.first, hours.end)
                for channel in hours.channels.keys() & {"power", "crest", "voltage"}:
                    hours.channels[channel][is_labelled] = np.nan
    strings = {key: it for key, it in strings.items() if np.sum(it.channels["power"] > 0) >= 8 * LEAST_DAYS}
    return Plant(folder.name, next((site.location for site in settings.sites.values()), None), strings)


def simulate_plant(seed: int) -> Plant:
    """Simulated plants, since few real records have voltages, batteries or roofs that face apart."""
    rng = np.random.default_rng(seed)
    latitude, longitude = rng.uniform(20, 58) * rng.choice([1, 1, -1]), rng.uniform(-120, 150)
    skies = rng.choice(["clear", "broken", "overcast"], SIMULATED_DAYS, p=rng.dirichlet([4, 5, 3])).tolist()
    design = {"export_limit": 0.0, "battery_wh": 8000.0} if seed % 3 == 0 else {}
    fields = ["v_dc", "i_dc", "poa_global", "temp_air"] + ["battery_soc"] * bool(design)
    start, readings = 1.7e9 // 86400 * 86400 + 86400 * int(rng.integers(365)), list[Reading]()
    for number in range(3):
        azimuth = (180 * (latitude > 0) + rng.uniform(-90, 90)) % 360
        plant = simulator.Plant(latitude, longitude, rng.uniform(5, 50), azimuth, **design)  # type: ignore[arg-type]
        run = simulator.simulate(
            plant, start=start, hours=24 * SIMULATED_DAYS, step=900, sky=skies, fields=fields, seed=seed
        )
        readings += run.readings("site", f"pv{number}")
    return Plant(f"simulated-{seed}", (latitude, longitude), _strings(readings), is_real=False)


def folds(plants: list[Plant]) -> list[list[str]]:
    """Each fold's plants. Places are dealt out by references and latitude, so that folds are alike."""
    places = defaultdict[str, list[Plant]](list)
    for plant in plants:
        places[plant.place].append(plant)

    def kind(group: list[Plant]) -> tuple[bool, float]:
        return any(it.has_references for it in group), abs((group[0].location or (0, 0))[0])

    dealt = sorted(places.values(), key=kind)
    return [[plant.name for group in dealt[n::FOLDS] for plant in group] for n in range(FOLDS)]


def _strings(readings: Iterable[Reading]) -> dict[Key, Hours]:
    weather, clocks = defaultdict[str, SiteWeather](SiteWeather), defaultdict[Key, Clock](Clock)
    lists = defaultdict[Key, list[list[float]]](list)
    for reading in readings:
        key, values = (reading.site, reading.string), dict(reading.values)
        try:
            if not reading.string:
                weather[reading.site].add(reading)
                continue
            seconds = clocks[key].advance(reading.time)
        except OutOfOrder:
            continue
        weather[reading.site].fill(reading.time, values, [])
        lists[key].append([reading.time, seconds, *(values.get(name, np.nan) for name in VALUES)])
    strings = {}
    for key, numbers in lists.items():
        rows = np.full((len(numbers), len(SCALES)), np.nan)
        rows[:, [TIME, SECONDS, *range(FIRST_VALUE, len(SCALES))]] = numbers
        strings[key] = Hours.of(*hourly_means(record_rows.merged(rows, record_rows.INTERVAL_S)))
    return strings
