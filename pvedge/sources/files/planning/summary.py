"""Tells the user what is taken from the files, what is left, and what was assumed."""

import shlex
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice, pairwise

from pvedge.monitor.clock import LONGEST_STEP_S
from pvedge.sources.files.fields.columns import Column
from pvedge.sources.files.planning.left_out import left_out
from pvedge.sources.files.planning.name_columns import REPEATING_SHARE
from pvedge.sources.files.planning.plan import Plan
from pvedge.units import own_unit

STRINGS_SHOWN = 12
SHORTEST_GAP_DAYS = 3  # shorter gaps are not reported


def describe_plans(plans: list[Plan]) -> list[str]:
    return [line for plan in plans for line in _describe_plan(plan, plans)]


def _describe_plan(plan: Plan, plans: list[Plan]) -> list[str]:
    batch, used = plan.batch, plan.used
    lines = [_times(plan), *_names(plan), *_fields(plan), *_sensors(plan)]
    if left := [title for n, title in enumerate(batch.header.titles) if title and n not in used]:
        lines.append("left: " + ", ".join(dict.fromkeys(left)))
    notes = dict.fromkeys([*_notes(plan), *_weather_notes(plan, plans), *batch.notes])
    lines += (f"note: {note}" for note in notes)
    header = f", after {batch.table.header_lines} lines of header" if batch.table.header_lines > 1 else ""
    rows = sum(scan.rows for scan in plan.scans)
    return [f"{batch.name}: {rows} rows{header}", *(f"  {line}" for line in lines)]


def _times(plan: Plan) -> str:
    indexer = plan.indexer
    zone = indexer.zone if indexer.uses_zone else UTC
    ends = min(scan.first for scan in plan.scans), max(scan.last for scan in plan.scans)
    period = " to ".join(f"{datetime.fromtimestamp(time, zone):%d %b %Y %H:%M}" for time in ends)
    columns = " + ".join(map(plan.batch.table.name_of, indexer.times.columns))
    if indexer.uses_zone:
        return f"time = {columns}, in {zone}: {period}"
    return f"time = {columns}: {period} UTC"


def _names(plan: Plan) -> Iterator[str]:
    device = "sensor" if plan.is_weather else "string"
    for name, columns, names in (
        ("site", plan.indexer.site_columns, {site for site, _ in plan.keys}),
        (device, plan.indexer.string_columns, {string for _, string in plan.keys}),
    ):
        if columns:
            yield f"{name} = {' + '.join(map(plan.batch.table.name_of, columns))} ({len(names)} of them)"


def _fields(plan: Plan) -> Iterator[str]:
    in_use = {part for key in plan.keys for part in plan.layout_of(key)}
    layout = {part: fields for part, fields in plan.layout.items() if part in in_use} or plan.layout
    first, *others = layout.values()
    shared = [column for column in first.values() if others and all(column in o.values() for o in others)]
    for name, fields in islice(layout.items(), STRINGS_SHOWN):
        owner = "weather: " if plan.is_weather else f"{name}: " if name else ""
        yield owner + _described(plan, [column for column in fields.values() if column not in shared])
    if len(layout) > STRINGS_SHOWN:
        yield f"and likewise {', '.join(list(layout)[STRINGS_SHOWN:])}"
    if shared:
        yield "for each: " + _described(plan, shared)


def _sensors(plan: Plan) -> Iterator[str]:
    yield from (f"{string}: poa_global = {note}" for string, note in plan.sensor_notes.items())
    if plan.sensor_notes:
        yield f"for another sensor: --map {shlex.quote(f'{next(iter(plan.sensor_notes))}.sensor=NAME')}"


def _described(plan: Plan, columns: list[Column]) -> str:
    return ", ".join(_describe_column(plan, column) for column in columns)


def _describe_column(plan: Plan, column: Column) -> str:
    name = plan.batch.table.name_of(column.index)
    if name == column.field and column.convert(1.0) == 1:
        return name
    title = plan.batch.header.titles[column.index]
    unit = column.unit.name if column.unit else f"{own_unit(column.field)} assumed"
    if column.energy:
        unit += " on a counter" if column.energy == "counter" else " in each interval"
    factor = f" * {column.factor:g}" if column.factor != 1 else ""
    return f"{column.field} = {name if name == title else f'{name} {title}'}{factor} ({unit})"


