"""Every setting, from a TOML file and then the environment."""

import difflib
import os
import re
import socket
import tomllib
import unicodedata
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from zoneinfo import ZoneInfo

from babel.numbers import is_currency
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    FilePath,
    HttpUrl,
    IPvAnyAddress,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from pvedge.encodings import encoding_of
from pvedge.errors import UserError
from pvedge.language import LANGUAGES
from pvedge.monitor.settings import MonitorSettings, Section, SiteSettings
from pvedge.settings.devices import DeviceSettings
from pvedge.settings.files import FileTables
from pvedge.topics import Name


def _host_name() -> str:
    return re.sub(r"[^\w.-]", "", socket.gethostname()).lstrip("_") or "gateway"


def _state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state") / "pvedge"


def _language(code: str) -> str:
    if (code := code.strip().lower()) not in LANGUAGES:
        raise ValueError(f"give one of: {', '.join(LANGUAGES)}")
    return code


def _currency(code: str) -> str:
    if not is_currency(code := code.strip().upper()):
        raise ValueError("give its code of three letters, such as EUR")
    return code


Language = Annotated[str, AfterValidator(_language)]
Price = Annotated[float, Field(ge=0, le=1e6)]  # of a kWh
MessagesPerHour = Annotated[float, Field(ge=0.01, le=3600)]
Hour = Annotated[float, Field(ge=0, le=24)]
Urls = Annotated[list[SecretStr], BeforeValidator(lambda urls: [urls] if isinstance(urls, str) else urls)]


class SiteTable(SiteSettings):
    """A `[sites.NAME]` table. A setting that is None here falls back to the top level's."""

    notify: Urls = Field(default_factory=list)  # these get only this site's messages
    language: Language | None = None
    price: Price | None = None
    notify_per_hour: MessagesPerHour | None = None


class MqttSettings(Section):
    host: str = Field("127.0.0.1", min_length=1)
    port: int | None = Field(None, ge=1, le=65_535)
    embedded: bool = False
    username: str | None = None
    password: SecretStr | None = None
    password_file: FilePath | None = None
    tls: bool = False
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    fingerprint: str | None = None  # SHA-256 of the one certificate to accept

    @field_validator("fingerprint")
    @classmethod
    def _plain_hex(cls, text: str | None) -> str | None:
        digits = text and re.sub(r"^.*=|^sha-?256|[\s:]", "", text.lower())
        if digits is not None and not re.fullmatch("[0-9a-f]{64}", digits):
            raise ValueError("give the certificate's SHA-256, as 64 hexadecimal digits")
        return digits

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)

    @model_validator(mode="after")
    def _consistent(self) -> "MqttSettings":
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        if self.fingerprint and (self.ca_file or not self.tls):
            raise ValueError("fingerprint needs tls = true, and no ca_file")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.embedded and (self.tls or self.username or self.host not in ("127.0.0.1", "localhost")):
            raise ValueError("the embedded broker serves loopback only, with no TLS or username")
        return self


class DeviceTable(DeviceSettings):
    mqtt: MqttSettings | None = None  # for a device that has a broker of its own

    @model_validator(mode="after")
    def _not_embedded(self) -> "DeviceTable":
        if self.mqtt and self.mqtt.embedded:
            raise ValueError("a device's own broker cannot be embedded")
        return self


class HttpSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(9478, ge=0, le=65_535)  # 0 takes a free one
    password_file: FilePath | None = None  # with none, the pages are open and read-only
    url: HttpUrl | None = None  # the pages' public address, for links in messages
    trusted_proxy: IPvAnyAddress | None = None  # requests from this address count as logged in


class LimitSettings(Section):
    payload_bytes: int = Field(16_384, ge=256, le=1_000_000)
    sites: int = Field(2000, ge=1)
    strings: int = Field(5000, ge=1)
    queue: int = Field(20_000, ge=100)  # messages waiting to be processed
    training_seconds: float = Field(600, gt=0)  # a training that takes longer counts as hung


class RecordSettings(Section):
    five_minute_days: int = Field(730, ge=31, le=36_500)  # older intervals are merged into hours


