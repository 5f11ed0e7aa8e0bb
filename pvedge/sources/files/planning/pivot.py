"""Pivots a long table (one value a row, as Home Assistant and InfluxDB export) to one column a quantity."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress, groupby
from operator import itemgetter
from statistics import median_low

from pvedge.monitor.clock import LONGEST_STEP_S
from pvedge.readings import FIELDS, Key, format_time
from pvedge.sources.files.fields.columns import specs_of
from pvedge.sources.files.fields.titles import guess, title_unit
from pvedge.sources.files.tables.batch import Batch
from pvedge.sources.files.tables.numbers import is_number
from pvedge.sources.files.tables.row_index import RowIndexer, Scan
from pvedge.sources.files.tables.sorting import sorted_on_disk
from pvedge.sources.files.tables.table import OnReject, Table
from pvedge.sources.files.tables.text import clean
from pvedge.sources.files.tables.title_words import MEASURED, meanings_of, words_of
from pvedge.units import find_unit

VALUE_TITLES = {"value", "val", "state", "mean", "reading", "wert", "messwert", "waarde", "valeur", "valor"}
VALUE_TITLES |= {"valore"}
IGNORED_TITLES = {"table", "result", "quality"}  # InfluxDB numbers its series under the first two
LONGEST_POLL_S = 60.0  # values further apart go into separate rows
# In a log of changes, silence means either an unchanged value or a logger that is off. So values expire.
LONGEST_HOLD_S = LONGEST_STEP_S
LONGEST_ZERO_S = 86_400.0

Series = tuple[Key, str]  # a device, and the title of its column
Value = tuple[float, int, Series, str]  # time, offset from UTC, series and cell
Row = tuple[float, int, dict[Series, str]]


@dataclass(frozen=True)
class LongTable:
    """What the columns of a table with one value a row hold."""

    values: list[int]  # the first that is not empty counts
    quantities: list[int]  # these make up a title
    units: list[int]
    devices: list[int]
    sites: list[int]

    def series_of(self, row: list[str]) -> Series:
        site, device, title, unit = (
            [cell for n in columns if (cell := clean(row[n]))]
            for columns in (self.sites, self.devices, self.quantities, self.units)
        )
        key = "-".join(site), "-".join(device).replace("=", "-")
        return key, " ".join(title + [f"[{one}]" for one in unit])


def long_table(indexer: RowIndexer) -> LongTable | None:
    """None if the table is not a long one."""
    batch = indexer.batch
    titles = batch.header.titles
    words = {n: set(words_of(title)) for n, title in enumerate(titles) if n not in indexer.times.columns}
    numeric = [n for n in words if any(map(is_number, batch.cells(n)))]
    values = [n for n in numeric if words[n] and words[n] <= VALUE_TITLES]
    values = values or [n for n in numeric if "mean" in words[n]]
    quantities, units, devices, sites = [], [], [], []
    for n in sorted(words.keys() - set(values)):
        cells, meanings = set(map(clean, batch.cells(n))) - {""}, meanings_of(titles[n])
        is_text = not all(map(is_number, cells)) and not indexer.times.holds_times(n)
        if not cells or words[n] & IGNORED_TITLES or "other" in meanings:
            continue
        if n in indexer.site_columns or ("site" in meanings and meanings <= {"site", "id"}):
            sites.append(n)
        elif n in indexer.string_columns:
            devices.append(n)
        elif is_text and (words[n] & {"unit", "einheit"} or all(map(find_unit, cells))):
            units.append(n)
        elif is_text and any(cell in FIELDS or meanings_of(cell) & MEASURED for cell in cells):
            quantities.append(n)
        elif (is_text or meanings & {"device", "input", "source"}) and (
            len(cells) > 1 or "id" in meanings or meanings <= {"unknown", "plain"}
        ):
            devices.append(n)
    varying = [n for n in devices if len(set(batch.cells(n))) > 1 or n in indexer.string_columns]
    if not values or not (quantities or devices):
        return None
    if not quantities and not units:
        return LongTable(values, varying or devices, [], [], sites)
    quantities = [n for n in quantities if len(set(batch.cells(n))) > 1] or quantities
    return LongTable(values, quantities, units, varying, sites)


def pivoted(indexer: RowIndexer, scans: list[Scan], columns: LongTable, on_reject: OnReject) -> Batch:
    batch, table = indexer.batch, indexer.batch.table
    time_title = batch.header.titles[indexer.times.columns[0]]
    is_on_change = bool({"changed", "updated"} & set(words_of(time_title)))
    file = table.source.scratch.new_file()
    names = {"site": "site"} if columns.sites else {}
    names |= {"string": "device"} if columns.devices else {}
    known: dict[Series, int] = {}
    cells = sorted_on_disk(_cells(indexer, scans, columns, known, on_reject))
    with cells as ordered, file.open("w", encoding="utf-8-sig", newline="") as text:
        series = list(known)
        values = ((time, offset, series[n], cell) for time, (offset, n, cell) in ordered)
        rows = _group_into_rows(values, _wanted_series(batch, series), on_reject)
        titles = list(dict.fromkeys(title for _, title in series))
        keys = list(dict.fromkeys(key for key, _ in series))
        writer = csv.writer(text, delimiter=batch.header.delimiter)
        writer.writerow(["timestamp", *names.values(), *titles])
        for time, offset, row in _forward_filled(rows) if is_on_change else rows:
            for key in keys:
                if any(line := [row.get((key, title), "") for title in titles]):
                    name_cells = compress(key, (columns.sites, columns.devices))
                    writer.writerow([format_time(time, offset), *name_cells, *line])
    fields = {key: text for key, text in batch.settings.map.items() if key.rpartition(".")[2] in FIELDS}
    unset = dict.fromkeys(("time_format", "encoding", "date_order"))
    settings = batch.settings.model_copy(update={**unset, "header_line": 1, "map": fields | names})
    path = table.path if len(batch.tables) == 1 else table.path.with_name(batch.name)
    source = replace(table.source, file=file, path=path)
    wide = batch.replaced_by(Table(source, settings, batch.header.delimiter))
    named_by = " + ".join(map(table.name_of, columns.quantities + columns.units))
    wide.notes.append(
        f"{sum(scan.rows for scan in scans)} rows of one value each are read as columns, named by {named_by}."
        + (" A value holds until it changes." if is_on_change else "")
    )
    return wide


def _cells(
    indexer: RowIndexer, scans: list[Scan], columns: LongTable, known: dict[Series, int], on_reject: OnReject
) -> Iterator[tuple[float, tuple[int, int, str]]]:
    """Each value's time, with its offset, series number and cell. New series are added to `known`."""
    # Indexed by series, since each passes through autumn's repeated hour on its own.
    naming = columns.sites + columns.devices + columns.quantities + columns.units
    by_series = replace(indexer, site_columns=[], string_columns=naming)
    numbers: dict[Key, int] = {}
    for scan in scans:
        is_newest_first = by_series.scan(scan.table, None, None).is_newest_first
        for _, row, key, time, offset in by_series.rows(scan.table, is_newest_first, on_reject, None):
            if key not in numbers:
                numbers[key] = known.setdefault(columns.series_of(row), len(known))
            if cell := next((cell for n in columns.values if (cell := clean(row[n]))), ""):
                yield time, (offset, numbers[key], cell)