def warnings_of(plans: list[Plan]) -> list[str]:
    """What is probably missing from the results. These are worth repeating at the end."""
    has_light = any(column.field in ("poa_global", "ghi") for plan in plans for column in plan.columns)
    return [
        f"{plan.batch.name}: {warning}"
        for plan in plans
        for warning in (
            *plan.batch.warnings,
            *left_out(plan, has_light, any(other.outputs for other in plans)),
            *_repeats(plan),
            *_gaps(plan, plans),
        )
    ]


def _repeats(plan: Plan) -> list[str]:
    repeats, rows = sum(scan.repeats for scan in plan.scans), sum(scan.rows for scan in plan.scans)
    if repeats <= REPEATING_SHARE * rows:
        return []
    flag = plan.batch.flag("string", "COLUMN")
    return [f"{repeats} of its {rows} rows repeat a time. If they are of several devices, give {flag}"]


def _gaps(plan: Plan, plans: list[Plan]) -> list[str]:
    """A warning about the longest gap that the other batches' files do not fill."""
    own = {day for scan in plan.scans for day in scan.days}
    alike = [scan for other in plans if other.is_weather == plan.is_weather for scan in other.scans]
    days = sorted({day for scan in alike for day in scan.days})
    gaps = [(b - a - 1, a, b) for a, b in pairwise(days) if b - a > SHORTEST_GAP_DAYS and a in own]
    if not gaps or plan.step > 86_400:
        return []
    length, *ends = max(gaps)
    first, last = (f"{datetime.fromtimestamp(day * 86_400, UTC):%d %b %Y}" for day in ends)
    other_days = sum(gap[0] for gap in gaps) - length
    others = f" Shorter gaps take {other_days} more days." if other_days else ""
    return [f"There are no rows in the {length} days between {first} and {last}.{others}"]


def _weather_notes(plan: Plan, plans: list[Plan]) -> list[str]:
    """Weather that reaches no string would otherwise be ignored silently."""
    strings = [(other, scan) for other in plans if not other.is_weather for scan in other.scans]
    if not plan.is_weather or not strings:
        return []
    sites = {site for other, scan in strings for site, _ in other.strings(scan)}
    if sites and not any(site in sites for scan in plan.scans for site, _ in plan.strings(scan)):
        flag = plan.batch.flag("site_name", min(sites))
        return [f"This weather is of no string's site; name one, as in {flag}"]
    if not any(a.first <= b.last and b.first <= a.last for a in plan.scans for _, b in strings):
        return ["This weather is of other times than the strings' readings."]
    return []


def _notes(plan: Plan) -> list[str]:
    batch, indexer, notes = plan.batch, plan.indexer, []
    if any(table.is_assumed_western for table in batch.tables):
        notes.append(
            f"The text is not UTF-8, and is read as Western; if not: {batch.flag('encoding', 'NAME')}"
        )
    if any(scan.needs_sorting for scan in plan.scans):
        notes.append("The rows are not in time order, so they are sorted.")
    if (step := plan.step) > 1.5 * LONGEST_STEP_S and not plan.is_weather:
        notes.append(
            f"The rows are {step / 60:.0f} min apart, and pvedge counts at most {LONGEST_STEP_S / 60:.0f} "
            "min for each, so energy will come out too low."
        )
    if kinds := {column.energy for column in plan.columns} - {"", batch.settings.energy}:
        other = "interval" if "counter" in kinds else "counter"
        notes.append(
            f"The values tell what kind of energy this is; if wrongly: {batch.flag('energy', other)}"
        )
    if indexer.has_skipped_hour:
        notes.append(
            f"Some times lie in the hour that {indexer.zone} skips in spring, so this clock seems to ignore "
            "daylight saving. If so, give its offset, as in --timezone UTC+1"
        )
    return notes
