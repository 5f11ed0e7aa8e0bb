"""A simulated house as Home Assistant has it: entities, and their hourly means up to the last whole hour."""

import time
from dataclasses import dataclass

import numpy as np

from pvedge.sources.simulator import Plant, simulate

HOUR, DAY = 3600, 86_400
WEATHER = ["clear", "broken", "overcast", "broken", "clear"]


@dataclass
class Entity:
    id: str
    name: str
    unit: str
    means: np.ndarray  # in that unit
    key: str | None = None
    is_disabled: bool = False
    device: str = ""


class House:
    """It lies where it is now about noon."""

    def __init__(self, days=35, faults=(), seed=0):
        end = time.time() // HOUR * HOUR
        self.longitude = round((180 - time.time() % DAY / 240 + 180) % 360 - 180)
        self.starts, self.entities, self.solar = np.arange(end - days * DAY, end, HOUR), [], []
        self.config = {
            "latitude": 5,
            "longitude": self.longitude,
            "time_zone": "Europe/Vienna",
            "currency": "CHF",
            "language": "de",
        }
        self.inputs = []
        for number, (modules, azimuth) in enumerate([(10, 170), (8, 200)]):
            plant = Plant(latitude=5, longitude=self.longitude, tilt=15, azimuth=azimuth, modules=modules)
            run = simulate(
                plant,
                start=self.starts[0],
                hours=24 * days,
                step=600,
                sky=WEATHER,
                faults=() if number else faults,
                string=number,
                seed=seed,
            )
            volts, amperes = run.values["v_dc"], run.values["i_dc"].clip(0)
            self.inputs.append([it.reshape(-1, 6).mean(axis=1) for it in (volts, amperes, volts * amperes)])
        self.made = 0.97 * sum(watts for *_, watts in self.inputs)
        self.random = np.random.default_rng(seed)

    def add(self, device, name, unit, means, **options):
        words = "".join(
            it if it.isascii() and it.isalnum() else " " for it in f"{device} {name}".lower()
        ).split()
        self.entities.append(Entity(f"sensor.{'_'.join(words)}", name, unit, means, device=device, **options))
        return self.entities[-1].id

    def add_inverter(self, device, names, keys=(None, None, None), inputs=(1, 2)):
        """`names` and `keys` are of the volts, amperes and kilowatts, with a place for the input's number."""
        for number in inputs:
            volts, amperes, watts = self.inputs[number - 1] if number < 3 else np.zeros((3, len(self.starts)))
            for name, key, unit, means in zip(
                names, keys, ("V", "A", "kW"), (volts, amperes, watts / 1000), strict=True
            ):
                if name:
                    self.add(device, name.format(number), unit, means, key=key and key.format(number))

    def add_to_dashboard(self, device, name):
        self.solar.append(self.add(device, name, "kWh", self.made / 1000))

    def add_the_rest(self):
        """What any house has, under names that say nothing."""
        count, hours = len(self.starts), (self.starts / HOUR + self.longitude / 15) % 24
        load = 300 + 900 * self.random.random(count) ** 4
        self.add(
            "Pesukone",
            "Teho 1",
            "W",
            1500.0 * ((self.random.random(count) < 0.15) & (hours > 9) & (hours < 17)),
        )
        self.add("Pakastin", "Teho", "W", 60 + 10 * self.random.random(count))
        self.add("Mittari", "Myynti", "W", (self.made - 3 * load).clip(0))
        self.add("Mittari", "Osto", "W", (load - self.made).clip(0))
