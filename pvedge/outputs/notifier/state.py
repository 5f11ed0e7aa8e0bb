"""`messages.json` in the state directory: what the owner was told, and what waits to be sent.

The names here are the file's keys. A change needs a new version, and a way to read the old one.
"""

import os
from pathlib import Path
from typing import Literal

import orjson
from pydantic import BaseModel, ConfigDict, Field

from pvedge.errors import UserError
from pvedge.logs import log

FILE_NAME = "messages.json"
VERSION = 1

Level = Literal["info", "success", "warning", "failure"]


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class StoredEvent(_Stored):
    string: str
    kind: str
    start: float
    raised: float
    end: float | None
    lost_wh: float
    message: str
    utc_offset: int


class StoredIncident(_Stored):
    site: str
    events: dict[str, StoredEvent] = {}  # by id
    told: Literal["nothing", "raised", "ended", "returning", "back"] = "nothing"
    began: float  # by `State.clock`, like `changed`
    changed: float  # when an event last joined or ended


class StoredSite(_Stored):
    heard: float  # by `State.clock`
    told_silent: bool = False


class Message(_Stored):
    title: str
    body: str
    level: Level
    sent_to: list[str] = []  # `Service.id`
    is_urgent: bool = Field(False, exclude=True)  # it goes alone, and past the rate limit


class State(_Stored):
    version: int = VERSION
    # Seconds that the daemon has run. Neither a step of the wall clock nor a day without power moves it.
    clock: float = 0.0
    week: int | None = None  # of the last weekly message
    incidents: dict[str, StoredIncident] = {}  # by id
    sites: dict[str, StoredSite] = {}
    waiting: list[Message] = []
    booked_until: dict[str, float] = {}  # each service's rate limit, by `clock`


def load(folder: Path) -> State:
    path = folder / FILE_NAME
    try:
        content = orjson.loads(path.read_bytes())
        version = content.get("version") if isinstance(content, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise UserError(f"{path} is from a later release of pvedge; upgrade, or remove that file")
        if version != VERSION:
            raise ValueError("no version")
        return State.model_validate(content)
    except FileNotFoundError:
        return State()
    except ValueError:
        log.warning("%s is damaged, and is kept as .damaged. Open faults will be told again.", path)
        path.replace(path.with_suffix(".damaged"))
        return State()


def save(folder: Path, content: bytes) -> None:
    """Whole or not at all. Raises OSError."""
    draft = folder / f"{FILE_NAME}.new"
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder / FILE_NAME)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
