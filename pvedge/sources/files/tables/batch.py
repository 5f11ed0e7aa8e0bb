"""Files with the same header, such as a logger's daily ones. They are all read in the same way."""

import random
import shlex
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice, takewhile

from pvedge.errors import UserError
from pvedge.settings.files import FileSettings, settings_for
from pvedge.sources.files.tables.containers import Source
from pvedge.sources.files.tables.numbers import (
    NO_NUMBER,
    AmbiguousNumber,
    Number,
    likely_signs,
    parse_number,
    proven_signs,
)
from pvedge.sources.files.tables.table import Table
from pvedge.sources.files.tables.text import NoReadings, passing_over

HEAD_ROWS = 200
SAMPLE_CELLS = 50_000
SAMPLE_ROWS = (200, 1000)  # the least and the most, whatever the number of columns


class RowSample:
    """Rows from all over the files, in bounded memory. The same files give the same rows."""

    def __init__(self, width: int) -> None:
        self.rows: list[list[str]] = []
        self._size = min(max(SAMPLE_CELLS // max(width, 1), SAMPLE_ROWS[0]), SAMPLE_ROWS[1])
        self._stride = 1
        self._random = random.Random(0)

    def add(self, row: list[str]) -> int:
        """Returns how many rows later to add the next. It is random, since strings may alternate."""
        self.rows.append(row)
        if len(self.rows) >= self._size:
            self.rows = self._random.sample(self.rows, self._size // 2)
            self._stride *= 2
        return self._random.randrange(1, 2 * self._stride)


class Batch:
    def __init__(self, tables: list[Table], is_alone: bool = True) -> None:
        self.tables, self.table = tables, tables[0]
        self.header, self.settings = self.table.header, self.table.settings
        self.is_optional = all(table.source.is_optional for table in tables)
        self.sample = RowSample(len(self.header.titles))
        self.notes: list[str] = []  # what was assumed, and what looks wrong
        self.warnings: list[str] = []  # what is probably missing from the results
        self._signs: dict[int, str] = {}
        self._numbers: dict[int, list[Number]] = {}
        names = [table.path.name for table in tables]
        common = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
        pattern = names[0] if len(set(names)) == 1 else "".join(letters[0] for letters in common) + "*"
        self.name = pattern if len(tables) == 1 else f"{pattern} ({len(tables)} files)"
        self._scope = "" if is_alone else pattern + ":"

    def replaced_by(self, table: Table) -> "Batch":
        """A batch of `table` alone, which keeps this batch's name and notes."""
        batch = Batch([table])
        batch.name, batch._scope, batch.notes = self.name, self._scope, self.notes
        return batch

    def without_log_lines(self, values: set[int]) -> "Batch | None":
        """A new batch that skips log lines, or None if there are none to skip.

        A log line has nothing in the columns `values`, and text in a column that readings leave empty.
        """

        def has_values(row: list[str]) -> bool:
            return any(row[column] for column in values)

        def filled_columns(rows: Iterable[list[str]]) -> set[int]:
            return {n for row in rows for n, cell in enumerate(row) if cell}

        readings = list(filter(has_values, self.sample.rows))
        messages = filled_columns(self.sample.rows) - filled_columns(readings)
        if self.table.is_log_line or not readings or not messages:
            return None
        for table in self.tables:
            table.is_log_line = lambda row: not has_values(row) and any(row[column] for column in messages)
        return Batch(self.tables, not self._scope)

    @cached_property
    def head(self) -> list[list[str]]:
        rows = chain.from_iterable(table.rows() for table in self.tables)
        return [row for _, row in islice(rows, HEAD_ROWS)]

    def flag(self, key: str, value: str) -> str:
        """The `--map` flag that sets this option for these files, quoted for a shell."""
        return "--map " + shlex.quote(f"{self._scope}{key}={value}")

    def refuse(self, message: str, kind: type[UserError] = UserError) -> UserError:
        return kind(f"{self.name}: {message}")

    def refuse_or_note(self, is_guess: bool, message: str) -> None:
        """Stop if the choice was a guess. If the user made it, only add a note."""
        if is_guess:
            raise self.refuse(message)
        self.notes.append(message)

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample.rows]

    def decimal_signs(self, column: int) -> str:
        if column not in self._signs:
            cells, given = self.cells(column), {"point": ".", "comma": ",", None: ""}[self.settings.decimal]
            proven = given or proven_signs(cells)
            self._signs[column] = proven or likely_signs(cells, self.header.delimiter, self._proven_anywhere)
        return self._signs[column]

    @cached_property
    def _proven_anywhere(self) -> str:
        return proven_signs(chain.from_iterable(self.sample.rows))

    def number(self, column: int, cell: str) -> Number:
        """NaN if it is missing. Raises ValueError."""
        try:
            return parse_number(cell, self.decimal_signs(column))
        except AmbiguousNumber:
            raise self.refuse(
                f"{cell.strip()!r} under {self.table.name_of(column)!r} may have a decimal sign or a "
                f"thousands sign; name the decimal sign with {self.flag('decimal', 'point')} "
                f"or {self.flag('decimal', 'comma')}"
            ) from None

    def numbers(self, column: int) -> list[Number]:
        """The column's numbers in the sample; NaN where there is none."""
        if column not in self._numbers:
            cells = self.cells(column)
            numbers = dict.fromkeys(cells, NO_NUMBER)
            for cell in numbers:
                with suppress(ValueError):
                    numbers[cell] = self.number(column, cell)
            self._numbers[column] = [numbers[cell] for cell in cells]
        return self._numbers[column]


def batches_of(
    sources: Iterable[Source], tables: list[FileSettings], passed_over: list[NoReadings]
) -> list[Batch]:
    alike: dict[object, list[Table]] = {}
    for source in sources:
        with passing_over(source.is_optional, passed_over):
            table = Table(source, settings_for(source.path, source.is_optional, tables))
            same = alike.setdefault((table.header, table.settings.model_dump_json()), [])
            if same:  # one copy saves memory, as there may be thousands of files
                table.header, table.settings = same[0].header, same[0].settings
            same.append(table)
    return [Batch(same, len(alike) == 1) for same in alike.values()]
