"""A `[devices.NAME]` table: where a device publishes each field, and how."""

import os
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, HttpUrl, PlainValidator, field_validator, model_validator

from pvedge.language import translatable
from pvedge.monitor.settings import Section
from pvedge.readings import FIELDS, OUTPUT_FIELDS, PRODUCTION_FIELDS, WEATHER_FIELDS
from pvedge.settings.presets import PRESETS
from pvedge.times import parse_zone
from pvedge.topic_patterns import TopicPattern
from pvedge.topics import Name, check_name
from pvedge.units import Unit, find_unit, unit_for

MEASUREMENTS = (*WEATHER_FIELDS, *OUTPUT_FIELDS, "p_total")
FLAGS = ("online", "reachable", "limited")
# Two more fields, each with the field whose units and range it shares.
UNIT_FIELDS = {"p_total": "p_ac", "limit_percent": "relative_humidity"}
MAPPED_FIELDS = ("time", *FIELDS, *UNIT_FIELDS, *FLAGS)
SUNSPEC_KEYS = {"host", "port", "unit", "poll_seconds"}
SHARED_KEYS = {"preset", "site", "string", "ignore", "rename", "rated_power", "timezone"}
HOME_ASSISTANT_KEYS = {"url", "token_file", "strings", "weather", "notify"}
TOKEN_REFUSED = translatable("it refuses the token")

Entity = Annotated[str, Field(pattern=r"^-?[a-z_]+\.[a-z0-9_]+$")]  # a leading minus negates the value
Watts = Annotated[float, Field(gt=0, le=2e8)]


def supervisor_url() -> str:
    """Where an add-on reaches Home Assistant's Supervisor."""
    return os.environ.get("SUPERVISOR_API", "http://supervisor")


class _Table(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)  # people write serial numbers without quotes


class FieldSource(_Table):
    topic: str | None = None
    sensor: str | None = None  # stands for {sensor} in the device's topic
    path: str | None = Field(None, min_length=1)  # with none, the payload is the value
    unit: str | None = None
    unit_path: str | None = Field(None, min_length=1)
    scale: float = 1.0
    sign: Literal["positive", "negative", "either"] = "positive"  # of the value while generating
    when: list[str] | None = None  # the values that make a flag true
    max_age: float | None = Field(None, ge=0)
    string: str | None = None  # empty for the site's weather

    def counter_unit(self, field: str) -> Unit | None:
        """The unit, if the field is a power but the unit is one of energy: the source is then a counter."""
        unit = find_unit(self.unit) if self.unit and field in ("p_ac", "p_dc") else None
        return unit if unit and unit.quantity == "energy" else None


class Keepalive(_Table):
    topic: str = Field(pattern=r"^[^+#\x00]+$")
    payload: str = ""
    first: str | None = None  # the first payload, if it differs: it asks for every value
    seconds: float = Field(30, ge=1)


