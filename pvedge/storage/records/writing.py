"""Changes to the records. The caller holds a transaction, and calls `finish` at its end."""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace

import numpy as np

from pvedge.causes import CAUSES
from pvedge.incidents.answers import Answer, link_subject, name_subject
from pvedge.models.inputs import Array
from pvedge.readings import Event, Key
from pvedge.storage.records.additions import Additions
from pvedge.storage.records.reader import FACTORS, STRING_ID, Records
from pvedge.storage.records.rows import (
    DAY,
    DAY_COLUMNS,
    ENERGY,
    INTERVAL_S,
    OFFSET,
    SCALES,
    STATE,
    STATES,
    TIME,
    local_days,
    merged,
)
from pvedge.storage.records.tables import EVENT, OF_A_STRING, STANDING
from pvedge.times import DAY_S, HOUR_S

NIGHT_DAYS = 7  # after these, an hour of night is one row

sqlite3.register_adapter(np.float32, float)  # or it would be stored as a blob

_UPDATE_INCIDENT = """
INSERT INTO incidents SELECT incident, site,
    (SELECT cause FROM events WHERE incident = :id
        ORDER BY end IS NOT NULL, instr(:causes, ' ' || cause || ' ') LIMIT 1),
    min(start), CASE WHEN count(end) = count(*) THEN max(end) END, sum(e.lost_wh)
FROM events e JOIN strings s ON s.id = e.string WHERE incident = :id GROUP BY incident
"""


def _marks(count: int) -> str:
    return ", ".join("?" * count)


def _subjects(key: Key) -> list[str]:
    """The keys in `answers` of the string's name, and of its site's name and link."""
    return [name_subject(key), name_subject((key[0], "")), link_subject(key[0])]


