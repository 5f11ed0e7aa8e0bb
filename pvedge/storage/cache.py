"""The tables of `cache.db`: the monitor's state, which can be dropped and rebuilt from the records."""

import sqlite3
import zlib
from dataclasses import dataclass, field

from pvedge.readings import Key
from pvedge.storage.journal import Damaged

# Increase it when a stored value changes its meaning. Adding, renaming or dropping a field needs nothing.
VERSION = 1

# A string's `position` is that of the first reading in the journal that its parts have not seen.
SCHEMA = """
CREATE TABLE strings (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, string TEXT NOT NULL, position INTEGER NOT NULL,
    UNIQUE (site, string));
CREATE TABLE parts (owner INTEGER NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL, UNIQUE (owner, name));
"""
_OWNER = "SELECT id FROM strings WHERE site = ? AND string = ?"


@dataclass
class StringChanges:
    position: int = 0
    parts: dict[str, bytes | None] = field(default_factory=dict)  # None deletes one
    delete_first: bool = False

    def followed_by(self, later: "StringChanges") -> "StringChanges":
        if later.delete_first:
            return later
        return StringChanges(later.position, self.parts | later.parts, self.delete_first)


class Cache:
    """Formats 1 and 2 had the same two tables, so this reads those too."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def positions(self) -> dict[Key, int]:
        """Every stored key, with each site's weather before its strings."""
        rows = self._db.execute("SELECT site, string, position FROM strings ORDER BY site, string")
        return {(site, string): position for site, string, position in rows}

    def parts(self, key: Key) -> dict[str, bytes]:
        """Raises Damaged."""
        parts = {}
        for name, data in self._db.execute(f"SELECT name, data FROM parts WHERE owner = ({_OWNER})", key):
            try:
                parts[name] = zlib.decompress(data)  # zlib has a checksum, and SQLite has none
            except (zlib.error, TypeError):
                raise Damaged(f"its part {name!r} is corrupt") from None
        return parts

    def save(self, key: Key, changes: StringChanges) -> None:
        db = self._db
        db.execute(
            "INSERT INTO strings (site, string, position) VALUES (?, ?, ?)"
            " ON CONFLICT (site, string) DO UPDATE SET position = excluded.position",
            (*key, changes.position),
        )
        (owner,) = db.execute(_OWNER, key).fetchone()
        if changes.delete_first:
            db.execute("DELETE FROM parts WHERE owner = ?", (owner,))
        for name, data in changes.parts.items():
            if data is None:
                db.execute("DELETE FROM parts WHERE owner = ? AND name = ?", (owner, name))
            else:
                db.execute(
                    "INSERT INTO parts VALUES (?, ?, ?)"
                    " ON CONFLICT (owner, name) DO UPDATE SET data = excluded.data",
                    (owner, name, zlib.compress(data, 1)),
                )

    def drop_forgotten(self, journal_start: int) -> None:
        """Delete forgotten strings' rows. They were kept so that a journal's replay would skip them."""
        self._db.execute(
            "DELETE FROM strings WHERE position <= ?"
            " AND NOT EXISTS (SELECT 1 FROM parts WHERE owner = strings.id)",
            (journal_start,),
        )
