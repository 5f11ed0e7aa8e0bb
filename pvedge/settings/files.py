"""How to read files: the `[[files]]` tables of the settings, which `--map` can also write."""

import codecs
import unicodedata
from fnmatch import fnmatch
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError, field_validator

from pvedge.errors import UserError
from pvedge.monitor.settings import Section
from pvedge.readings import FIELDS
from pvedge.times import parse_zone

NAMES = ("time", "date", "site", "string", *FIELDS)
DateOrder = Literal["dmy", "mdy", "ymd"]


class FileSettings(Section):
    match: str = "*"  # the files that this table is for
    map: dict[str, str] = Field(default_factory=dict)  # a name, or STRING.FIELD, to its column
    sensors: dict[str, str] = Field(default_factory=dict)  # a string, or "" for all, to its irradiance sensor
    energy: Literal["counter", "interval"] | None = None
    encoding: str | None = None
    header_line: int | None = Field(None, ge=1)
    decimal: Literal["point", "comma"] | None = None
    date_order: DateOrder | None = None
    time_format: str | None = None  # for strptime
    timezone: str | None = None
    site_name: str | None = Field(None, min_length=1)
    string_name: str | None = Field(None, min_length=1)

    @field_validator("map", mode="before")
    @classmethod
    def _flatten_and_check(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        flat: dict[str, Any] = {}
        for key, value in table.items():  # TOML makes a table of `east.i_dc = ...`
            flat |= {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        for key in flat:
            string, dot, name = key.rpartition(".")
            if name not in (FIELDS if dot else NAMES) or (dot and not string):
                raise ValueError(f"{key} is not FIELD or STRING.FIELD; FIELD is one of {', '.join(NAMES)}")
        return flat

    @field_validator("decimal", "date_order", "energy", mode="before")
    @classmethod
    def _normalise_word(cls, word: Any) -> Any:
        return {".": "point", ",": "comma"}.get(word, word.strip().lower()) if isinstance(word, str) else word

    @field_validator("site_name", "string_name")
    @classmethod
    def _to_nfc(cls, name: str) -> str:
        return unicodedata.normalize("NFC", name)  # as the files' cells are; macOS may decompose ü

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "".encode(name)
        except LookupError:
            raise ValueError("no such encoding; use a name such as cp1252, cp1251 or gbk") from None
        return codecs.lookup(name).name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        parse_zone(name)
        return name


# A single `[files]` table is accepted in place of `[[files]]`.
FileTables = Annotated[list[FileSettings], BeforeValidator(lambda t: [t] if isinstance(t, dict) else t)]
OPTIONS = tuple(name for name in FileSettings.model_fields if name not in ("match", "map", "sensors"))


def parse_map(pair: str) -> FileSettings:
    """One `--map [FILES:]KEY=VALUE`."""
    # Under an ASCII locale, an argument such as W/m² arrives with surrogate escapes: decode it as UTF-8.
    scoped_key, equals, value = pair.encode(errors="surrogateescape").decode(errors="replace").partition("=")
    match, _, key = scoped_key.strip().rpartition(":")
    string, _, name = key.rpartition(".")
    if equals and name == "sensor":
        return FileSettings(match=match or "*", sensors={string: value})
    if not equals or (key not in OPTIONS and name not in NAMES):
        raise UserError(
            f"--map {pair}: write FIELD=COLUMN, where FIELD is one of {', '.join(NAMES)}; "
            f"or OPTION=VALUE, where OPTION is one of {', '.join(OPTIONS)}"
        )
    table = {key: value} if key in OPTIONS else {"map": {key: value}}
    try:
        return FileSettings.model_validate({"match": match or "*", **table})
    except ValidationError as error:
        raise UserError(f"--map {pair}: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None


def applies(table: FileSettings, path: Path, is_member: bool) -> bool:
    """Whether `match` fits the file or, for a member, the folder, archive or workbook that holds it."""
    patterns = [f"*/{table.match}", f"*/{table.match}/*"] if is_member else [f"*/{table.match}"]
    is_exact = table.match in (path.name, str(path))
    return is_exact or any(fnmatch(f"/{path}".lower(), pattern.lower()) for pattern in patterns)


def settings_for(path: Path, is_member: bool, tables: list[FileSettings]) -> FileSettings:
    """All the tables that apply to a file, as one. The later ones win."""
    merged = FileSettings()
    for table in tables:
        if applies(table, path, is_member):
            given = table.model_dump(include=set(OPTIONS), exclude_none=True)
            given |= {"map": merged.map | table.map, "sensors": merged.sensors | table.sensors}
            merged = merged.model_copy(update=given)
    return merged
