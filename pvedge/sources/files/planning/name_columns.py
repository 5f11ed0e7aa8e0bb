"""Finds the columns that name each row's site and device, where the user has not."""

from collections import defaultdict
from itertools import pairwise

from pvedge.readings import OUTPUT_FIELDS
from pvedge.sources.files.fields.columns import NO_COLUMN
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.tables.batch import Batch
from pvedge.sources.files.tables.numbers import is_number
from pvedge.sources.files.tables.row_index import STRAY_SHARE, Scan
from pvedge.sources.files.tables.table import ignore
from pvedge.sources.files.tables.title_words import meanings_of

_PARTS = {"input", "device", "source", "pv", "id"}
REPEATING_SHARE = 0.3  # if more rows than this repeat a time, they are of several devices
TIMES_COMPARED = 100

Rows = list[list[str]]


def named_columns(batch: Batch, name: str) -> list[int]:
    """The columns that are mapped to, or titled, `name`, which is `site` or `string`."""
    text = batch.settings.map.get(name)
    if text == NO_COLUMN and not batch.table.find(text):
        return []
    return (batch.table.columns(text) if text else []) or batch.table.columns(name)


def find_devices_in_rows(plan: Plan) -> None:
    """By the columns' titles, or else by which column tells apart the rows of one time."""
    batch, indexer = plan.batch, plan.indexer
    used = plan.used | {column.index for column in plan.named + plan.guessed}
    if indexer.string_columns or "string" in batch.settings.map:
        return
    free = [column for column in range(len(batch.header.titles)) if column not in used]
    chosen = _by_title(batch, free, plan.scans)
    files_overlap = not batch.settings.string_name and _files_overlap(plan.scans)
    if not chosen and (_times_repeat(plan.scans, REPEATING_SHARE) or files_overlap):
        chosen = _by_values(plan, free)
    if chosen:
        sites = [column for column in chosen if "site" in meanings_of(batch.header.titles[column])]
        indexer.site_columns = indexer.site_columns or sites
        indexer.string_columns = [column for column in chosen if column not in sites]
        plan.scans = [indexer.scan(table, None, None) for table in batch.tables]


def _times_repeat(scans: list[Scan], share: float) -> bool:
    repeats = sum(scan.repeats + (0 if scan.is_newest_first else scan.late) for scan in scans)
    return repeats > share * sum(scan.rows for scan in scans)


def _files_overlap(scans: list[Scan]) -> bool:
    return any(a.overlaps(b) for a, b in pairwise(sorted(scans, key=lambda scan: scan.first)))


def _by_title(batch: Batch, free: list[int], scans: list[Scan]) -> list[int]:
    chosen: list[int] = []
    sample = [batch.sample.rows]
    for column in free:
        meanings = meanings_of(batch.header.titles[column])
        is_name = bool(meanings) and meanings <= {*_PARTS, "site"} and _recurs(batch, column)
        if is_name and _distinct(sample, [*chosen, column]) > _distinct(sample, chosen):
            chosen.append(column)
    # Devices with their own timestamps may never repeat a time, but their rows alternate.
    switches = sum(any(one[n] != other[n] for n in chosen) for one, other in pairwise(batch.head))
    return chosen if 2 * switches >= len(batch.head) or _times_repeat(scans, STRAY_SHARE) else []


def _by_values(plan: Plan, free: list[int]) -> list[int]:
    batch = plan.batch
    groups = [rows for rows in _rows_by_time(plan) if len(rows) > 1]
    if not groups:
        return []
    rows = [row for group in groups for row in group]
    # A column of names has no decimals, and most of its values occur at one time, unlike a status or a count.
    names = [
        column
        for column in free
        if all(not is_number(cell) or cell.strip().isdigit() for cell in {row[column] for row in rows})
        and 1 < _distinct([rows], [column]) <= 1.5 * max(_distinct([group], [column]) for group in groups)
        and _recurs(batch, column)
    ]
    # Of columns that do equally well, one with words makes the better names.
    names.sort(key=lambda column: is_number(rows[0][column]))
    chosen: list[int] = []
    while names and _distinct(groups, chosen) <= 0.95 * len(rows):
        best = max(names, key=lambda column: _distinct(groups, [*chosen, column]))
        chosen.append(names.pop(names.index(best)))
    if _distinct(groups, chosen) <= 0.95 * len(rows):
        return []
    # A file with standard titles would call the column `string`, so it is only suggested.
    if not plan.is_guessing and plan.named_fields.intersection(OUTPUT_FIELDS):
        flag = batch.flag("string", "+".join(map(batch.table.name_of, chosen)))
        batch.notes.append(f"The times repeat, as if the rows were of several strings; if so: {flag}")
        return []
    return sorted(chosen)


def _rows_by_time(plan: Plan) -> list[Rows]:
    """The different rows at each of the first times of each file."""
    groups: defaultdict[tuple[str, float], dict[tuple[str, ...], list[str]]] = defaultdict(dict)
    for scan in plan.scans:
        times: set[float] = set()
        for _, row, key, time, _ in plan.indexer.rows(scan.table, scan.is_newest_first, ignore, None):
            if len(times) < TIMES_COMPARED and len(groups) < 10 * TIMES_COMPARED:
                times.add(time)
            if time in times or (key[0], time) in groups:
                groups[key[0], time][tuple(row)] = row
    return [list(group.values()) for group in groups.values()]


def _distinct(groups: list[Rows], columns: list[int]) -> int:
    """The number of different values in these columns, summed over the groups."""
    return sum(len({tuple(row[column] for column in columns) for row in rows}) for rows in groups)


def _recurs(batch: Batch, column: int) -> bool:
    """Whether the column's values repeat, as names do and record numbers do not."""
    cells = [cell for cell in batch.cells(column) if cell.strip()]
    return 1 < len(set(cells)) <= len(cells) * 0.7 and len(cells) > 0.9 * len(batch.sample.rows)
