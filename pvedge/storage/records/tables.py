"""The tables of `pvedge.db`. They are released: a change needs a new format, and a migration."""

from pvedge.storage.records.rows import MODELS, SCALES, STATES

FORMAT = 3

STANDING = (
    *("last_time", "step_s", "utc_offset", "energy_wh", "expected_wh", "lost_wh", "held_back_wh"),
    *("paused_until", "relearned", "relearn_is_due", "has_sensor", "model", "rated_w", "has_nameplate"),
)
EVENT = (  # in the order of `Event`'s fields, less the string's names
    *("id", "cause", "start", "raised", "end", "lost_wh", "message", "utc_offset", "incident", "size"),
    "is_recovered",
)
OF_A_STRING = ("intervals", "readings", "days", "events")


def _rows_table(name: str) -> str:
    columns = ", ".join(f"{column} INTEGER" for column in SCALES)
    return f"CREATE TABLE {name} (string INTEGER, {columns}, PRIMARY KEY (string, time)) WITHOUT ROWID;"


def _in_units(column: str) -> str:
    if names := {"state": STATES, "model": MODELS}.get(column):
        cases = " ".join(f"WHEN {code} THEN '{name}'" for code, name in enumerate(names))
        return f"CASE i.{column} {cases} END AS {column}"
    scale = SCALES[column]
    return f"i.{column} {f'/ {scale}.0' if scale > 1 else f'* {1 / scale:.0f}'} AS {column}"


# Each interval rewrites a page for each string, so small pages spare an SD card.
SCHEMA = f"""
PRAGMA page_size = 2048;
CREATE TABLE strings (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, string TEXT NOT NULL, position INTEGER NOT NULL DEFAULT 0,
    last_time REAL, step_s REAL, utc_offset INTEGER,
    energy_wh REAL, expected_wh REAL, lost_wh REAL, held_back_wh REAL,
    paused_until REAL, relearned REAL, relearn_is_due INTEGER,
    has_sensor INTEGER, model TEXT, rated_w REAL, has_nameplate INTEGER,
    thinned_day INTEGER NOT NULL DEFAULT 0, hourly_day INTEGER NOT NULL DEFAULT 0, UNIQUE (site, string));
{_rows_table("intervals")}
{_rows_table("readings")}
CREATE TABLE days (
    string INTEGER, day INTEGER, seconds REAL, energy_wh REAL, expected_wh REAL, lost_wh REAL,
    held_back_wh REAL, is_imported INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (string, day)) WITHOUT ROWID;
CREATE TABLE events (
    string INTEGER NOT NULL, id TEXT PRIMARY KEY, cause TEXT NOT NULL, start REAL NOT NULL,
    raised REAL NOT NULL, end REAL, lost_wh REAL NOT NULL, message TEXT NOT NULL, utc_offset INTEGER NOT NULL,
    incident TEXT NOT NULL, size REAL NOT NULL, is_recovered INTEGER NOT NULL,
    is_imported INTEGER NOT NULL DEFAULT 0);
CREATE INDEX events_of_string ON events (string, end);
CREATE INDEX events_of_incident ON events (incident);
CREATE TABLE incidents (
    id TEXT PRIMARY KEY, site TEXT NOT NULL, cause TEXT NOT NULL, start REAL NOT NULL, end REAL,
    lost_wh REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE answers (
    incident TEXT NOT NULL, time REAL NOT NULL, answer TEXT NOT NULL, until REAL, note TEXT, withdrawn REAL,
    PRIMARY KEY (incident, time)) WITHOUT ROWID;
CREATE TABLE outbox (number INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL);
CREATE VIEW samples AS SELECT s.site, s.string, {", ".join(map(_in_units, SCALES))}
    FROM intervals i JOIN strings s ON s.id = i.string;
"""
