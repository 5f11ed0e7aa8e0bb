"""Turns a file's rows into readings, as its plan says."""

import math
from collections.abc import Callable, Iterator

from pvedge.readings import VALID_RANGE, BadValue, Reading, parse_value
from pvedge.sources.files.batch import Batch
from pvedge.sources.files.columns import MISSING_POWER, Column
from pvedge.sources.files.plan import Plan
from pvedge.sources.files.row_index import Key, Scan
from pvedge.sources.files.table import OnReject
from pvedge.sources.files.text import OnProgress, clean

# A column unpacked for the inner loop: field, index, fast parser, lowest and highest value, and the column.
Cell = tuple[str, int, Callable[[str], float], float, float, Column]


def readings_of(
    plan: Plan, scan: Scan, on_reject: OnReject, on_progress: OnProgress | None
) -> Iterator[Reading]:
    """In the order of the rows."""
    batch, path = plan.batch, scan.table.path
    parts = [[_cell(batch, column) for column in fields.values()] for fields in plan.layout.values()]
    strings: dict[Key, list[tuple[str, str, list[Cell]]]] = {}
    reported: dict[int, int] = {}  # each column's last bad line, as strings may share a cell
    for line, row, key, time, offset in plan.indexer.rows(
        scan.table, scan.is_newest_first, on_reject, on_progress
    ):
        if key not in strings:
            strings[key] = [
                (*plan.names(scan, key, n), cells) for n, cells in zip(plan.layout, parts, strict=True)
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
                    values[field] = _parse_any_cell(batch, column, cell)
                except BadValue as bad:
                    impossible += (field,) * (bad.reason == "impossible")
                    if reported.get(index) != line:
                        reported[index] = line
                        on_reject(bad.reason, f"{path}:{line}: {bad}")
            yield Reading(site, string, time, values, impossible, offset)


def _cell(batch: Batch, column: Column) -> Cell:
    low, high = VALID_RANGE[column.field]
    return column.field, column.index, _fast_parser(batch, column), max(low, MISSING_POWER + 1), high, column


def _fast_parser(batch: Batch, column: Column) -> Callable[[str], float]:
    """A parser for most cells. For the others it gives NaN or raises ValueError."""

    def with_comma(cell: str) -> float:
        return math.nan if "." in cell else float(cell.replace(",", "."))

    def whole(cell: str) -> float:
        return math.nan if "." in cell else float(cell)

    signs = batch.decimal_signs(column.index)
    read: Callable[[str], float] = with_comma if signs == "," else float if signs else whole
    return read if column.convert(1.0) == 1 else lambda cell: column.convert(read(cell))


def _parse_any_cell(batch: Batch, column: Column, cell: str) -> float:
    try:
        written, unit = batch.number(column.index, cell)
        number = column.convert(written, unit)
        if unit and math.isnan(number):
            raise ValueError(cell)
    except ValueError:
        parse_value(column.field, clean(cell))  # knows more words for missing, and infinity
        raise BadValue(column.field, clean(cell), "not_a_number") from None
    try:
        return parse_value(column.field, number)
    except BadValue as bad:
        raise BadValue(column.field, clean(cell), bad.reason) from None
