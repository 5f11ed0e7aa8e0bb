"""Reads loggers' and portals' files as readings in time order."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pvedge.readings import Reading
from pvedge.sources.files.planning.planner import make_plans
from pvedge.sources.files.reading.merging import merged
from pvedge.sources.files.tables.containers import sources_of
from pvedge.sources.files.tables.table import OnReject


def read_files(paths: Iterable[Path], *, on_reject: OnReject) -> Iterator[Reading]:
    """For files that need no settings. Commands use `_file_options.FileInput`."""
    sources = sources_of(map(Path, paths), [])
    plans, _ = make_plans(sources, [], None, ("site", "string"), on_reject, None, [])
    return merged(plans, on_reject, None)
