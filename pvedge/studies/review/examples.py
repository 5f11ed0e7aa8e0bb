"""Some months of one string with faults scaled in, as the network would be shown them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.random import Generator

from pvedge.models.inputs import Array
from pvedge.review.features import Baselines, features
from pvedge.review.hours import Hours
from pvedge.review.sky import Sky, season
from pvedge.review.view import View
from pvedge.studies.review.faults import FAULTS, HARMLESS, OF_VOLTAGE, Kind, Kinds, Spell, creep, snow, trips
from pvedge.studies.review.plants import Plant

SHOWN_DAYS = 150
HEALTHY_DAYS = 55  # between faults, on average
LEAST_LOSS = 0.025  # a smaller one is neither health nor a fault
LEAST_CREEP = 0.06
LEAST_LOSS_ALONE = 0.13  # a smaller one cannot be seen without a reference, and would only blur the labels
SNOW_LATITUDE = 40
FORGOTTEN_DAYS = 20  # by then, a steady loss that was never raised is the baseline


class Example(NamedTuple):
    """By half day."""

    features: Array
    is_fault: Array
    weight: Array


class Fault(NamedTuple):
    """A fault's times, in hours. It gets a made-up alarm, since alarms keep days out of the baselines."""

    begun: float
    plain: float  # from then on it has cost enough to count
    end: float
    raised: float  # infinite for one that is missed
    released: float


def shares(plants: list[Plant]) -> Array:
    """Each plant's share of the examples: by the root of its place's hours, so that none dominates."""
    powers = [[hours.channels["power"] for hours in plant.strings.values()] for plant in plants]
    sizes = np.array([sum(np.sum(it > 0.02 * np.nanmax(it)) for it in own) for own in powers])
    places = np.array([plant.place for plant in plants])
    weights = sizes / np.sqrt((places == places[:, None]) @ sizes)
    weights *= [(1.5 if plant.has_references else 1) * (1 if plant.is_real else 0.25) for plant in plants]
    return weights / weights.sum()


def make_examples(plant: Plant, count: int) -> list[Example]:
    rng = np.random.default_rng(crc32(plant.name.encode()))
    return [make_example(plant, rng) for _ in range(count)]


def make_example(plant: Plant, rng: Generator) -> Example:
    own, siblings, neighbours, first_shown = _choose(plant, rng)
    located = plant.location is not None and rng.random() < 0.8
    sky = Sky.of(own, plant.location[0] + rng.normal(0, 2) if plant.location and located else None)
    first_struck = max(first_shown - 24 * 60, own.first + 24 * 5)

    for hours in (own, *siblings, *neighbours):
        _vary(hours, sky, rng)
        for kind, start, end in _spells(HARMLESS, first_struck, own.end, 180, rng):
            _scale(
                [hours, *siblings] if hours is own and rng.random() < 0.5 else [hours],
                kind,
                start,
                end,
                sky,
                rng,
            )
    if (siblings or neighbours or "light" in own.channels) and plant.location:
        _add_snow([own, *siblings, *neighbours], replace(sky, latitude=plant.location[0]), rng)
    for hours in (*siblings, *neighbours):
        found = _strike([hours], False, first_struck, 4 * HEALTHY_DAYS, sky, rng)
        hours.faults |= {str(it): (it.raised, it.released) for it in found if it.raised < it.released}
    is_alone = not (neighbours or "light" in own.channels)
    faults = _strike([own, *siblings], is_alone, first_struck, HEALTHY_DAYS, sky, rng)
    # Add false alarms too, or the network would learn that a frozen baseline means a fault.
    alarms = [(it.begun + rng.normal(0, 24), it.raised, it.released) for it in faults]
    alarms += [(start - 48, start, end) for _, start, end in _spells(FAULTS, first_struck, own.end, 120, rng)]

    view = View.of(own, siblings, neighbours, sky, own.end)
    noons = np.array([sky.noon_of(day) for day in view.days])
    days = np.flatnonzero(noons >= first_shown)
    table, is_judged = features(view, days, _baselines(view, noons, days, alarms))
    times = sky.half_day_ends(view.days[days])
    return Example(table[is_judged].astype("f2"), *_labels(times[is_judged], faults))


