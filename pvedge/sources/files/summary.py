"""Tells the user what is taken from the files, what is left, and what was assumed."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice, pairwise
from statistics import median_low

from pvedge.monitor.clock import LONGEST_STEP_S
from pvedge.sources.files.batch import HEAD_ROWS
from pvedge.sources.files.columns import Column
from pvedge.sources.files.plan import Plan
from pvedge.sources.files.table import ignore
from pvedge.units import own_unit

STRINGS_SHOWN = 12


def account_of(plans: list[Plan]) -> list[str]:
    return [line for plan in plans for line in _account(plan, plans)]


def _account(plan: Plan, plans: list[Plan]) -> list[str]:
    batch, used = plan.batch, plan.used
    lines = [_times(plan), *_names(plan), *_fields(plan)]
    if left := [title for n, title in enumerate(batch.header.titles) if title and n not in used]:
        lines.append("left: " + ", ".join(dict.fromkeys(left)))
    notes = dict.fromkeys([*_notes(plan), *_weather_notes(plan, plans), *batch.notes])
    lines += (f"note: {note}" for note in notes)
    header = f", after {batch.table.header_lines} lines of header" if batch.table.header_lines > 1 else ""
    rows = sum(span.rows for span in plan.spans)
    return [f"{batch.name}: {rows} rows{header}", *(f"  {line}" for line in lines)]


def _times(plan: Plan) -> str:
    placing = plan.placing
    zone = placing.zone if placing.uses_zone else UTC
    ends = min(span.first for span in plan.spans), max(span.last for span in plan.spans)
    period = " to ".join(f"{datetime.fromtimestamp(time, zone):%d %b %Y %H:%M}" for time in ends)
    columns = " + ".join(map(plan.batch.table.name_of, placing.timing.columns))
    return (
        f"time = {columns}, in {zone}: {period}" if placing.uses_zone else f"time = {columns}: {period} UTC"
    )


def _names(plan: Plan) -> Iterator[str]:
    keys = {key for span in plan.spans for key in span.keys}
    for name, columns, names in (
        ("site", plan.placing.site_columns, {site for site, _ in keys}),
        ("string", [] if plan.is_weather else plan.placing.string_columns, {string for _, string in keys}),
    ):
        if columns:
            yield f"{name} = {' + '.join(map(plan.batch.table.name_of, columns))} ({len(names)} of them)"


def _fields(plan: Plan) -> Iterator[str]:
    first, *others = plan.layout.values()
    shared = [column for column in first.values() if others and all(column in o.values() for o in others)]
    for name, fields in islice(plan.layout.items(), STRINGS_SHOWN):
        owner = "weather: " if plan.is_weather else f"{name}: " if name else ""
        yield owner + ", ".join(
            _described(plan, column) for column in fields.values() if column not in shared
        )
    if len(plan.layout) > STRINGS_SHOWN:
        yield f"and likewise {', '.join(list(plan.layout)[STRINGS_SHOWN:])}"
    if shared:
        yield "for each: " + ", ".join(_described(plan, column) for column in shared)


def _described(plan: Plan, column: Column) -> str:
    name = plan.batch.table.name_of(column.index)
    if name == column.field and column.convert(1.0) == 1:
        return name
    title = plan.batch.header.titles[column.index]
    unit = column.unit.name if column.unit else f"{own_unit(column.field)} assumed"
    factor = f" * {column.factor:g}" if column.factor != 1 else ""
    return f"{column.field} = {name if name == title else f'{name} {title}'}{factor} ({unit})"


def _step(plan: Plan) -> float:
    """The usual seconds between the first rows."""
    rows = plan.placing.rows(plan.spans[0].table, False, ignore, None)
    times = sorted({time for _, _, _, time, _ in islice(rows, HEAD_ROWS)})
    return median_low([later - earlier for earlier, later in pairwise(times)]) if len(times) > 3 else 0.0


def _weather_notes(plan: Plan, plans: list[Plan]) -> list[str]:
    """Weather that reaches no string would be lost without a word."""
    strings = [(other, span) for other in plans if not other.is_weather for span in other.spans]
    if not plan.is_weather or not strings:
        return []
    sites = {site for other, span in strings for site, _ in other.strings(span)}
    if sites and not any(site in sites for span in plan.spans for site, _ in plan.strings(span)):
        flag = plan.batch.flag("site_name", min(sites))
        return [f"This weather is of no string's site; name one, as in {flag}"]
    if not any(
        one.first <= other.last and other.first <= one.last for one in plan.spans for _, other in strings
    ):
        return ["This weather is of other times than the strings' readings."]
    return []


def _notes(plan: Plan) -> list[str]:
    batch, placing, notes = plan.batch, plan.placing, []
    if any(table.is_legacy for table in batch.tables) and not batch.settings.encoding:
        notes.append(
            f"The text is not UTF-8, and is read as Western; if not: {batch.flag('encoding', 'NAME')}"
        )
    if any(span.needs_sorting for span in plan.spans):
        notes.append("The rows are not in time order, so they are sorted.")
    if (step := _step(plan)) > 1.5 * LONGEST_STEP_S and not plan.is_weather:
        notes.append(
            f"The rows are {step / 60:.0f} min apart, and pvedge counts at most {LONGEST_STEP_S / 60:.0f} "
            "min for each, so energy will come out too low."
        )
    if placing.has_skipped_hour:
        notes.append(
            f"Some times lie in the hour that {placing.zone} skips in spring, so this clock seems to ignore "
            "daylight saving. If so, give its offset, as in --timezone UTC+1"
        )
    return notes
