"""Queries of the records. Times are Unix seconds, and a span holds its start but not its end."""

import math
import sqlite3
from typing import Any

import numpy as np
import orjson

from pvedge.models.inputs import DAY_S, Array
from pvedge.readings import Event, Key
from pvedge.storage.records.additions import Standing
from pvedge.storage.records.rows import DAY_COLUMNS, OFFSET, SCALES, local_days
from pvedge.storage.records.tables import EVENT, STANDING

Period = tuple[float, float]  # local days since 1970
ALWAYS: Period = (-math.inf, math.inf)

STRING_ID = "(SELECT id FROM strings WHERE site = ? AND string = ?)"
FACTORS = np.array([*SCALES.values()], float)
_EVENTS = (
    f"SELECT s.site, s.string, {', '.join(f'e.{name}' for name in EVENT)}"
    " FROM strings s JOIN events e ON e.string = s.id"
)
_AS_RAISED = "ORDER BY e.raised, s.site, s.string, e.start, e.id"


class Records:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.db = db

    def strings(self) -> dict[Key, Standing]:
        rows = self.db.execute(f"SELECT site, string, {', '.join(STANDING)} FROM strings ORDER BY 1, 2")
        return {(site, string): _standing(values) for site, string, *values in rows}

    def standing(self, key: Key) -> Standing:
        query = f"SELECT {', '.join(STANDING)} FROM strings WHERE site = ? AND string = ?"
        return _standing(self.db.execute(query, key).fetchone() or ())

    def positions(self) -> dict[Key, int]:
        rows = self.db.execute("SELECT site, string, position FROM strings")
        return {(site, string): position for site, string, position in rows}

    def intervals(self, key: Key, start: float = -math.inf, end: float = math.inf) -> Array:
        return self._rows("intervals", key, start, end)

    def of_days(self, key: Key, period: Period) -> Array:
        """The intervals of those local days."""
        rows = self.intervals(key, (period[0] - 1) * DAY_S, (period[1] + 1) * DAY_S)
        return rows[(local_days(rows) >= period[0]) & (local_days(rows) < period[1])]

    def readings(self, key: Key, start: float = -math.inf, end: float = math.inf) -> Array:
        return self._rows("readings", key, start, end)

    def _rows(self, table: str, key: Key, start: float, end: float) -> Array:
        # A column at a time as JSON is a quarter faster than row by row. The key keeps them in time's order.
        arrays = ", ".join(f"json_group_array({name})" for name in SCALES)
        query = f"SELECT {arrays} FROM {table} WHERE string = {STRING_ID} AND time >= ? AND time < ?"
        columns = self.db.execute(query, (*key, start, end)).fetchone()
        rows = np.array([np.fromiter(orjson.loads(column), float) for column in columns]).T / FACTORS
        rows[:, OFFSET] = rows[:, OFFSET].round()
        return rows

    def days(self, key: Key, start: float = -math.inf, end: float = math.inf) -> Array:
        """The span is in local days since 1970."""
        where = f"string = {STRING_ID} AND day >= ? AND day < ?"
        query = f"SELECT {', '.join(DAY_COLUMNS)} FROM days WHERE {where} ORDER BY day"
        rows = self.db.execute(query, (*key, start, end)).fetchall()
        return np.array(rows, float).reshape(-1, len(DAY_COLUMNS))

    def events(self, key: Key, start: float = -math.inf, end: float = math.inf) -> list[Event]:
        """Those that overlap the span, in the order raised."""
        where = "s.site = ? AND s.string = ? AND e.start < ? AND (e.end IS NULL OR e.end >= ?)"
        return self._events(f"WHERE {where} {_AS_RAISED}", *key, end, start)

    def open_events(self, key: Key) -> list[Event]:
        return self._events(f"WHERE s.site = ? AND s.string = ? AND e.end IS NULL {_AS_RAISED}", *key)

    def ended_events(self, most: int, key: Key | None = None) -> list[Event]:
        """The latest first, of one string or of all."""
        where = "AND s.site = ? AND s.string = ?" if key else ""
        return self._events(f"WHERE e.end IS NOT NULL {where} ORDER BY e.end DESC LIMIT ?", *key or (), most)

    def events_of(self, incident: str) -> list[Event]:
        return self._events(f"WHERE e.incident = ? {_AS_RAISED}", incident)

    def events_of_late(self, seconds: float) -> list[Event]:
        """All of each live incident that was open within that time before a string's last reading."""
        recent = (
            "SELECT incident FROM strings s JOIN events e ON e.string = s.id"
            " WHERE NOT is_imported AND (end IS NULL OR end > last_time - ?)"
        )
        return self._events(f"WHERE e.incident IN ({recent}) {_AS_RAISED}", seconds)

    def _events(self, clauses: str, *arguments: object) -> list[Event]:
        rows = self.db.execute(f"{_EVENTS} {clauses}", arguments)
        return [_event(*row) for row in rows]

    def outbox(self) -> dict[int, tuple[str, bytes]]:
        rows = self.db.execute("SELECT number, topic, payload FROM outbox ORDER BY number")
        return {number: (topic, payload) for number, topic, payload in rows}


def _standing(values: Any) -> Standing:
    return Standing(**dict(zip(STANDING, values, strict=False)))


def _event(site: str, string: str, *values: Any) -> Event:
    fields = dict(zip(EVENT, values, strict=True))
    fields["is_recovered"] = bool(fields["is_recovered"])
    return Event(site=site, string=string, **fields)
