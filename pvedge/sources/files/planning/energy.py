"""Energy in place of power: which kind a column holds, and its conversion to watts."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count, pairwise

from pvedge.monitor.clock import LONGEST_STEP_S
from pvedge.readings import VALID_RANGE, Key, Reading, format_time
from pvedge.sources.counters import LONGEST_INTERVAL_S, EnergyCounter
from pvedge.sources.files.fields.columns import Column
from pvedge.sources.files.fields.daily_shape import follows_sun
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.tables.table import OnReject

CHANGES_EXAMINED = 2000  # of each column
FALLING_SHARE = 0.2  # a counter has at most this many falls for each rise, not counting resets
RESET_SHARE = 0.25  # a fall to less than this share is a reset
SHORTEST_FILL_S = 60.0  # the shortest step between the rows that are added to fill a gap


def classified(plan: Plan, energies: list[Column]) -> list[Column]:
    """Marks each energy column as `counter` or `interval`. One that changes more often ranks higher."""
    if not energies:
        return []
    changes: list[list[tuple[Key, float, float]]] = [[] for _ in energies]
    last: dict[tuple[Key, int], float] = {}
    for key, time, row in plan.rows():
        for n, column in enumerate(energies):
            value = column.value(plan.batch, row)
            if value is not None and value != last.get((key, n)):
                last[key, n] = value
                changes[n].append((key, time, value))
        if max(map(len, changes)) >= CHANGES_EXAMINED + 10 * len(last):
            break
    result, most = [], max(map(len, changes))
    for column, found in zip(energies, changes, strict=True):
        steps = [(b[1], a[2], b[2]) for a, b in pairwise(sorted(found)) if a[0] == b[0]]
        rises = sum(new > old for _, old, new in steps)
        falls = sum(RESET_SHARE * old < new < old for _, old, new in steps)
        kind = plan.batch.settings.energy or ("counter" if falls <= FALLING_SHARE * rises else "interval")
        made = [(time / 3600 % 24, new - old if kind == "counter" else new) for time, old, new in steps]
        if not column.needs_shape or follows_sun((hour, wh) for hour, wh in made if wh >= 0):
            penalty = column.penalty + round(10 * (1 - len(found) / max(most, 1)))
            result.append(replace(column, energy=kind, penalty=penalty))
    return result


@dataclass(slots=True)
class _Series:
    """One string's energy column."""

    step: float  # the usual seconds between its rows
    time: float | None = None
    gap: float = 0.0
    counter: EnergyCounter = field(default_factory=EnergyCounter)
    waiting: list[Reading] = field(default_factory=list)  # for the counter's next value

    def advance(self, time: float) -> None:
        """Two similar gaps in a row become the new step."""
        gap, self.time = time - (self.time or time), time
        if gap and abs(gap - self.gap) <= 0.1 * gap and gap <= LONGEST_STEP_S:
            self.step = gap
        self.gap = gap


def with_power(readings: Iterable[Reading], plans: list[Plan], on_reject: OnReject) -> Iterator[Reading]:
    """Replaces energy by power. Readings are delayed, since a counter's next value gives their power."""
    series: defaultdict[Key, dict[str, _Series]] = defaultdict(dict)
    for plan in plans:
        for string, fields in plan.all_strings():
            series[string] |= {c.key: _Series(plan.step) for c in fields.values() if c.energy}
    held: list[tuple[float, int, Reading]] = []
    order = count()
    for reading in readings:
        added: dict[float, Reading] = {}
        for key, one in series[reading.site, reading.string].items():
            if one.time is not None and reading.time <= one.time:
                reading.values.pop(key, None)  # the monitor counts the reading as out of order
            else:
                _convert(reading, key, one, added, on_reject)
        for new in (*added.values(), reading):
            heapq.heappush(held, (new.time, next(order), new))
        while held[0][0] < reading.time - LONGEST_INTERVAL_S:
            yield heapq.heappop(held)[2]
    yield from (reading for _, _, reading in sorted(held))


def _convert(
    reading: Reading, key: str, series: _Series, added: dict[float, Reading], on_reject: OnReject
) -> None:
    """Converts the value under `Column.key`. New readings that fill a counter's short gap go into `added`."""
    (name, kind), time, counter = key.split(), reading.time, series.counter
    wh, unplaced = reading.values.pop(key, None), counter.unplaced_wh
    series.advance(time)
    covered = [reading]
    if kind == "interval":
        watts = None if wh is None else round(3600 * wh / min(series.step, series.gap or series.step), 3)
    elif wh is None or (watts := counter.power(time, wh)) is None:
        watts = None
        series.waiting = [r for r in series.waiting if r.time > time - LONGEST_INTERVAL_S] + covered
    else:
        if counter.seconds <= LONGEST_INTERVAL_S:
            covered += [r for r in series.waiting if r.time > time - counter.seconds]
            gap = min(series.gap, counter.seconds)
            rows = round(gap / max(series.step, SHORTEST_FILL_S))
            for earlier in (time - round(gap * n / rows) for n in range(1, rows)):
                covered.append(added.setdefault(earlier, replace(reading, time=earlier, values={})))
        series.waiting = []
    if lost := counter.unplaced_wh - unplaced:
        on_reject("energy_in_gap", f"{_where(reading)}: {lost / 1000:.1f} kWh were counted in a long gap")
    if watts is not None and not VALID_RANGE[name][0] <= watts <= VALID_RANGE[name][1]:
        on_reject("impossible", f"{_where(reading)}: the energy gives {watts:g} W")
    elif watts is not None:
        for one in covered:
            one.values[name] = watts


def _where(reading: Reading) -> str:
    return f"{reading.site}/{reading.string} at {format_time(reading.time, reading.utc_offset)}"
