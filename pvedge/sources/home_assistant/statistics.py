"""Reads the recorder's statistics: hourly means of any age, and five-minute means of the last days."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from datetime import tzinfo
from typing import NamedTuple

from pvedge.readings import EARLIEST_TIME, Reading, format_time
from pvedge.sources.home_assistant.connection import Client
from pvedge.sources.home_assistant.entities import Strings, entity_ids, reading_of, unit_of
from pvedge.times import DAY_S, HOUR_S
from pvedge.units import find_unit

STEPS = {"hour": HOUR_S, "5minute": 300}
YEAR_S = 366 * DAY_S  # the span of one request, since the API has no paging
FIVE_MINUTE_S = 30 * DAY_S  # at most; Home Assistant keeps ten days unless it is told otherwise


class Series(NamedTuple):
    unit: str
    means: dict[float, float]  # in pvedge's own unit, by the start of their step. A counter's are watts.


async def fetch(
    client: Client, names: Iterable[str], period: str, start: float, end: float
) -> dict[str, Series]:
    """The series of each entity that has statistics."""
    if not (names := list(names)):
        return {}
    described = await client.send_command("recorder/get_statistics_metadata", statistic_ids=names)
    units = {it["statistic_id"]: it["display_unit_of_measurement"] or "" for it in described}
    rows = await client.send_command(
        "recorder/statistics_during_period",
        statistic_ids=names,
        start_time=format_time(start),
        end_time=format_time(end),
        period=period,
        types=["mean", "change"],
    )
    series = {}
    for name in rows.keys() & units.keys():
        if unit := find_unit(units[name]):
            kind, factor = ("change", HOUR_S / STEPS[period]) if unit.quantity == "energy" else ("mean", 1.0)
            known = (row for row in rows[name] if row.get(kind) is not None)
            means = {row["start"] / 1000: row[kind] * factor * unit.scale + unit.offset for row in known}
            if kind == "change":  # a counter's first change after a gap covers the whole gap
                means = {at: watts for at, watts in means.items() if at - STEPS[period] in means}
            series[name] = Series(units[name], means)
    return series


async def past_readings(
    client: Client, site: str, strings: Strings, zone: tzinfo | None, since: float = EARLIEST_TIME
) -> list[Reading]:
    """Readings from the statistics, in time order. Each has the time of its interval's middle."""
    now, names = time.time(), entity_ids(strings)
    recent = await fetch(client, names, "5minute", max(since, now - FIVE_MINUTE_S), now)
    first = min((start for series in recent.values() for start in series.means), default=now)
    if first - since > HOUR_S / 2:
        first = min(math.ceil(first / HOUR_S) * HOUR_S, now)  # hourly means cover up to the next full hour
    readings = [it for it in _readings(site, strings, recent, 300, zone) if it.time > first]
    end = first
    while end - since > HOUR_S / 2:
        start = max(end - YEAR_S, since)
        hourly = _readings(site, strings, await fetch(client, names, "hour", start, end), HOUR_S, zone)
        if not hourly:
            break
        readings, end = hourly + readings, start
    return [reading for reading in readings if reading.time < now]


def _readings(
    site: str, strings: Strings, series: dict[str, Series], step: int, zone: tzinfo | None
) -> list[Reading]:
    numbers: defaultdict[tuple[float, str], dict[str, float]] = defaultdict(dict)
    for string, fields in strings.items():
        for field, entity in fields.items():
            if (own := series.get(entity.removeprefix("-"))) and unit_of(field, own.unit):
                for start, mean in own.means.items():
                    numbers[start + step / 2, string][field] = -mean if entity.startswith("-") else mean
    readings = (reading_of(site, string, at, it, zone) for (at, string), it in sorted(numbers.items()))
    return [reading for reading in readings if reading]
