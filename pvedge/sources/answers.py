"""Reads an answer to an incident, from MQTT or from a form."""

from collections.abc import Mapping
from datetime import tzinfo

import orjson

from pvedge.errors import UserError
from pvedge.incidents.answers import ANSWERS, LONGEST_NOTE, WITHDRAW, Request
from pvedge.language import translatable
from pvedge.sources.pauses import parse_end

_SHAPE = 'An answer is {"answer": WORD}, and may have "incident", "until" and "note".'


def parse_answer(payload: bytes, now: float, zone: tzinfo | None) -> Request:
    """Raises UserError."""
    try:
        return request_of(orjson.loads(payload), now, zone)
    except orjson.JSONDecodeError:
        raise UserError(_SHAPE) from None


def request_of(fields: object, now: float, zone: tzinfo | None) -> Request:
    """Raises UserError."""
    if not isinstance(fields, Mapping) or fields.keys() - {"incident", "answer", "until", "note"}:
        raise UserError(_SHAPE)
    incident, until, note = fields.get("incident", ""), fields.get("until"), fields.get("note") or ""
    answer = "false" if fields.get("answer") is False else fields.get("answer")  # JSON's false counts too
    if not isinstance(incident, str) or not isinstance(note, str):
        raise UserError(_SHAPE)
    if answer not in (*ANSWERS, WITHDRAW):
        raise UserError(f"The answer is one of: {', '.join(ANSWERS)}, {WITHDRAW}.")
    if len(note := note.replace("\r\n", "\n").strip()) > LONGEST_NOTE:
        raise UserError(translatable("A note has at most {count} characters.").format(count=LONGEST_NOTE))
    if until and answer != "known":
        raise UserError("Only the answer `known` takes a date.")
    return Request(incident.strip(), answer, end_of(str(until), now, zone) if until else None, note or None)


def end_of(text: str, now: float, zone: tzinfo | None) -> float:
    """The end of a pause or of the answer `known`, in Unix seconds. Raises UserError."""
    try:
        until = parse_end(text.strip(), now, zone, or_local=True)
    except ValueError:
        raise UserError(translatable("Give a date within ten years, such as 2030-05-31.")) from None
    if until <= now:
        raise UserError(translatable("That date has passed."))
    return until
