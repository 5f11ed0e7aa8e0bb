"""A small table, all in memory, for commands that have columns of their own."""

import math
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from pvedge.errors import UserError
from pvedge.settings.files import OPTIONS, parse_map
from pvedge.sources.files.tables.batch import Batch, batches_of
from pvedge.sources.files.tables.containers import sources_of
from pvedge.sources.files.tables.time_columns import TimeColumns


class SmallTable:
    """The rows that have a time. `skipped` has a message for each other row and each unreadable number."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._path = batch, batch.table.path
        self.titles, self.units = list(batch.header.titles), list(batch.header.units)
        self.lines: list[int] = []
        self.skipped: list[str] = []
        self.notes = batch.notes  # what was assumed
        self._times: list[datetime] = []
        times = TimeColumns(batch)
        read_time = times.reader(batch.table)
        for line, row in batch.table.rows(lambda reason, message: self.skipped.append(message)):
            try:
                self._times.append(read_time(row))
            except (ValueError, OverflowError, OSError):
                self.skipped.append(f"{self._path}:{line}: {row[times.columns[0]]!r:.40} is no date")
                continue
            self.lines.append(line)
            batch.sample.rows.append(row)

    def times(self) -> list[datetime]:
        return self._times

    def numbers(self, title: str) -> list[float]:
        """The column's numbers, with NaN for a missing or unreadable one."""
        batch = self._batch
        column = batch.table.column(title)
        if column is None:
            raise batch.refuse(f"no column is called {title!r}. {batch.table.listing()}")
        numbers = []
        for line, cell in zip(self.lines, batch.cells(column), strict=True):
            try:
                numbers.append(batch.number(column, cell)[0])
            except ValueError:
                numbers.append(math.nan)
                self.skipped.append(f"{self._path}:{line}: {title} is not a number: {cell!r:.40}")
        return numbers


def read_table(path: Path, pairs: Iterable[str] = ()) -> SmallTable:
    """Uses only those `--map` pairs that are about the time or the file's format."""
    own = [pair for pair in pairs if pair.partition("=")[0] in ("time", "date", *OPTIONS)]
    batches = batches_of(sources_of([Path(path)], []), list(map(parse_map, own)), [])
    if sum(len(batch.tables) for batch in batches) != 1:
        raise UserError(f"{path} does not hold exactly one table; save the one that you mean as CSV")
    return SmallTable(batches[0])