class RecordWriter(Records):
    def __init__(self, db: sqlite3.Connection, five_minute_days: int | None = None) -> None:
        """With no number of days, all intervals stay as they are."""
        super().__init__(db)
        self._five_minute_days = five_minute_days
        self._changed_incidents: set[str] = set()

    def _id(self, key: Key) -> int:
        return self.db.execute(f"SELECT {STRING_ID}", key).fetchone()[0]

    def add(self, key: Key, additions: Additions) -> None:
        columns = ("position", *STANDING)
        self.db.execute(
            f"INSERT INTO strings (site, string, {', '.join(columns)}) VALUES ({_marks(2 + len(columns))})"
            f" ON CONFLICT DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in columns)}",
            (*key, additions.position, *(getattr(additions.standing, name) for name in STANDING)),
        )
        string = self._id(key)
        self._put_events(string, additions.events.values())
        self._put_rows("readings", string, additions.readings)
        self._add_days(string, additions.days)
        if len(new := additions.intervals):
            stored = self.intervals(key, new[0, TIME], new[-1, TIME] + 1)
            self._put_rows("intervals", string, merged(np.vstack([stored, new]), INTERVAL_S))
            self._thin(key, int(new[-1, TIME] // DAY_S))

    def _put_rows(self, table: str, string: int, rows: Array) -> None:
        whole = (rows * FACTORS).round()
        whole[:, TIME] = rows[:, TIME].round(3)
        # SQLite stores NaN as NULL, and a whole float as an integer.
        self.db.executemany(f"REPLACE INTO {table} VALUES ({string}, {_marks(len(SCALES))})", whole.tolist())

    def _add_days(self, string: int, days: Array, is_imported: bool = False) -> None:
        sums = ", ".join(f"{name} = {name} + excluded.{name}" for name in DAY_COLUMNS[1:])
        self.db.executemany(
            f"INSERT INTO days VALUES ({string}, {_marks(len(DAY_COLUMNS))}, {is_imported:d})"
            f" ON CONFLICT DO UPDATE SET {sums}, is_imported = excluded.is_imported",
            days.tolist(),
        )

    def _put_events(self, string: int, events: Iterable[Event], is_imported: bool = False) -> None:
        for event in events:
            self._changed_incidents.add(event.incident)
            self.db.execute(
                f"INSERT OR {'IGNORE' if is_imported else 'REPLACE'} INTO events"
                f" VALUES ({string}, {_marks(len(EVENT))}, {is_imported:d})",
                [getattr(event, name) for name in EVENT],
            )

    def _thin(self, key: Key, today: int) -> None:
        """Merge into hours the rows that have grown old since the last time."""
        if self._five_minute_days is None:
            return
        string = self._id(key)
        [starts] = self.db.execute("SELECT hourly_day, thinned_day FROM strings WHERE id = ?", (string,))
        ends = today - self._five_minute_days, today - NIGHT_DAYS
        if starts == ends:
            return
        for start, end in zip(starts, ends, strict=True):
            if len(rows := self.intervals(key, *(span := (start * DAY_S, end * DAY_S)))):
                # All are written anew and in order, which leaves the file's pages full.
                where = "string = ? AND time >= ? AND time < ?"
                self.db.execute(f"DELETE FROM intervals WHERE {where}", (string, *span))
                self._put_rows("intervals", string, self._thinned(rows, today))
        self.db.execute("UPDATE strings SET hourly_day = ?, thinned_day = ? WHERE id = ?", (*ends, string))

    def _thinned(self, rows: Array, today: float) -> Array:
        """With one row for each hour of night after a week, and for every hour after `five_minute_days`."""
        if self._five_minute_days is None:
            return rows
        hours = merged(rows, HOUR_S)
        age = today - hours[:, TIME] // DAY_S
        is_dark = (hours[:, STATE] == STATES.index("night")) & (hours[:, ENERGY] < 1)
        hours = hours[(age > self._five_minute_days) | (is_dark & (age > NIGHT_DAYS))]
        others = rows[~np.isin(rows[:, TIME] // HOUR_S * HOUR_S, hours[:, TIME])]
        return merged(np.vstack([hours, others]), INTERVAL_S)

    def import_history(self, key: Key, source: Records) -> int:
        """Add a replay's records, but for the days on which the string reported live. Returns the days added.

        They replace what an earlier import brought of the same days. The string must be in the records.
        """
        string, days, intervals = self._id(key), source.days(key), source.intervals(key)
        query = "SELECT day FROM days WHERE string = ? AND NOT is_imported"
        days = days[~np.isin(days[:, DAY], [day for (day,) in self.db.execute(query, (string,))])]
        for day in days[:, DAY].tolist():
            self._delete_day(string, day)
        self._add_days(string, days, is_imported=True)
        thinned = self._thinned(intervals, intervals[-1, TIME] // DAY_S)
        for table, rows in (("intervals", thinned), ("readings", source.readings(key))):
            self._put_rows(table, string, rows[np.isin(local_days(rows), days[:, DAY])])
        last_time, new_days = source.standing(key).last_time or 0.0, set(days[:, DAY].tolist())
        for event in source.events(key):
            place = min(int(np.searchsorted(intervals[:, TIME], event.raised)), len(intervals) - 1)
            if (event.raised + intervals[place, OFFSET]) // DAY_S in new_days:
                end = max(last_time, event.raised) if event.end is None else event.end
                self._put_events(string, [replace(event, end=end)], is_imported=True)
        self.db.execute("UPDATE strings SET thinned_day = 0, hourly_day = 0 WHERE id = ?", (string,))
        [(latest,)] = self.db.execute("SELECT max(time) FROM intervals WHERE string = ?", (string,))
        self._thin(key, int((latest or 0) // DAY_S))
        return len(days)

    def _delete_day(self, string: int, day: float) -> None:
        db, start, end = self.db, day * DAY_S, (day + 1) * DAY_S
        if not db.execute("DELETE FROM days WHERE string = ? AND day = ?", (string, day)).rowcount:
            return
        for table in ("intervals", "readings"):
            db.execute(
                f"DELETE FROM {table} WHERE string = ? AND time BETWEEN ? AND ?"
                " AND time + 60 * utc_offset >= ? AND time + 60 * utc_offset < ?",
                (string, start - DAY_S, end + DAY_S, start, end),
            )
        self._delete_events(
            "string = ? AND is_imported AND raised + utc_offset >= ? AND raised + utc_offset < ?",
            (string, start, end),
        )

    def _delete_events(self, where: str, arguments: Sequence[object]) -> None:
        rows = self.db.execute(f"SELECT incident FROM events WHERE {where}", arguments)
        self._changed_incidents.update(incident for (incident,) in rows)
        self.db.execute(f"DELETE FROM events WHERE {where}", arguments)

    def delete(self, key: Key) -> None:
        string = self._id(key)
        self._delete_events("string = ?", (string,))
        for table in OF_A_STRING:
            self.db.execute(f"DELETE FROM {table} WHERE string = ?", (string,))
        self.db.execute("DELETE FROM strings WHERE id = ?", (string,))
        is_last = not self.db.execute("SELECT 1 FROM strings WHERE site = ?", key[:1]).fetchone()
        subjects = _subjects(key) if is_last else [name_subject(key)]
        self.db.executemany("DELETE FROM answers WHERE incident = ?", zip(subjects))

    def copy(self, key: Key, source: Records) -> None:
        """Copy all of a string that is not yet in these records. Its journal position starts at 0."""
        self.add(key, Additions(source.standing(key)))
        string = self._id(key)
        for table in OF_A_STRING:
            rows = source.db.execute(f"SELECT * FROM {table} WHERE string = {STRING_ID}", key)
            statement = f"REPLACE INTO {table} VALUES ({_marks(len(rows.description))})"
            self.db.executemany(statement, ((string, *row[1:]) for row in rows))
        incidents = {event.incident for event in source.events(key)}
        self._changed_incidents |= incidents
        self.put_answers(it for it in source.answers() if it.subject in {*incidents, *_subjects(key)})

    def put_answers(self, answers: Iterable[Answer]) -> None:
        self.db.executemany(f"REPLACE INTO answers VALUES ({_marks(6)})", map(astuple, answers))

    def put_message(self, number: int, message: tuple[str, bytes] | None) -> None:
        """Put an event in the outbox, or with None take it out."""
        if message is None:
            self.db.execute("DELETE FROM outbox WHERE number = ?", (number,))
        else:
            self.db.execute("REPLACE INTO outbox VALUES (?, ?, ?)", (number, *message))

    def finish(self) -> None:
        """Sum up each incident whose events have changed. One that has none left goes, with its answers."""
        causes = f" {' '.join(CAUSES)} "
        for incident in self._changed_incidents:
            self.db.execute("DELETE FROM incidents WHERE id = ?", (incident,))
            if not self.db.execute(_UPDATE_INCIDENT, {"id": incident, "causes": causes}).rowcount:
                self.db.execute("DELETE FROM answers WHERE incident = ?", (incident,))
        self._changed_incidents.clear()
