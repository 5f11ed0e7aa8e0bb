"""Finds the columns that name each row's site and string, where the user has not."""

from itertools import pairwise

from pvedge.sources.files.batch import Batch
from pvedge.sources.files.columns import NO_COLUMN
from pvedge.sources.files.numbers import is_number
from pvedge.sources.files.row_index import STRAY_SHARE, Scan
from pvedge.sources.files.title_words import meanings_of

_PARTS = {"input", "device", "source", "pv", "id"}
CLASHING_SHARE = 0.3  # if more rows than this repeat a time, they are of several strings


def named_columns(batch: Batch, name: str) -> list[int]:
    """For `site` or `string`."""
    text = batch.settings.map.get(name)
    if text == NO_COLUMN and not batch.table.find(text):
        return []
    return (batch.table.columns(text) if text else []) or batch.table.columns(name)


def _times_clash(scans: list[Scan], share: float) -> bool:
    clashes = sum(scan.repeats + (0 if scan.is_newest_first else scan.late) for scan in scans)
    return clashes > share * sum(scan.rows for scan in scans)


def guess_name_columns(batch: Batch, free: list[int], scans: list[Scan]) -> tuple[list[int], list[int]]:
    """The site's columns and the string's, among the `free` ones."""
    chosen: list[int] = []
    for column in free:
        meanings = meanings_of(batch.header.titles[column])
        is_name = bool(meanings) and meanings <= {*_PARTS, "site"} and _recurs(batch, column)
        if is_name and _distinct_count(batch, [*chosen, column]) > _distinct_count(batch, chosen):
            chosen.append(column)
    # Devices that keep their own times never repeat a time, but their rows alternate.
    turns = sum(any(one[n] != other[n] for n in chosen) for one, other in pairwise(batch.head))
    if 2 * turns < len(batch.head) and not _times_clash(scans, STRAY_SHARE):
        return [], []
    sites = [column for column in chosen if "site" in meanings_of(batch.header.titles[column])]
    return sites, [column for column in chosen if column not in sites]


def likely_names(batch: Batch, free: list[int], scans: list[Scan], time_columns: list[int]) -> list[int]:
    """The columns that tell apart the rows of one time, whatever their title."""
    if not _times_clash(scans, CLASHING_SHARE):
        return []
    rows = batch.sample.rows + batch.head

    def tells_apart(column: int) -> bool:
        seen = {(row[column], *(row[n] for n in time_columns)) for row in batch.head}
        is_whole = all(not is_number(row[column]) or row[column].strip().isdigit() for row in rows)
        return len(seen) > 0.95 * len(batch.head) and is_whole

    return [column for column in free if _recurs(batch, column) and tells_apart(column)]


def _distinct_count(batch: Batch, columns: list[int]) -> int:
    return len({tuple(row[column] for column in columns) for row in batch.sample.rows})


def _recurs(batch: Batch, column: int) -> bool:
    """Whether the column's values repeat, as names do and record numbers do not."""
    cells = [cell for cell in batch.cells(column) if cell.strip()]
    return 1 < len(set(cells)) <= len(cells) * 0.7 and len(cells) > 0.9 * len(batch.sample.rows)
