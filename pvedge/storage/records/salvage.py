"""Copies what can still be read of damaged records."""

import sqlite3
from contextlib import suppress

from pvedge.storage.records.tables import OF_A_STRING

_KEYS = {"strings": "id", "events": "rowid", "incidents": "id", "answers": "incident", "outbox": "number"}
_UNREADABLE = (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError)


def salvage(damaged: sqlite3.Connection, new: sqlite3.Connection) -> None:
    with new:
        for table, key in _KEYS.items():
            _copy(damaged, new, table, "", key)
        for (string,) in new.execute("SELECT id FROM strings").fetchall():
            for table, key in (("intervals", "time"), ("readings", "time"), ("days", "day")):
                _copy(damaged, new, table, f"WHERE string = {string}", key)
        for table in OF_A_STRING:  # a lost string's number will be given to another
            new.execute(f"DELETE FROM {table} WHERE string NOT IN (SELECT id FROM strings)")


def _copy(damaged: sqlite3.Connection, new: sqlite3.Connection, table: str, where: str, key: str) -> None:
    """A query stops at the first bad page, so the rows behind it are read from the other end."""
    for order in ("ASC", "DESC"):
        with suppress(*_UNREADABLE):
            rows = damaged.execute(f"SELECT * FROM {table} {where} ORDER BY {key} {order}")
            marks = ", ".join("?" * len(rows.description))
            new.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", rows)
            return
