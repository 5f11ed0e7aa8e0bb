"""Sorts more rows than fit in memory."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import orjson

from pvedge.errors import UserError


@contextmanager
def sorted_on_disk(rows: Iterable[tuple[float, Any]]) -> Iterator[Iterator[tuple[float, Any]]]:
    """A stable sort of (time, content) by time. All rows are read on entry, and the content kept as JSON."""
    try:
        with closing(sqlite3.connect("")) as database:  # a temporary file, which SQLite removes
            database.execute("CREATE TABLE rows (time REAL, content BLOB)")
            encoded = ((time, orjson.dumps(content)) for time, content in rows)
            database.executemany("INSERT INTO rows VALUES (?, ?)", encoded)
            ordered = database.execute("SELECT time, content FROM rows ORDER BY time, rowid")
            yield ((time, orjson.loads(content)) for time, content in ordered)
    except sqlite3.OperationalError as error:
        raise UserError(f"cannot sort the rows: {error}; set TMPDIR to a folder with more room") from None
