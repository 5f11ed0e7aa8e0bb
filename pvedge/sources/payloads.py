"""MQTT payloads to readings and back."""

import json
from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import lru_cache
from math import floor

import orjson

from pvedge.readings import (
    EARLIEST_TIME,
    FIELDS,
    VALID_RANGE,
    WEATHER_FIELDS,
    BadValue,
    Reading,
    format_time,
    parse_value,
)
from pvedge.times import is_unix, local_offset, meanings, time_and_offset

AHEAD_S = 300.0  # how far a reading's time may be ahead of this machine's clock


class Refusal(ValueError):
    """Input that cannot be used. `reason` is the word under which it is counted."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def decode_text(payload: bytes | bytearray) -> str:
    try:
        return payload.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise Refusal("not_utf8", f"the payload is not UTF-8: {payload[:40]!r}") from None


def decode_json(payload: bytes | bytearray) -> object:
    """Uses json, since orjson refuses the NaN and Infinity that many devices write beside good fields."""
    if not payload.strip():
        raise Refusal("empty", "the payload is empty")
    text = decode_text(payload)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise Refusal("not_json", f"the payload is not JSON: {payload[:40]!r}") from None


@lru_cache(maxsize=64)  # many strings report in the same second
def _moment(text: str) -> tuple[float, int | None] | datetime:
    """Unix seconds and the offset, or a naive datetime for a local time."""
    if is_unix(text):
        return float(text), None
    moment = datetime.fromisoformat(text.strip())
    return moment if moment.tzinfo is None else time_and_offset(moment)


def _in_zone(text: str, moment: datetime, arrival: float, zone: tzinfo | None) -> tuple[float, int]:
    if zone is None:
        raise Refusal("no_offset", f"time {text!r} has no offset, and the timezone setting is not set")
    # The hour that repeats in autumn has two meanings. Take the later one once it has come.
    first, second = meanings(moment, zone)
    return second if first[0] < second[0] <= arrival + AHEAD_S else first


def parse_time(value: object, arrival: float, zone: tzinfo | None) -> tuple[float, int | None]:
    """Unix seconds, and the offset from UTC if the value has one."""
    if value is None:
        raise Refusal("missing", "there is no time")
    offset = None
    try:
        if isinstance(value, str):
            moment = _moment(value)
            time, offset = moment if isinstance(moment, tuple) else _in_zone(value, moment, arrival, zone)
        else:
            time = float(value)  # type: ignore[arg-type]
    except Refusal:
        raise
    except (ValueError, TypeError, OverflowError):
        raise Refusal("unreadable", f"time {value!r:.40} is neither ISO 8601 nor Unix seconds") from None
    if time > arrival + AHEAD_S:
        raise Refusal("ahead", f"time {value!r:.40} is {time - arrival:.0f} s ahead of this machine's clock")
    if not time >= EARLIEST_TIME:
        raise Refusal("before_2000", f"time {value!r:.40} is before 2000")
    return time, offset


def parse_reading(
    site: str,
    string: str,
    payload: bytes | bytearray,
    arrival: float,
    zone: tzinfo | None,
    skip: Callable[[BadValue], None],
) -> tuple[Reading, Refusal | None]:
    """The reading, and why the arrival time is used if it is. Each bad field goes to `skip`."""
    content = decode_json(payload)
    if not isinstance(content, dict):
        raise Refusal("not_an_object", f"expected a JSON object, got {payload[:40]!r}")
    known = [field for field in (FIELDS if string else WEATHER_FIELDS) if field in content]
    if content and not known and "time" not in content:
        raise Refusal("no_known_field", f"none of {list(content)!r:.80} is a field of this topic")
    values = {}
    impossible: tuple[str, ...] = ()
    for field in known:
        try:
            values[field] = parse_value(field, content[field])
        except BadValue as bad:
            skip(bad)
            if bad.reason == "impossible":
                impossible += (field,)
    time_problem = None
    try:
        time, offset = parse_time(content.get("time"), arrival, zone)
    except Refusal as refusal:
        time, offset, time_problem = arrival, None, refusal.with_traceback(None)
    if offset is None:
        offset = local_offset(time, 0, zone)
    # Whole microseconds, as the journal keeps them, so that a duplicate is still recognised after a restart.
    return Reading(site, string, floor(time * 1e6 + 0.5) / 1e6, values, impossible, offset), time_problem


def encode_reading(reading: Reading) -> bytes:
    # Only the names of impossible fields are kept, so any value out of range stands in for each.
    impossible = {field: VALID_RANGE[field][0] - 1 for field in reading.impossible}
    time = format_time(reading.time, reading.utc_offset)
    return orjson.dumps({"time": time, **reading.values, **impossible})
