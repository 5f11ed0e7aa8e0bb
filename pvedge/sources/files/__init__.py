"""Reads loggers' and portals' files as readings in time order."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from pathlib import Path

from pvedge.readings import Reading
from pvedge.settings.files import FileSettings
from pvedge.sources.files.planning.planner import make_plans
from pvedge.sources.files.reading.merging import merged
from pvedge.sources.files.tables.containers import sources_of
from pvedge.sources.files.tables.table import OnReject, ignore


def read_files(
    paths: Iterable[Path],
    tables: Iterable[FileSettings] = (),
    zone: tzinfo | None = None,
    on_reject: OnReject = ignore,
) -> Iterator[Reading]:
    """Prints nothing. Commands use `_file_options.FileInput`, which tells the user what is read."""
    plans, _ = make_plans(sources_of(paths, []), list(tables), zone, ("site", "string"), on_reject, None, [])
    return merged(plans, on_reject, None)
