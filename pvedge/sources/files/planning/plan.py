"""How to read one batch of files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from statistics import median_low

from pvedge.readings import OUTPUT_FIELDS, Key
from pvedge.sources.files.fields.columns import Column
from pvedge.sources.files.fields.daily_shape import follows_sun
from pvedge.sources.files.fields.layout import Fields, Layout, main_output
from pvedge.sources.files.fields.titles import is_bare_number, own_name
from pvedge.sources.files.tables.batch import HEAD_ROWS, Batch
from pvedge.sources.files.tables.row_index import RowIndexer, Scan
from pvedge.sources.files.tables.table import ignore


@dataclass(eq=False)
class Plan:
    batch: Batch
    indexer: RowIndexer
    scans: list[Scan]
    mapped: list[tuple[str, Column]]  # given by `--map`, each with its string's name
    standard: list[Column]  # titled with a field's own name
    guessed: list[Column]
    defaults: Key  # the names of a site and a string that have none
    is_guessing: bool = True  # false for files with standard titles, whose other columns are not read
    layout: Layout = field(default_factory=dict)
    layouts: dict[Key, Layout] = field(default_factory=dict)  # for devices that differ from `layout`
    weather_keys: set[Key] = field(default_factory=set)  # the devices whose rows are their site's weather
    # For a string with its own sensor in another file: its name, and for how many seconds a value holds.
    sensors: dict[Key, tuple[str, float]] = field(default_factory=dict)
    sensor_notes: dict[str, str] = field(default_factory=dict)  # by string

    @property
    def named(self) -> list[Column]:
        return [column for _, column in self.mapped] + self.standard

    @property
    def named_fields(self) -> set[str]:
        return {column.field for column in self.named}

    @property
    def outputs(self) -> set[str]:
        return {name for fields in self.layout.values() for name in fields if name in OUTPUT_FIELDS}

    @property
    def keys(self) -> set[Key]:
        return {key for scan in self.scans for key in scan.keys}

    @property
    def is_weather(self) -> bool:
        return self.weather_keys == self.keys

    @property
    def columns(self) -> list[Column]:
        layouts = self.layout, *self.layouts.values()
        return [column for layout in layouts for fields in layout.values() for column in fields.values()]

    @property
    def used(self) -> set[int]:
        indexer = self.indexer
        read = {column.index for column in self.columns}
        return {*read, *indexer.times.columns, *indexer.site_columns, *indexer.string_columns}

    @cached_property
    def step(self) -> float:
        """The usual seconds between a string's first rows; 0 if it has only one."""
        times = sorted({(key, time) for key, time, _ in islice(self.rows(), HEAD_ROWS + 5 * len(self.keys))})
        return median_low([b[1] - a[1] for a, b in pairwise(times) if a[0] == b[0]] or [0.0])

    def layout_of(self, key: Key) -> Layout:
        return self.layouts.get(key, self.layout)

    def names(self, scan: Scan, key: Key, part: str) -> Key:
        """The site and the string of a row's `key`, for one part of the layout."""
        settings, stem = self.batch.settings, Path(scan.table.path.name.removesuffix(".gz")).stem
        site, string = (
            (name or "").replace("{file}", stem) for name in (settings.site_name, settings.string_name)
        )
        string = "-".join(filter(None, (string, key[1], part))) or self.defaults[1]
        return key[0] or site or self.defaults[0], "" if key in self.weather_keys else string

    def strings(self, scan: Scan) -> dict[Key, Fields]:
        return {
            self.names(scan, key, part): fields
            for key in scan.keys
            for part, fields in self.layout_of(key).items()
        }

    def all_strings(self) -> Iterator[tuple[Key, Fields]]:
        return (string for scan in self.scans for string in self.strings(scan).items())

    def own_names(self) -> Iterator[tuple[Key, str]]:
        """The name in the title, such as `CMB-01-02`, of each string with a name such as `cmb-pv01-pv02`."""
        for key, fields in self.all_strings():
            output = main_output(fields)
            if output and key[1] in self.layout and sum(map(is_bare_number, output.label)) > 1:
                yield key, own_name(self.batch.header.titles[output.index])

    def rows(self) -> Iterator[tuple[Key, float, list[str]]]:
        """Reads the files again, for checks that need more than the batch's sample."""
        for scan in self.scans:
            for _, row, key, time, _ in self.indexer.rows(scan.table, scan.is_newest_first, ignore, None):
                yield key, time, row

    def follows_sun(self, index: int) -> bool | None:
        """Whether a column's sample has the daily shape of sunlight."""
        numbers = (number for number, _ in self.batch.numbers(index))
        return follows_sun(zip(self._hours, numbers, strict=True))

    @cached_property
    def _hours(self) -> list[float]:
        read_time = self.indexer.times.reader(self.batch.table)
        return [time.hour + time.minute / 60 for time in map(read_time, self.batch.sample.rows)]
