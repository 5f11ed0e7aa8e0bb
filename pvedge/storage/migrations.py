"""Brings the parts of one string, or of a site's weather, from any released format to the present one.

A migration works on plain data and imports nothing from the monitor, so later changes there cannot alter it.
"""

from collections.abc import Callable
from typing import Any

from pydantic_core import from_json, to_json

from pvedge.errors import UserError
from pvedge.storage.format_1 import from_format_1

VERSION = 2  # the format that is written
VERSION_PART = "format"  # holds the format of the parts beside it; format 1 has no such part

# By name: bytes for float32 rows (`days`, and every name with a slash), and parsed JSON for the rest.
PlainParts = dict[str, Any]

# By the format that each one reads. It changes the parts, in place, into those of the next format.
# A string has a `live` part, and a site has only `weather`.
MIGRATIONS: dict[int, Callable[[PlainParts], None]] = {1: from_format_1}


def version_part() -> dict[str, bytes]:
    """To be saved in the same transaction as any other part."""
    return {VERSION_PART: b"%d" % VERSION} if VERSION > 1 else {}


def version_of(stored: dict[str, bytes]) -> int:
    return int(stored.get(VERSION_PART, b"1"))


def upgrade(stored: dict[str, bytes]) -> dict[str, bytes]:
    """Return the parts in the present format, less `VERSION_PART`. Raises ValueError if they are damaged."""
    version = version_of(stored)
    if version > VERSION:
        raise UserError(f"the stored state has format {version}, from a later pvedge than this one")
    stored = {name: data for name, data in stored.items() if name != VERSION_PART}
    if 1 < version == VERSION:
        return stored
    parts = {name: data if _is_rows(name) else from_json(data) for name, data in stored.items()}
    try:
        if version == 1:
            _fill_optional_keys_of_format_1(parts)
        for old in range(version, VERSION):
            MIGRATIONS[old](parts)
    except (LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise ValueError(f"its parts do not fit format {version}: {error!r}") from error
    return {name: part if _is_rows(name) else to_json(part) for name, part in parts.items()}


def _is_rows(name: str) -> bool:
    return "/" in name or name == "days"


def _fill_optional_keys_of_format_1(parts: PlainParts) -> None:
    if "weather" in parts:
        return
    if sensorless := parts["live"].setdefault("sensorless", None):
        for shortfall in sensorless["losses"].values():
            shortfall.setdefault("is_familiar", False)
    learned = parts["learned"]
    for network in (*learned["networks"].values(), learned["model"] and learned["model"]["network"]):
        if network:
            network.setdefault("narx", None)
