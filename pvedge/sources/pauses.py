"""Reads the end of a pause. Anything unclear is refused, so that a typo cannot silence a plant for ever."""

import math
from datetime import datetime, tzinfo

import orjson

from pvedge.readings import EARLIEST_TIME
from pvedge.sources.payloads import Refusal
from pvedge.times import is_unix, unix_seconds

LONGEST_S = 3653 * 86_400


def parse_end(text: str, now: float, zone: tzinfo | None, or_local: bool = False) -> float:
    """A time with no offset is in `zone` or, with `or_local`, in this machine's. Raises ValueError."""
    if is_unix(text):
        until = unix_seconds(float(text))
    else:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"{text!r:.40} is neither ISO 8601 nor Unix seconds") from None
        if not (moment.tzinfo or zone or or_local):
            raise ValueError("the time has no offset, and the timezone setting is unset")
        until = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    if not EARLIEST_TIME <= until <= now + LONGEST_S:
        raise ValueError(f"{text!r:.40} is before 2000, or over ten years ahead")
    return until


def parse_pause(payload: bytes, now: float, zone: tzinfo | None) -> float:
    """Unix seconds, and infinity for a pause with no end. Raises Refusal."""
    try:
        match orjson.loads(payload):
            case dict(content) if content in ({}, {"until": None}):
                return math.inf
            case {"until": until, **rest} if not rest:
                return parse_end(str(until), now, zone)
            case {"seconds": int(seconds) | float(seconds), **rest} if not rest and 0 < seconds <= LONGEST_S:
                return now + seconds
    except orjson.JSONDecodeError:
        pass
    except ValueError as error:
        raise Refusal("bad_pause", str(error)) from None
    raise Refusal("bad_pause", 'a pause is {}, {"until": TIME} or {"seconds": NUMBER}')
