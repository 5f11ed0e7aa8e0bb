"""The settings that the monitor reads. All are optional."""

from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from pvedge.models.settings import NarxSettings

ModelChoice = Literal["auto", "physics", "gru", "lstm", "narx", "dff", "mlfnn"]


class Section(BaseModel):
    """A table of the settings file. A misspelt key is an error, not a silent default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Oriented(Section):
    tilt: float | None = Field(None, ge=0, le=90)  # degrees from horizontal
    azimuth: float | None = Field(None, ge=0, le=360)  # degrees east of north

    @model_validator(mode="after")
    def _whole_orientation(self) -> "Oriented":
        if (self.tilt is None) != (self.azimuth is None):
            raise ValueError("give tilt and azimuth together")
        return self


class StringSettings(Oriented):
    """The whole string's nameplate at 1000 W/m² and 25 °C."""

    v_mp: float | None = Field(None, gt=0, le=2000)  # V
    i_mp: float | None = Field(None, gt=0, le=10_000)  # A
    p_mp: float | None = Field(None, gt=0, le=2e8)  # W, for a string that reports power alone
    p_ac_max: float | None = Field(None, gt=0, le=2e8)  # W, the inverter's ceiling

    @model_validator(mode="after")
    def _voltage_and_current_together(self) -> "StringSettings":
        if (self.v_mp is None) != (self.i_mp is None):
            raise ValueError("give v_mp and i_mp together")
        return self


class GroupSettings(StringSettings):
    """Its nameplate is that of each of its strings."""

    strings: list[str] = Field(min_length=1)  # names, in which * stands for any text
    shares: Literal["inverter", "combiner"] | None = None
    alike: bool = False

    def holds(self, string: str) -> bool:
        return string in self.strings or any(fnmatchcase(string, pattern) for pattern in self.strings)


class SiteSettings(StringSettings):
    """Its nameplate is that of each of its strings."""

    alike: bool = False
    groups: dict[str, GroupSettings] = {}
    latitude: float | None = Field(None, ge=-90, le=90)  # degrees north
    longitude: float | None = Field(None, ge=-180, le=180)  # degrees east
    strings: dict[str, StringSettings] = {}

    @model_validator(mode="after")
    def _whole_location(self) -> "SiteSettings":
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give latitude and longitude together")
        if self.latitude is None and any(one.tilt is not None for one in self._all_tables):
            raise ValueError("tilt and azimuth need the site's latitude and longitude")
        return self

    @property
    def _all_tables(self) -> list[StringSettings]:
        return [self, *self.groups.values(), *self.strings.values()]

    def _tables(self, string: str) -> list[StringSettings]:
        """The tables that apply to the string, its own first."""
        own = [self.strings[string]] if string in self.strings else []
        return [*own, *(group for group in self.groups.values() if group.holds(string)), self]

    def nameplate(self, string: str) -> StringSettings:
        tables = self._tables(string)
        rated = next((it for it in tables if it.v_mp or it.p_mp), self)
        ceiling = next((it.p_ac_max for it in tables if it.p_ac_max), None)
        return StringSettings(v_mp=rated.v_mp, i_mp=rated.i_mp, p_mp=rated.p_mp, p_ac_max=ceiling)

    def shared_by(self, string: str) -> dict[str, GroupSettings]:
        """The groups of the string's inverter and then of its combiner, by name."""
        own = {name: it for name, it in self.groups.items() if it.shares and it.holds(string)}
        return dict(sorted(own.items(), key=lambda item: item[1].shares != "inverter"))

    def are_alike(self, string: str, other: str) -> bool:
        return self.alike or any(
            it.alike and it.holds(string) and it.holds(other) for it in self.groups.values()
        )

    @cached_property
    def location(self) -> tuple[float, float] | None:
        return None if self.latitude is None or self.longitude is None else (self.latitude, self.longitude)

    def plane(self, string: str) -> tuple[float, float, float, float] | None:
        """Latitude, longitude, tilt and azimuth, if all are known."""
        for one in self._tables(string):
            if one.tilt is not None:
                return self.latitude or 0.0, self.longitude or 0.0, one.tilt, one.azimuth or 0.0
        return None


class TrainingSettings(Section):
    window_hours: float = Field(6.0, ge=0.25, le=48)  # of healthy daylight


class MonitorSettings(Section):
    model: ModelChoice = "auto"
    training: TrainingSettings = TrainingSettings()
    narx: NarxSettings = NarxSettings()
    sites: dict[str, SiteSettings] = {}
    neighbours_km: float = Field(25.0, ge=0, le=500)  # located sites this close are each other's references

    def monitor_json(self) -> str:
        """These settings alone, without the passwords and recipients of a subclass."""
        fields: dict[str, Any] = dict.fromkeys(MonitorSettings.model_fields, True)
        return self.model_dump_json(include=fields | {"sites": {"__all__": set(SiteSettings.model_fields)}})
