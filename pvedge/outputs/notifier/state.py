"""`messages.json` in the state directory: what the owner was told, and what waits to be sent.

The names here are the file's keys. A change needs a new version, and a way to read the old one.
"""

import os
from pathlib import Path
from typing import Literal

import orjson
from pydantic import BaseModel, ConfigDict

from pvedge.errors import UserError
from pvedge.logs import log
from pvedge.storage.database import sync_path
from pvedge.storage.directory import MESSAGES
from pvedge.storage.legacy.messages_1 import from_version_1

VERSION = 3  # it only adds keys to version 2

Level = Literal["info", "success", "warning", "failure"]


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Told(_Stored):
    """Of one incident. Its events are in the records."""

    site: str
    subject: str  # as in its last message, in case the records are lost
    told: Literal["nothing", "raised", "ended", "returning", "back"] = "nothing"
    gravities: dict[str, int] = {}  # by string: the highest that a message has named
    dangers: set[str] = set()  # strings whose reverse current has yet to be told
    last_raised: float = 0.0  # of its events, in Unix seconds
    began: float  # by `State.clock`, like the next two
    changed: float  # when an event last joined or ended
    noted: float | None = None  # `changed`, when it was last noted as brief
    worse_since: float | None = None
    spread: tuple[float, float] | None = None  # the clock and the site's time when strings were last added
    failed_repair: float | None = None  # the time of the last `repaired` whose failure was told


class Brief(_Stored):
    """A fault that waits for the weekly message."""

    site: str
    line: str


class Heard(_Stored):
    heard: float  # by `State.clock`
    told_silent: bool = False


class HeardSite(Heard):
    strings: dict[str, Heard] = {}


class Message(_Stored):
    title: str
    body: str
    level: Level
    sent_to: list[str] = []  # `Service.id`
    is_urgent: bool = False  # it goes alone, and past the rate limit
    can_wait: bool = False  # for the morning
    site: str = ""  # whose recipients get it too
    is_private: bool = False  # only they get it


class State(_Stored):
    version: int = VERSION
    # Seconds that the daemon has run. Neither a step of the wall clock nor a day without power moves it.
    clock: float = 0.0
    week: int | None = None  # of the last weekly message
    month: int | None = None  # the first day, from 1970, that no monthly message has covered
    incidents: dict[str, Told] = {}  # by id
    brief: dict[str, Brief] = {}  # likewise
    sites: dict[str, HeardSite] = {}
    waiting: list[Message] = []
    booked_until: dict[str, float] = {}  # each service's rate limit, by `clock`


def load(folder: Path) -> State:
    path = folder / MESSAGES
    try:
        content = orjson.loads(path.read_bytes())
        version = content.get("version") if isinstance(content, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise UserError(f"{path} is from a later release of pvedge; upgrade, or remove that file")
        if version == 1:
            from_version_1(content)
        elif version not in (2, VERSION):
            raise ValueError("no version")
        return State.model_validate(content | {"version": VERSION})
    except FileNotFoundError:
        return State()
    except (ValueError, LookupError, TypeError, AttributeError):
        log.warning("%s is damaged, and is kept as .damaged. Open faults will be told again.", path)
        path.replace(path.with_suffix(".damaged"))
        return State()


def save(folder: Path, content: bytes) -> None:
    """Whole or not at all. Raises OSError."""
    draft = folder / f"{MESSAGES}.new"
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder / MESSAGES)
    sync_path(folder)