def _wanted_series(batch: Batch, series: list[Series]) -> set[Series]:
    """The series that may be read. Only these start new rows, so that a fast meter does not add any."""
    mapped = {spec.title.lower() for spec in specs_of(batch).values()}

    def is_wanted(title: str) -> bool:
        unit, rest = title_unit(title, "")
        return title in FIELDS or title.lower() in mapped or bool(guess(rest, unit, is_campbell=False))

    return {one for one in series if is_wanted(one[1])} or set(series)


def _group_into_rows(values: Iterable[Value], wanted: set[Series], on_reject: OnReject) -> Iterator[Row]:
    """One poll's values may have slightly different times. A row ends when a wanted series repeats."""
    start, start_offset, row, has_wanted = 0.0, 0, dict[Series, str](), False
    for (time, offset), group in groupby(values, itemgetter(0, 1)):
        cells: dict[Series, str] = {}
        for _, _, series, cell in group:
            if series in cells:
                reason = "duplicate" if cells[series] == cell else "conflict"
                on_reject(reason, f"{series[1]} at {format_time(time, offset)}: {cells[series]}, then {cell}")
            cells.setdefault(series, cell)
        is_wanted = not wanted.isdisjoint(cells)
        repeats = any(series in row for series in wanted.intersection(cells))
        if row and (repeats or time - start >= (LONGEST_POLL_S if has_wanted else LONGEST_STEP_S)):
            yield start, start_offset, row
            row, has_wanted = {}, False
        if not row or (is_wanted and not has_wanted):
            start, start_offset, has_wanted = time, offset, is_wanted
        row |= cells
    if row:
        yield start, start_offset, row


def _forward_filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Repeats each value until it changes or expires, and adds rows to fill the gaps between changes."""
    last: dict[Series, tuple[float, str]] = {}  # until when each cell holds
    gaps: deque[float] = deque(maxlen=5)
    previous = None

    def holding(time: float) -> dict[Series, str]:
        return {series: cell for series, (until, cell) in last.items() if time <= until}

    for time, offset, row in rows:
        if previous is not None:
            gaps.append(min(time - previous, LONGEST_STEP_S))
            step = max(median_low(gaps), LONGEST_POLL_S)
            while (previous := previous + step) < time - step / 2 and (cells := holding(previous)):
                yield previous, offset, cells
        yield time, offset, holding(time) | row
        for series, cell in row.items():
            hold_s = LONGEST_ZERO_S if not cell.strip("-0.,") else LONGEST_HOLD_S if is_number(cell) else 0
            last[series] = time + hold_s, cell
        previous = time
