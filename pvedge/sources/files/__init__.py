"""Reads loggers' and portals' files as readings in time order.

From the bottom up:

- text, header, table, batch, numbers, dates, timing: bytes to rows, numbers and times, of any subject.
  `whole.read_table` is the way in for a small table.
- words, vocabulary, columns, layout, sense, naming: which column is which field of which string.
- placing, planning, plan: a first pass over the files, which settles all of that or refuses.
- reading, merging: the second pass. `account` tells the user of the plan.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pvedge.readings import Reading
from pvedge.sources.files.merging import merged
from pvedge.sources.files.planner import make_plans
from pvedge.sources.files.table import OnReject


def read_files(paths: Iterable[Path], *, on_reject: OnReject) -> Iterator[Reading]:
    """For files that need no settings. Commands use `file_options.FileInput`."""
    plans, _ = make_plans(map(Path, paths), [], None, ("site", "string"), None)
    return merged(plans, on_reject, None)