class Settings(BaseSettings, MonitorSettings):
    model_config = SettingsConfigDict(env_prefix="PVEDGE_", env_nested_delimiter="__", env_ignore_empty=True)

    name: Name = Field(default_factory=_host_name)
    own_sites: list[Name] = []  # all of them, if empty
    state_dir: Annotated[Path, AfterValidator(Path.expanduser)] = Field(default_factory=_state_dir)
    sync_seconds: float = Field(30, ge=0, le=3600)  # a power cut loses at most this much data
    timezone: ZoneInfo | None = None  # for times with no offset, and for the local day of UTC times
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
    limits: LimitSettings = LimitSettings()
    records: RecordSettings = RecordSettings()
    devices: dict[Name, DeviceTable] = {}
    home_assistant: bool = False
    home_assistant_prefix: str = Field("homeassistant", pattern=r"^[^+#\x00]+$")
    files: FileTables = []  # how replay and publish read them
    notify: Urls = []  # for Apprise
    notify_file: FilePath | None = None  # more URLs, one a line
    notify_all_is_well: bool = False
    notify_monthly: bool = False
    notify_per_hour: MessagesPerHour = 4
    notify_night: tuple[Hour, Hour] = (22, 7)  # start and end of the hours that hold back non-urgent messages
    language: Language = "en"
    price: Price | None = None
    currency: Annotated[str, AfterValidator(_currency)] = "EUR"
    sites: dict[str, SiteTable] = {}  # type: ignore[assignment]

    @property
    def has_recipients(self) -> bool:
        tables: list[SiteTable | DeviceTable] = [*self.sites.values(), *self.devices.values()]
        return bool(self.notify or self.notify_file or any(table.notify for table in tables))

    @property
    def needs_no_broker(self) -> bool:
        """Whether Home Assistant is the only source. The daemon then runs an embedded broker."""
        sources = [device.is_home_assistant for device in self.devices.values()]
        return bool(sources) and all(sources) and not self.mqtt.model_fields_set

    def language_of(self, site: str | None) -> str:
        table = self.sites.get(site or "")
        return (table and table.language) or self.language

    def price_of(self, site: str) -> float | None:
        table = self.sites.get(site)
        return self.price if table is None or table.price is None else table.price

    @field_validator("devices")
    @classmethod
    def _check_devices(cls, devices: dict[str, DeviceTable], info: ValidationInfo) -> dict[str, DeviceTable]:
        own_sites = info.data.get("own_sites")
        for name, device in devices.items():
            if own_sites and device.site not in own_sites:
                raise ValueError(f"the site of {name}, {device.site}, is not in own_sites")
            device.timezone = device.timezone or info.data.get("timezone")
        return devices

    @classmethod
    def settings_customise_sources(cls, *_: Any, **sources: Any) -> tuple[PydanticBaseSettingsSource, ...]:
        """The environment overrides the file, whose values arrive as constructor arguments."""
        return sources["env_settings"], sources["init_settings"]


def read_settings_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
        text = raw.decode(encoding_of(raw))
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_settings_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        pasted = "; it has no-break spaces or curly quotes" if re.search("[\xa0\u201c\u201d]", text) else ""
        raise UserError(f"{path} is not valid TOML: {error}{pasted}") from None


def _with_nfc_names(table: Any) -> Any:
    """Add each key in Unicode's composed form: macOS may store ü as u plus a combining mark."""
    if not isinstance(table, dict):
        return table
    given = {key: _with_nfc_names(value) for key, value in table.items()}
    return {unicodedata.normalize("NFC", key): value for key, value in given.items()} | given


def _known_keys(annotation: Any) -> set[str]:
    """The names of all settings in a model, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return set(fields).union(*(_known_keys(field.annotation) for field in fields.values()))
    return set().union(*map(_known_keys, get_args(annotation)))


def _unknown_key_message(key: str) -> str:
    close = difflib.get_close_matches(key, sorted(_known_keys(Settings)), 1)
    if close == [key]:
        return "this setting belongs in another table"
    return "no such setting" + (f"; did you mean {close[0]}?" if close else "")


def _explain(error: ValidationError) -> str:
    """One line that names each key. It never quotes a value, which may be a password."""
    problems = []
    for problem in error.errors():
        key = ".".join(str(part) for part in problem["loc"] if part != "")
        if problem["type"] == "extra_forbidden":
            text = _unknown_key_message(str(problem["loc"][-1]))
        else:
            text = problem["msg"].removeprefix("Value error, ")
        if (variable := "PVEDGE_" + key.upper().replace(".", "__")) in os.environ:
            key += f" (from {variable})"
        problems.append(f"{key}: {text[0].lower()}{text[1:]}")
    return "; ".join(problems)


def state_dir_of(path: Path) -> Path:
    """A settings file's `state_dir`. Its other keys are not validated: files they name may be missing."""
    return Settings(**{key: value for key, value in _read_toml(path).items() if key == "state_dir"}).state_dir


def load_settings(path: Path | str | None, password_file: Path | None = None) -> Settings:
    """`password_file` overrides the file's `mqtt.password_file`."""
    table = _read_toml(Path(path)) if path else {}
    if password_file and isinstance(table.setdefault("mqtt", {}), dict):
        table["mqtt"]["password_file"] = password_file
    for key in table:
        if key not in Settings.model_fields:  # BaseSettings would accept keys such as `_env_file`
            raise UserError(f"setting {key}: {_unknown_key_message(key)}")
    if "sites" in table:
        table["sites"] = _with_nfc_names(table["sites"])
    try:
        return Settings(**table)
    except ValidationError as error:
        raise UserError(f"setting {_explain(error)}") from None
    except SettingsError as error:
        named = re.search(r'field "(\w+)"', str(error))
        key = named[1] if named else ""
        raise UserError(f"setting {key}: in the environment, write it as JSON") from None
