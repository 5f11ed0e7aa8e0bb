"""Chooses among several sensors for one field.

Each string gets the irradiance that best fits its output. For other fields, the sensor with the most
distinct values is taken, which avoids one that is stuck or not connected.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import fmean, median

from pvedge.errors import UserError
from pvedge.readings import OUTPUT_FIELDS, Key, Reading
from pvedge.sources.files.fields.columns import Column
from pvedge.sources.files.fields.layout import Fields, main_output
from pvedge.sources.files.fields.plausibility import checked
from pvedge.sources.files.fields.titles import is_bare_number
from pvedge.sources.files.planning.plan import Plan

POA = "poa_global"
DAYS_COMPARED = 30  # spread over the files' whole period
BIN_S = 900
LEAST_BINS = 12
BRIGHT_SHARE = 0.2  # of a string's usual peak; dimmer rows are not compared
CLEARLY_BETTER = 0.6  # a column's misfit must be this share of the first choice's to replace it

Series = dict[int, float]  # the mean in each bin of time


@dataclass(frozen=True)
class Sensor:
    plan: Plan
    key: Key
    column: Column

    @property
    def name(self) -> str:
        device = self.key[1] if len(self.plan.weather_keys) > 1 else ""
        title = self.plan.batch.table.name_of(self.column.index)
        needs_title = not device or len(_poa_columns(self.plan)) > 1
        return ": ".join(filter(None, (device, title if needs_title else "")))

    @property
    def site(self) -> str:
        return self.plan.names(self.plan.scans[0], self.key, "")[0]


class _BinnedMeans:
    """Each column's quarter-hour means on the compared days. A plan's files are read on first use."""

    def __init__(self, plans: list[Plan]) -> None:
        ends = [(min(s.first for s in plan.scans), max(s.last for s in plan.scans)) for plan in plans]
        days = min((last - first for first, last in ends), default=0) / 86_400
        self._stride = max(1, round(days / DAYS_COMPARED))
        self._series: dict[Plan, dict[tuple[Key, int], Series]] = {}

    def of(self, plan: Plan, key: Key, column: Column) -> Series:
        if plan not in self._series:
            columns = [*_poa_columns(plan), *(c for fields in plan.layout.values() for c in fields.values())]
            columns = list({column.index: column for column in columns}.values())
            series = self._series[plan] = {}
            counts: Counter[tuple[Key, int, int]] = Counter()
            for row_key, time, row in plan.rows():
                for one in columns if time // 86_400 % self._stride == 0 else ():
                    if (value := one.value(plan.batch, row)) is not None:
                        means, n = series.setdefault((row_key, one.index), {}), int(time // BIN_S)
                        counts[row_key, one.index, n] += 1
                        mean = means.get(n, 0.0)
                        means[n] = mean + (value - mean) / counts[row_key, one.index, n]
        return self._series[plan].get((key, column.index), {})


def choose_sensors(plans: list[Plan]) -> None:
    binned = _BinnedMeans(plans)
    sensors_of: defaultdict[str, list[Sensor]] = defaultdict(list)  # by site
    for plan in plans:
        for sensor in _choose_weather_devices(plan, binned):
            sensors_of[sensor.site].append(sensor)
    chosen: defaultdict[str, dict[tuple[Plan, Key], Sensor]] = defaultdict(dict)  # by site
    for plan in plans:
        strings = {
            plan.names(scan, key, part): (key, part, fields)
            for scan in plan.scans
            for key in sorted(scan.keys - plan.weather_keys)
            for part, fields in plan.layout_of(key).items()
        }
        for (site, string), (key, part, fields) in strings.items():
            if POA in fields:
                first = fields[POA]
                # `POA east` is for the string `east`, but `POA 2` need not be for `pv2`.
                is_labelled = "-".join(first.label) == part and not all(map(is_bare_number, first.label))
                own = [Sensor(plan, key, c) for c in ([first] if is_labelled else _poa_columns(plan, first))]
                _assign_own_sensor(_best_sensor(plan, key, string, fields, own, binned), part)
            elif sensors_of[site]:
                best = _best_sensor(plan, key, string, fields, sensors_of[site], binned)
                chosen[site][plan, (site, string)] = best
    for site, choices in chosen.items():
        _assign_site_sensors(choices, sensors_of[site])
    noted = {name for plan in plans for name in plan.sensor_notes}
    for name in {name for plan in plans for name in plan.batch.settings.sensors}:
        if not noted or (name and name not in noted):
            raise UserError(
                f"a sensor is given for {name or 'the strings'}, but no such string has irradiance"
            )


def _poa_columns(plan: Plan, first: Column | None = None) -> list[Column]:
    """The irradiance columns, beginning with the one that its title ranks first."""
    others = [column for column in plan.guessed if column.field == POA and plan.is_guessing]
    if first is None:
        return others
    return [first] if first.is_named else [first, *(c for c in others if c.index != first.index)]


def _choose_weather_devices(plan: Plan, binned: _BinnedMeans) -> list[Sensor]:
    """Take each weather field from one device of the site. Return its irradiance sensors, best first."""
    sites: defaultdict[str, list[Key]] = defaultdict(list)
    for key in sorted(plan.weather_keys):
        sites[key[0]].append(key)
    sensors = []
    for keys in sites.values():
        first_part, *_ = plan.layout_of(keys[0]).values()
        fields = {name: column for name, column in first_part.items() if name not in OUTPUT_FIELDS}
        ranked = dict.fromkeys(fields, keys)
        if len(keys) > 1:
            for name, column in fields.items():
                distinct = {key: len(set(binned.of(plan, key, column).values())) for key in keys}
                ranked[name] = sorted(filter(distinct.get, keys), key=lambda key: -distinct[key]) or keys[:1]
                if len(ranked[name]) > 1 and name != POA:
                    plan.batch.notes.append(f"{name} is taken from {ranked[name][0][1]}, which varies most.")
        for key in keys:
            plan.layouts[key] = {"": {name: fields[name] for name in fields if ranked[name][0] == key}}
        if POA in fields:
            sensors += [Sensor(plan, key, c) for key in ranked[POA] for c in _poa_columns(plan, fields[POA])]
    return sensors


def _best_sensor(
    plan: Plan, key: Key, string: str, fields: Fields, sensors: list[Sensor], binned: _BinnedMeans
) -> Sensor:
    """The user's choice, or else the best fit in the first sensor's batch. Others may cover other times."""
    given = plan.batch.settings.sensors
    best, candidates = sensors[0], [sensor for sensor in sensors if sensor.plan is sensors[0].plan]
    output = main_output(fields)
    if text := given.get(string) or given.get(""):
        found = [sensor for sensor in sensors if text.lower() in sensor.name.lower()]
        found = [sensor for sensor in found if text in sensor.name.split(": ")] or found
        if len(found) != 1:
            names = ", ".join(sensor.name for sensor in sensors)
            raise UserError(f"{text!r} does not name one irradiance sensor; there are {names}")
        best, reason = found[0], "as given"
    elif len(candidates) > 1:
        made = binned.of(plan, key, output) if output and output.energy != "counter" else {}
        misfit = {one: _misfit(made, binned.of(one.plan, one.key, one.column)) for one in candidates}
        best = min(candidates, key=misfit.__getitem__)
        if best.key == candidates[0].key and not misfit[best] < CLEARLY_BETTER * misfit[candidates[0]]:
            best = candidates[0]
        reason = f"which it follows within {misfit[best]:.0%}" if misfit[best] < 1 else "for want of a fit"
    if text or best != sensors[0] or len({sensor.key for sensor in candidates}) > 1:
        plan.sensor_notes[string] = f"{best.name}, {reason}"
    return best


def _misfit(output: Series, light: Series) -> float:
    """The mean deviation of light / output from its median, as a share; infinite with too little data."""
    shared = sorted((output[n], light[n]) for n in output.keys() & light.keys())
    floor = BRIGHT_SHARE * shared[round(0.98 * (len(shared) - 1))][0] if shared else 0.0
    ratios = [lit / made for made, lit in shared if made > floor > 0]
    if len(ratios) < LEAST_BINS or (usual := median(ratios)) <= 0:
        return math.inf
    return fmean(min(abs(ratio / usual - 1), 1) for ratio in ratios)


def _checked_column(sensor: Sensor) -> Column:
    """Runs the plausibility checks, which the planner ran only on the first choice."""
    return checked(sensor.plan.batch, "", {POA: sensor.column}).get(POA, sensor.column)


def _assign_own_sensor(sensor: Sensor, part: str) -> None:
    layout = sensor.plan.layout_of(sensor.key)
    if layout[part][POA] != sensor.column:
        sensor.plan.layouts[sensor.key] = layout | {part: layout[part] | {POA: _checked_column(sensor)}}


def _assign_site_sensors(chosen: dict[tuple[Plan, Key], Sensor], sensors: list[Sensor]) -> None:
    """One sensor for all strings is the site's. Otherwise `with_own_sensors` gives each string its own."""
    used = list(dict.fromkeys(chosen.values()))
    if used == sensors[:1]:
        return
    del sensors[0].plan.layouts[sensors[0].key][""][POA]
    for sensor in used:
        name = POA if len(used) == 1 else sensor.name
        sensor.plan.layouts[sensor.key][""][name] = _checked_column(sensor)
    if len(used) > 1:
        for (plan, string), sensor in chosen.items():
            plan.sensors[string] = sensor.name, max(2.5 * sensor.plan.step, 15.0)


def with_own_sensors(readings: Iterable[Reading], plans: list[Plan]) -> Iterator[Reading]:
    """Moves each chosen sensor's last value from the site's weather into its strings' readings."""
    sensors = {string: sensor for plan in plans for string, sensor in plan.sensors.items()}
    names = {name for name, _ in sensors.values()}
    latest: dict[Key, tuple[float, float]] = {}
    for reading in readings:
        if not reading.string:
            for name in names & reading.values.keys():
                latest[reading.site, name] = reading.time, reading.values.pop(name)
            reading.impossible = tuple(name for name in reading.impossible if name not in names)
        elif sensor := sensors.get((reading.site, reading.string)):
            time, value = latest.get((reading.site, sensor[0]), (-math.inf, 0.0))
            if reading.time - time <= sensor[1]:
                reading.values[POA] = value
        if reading.string or reading.values or reading.impossible:
            yield reading
