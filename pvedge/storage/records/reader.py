"""Queries of the records. Times are Unix seconds, and a span holds its start but not its end."""

import math
import sqlite3
from typing import Any

import numpy as np
import orjson

from pvedge.incidents.answers import Answer
from pvedge.models.inputs import Array
from pvedge.readings import Event, Key
from pvedge.storage.records.additions import Standing
from pvedge.storage.records.rows import DAY_COLUMNS, OFFSET, SCALES, local_days
from pvedge.storage.records.tables import EVENT, STANDING
from pvedge.times import DAY_S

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

    def interval_count(self, key: Key, start: float, end: float) -> int:
        query = f"SELECT count(*) FROM intervals WHERE string = {STRING_ID} AND time >= ? AND time < ?"
        return self.db.execute(query, (*key, start, end)).fetchone()[0]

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
        """The events that overlap the span, in the order raised."""
        where = "s.site = ? AND s.string = ? AND e.start < ? AND (e.end IS NULL OR e.end >= ?)"
        return self._events(f"WHERE {where} {_AS_RAISED}", *key, end, start)

    def open_events(self, key: Key) -> list[Event]:
        return self._events(f"WHERE s.site = ? AND s.string = ? AND e.end IS NULL {_AS_RAISED}", *key)

    def events_of(self, incident: str) -> list[Event]:
        return self._events(f"WHERE e.incident = ? {_AS_RAISED}", incident)

    def events_of_late(self, seconds: float) -> list[Event]:
        """All events of the incidents that were open within `seconds` of a last reading. None imported."""
        recent = (
            "SELECT incident FROM strings s JOIN events e ON e.string = s.id"
            " WHERE NOT is_imported AND (end IS NULL OR end > last_time - ?)"
        )
        return self._events(f"WHERE e.incident IN ({recent}) {_AS_RAISED}", seconds)

    def _events(self, clauses: str, *arguments: object) -> list[Event]:
        rows = self.db.execute(f"{_EVENTS} {clauses}", arguments)
        return [_event(*row) for row in rows]

    def events_of_incidents(self, site: str | None, start: float, end: float) -> list[Event]:
        """All events of the incidents that overlap the span, of one site or of all."""
        chosen = (
            "SELECT id FROM incidents WHERE site = coalesce(?, site) AND start < ? AND coalesce(end >= ?, 1)"
        )
        return self._events(f"WHERE e.incident IN ({chosen}) {_AS_RAISED}", site, end, start)

    def days_of_site(self, site: str) -> tuple[int | None, int | None]:
        """The site's first and last recorded day."""
        ends = (f"{end}((SELECT {end}(day) FROM days WHERE string = id))" for end in ("min", "max"))
        return self.db.execute(f"SELECT {', '.join(ends)} FROM strings WHERE site = ?", (site,)).fetchone()

    def energy_of_sites(self, start: float) -> list[tuple[str, int, float]]:
        """Each site's Wh on each local day from that one on."""
        # CROSS JOIN keeps SQLite from reading all the years' days.
        days = "FROM strings s CROSS JOIN days d ON d.string = s.id AND d.day >= ? GROUP BY site, day"
        return self.db.execute(f"SELECT site, day, sum(d.energy_wh) {days}", (start,)).fetchall()

    def answers(self) -> list[Answer]:
        return [Answer(*row) for row in self.db.execute("SELECT * FROM answers")]

    def outbox(self) -> dict[int, tuple[str, bytes]]:
        rows = self.db.execute("SELECT number, topic, payload FROM outbox ORDER BY number")
        return {number: (topic, payload) for number, topic, payload in rows}


def _standing(values: Any) -> Standing:
    return Standing(**dict(zip(STANDING, values, strict=False)))


def _event(site: str, string: str, *values: Any) -> Event:
    fields = dict(zip(EVENT, values, strict=True))
    fields["is_recovered"] = bool(fields["is_recovered"])
    return Event(site=site, string=string, **fields)
