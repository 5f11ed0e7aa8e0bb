"""Reads loggers' and portals' files as readings in time order.

From the bottom up:

- containers, text, header, table, batch, numbers, dates, time_columns: bytes to rows, numbers and times, of
  any subject. `small_table.read_table` reads a table that fits in memory.
- title_words, titles, columns, daily_shape, layout, plausibility: which column is which field of which
  string.
- row_index, plan, planner: a first pass over the files, which settles all of that or refuses. Its further
  steps are pivot, name_columns, energy, unused_inputs and sensors.
- rows, merging: the second pass. summary and left_out describe the plan to the user.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pvedge.readings import Reading
from pvedge.sources.files.containers import sources_of
from pvedge.sources.files.merging import merged
from pvedge.sources.files.planner import make_plans
from pvedge.sources.files.table import OnReject


def read_files(paths: Iterable[Path], *, on_reject: OnReject) -> Iterator[Reading]:
    """For files that need no settings. Commands use `_file_options.FileInput`."""
    sources = sources_of(map(Path, paths), [])
    plans, _ = make_plans(sources, [], None, ("site", "string"), on_reject, None, [])
    return merged(plans, on_reject, None)
