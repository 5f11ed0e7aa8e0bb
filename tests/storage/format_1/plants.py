"""The simulated plants of the format 1 samples. The samples hold these very readings, so never change them.

It imports nothing from pvedge. Hours count from the midnight before the daemon stopped, at 10:00 solar time.
"""

import math
from dataclasses import dataclass
from functools import cache
from hashlib import blake2s

MIDNIGHT = 1_744_243_200  # 10 April 2025, UTC
STOP_H = 10
STEP_S = {"stopped": 300, "killed": 600}
LATITUDE, TILT = 48.0, 30.0  # on the Greenwich meridian, facing south
CLOUD_COVER = (0.2, 0.35, 0.15, 0.5, 0.25, 0.75, 0.1)  # by day, repeating

DC, AC = ("v_dc", "i_dc"), ("p_ac",)
SENSOR = ("poa_global", "temp_air", "temp_module")
AIR, GHI = ("temp_air",), ("ghi", "temp_air")


@dataclass(frozen=True)
class String:
    fields: tuple[str, ...]
    trouble: str | None = None
    kinds: tuple[str, ...] = ()  # of the events that are open at the stop
    onset_h: float = 8.5


@dataclass(frozen=True)
class Site:
    strings: dict[str, String]
    weather: tuple[str, ...] = ()  # fields that come as the site's weather
    days: int = 5  # before the day of the stop
    frost: bool = False  # from the evening before the stop, until the trouble is mended
    located: bool = False  # whether the settings give its place and plane


def _one(*string, onset_h=8.5, **site):
    return Site({"a": String(*string, onset_h=onset_h)}, **site)


SITES = {
    "sensor-shared": Site(
        {"a": String(DC + AC), "b": String(DC + AC, "dead", ("outage",))}, SENSOR, located=True
    ),
    "sensor-voltage": _one(SENSOR + DC, "bypassed", ("voltage_loss",), onset_h=-11),
    "sensor-current": _one(SENSOR + DC, "halved", ("current_loss",), onset_h=9),
    "sensor-both": _one(SENSOR + DC, "bypassed and halved", ("current_loss", "voltage_loss"), onset_h=-11),
    "sensor-power": _one(("poa_global", *AIR, *AC), "halved", ("power_loss",), onset_h=-12),
    "sensor-stuck": _one(SENSOR + DC, "stuck light", ("sensor",), onset_h=-11),
    "sensor-limit": _one((*SENSOR, *DC, *AC, "p_limit"), "curtailed", ("limited",)),
    "sensor-held": _one(SENSOR + DC, "curtailed", ("limited",)),
    "sensor-shadow": _one(SENSOR + DC, "shadow", ("shading",), onset_h=-72, days=7),
    "sensor-snow": _one(SENSOR + DC, "buried", ("snow",), onset_h=2, frost=True),
    "sensor-dirt": _one(SENSOR + DC, "dirt", ("slow_loss",), onset_h=-168, days=12),
    "sensor-shaded": _one(SENSOR + DC, "shaded sensor", ("sensor_shaded",)),
    "sensor-blank": _one(SENSOR + DC, "blank", ("no_data",)),
    "sensor-silent": _one(SENSOR + DC, "silent", ("no_data",)),
    "siblings-dc": Site(
        {
            "a": String(DC),
            "b": String(DC, "dead", ("outage",)),
            "c": String(DC, "bypassed", ("voltage_loss",), -11),
            "d": String(DC),
            "e": String(DC, "halved", ("current_loss",), 9),
        }
    ),
    "siblings-ac": Site(
        {
            "a": String(AC),
            "b": String(AC, "halved", ("power_loss",), -11),
            "c": String(AC, "stuck output", ("sensor",), -11),
            "d": String(AC, "silent", ("no_data",), 9),
        },
        located=True,
    ),
    "siblings-snow": Site({"a": String(DC), "b": String(DC, "dusted", ("snow",), 2)}, AIR, frost=True),
    "alone-outage": _one(AC, "dead", ("outage",), onset_h=-11),
    "alone-snow": _one(AIR + AC, "buried", ("snow",), onset_h=2, frost=True, located=True),
    "alone-stuck": _one(AC, "stuck output", ("sensor",), onset_h=-11),
    "alone-silent": _one(AC, "silent", ("no_data",), onset_h=9, located=True),
    "ghi-outage": _one(DC, "dead", ("outage",), weather=GHI, located=True),
    "ghi-voltage": _one(GHI + DC, "bypassed", ("voltage_loss",), onset_h=-11, located=True),
    "ghi-current": _one(DC, "halved", ("current_loss",), onset_h=-11, weather=GHI, located=True),
    "ghi-power": _one(GHI + AC, "halved", ("power_loss",), onset_h=-11),
    "ghi-stuck": _one(GHI + AC, "stuck light", ("sensor",), onset_h=-11),
    "ghi-snow": _one(GHI + DC, "buried", ("snow",), onset_h=2, frost=True, located=True),
    "ghi-blank": _one(GHI + DC, "blank", ("no_data",), located=True),
}
PLANE = {"latitude": LATITUDE, "longitude": 0.0, "tilt": TILT, "azimuth": 180.0}
SITE_SETTINGS = {name: PLANE for name, site in SITES.items() if site.located}


def _chance(*seed):
    """Between 0 and 1, and the same in every Python."""
    return int.from_bytes(blake2s(repr(seed).encode(), digest_size=4).digest(), "little") / 2**32


