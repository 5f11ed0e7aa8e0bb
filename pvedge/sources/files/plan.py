"""How to read one batch of files."""

from dataclasses import dataclass, field
from pathlib import Path

from pvedge.readings import OUTPUT_FIELDS
from pvedge.sources.files.batch import Batch
from pvedge.sources.files.columns import Column
from pvedge.sources.files.layout import Layout
from pvedge.sources.files.row_index import Key, RowIndexer, Scan


@dataclass(eq=False)
class Plan:
    batch: Batch
    indexer: RowIndexer
    scans: list[Scan]
    mapped: list[tuple[str, Column]]
    own: list[Column]
    guessed: list[Column]
    defaults: Key  # the names of a site and a string that have none
    layout: Layout = field(default_factory=dict)
    is_weather: bool = False

    @property
    def named_fields(self) -> set[str]:
        return {column.field for _, column in self.mapped} | {column.field for column in self.own}

    @property
    def outputs(self) -> set[str]:
        return {name for fields in self.layout.values() for name in fields if name in OUTPUT_FIELDS}

    @property
    def used(self) -> set[int]:
        indexer = self.indexer
        read = {column.index for fields in self.layout.values() for column in fields.values()}
        return {*read, *indexer.times.columns, *indexer.site_columns, *indexer.string_columns}

    def names(self, scan: Scan, key: Key, part: str) -> Key:
        """The site and the string of a row's `key`, for one part of the layout."""
        settings, stem = self.batch.settings, Path(scan.table.path.name.removesuffix(".gz")).stem
        site, string = (
            (name or "").replace("{file}", stem) for name in (settings.site_name, settings.string_name)
        )
        string = "-".join(filter(None, (string, key[1], part))) or self.defaults[1]
        return key[0] or site or self.defaults[0], "" if self.is_weather else string

    def strings(self, scan: Scan) -> set[Key]:
        return {self.names(scan, key, part) for key in scan.keys for part in self.layout}