class DeviceSettings(_Table):
    preset: str | None = None
    site: Name = "home"
    string: str | None = None
    base: str | None = Field(None, pattern=r"^[^+#{}\x00]+$")
    channel: int = Field(0, ge=0)
    topic: str | None = None
    fields: dict[str, list[FieldSource]] = Field(default_factory=dict)
    inputs: list[str] | None = None
    ignore: list[str] = Field(default_factory=list)
    rename: dict[str, Name] = Field(default_factory=dict)
    rated_power: dict[str, Watts] = Field(default_factory=dict)  # by inverter; the key "" is for all
    max_age: float = Field(90, ge=0)
    repeat_seconds: float | None = Field(None, ge=1, le=900)  # for a device that sends only changes
    timezone: Annotated[tzinfo, PlainValidator(lambda name: parse_zone(str(name)))] | None = None
    keepalive: Keepalive | None = None
    alive: str | None = None  # a topic; while messages arrive on it, a last output of zero stays valid
    url: HttpUrl | None = None  # this and the next four are for Home Assistant; an add-on needs no url
    token_file: Path | None = None
    strings: dict[Name, dict[str, Entity]] = Field(default_factory=dict)  # if empty, they are discovered
    weather: dict[str, Entity] = Field(default_factory=dict)
    notify: list[Annotated[str, Field(pattern=r"^[a-z0-9_.]+$")]] = Field(default_factory=list)
    host: str | None = Field(None, pattern=r"^[\w.-]+$")  # this and the rest are for SunSpec
    port: int = Field(502, ge=1, le=65_535)
    unit: int = Field(1, ge=0, le=255)
    poll_seconds: float = Field(5, ge=1, le=900)

    @property
    def is_sunspec(self) -> bool:
        return self.preset == "sunspec"

    @property
    def is_home_assistant(self) -> bool:
        return self.preset == "home_assistant"

    @property
    def uses_mqtt(self) -> bool:
        return not (self.is_sunspec or self.is_home_assistant)

    @property
    def modbus_address(self) -> tuple[str, int]:
        return self.host or "", self.port

    @model_validator(mode="before")
    @classmethod
    def _merge_preset(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("fields", {}), dict):
            return table
        name = table.get("preset")
        if name is not None and name not in list(PRESETS):
            raise ValueError(f"preset is one of: {', '.join(PRESETS)}")
        preset = PRESETS.get(name or "", {})
        merged = preset | table
        if "keepalive" in preset and isinstance(table.get("keepalive"), dict):
            merged["keepalive"] = preset["keepalive"] | table["keepalive"]
        if name == "victron" and isinstance(mqtt := table.get("mqtt"), dict):
            has_password = mqtt.keys() & {"password", "password_file"}
            merged["mqtt"] = {"username": "pvedge"} | mqtt if has_password else mqtt  # Venus takes any name
        fields = {
            key: _as_source_list(entry, preset.get("topic"))
            for key, entry in preset.get("fields", {}).items()
        }
        for key, given in table.get("fields", {}).items():
            if given is False:
                fields[key] = []
            elif key in fields and isinstance(given, dict) and not given.keys() & {"topic", "sensor", "path"}:
                fields[key] = [source | given for source in fields[key]]
            else:
                fields[key] = _as_source_list(given, merged.get("topic"))
        return merged | {"fields": fields}

    @field_validator("rated_power", mode="before")
    @classmethod
    def _one_rating_for_all(cls, rating: object) -> object:
        return rating if isinstance(rating, dict) else {"": rating}

    @model_validator(mode="after")
    def _validate(self) -> "DeviceSettings":
        if self.site == "_gateway":
            raise ValueError("no site can be called _gateway")
        if self.is_home_assistant:
            return self._validate_home_assistant()
        if keys := sorted(self.model_fields_set & HOME_ASSISTANT_KEYS):
            raise ValueError(f'{keys[0]} is for preset = "home_assistant"')
        if self.is_sunspec:
            return self._validate_sunspec()
        if keys := sorted(self.model_fields_set & SUNSPEC_KEYS):
            hint = f"; a device's own broker has mqtt.{keys[0]}" if keys[0] in ("host", "port") else ""
            raise ValueError(f'{keys[0]} is for preset = "sunspec"{hint}')
        if self.repeat_seconds and self.max_age < self.repeat_seconds:
            raise ValueError("max_age is at least repeat_seconds")
        if self.alive:
            TopicPattern(self.alive)
        if self.keepalive:
            self.fill(self.keepalive.topic)
        for field, sources in self.fields.items():
            if field not in MAPPED_FIELDS:
                raise ValueError(f"fields.{field} is none of: {', '.join(MAPPED_FIELDS)}")
            for source in sources:
                try:
                    self._validate_source(field, source)
                except ValueError as error:
                    raise ValueError(f"fields.{field}: {error}") from None
        if not any(self.fields.get(field) for field in (*WEATHER_FIELDS, *OUTPUT_FIELDS)):
            example = 'fields.p_dc = "pv_power"' if self.preset else "a preset, or fields such as p_ac"
            raise ValueError(f"nothing is measured; give {example}")
        return self

    def _validate_home_assistant(self) -> "DeviceSettings":
        allowed = HOME_ASSISTANT_KEYS | {"preset", "site", "timezone", "repeat_seconds"}
        if keys := [key for key in self.model_fields_set - allowed if getattr(self, key)]:
            raise ValueError(f'{min(keys)} is not for Home Assistant; write strings.NAME.p_dc = "sensor.ID"')
        is_add_on = "SUPERVISOR_TOKEN" in os.environ
        if (self.url is None) != (self.token_file is None) or not (self.url or is_add_on):
            raise ValueError("give url and token_file, unless this is the add-on")
        for name, fields in self.strings.items():
            if unknown := fields.keys() - set(FIELDS):
                raise ValueError(f"strings.{name}.{min(unknown)} is none of: {', '.join(FIELDS)}")
            if not fields.keys() & PRODUCTION_FIELDS:
                raise ValueError(f"strings.{name} needs i_dc, p_dc or p_ac")
        if unknown := self.weather.keys() - set(WEATHER_FIELDS):
            raise ValueError(f"weather.{min(unknown)} is none of: {', '.join(WEATHER_FIELDS)}")
        return self

    def _validate_sunspec(self) -> "DeviceSettings":
        if self.host is None:
            raise ValueError("give host, the inverter's name or IPv4 address")
        if keys := [key for key in self.model_fields_set - SUNSPEC_KEYS - SHARED_KEYS if getattr(self, key)]:
            raise ValueError(f"{min(keys)} is for devices that use MQTT")
        if self.string is not None:
            check_name(self.string)
        return self

    def _validate_source(self, field: str, source: FieldSource) -> None:
        pattern = TopicPattern(self.fill(self.topic_of(source)))
        if source.unit is not None and not source.counter_unit(field):
            if field == "time" or field in FLAGS:
                raise ValueError("it has no unit")
            unit_for(UNIT_FIELDS.get(field, field), source.unit)
        if source.scale == 0:
            raise ValueError("scale is not 0")
        if source.when is not None and field not in FLAGS:
            raise ValueError(f"when is for {', '.join(FLAGS)}")
        string = self.string if source.string is None else source.string
        if string is None or (string == "" and field in WEATHER_FIELDS):
            return
        if "{name}" in string and "name" not in pattern.placeholders and field in OUTPUT_FIELDS:
            raise ValueError("string holds {name}, but the topic does not")
        if "{name}" not in string and "name" in pattern.placeholders:
            raise ValueError("the topic holds {name}, so string must too; to change a name, use rename")
        check_name(string)

    def string_name(self, inverter: str, input_name: str) -> str | None:
        """The name of the input's string, or None if it is ignored. Raises ValueError."""
        suffix = f"-{input_name}" if input_name else ""
        renamed = self.rename.get(inverter, inverter) + suffix
        if not {inverter, inverter + suffix, renamed}.isdisjoint(self.ignore):
            return None
        return check_name(self.rename.get(inverter + suffix) or self.rename.get(renamed, renamed))

    def topic_of(self, source: FieldSource) -> str:
        """The source's topic, still with {base} and {channel}."""
        topic = source.topic or self.topic
        if topic is None:
            raise ValueError("give a topic, here or for the device")
        if ("{sensor}" in topic) != (source.sensor is not None):
            raise ValueError("sensor and a topic with {sensor} go together")
        return topic.replace("{sensor}", source.sensor or "")

    def fill(self, text: str) -> str:
        """Replace {base} and {channel}. Raises ValueError."""
        if "{base}" in text and self.base is None:
            raise ValueError(f"give base, the device's own part of {text}")
        return text.replace("{base}", (self.base or "").rstrip("/")).replace("{channel}", str(self.channel))


def _as_source_list(sources: object, topic: object) -> list[Any]:
    """A field's sources as a list of tables. A plain string is a topic, sensor or path, as `topic` needs."""
    key = "topic" if topic is None else "sensor" if "{sensor}" in str(topic) else "path"
    return [
        {key: entry} if isinstance(entry, str) else entry
        for entry in (sources if isinstance(sources, list) else [sources])
    ]
