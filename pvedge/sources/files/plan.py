"""How to read one batch of files."""

from dataclasses import dataclass, field
from pathlib import Path

from pvedge.readings import OUTPUT_FIELDS
from pvedge.sources.files.batch import Batch
from pvedge.sources.files.columns import Column
from pvedge.sources.files.layout import Layout
from pvedge.sources.files.row_index import Key, Placing, Span


@dataclass(eq=False)
class Plan:
    batch: Batch
    placing: Placing
    spans: list[Span]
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
        placing = self.placing
        read = {column.index for fields in self.layout.values() for column in fields.values()}
        return {*read, *placing.timing.columns, *placing.site_columns, *placing.string_columns}

    def names(self, span: Span, key: Key, part: str) -> Key:
        """The site and the string of a row's `key`, for one part of the layout."""
        settings, stem = self.batch.settings, Path(span.table.path.name.removesuffix(".gz")).stem
        site, string = (
            (name or "").replace("{file}", stem) for name in (settings.site_name, settings.string_name)
        )
        string = "-".join(filter(None, (string, key[1], part))) or self.defaults[1]
        return key[0] or site or self.defaults[0], "" if self.is_weather else string

    def strings(self, span: Span) -> set[Key]:
        return {self.names(span, key, part) for key in span.keys for part in self.layout}