def _choose(plant: Plant, rng: Generator) -> tuple[Hours, list[Hours], list[Hours], int]:
    """A random string, with a random length of its past and a random number of references."""
    own, *others = (list(plant.strings.values())[n] for n in rng.permutation(len(plant.strings)))
    shown = max(int(rng.choice(np.flatnonzero(own.channels["power"] > 0))) - 12 * SHOWN_DAYS, 0) + own.first
    first = max(shown - 24 * int(rng.choice([0, 40, 100, 385, 385])), own.first)
    end = min(shown + 24 * SHOWN_DAYS, own.end)
    channels = {"power"} | {name for name in ("crest", "voltage", "light", "heat") if rng.random() < 0.75}
    if others and "light" in channels and rng.random() < 0.5:
        channels -= {"light", "heat"}

    # Morning and afternoon may change places.
    places, noon = np.arange(end - first), round(Sky.of(own, 0).noon)
    if rng.random() < 0.4:
        places = (places - 2 * ((first + places - noon + 12) % 24 - 12) - 1).clip(0, len(places) - 1)

    def cut(hours: Hours) -> Hours:
        return Hours.of(first, {name: hours.between(name, first, end)[places] for name in channels})

    others = [cut(it) for it in others[: rng.choice([0, 1, 1, 1, 2, 3, 5, 5])]]
    count = rng.choice([len(others), 0, len(others) // 2], p=[0.55, 0.35, 0.1])
    return cut(own), others[:count], others[count:], shown


def _vary(hours: Hours, sky: Sky, rng: Generator) -> None:
    """Another tilt and some noise, so that a few dozen plants cannot be learned by heart."""
    days = np.arange(sky.day_of(hours.first) - 1, sky.day_of(hours.end) + 2)
    steeper = np.log(sky.clear(days, 45).sum(axis=0) / sky.clear(days, 5).sum(axis=0))
    steeper = np.interp(np.arange(hours.first, hours.end), sky.noon_of(0) + 24 * days, steeper)
    power = hours.channels["power"]
    sunshine = np.nan_to_num(power / (np.quantile(np.nan_to_num(power), 0.98) + 1e-6)).clip(0, 0.5) * 2
    for channel, tilt, noise in (("power", 0.25 * sunshine, 0.012), ("voltage", 0.03, 0.004)):
        if channel in hours.channels:
            daily = rng.normal(0, 1, len(days)).repeat(24)[: len(power)] + rng.normal(0, 1, len(power))
            change = rng.normal() * tilt * steeper.clip(-1, 1) + noise * rng.random() * daily
            hours.channels[channel] *= np.exp(change)


def _add_snow(strings: list[Hours], sky: Sky, rng: Generator) -> None:
    """Add snow on dark winter days, which clears from each roof at its own time. Few records have that."""
    own = strings[0]
    days = np.arange(sky.day_of(own.first) + 2, sky.day_of(own.end) - 1)
    tops = np.fmax.reduce(
        own.between("power", *(sky.noon_of(0) + 24 * (days[0] + n) - 12 for n in (0, len(days))))
        .reshape(-1, 24)
        .T
    )
    is_winter = np.sin(season(days - 25)) * np.sign(sky.latitude) < -0.45
    is_dark = tops < 0.15 * np.quantile(np.nan_to_num(tops), 0.95)
    odds = rng.uniform(0, 0.4) * (abs(sky.latitude) > SNOW_LATITUDE)
    for day in days[is_winter & is_dark & (rng.random(len(days)) < odds)]:
        start, shared_h = sky.noon_of(day) + rng.uniform(-18, 8), 20 + rng.exponential(30)
        for string in strings:
            _scale([string], snow, start, start + shared_h + rng.exponential(30), sky, rng)


def _spells(
    kinds: Kinds, start: float, end: float, gap_days: float, rng: Generator
) -> Iterator[tuple[Kind, float, float]]:
    odds = np.array([often for often, _, _ in kinds.values()])
    while (start := start + 24 * rng.exponential(gap_days)) < end:
        kind = list(kinds)[rng.choice(len(odds), p=odds / odds.sum())]
        hours = 24 * np.exp(rng.uniform(*np.log(kinds[kind][1:]))) * (4 if rng.random() < 0.04 else 1)
        yield kind, start, start + hours
        start += hours + 24 * 4


def _strike(
    site: list[Hours], is_alone: bool, first: int, gap_days: float, sky: Sky, rng: Generator
) -> list[Fault]:
    """Add faults to the first string, or its whole site. `is_alone` means no sensor and no neighbour."""
    has_voltage, faults = "voltage" in site[0].channels, []
    kinds = {kind: it for kind, it in FAULTS.items() if has_voltage or kind not in OF_VOLTAGE}
    for kind, start, end in _spells(kinds, first, site[0].end, gap_days, rng):
        struck = site if rng.random() < 0.2 else site[:1]
        is_unaided = is_alone and struck == site and kind not in OF_VOLTAGE
        least = LEAST_LOSS_ALONE if is_unaided else LEAST_CREEP if kind is creep else LEAST_LOSS
        depth = _scale(struck, kind, start, end, sky, rng, least)
        if not depth.any():
            continue
        begun, plain = (int(start) + int(np.argmax(depth > it)) for it in (0, least))
        if kind is trips and (later := depth[int(plain - int(start)) + 12 :] > least).any():
            plain += 12 + int(later.argmax())  # it counts as a fault only once it recurs
        wait = rng.exponential(24 * min(0.8 / np.quantile(depth[depth > 0][:150], 0.8), 20)) + 6
        raised = plain + wait if plain + wait < end and rng.random() < 0.85 else np.inf
        faults.append(Fault(begun, plain, end, raised, end + rng.exponential(24 * 4)))
        for sibling in struck[1:]:
            if raised < np.inf and rng.random() < 0.7:
                sibling.faults[str(start)] = raised + rng.uniform(-24, 48), faults[-1].released
    return faults


def _scale(
    strings: list[Hours],
    kind: Kind,
    start: float,
    end: float,
    sky: Sky,
    rng: Generator,
    least: float = 0.0,
) -> Array:
    """Returns the share that the first string has lost in each hour from `start`, or 0 in the dark.

    Nothing is changed unless that passes `least`.
    """
    own = strings[0]
    hours = np.arange(int(start), min(int(end) + 1, own.end))
    places, power = hours - own.first, own.channels["power"]
    light = np.nan_to_num(power[places] / (np.quantile(np.nan_to_num(power), 0.99) + 1e-6)).clip(0, 1.2)
    current, voltage = kind(Spell(rng, (hours - hours[0]) / 24, (hours - sky.noon + 12) % 24 - 12, light))
    part = (np.minimum(hours + 1, end) - np.maximum(hours, start)).clip(0, 1)
    left = 1 - part * (1 - (1 - current) * (1 - voltage))
    depth = (1 - left) * (light > 0.05)
    if least and not (depth > least).any():
        return 0 * depth
    for string in strings:
        string.channels["power"][places] *= left
        if "voltage" in string.channels:
            string.channels["voltage"][places] *= 1 - part * voltage
    return depth


def _baselines(view: View, noons: Array, days: Array, alarms: list[tuple[float, float, float]]) -> Baselines:
    """Each day's baselines, given the alarms that had been raised before it."""
    known = np.searchsorted(sorted(raised for _, raised, _ in alarms), noons[days])
    parts = []
    for count in np.unique(known):
        is_healthy = view.healthy_days.copy()
        for onset, _, released in sorted(alarms, key=lambda it: it[1])[:count]:
            is_healthy[(noons + 7 > onset) & (noons - 7 < released)] = False
        parts.append(Baselines.of(is_healthy, days[known == count]))
    return Baselines(*map(np.vstack, zip(*parts, strict=True)))


def _labels(times: Array, faults: list[Fault]) -> tuple[Array, Array]:
    is_fault, weight = np.zeros(len(times), "f2"), np.ones(len(times), "f2")
    for fault in faults:
        weight[(times > fault.begun) & (times < fault.end + 8)] = 0
        age, is_on = (times - fault.plain) / 24, (times > fault.plain + 1) & (times < fault.end)
        # The first days matter most. After them it need only stay open.
        later = np.where((times < fault.raised) & (age > FORGOTTEN_DAYS), 0.1, 0.35)
        is_fault[is_on], weight[is_on] = 1, np.where(age < 10, 1, later)[is_on]
    return is_fault, weight