def _noise(*seed):
    """About normal, with a deviation of 1."""
    return 2 * (sum(_chance(n, *seed) for n in range(3)) - 1.5)


def _wander(seed, time, period_s):
    """Between 0 and 1, and smooth in time."""
    knot, share = divmod(time / period_s, 1)
    before, after = _chance(seed, int(knot)), _chance(seed, int(knot) + 1)
    return before + (after - before) * share * share * (3 - 2 * share)


@cache
def _light(time):
    """W/m² on the array's plane, and on the horizontal."""
    day = (time - MIDNIGHT) / 86_400
    declination = math.radians(23.45) * math.sin(math.tau * (day + 19) / 365)

    def height(latitude):
        phi = math.radians(latitude)
        turn = math.cos(phi) * math.cos(declination) * math.cos(math.tau * day)
        return math.sin(phi) * math.sin(declination) - turn

    up, facing = height(LATITUDE), max(height(LATITUDE - TILT), 0.0)
    if up <= 0:
        return 0.0, 0.0
    thickness = 0.6 * _wander("banks", time, 2700) + 0.4 * _wander("puffs", time, 500)
    cloud = min(1.0, max(0.0, 4 * (thickness + CLOUD_COVER[math.floor(day) % 7] - 0.95)))
    beam = 1353 * 0.7 ** (1 / max(up, 0.02)) ** 0.678 * (1 - 0.95 * cloud)
    diffuse = 110 * up**0.6 + 170 * cloud * up
    return beam * facing + 0.95 * diffuse, beam * up + diffuse


def _weather(name, time, frost):
    poa, ghi = _light(time)
    air = (-4 if frost else 11) + 3 * math.sin(math.tau * (time % 86_400 / 86_400 - 0.375))
    air += 2 * _wander("air", time, 30_000)
    heating = (
        sum(_light(time - 300 * n)[0] for n in range(3)) / 3 * (0.02 + 0.01 * _wander("wind", time, 4000))
    )
    return {
        "poa_global": poa * (1 + 0.006 * _noise(name, "poa", time)),
        "ghi": ghi * (1 + 0.006 * _noise(name, "ghi", time)),
        "temp_air": air + 0.1 * _noise(name, "air", time),
        "temp_module": air + heating + 0.2 * _noise(name, "module", time),
    }


def _values(key, string, time, trouble, frost):
    values, hour = _weather(key[0], time, frost), (time - MIDNIGHT) / 3600
    sun = _light(time - 4 - 8 * _chance(key))[0] / 1000  # a cloud reaches each string a little late
    warming = values["temp_module"] + 2 * sun - 25
    amps = (8 + _chance(key)) * sun * (1 + 0.0005 * warming) * (1 + 0.006 * _noise(key, "i", time))
    volts = 320 * (1 - 0.004 * warming + 0.025 * math.log(sun)) if sun > 0.005 else 0.0
    volts *= 1 + 0.003 * _noise(key, "v", time)
    values["p_limit"] = 3000.0
    if trouble in ("dead", "buried"):
        amps, volts = 0.0, 1.18 * volts * (trouble == "dead")
    if trouble in ("buried", "dusted"):
        values["temp_module"] = values["temp_air"]
    if trouble in ("bypassed", "bypassed and halved"):
        volts *= 0.8
    if trouble in ("halved", "bypassed and halved", "dusted"):
        amps *= 0.3 if trouble == "dusted" else 0.5
    if trouble == "dirt":
        amps *= 1 - min(0.07, 0.012 * (hour - string.onset_h) / 24)
    if trouble == "shadow":  # from 8:30 to 12:30, with soft edges
        amps *= 1 - 0.45 * min(1.0, max(0.0, 2 * (2 - abs(hour % 24 - 10.5))))
    if trouble == "shaded sensor":
        values["poa_global"] *= 0.5
    if trouble == "curtailed":
        values["p_limit"] = 500.0
        if (watts := 0.96 * amps * volts) > 500:
            rise = 1 + 0.2 * math.sqrt(1 - 500 / watts)
            amps, volts = amps * 500 / watts / rise, volts * rise
    values |= {"v_dc": volts, "i_dc": amps if volts else 0.0, "p_ac": 0.96 * amps * volts}
    if trouble in ("stuck light", "stuck output"):
        then = _values(key, string, MIDNIGHT + round(3600 * string.onset_h), None, False)
        values |= {name: then[name] for name in (DC + AC if "output" in trouble else ("poa_global", "ghi"))}
    return values


def _only(fields, values):
    return {name: round(values[name], 3 if name == "i_dc" else 1) for name in fields}


def readings(sample, from_h, to_h, sites=SITES, mended=False):
    """Each step's readings after `from_h` and up to `to_h`, as a list of (site, string, time, values)."""
    step = STEP_S[sample]
    for time in range(MIDNIGHT + from_h * 3600 + step, MIDNIGHT + to_h * 3600 + 1, step):
        hour, together = (time - MIDNIGHT) / 3600, []
        for name in sites:
            site = SITES[name]
            if hour < -24 * site.days:
                continue
            frost = site.frost and hour > -4 and not mended
            if site.weather:
                together.append((name, "", float(time), _only(site.weather, _weather(name, time, frost))))
            for letter, string in site.strings.items():
                trouble = string.trouble if hour >= string.onset_h and not mended else None
                fields = [field for field in string.fields if trouble != "blank" or field not in DC + AC]
                if trouble != "silent":
                    values = _values((name, letter), string, time, trouble, frost)
                    together.append((name, letter, float(time), _only(fields, values)))
        yield together
