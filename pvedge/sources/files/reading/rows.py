"""Turns a file's rows into readings, as its plan says."""

import math
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial

from pvedge.readings import VALID_RANGE, BadValue, Key, Reading, format_time, parse_value
from pvedge.sources.files.fields.columns import MISSING_POWER, Column
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.tables.batch import Batch
from pvedge.sources.files.tables.row_index import Scan
from pvedge.sources.files.tables.table import OnReject
from pvedge.sources.files.tables.text import OnProgress, clean
from pvedge.units import QUANTITY

SMALL_PLANT_W = 1e7  # a power up to this is never taken for an error code

# A column unpacked for the inner loop: field, index, fast parser, lowest and highest value, and the column.
Cell = tuple[str, int, Callable[[str], float], float, float, Column]


def readings_of(
    plan: Plan, scan: Scan, on_reject: OnReject, on_progress: OnProgress | None
) -> Iterator[Reading]:
    """One file's readings, in the order of its rows."""
    batch, path, is_pivoted = plan.batch, scan.table.path, scan.table.is_pivoted
    unpacked = cache(partial(_cell, batch))
    strings: dict[Key, list[tuple[str, str, list[Cell]]]] = {}
    reported: dict[int, int] = {}  # each column's last bad line, as strings may share a cell
    for line, row, key, time, offset in plan.indexer.rows(
        scan.table, scan.is_newest_first, on_reject, on_progress
    ):
        if key not in strings:
            strings[key] = [
                (*plan.names(scan, key, part), [unpacked(name, column) for name, column in fields.items()])
                for part, fields in plan.layout_of(key).items()
                if fields
            ]
        for site, string, cells in strings[key]:
            values = {}
            impossible: tuple[str, ...] = ()
            for field, index, parse_fast, low, high, column in cells:
                if not (cell := row[index]):
                    continue
                try:
                    number = parse_fast(cell)
                except ValueError:
                    number = math.nan
                if low <= number <= high:
                    values[field] = number
                    continue
                try:
                    values[field] = _parse_any_cell(batch, column, cell, high)
                except BadValue as bad:
                    if bad.reason == "impossible" and not column.energy:
                        impossible += (field,)
                    if reported.get(index) != line:
                        reported[index] = line
                        where = format_time(time, offset) if is_pivoted else line
                        on_reject(bad.reason, f"{path}:{where}: {bad}")
            if values or impossible or not is_pivoted:
                yield Reading(site, string, time, values, impossible, offset)


def _cell(batch: Batch, name: str, column: Column) -> Cell:
    low, high = VALID_RANGE[column.field]
    if column.energy:
        name, high = column.key, sys.float_info.max
    elif QUANTITY[column.field] == "power":
        # The valid range fits the largest plants. It is narrowed to this plant, to keep error codes out.
        values = sorted({value for value in column.sample(batch) if 0 < value <= high}) or [0.0]
        high = min(high, max(SMALL_PLANT_W, 10 * values[math.ceil(0.95 * (len(values) - 1))]))
    return name, column.index, _fast_parser(batch, column), max(low, MISSING_POWER + 1), high, column


def _fast_parser(batch: Batch, column: Column) -> Callable[[str], float]:
    """A parser for most cells. For the others it gives NaN or raises ValueError."""

    def with_comma(cell: str) -> float:
        return math.nan if "." in cell else float(cell.replace(",", "."))

    def whole(cell: str) -> float:
        return math.nan if "." in cell else float(cell)

    signs = batch.decimal_signs(column.index)
    read: Callable[[str], float] = with_comma if signs == "," else float if signs else whole
    return read if column.convert(1.0) == 1 else lambda cell: column.convert(read(cell))


def _parse_any_cell(batch: Batch, column: Column, cell: str, high: float) -> float:
    try:
        written, unit = batch.number(column.index, cell)
        number = column.convert(written, unit)
        if unit and math.isnan(number):
            raise ValueError(cell)
    except ValueError:
        parse_value(column.field, clean(cell))  # raises a more exact reason for "unknown" or "inf"
        raise BadValue(column.field, clean(cell), "not_a_number") from None
    if column.energy and 0 <= number <= high:
        return number
    try:
        return parse_value(column.field, math.inf if number > high else number)
    except BadValue as bad:
        raise BadValue(column.field, clean(cell), bad.reason) from None
