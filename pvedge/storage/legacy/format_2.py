"""Splits the one database of formats 1 and 2 into the records and the cache."""

import json
import sqlite3
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from pvedge.logs import log
from pvedge.models.inputs import Array
from pvedge.readings import Event, Key
from pvedge.storage import cache
from pvedge.storage.cache import Cache, StringChanges
from pvedge.storage.journal import Damaged
from pvedge.storage.legacy.events import upgrade_event
from pvedge.storage.legacy.format_1 import from_format_1
from pvedge.storage.records import rows
from pvedge.storage.records.additions import Additions, Standing
from pvedge.storage.records.writing import RecordWriter
from pvedge.times import DAY_S, HOUR_S, local_offset, time_and_offset

SCHEMA = f"""{cache.SCHEMA}
CREATE TABLE events (owner, id, ended, payload);
CREATE TABLE history (owner, daily, time, energy_wh, expected_wh, lost_wh);
CREATE TABLE outbox (number, topic, payload);
"""
LONGEST_INTERVAL_S = 5400  # history has a row for each quarter of an hour, or for each slower reading
_OWNER = "(SELECT id FROM strings WHERE site = ? AND string = ?)"

Plain = dict[str, Any]


def upgrade(old: sqlite3.Connection, records: RecordWriter, new: Cache, zone: tzinfo | None) -> bool:
    """Returns whether every string's state could be read. Its history and events are kept either way."""
    is_whole = True
    for key, position in Cache(old).positions().items():
        try:
            parts = upgraded_parts(Cache(old).parts(key))
            standing = _standing(parts) if "live" in parts else None
        except (Damaged, ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
            log.error("The stored state of %s/%s is damaged: %r", *key, error)
            parts, standing, is_whole = {}, None, False
        new.save(key, StringChanges(position, {**encoded(parts)}))
        if key[1] and (additions := _additions(old, key, standing, parts.get("live"), zone)):
            records.add(key, replace(additions, position=position))
    for number, topic, payload in old.execute("SELECT number, topic, payload FROM outbox"):
        records.put_message(number, (topic, payload))
    records.finish()
    return is_whole


def encoded(parts: Plain) -> dict[str, bytes]:
    return {name: part if _is_rows(name) else to_json(part) for name, part in parts.items()}


def _is_rows(name: str) -> bool:
    return "/" in name or name == "days"


def upgraded_parts(stored: dict[str, bytes]) -> Plain:
    """Bytes for float32 rows, and parsed JSON for the rest."""
    is_first_format = stored.pop("format", None) is None
    parts = {name: data if _is_rows(name) else from_json(data) for name, data in stored.items()}
    if not parts or "weather" in parts:
        return parts
    if is_first_format:
        from_format_1(parts)
    live: Any = parts["live"]
    del live["events"]["ended"]
    for event in (*live["events"]["news"], *(entry["event"] for entry in live["events"]["entries"].values())):
        upgrade_event(event)
    live["relearned"] = float(live["learning"]["owner_relearned"])  # when is not known
    return parts


def _standing(parts: Plain) -> Standing:
    live, model = parts["live"], parts["learned"]["model"]
    return Standing(
        live["clock"]["time"],
        live["clock"]["step"],
        live["events"]["utc_offset"],
        live["accounts"]["made_wh"],
        live["accounts"]["expected_wh"],
        live["events"]["lost_wh"],
        live["accounts"]["held_back_wh"],
        live["paused_until"],
        live["relearned"],
        has_sensor=bool(model and model["time"]),
    )


def _additions(
    old: sqlite3.Connection, key: Key, standing: Standing | None, live: Plain | None, zone: tzinfo | None
) -> Additions | None:
    query = f"SELECT time, energy_wh, expected_wh, lost_wh FROM history WHERE owner = {_OWNER} ORDER BY time"
    history = old.execute(query, key).fetchall()
    payloads = old.execute(f"SELECT payload FROM events WHERE owner = {_OWNER}", key)
    events = {event.id: event for event in (_event(json.loads(payload)) for (payload,) in payloads)}
    if standing is None:
        if not (history or events):
            return None
        time, *totals = history[-1] if history else (None, 0.0, 0.0, 0.0)
        standing = Standing(time, None, next((it.utc_offset for it in events.values()), 0), *totals)
    if live:
        still_open = {
            entry["event"]["id"]: Event(**entry["event"]) for entry in live["events"]["entries"].values()
        }
        events = {name: it for name, it in events.items() if it.end is not None} | still_open
    if standing.last_time and history and standing.last_time > history[-1][0]:
        history.append((standing.last_time, standing.energy_wh, standing.expected_wh, standing.lost_wh))
    has_dc = bool(live and live["meter"]["has_dc"])
    intervals, days = _intervals_and_days(np.array(history, float).reshape(-1, 4), standing, has_dc, zone)
    return Additions(standing, intervals, days, events=events)


def _event(payload: Plain) -> Event:
    offset = time_and_offset(datetime.fromisoformat(payload["start"]))[1]
    for name in ("start", "raised", "end"):
        payload[name] = payload[name] and datetime.fromisoformat(payload[name]).timestamp()
    del payload["severity"]
    upgrade_event(payload)
    return Event(**payload, utc_offset=offset)


def _intervals_and_days(
    history: Array, standing: Standing, has_dc: bool, zone: tzinfo | None
) -> tuple[Array, Array]:
    """From running totals. An interval has power alone, and no state."""
    start = history[:-1, 0]
    seconds, made, expected, lost = np.diff(history, axis=0).clip(0).T
    offset = np.array([local_offset(time, standing.utc_offset, zone) for time in start])
    # A whole day was cut at the midnight of the readings' offset, so its middle says which day it was.
    day = (start + offset + (seconds > 0.8 * DAY_S) * DAY_S / 2) // DAY_S
    days = np.column_stack([day, seconds.clip(0, DAY_S), made, expected, lost, np.zeros(len(day))])

    table = np.full((len(start), len(rows.SCALES)), np.nan)
    columns = [rows.TIME, rows.SECONDS, rows.OFFSET, rows.ENERGY]
    table[:, columns] = np.column_stack([start, seconds, offset, made])
    power, hours = "p_dc" if has_dc else "p_ac", seconds.clip(1) / HOUR_S
    table[:, rows.COLUMN[power]] = made / hours
    table[:, rows.COLUMN[f"{power}_expected"]] = np.where(expected > 0, expected / hours, np.nan)
    is_kept = (seconds <= LONGEST_INTERVAL_S) & (history[1:, 1] > 0)  # with current alone, there is no energy
    return rows.merged(table[is_kept], rows.INTERVAL_S), rows.merged_days(days)
