"""The vocabulary: readings, samples and events, with their units and valid ranges."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import Literal

from pvedge.causes import CAUSES

# Wide enough for any working sensor, and narrow enough to catch error codes such as -127 °C.
VALID_RANGE = {
    "poa_global": (-50.0, 2000.0),  # W/m²; thermopiles read below zero at night
    "temp_air": (-70.0, 70.0),  # °C
    "temp_module": (-70.0, 120.0),  # °C
    "wind_speed": (0.0, 120.0),  # m/s
    "relative_humidity": (0.0, 110.0),  # %
    "v_dc": (-50.0, 2000.0),  # V
    "i_dc": (-100.0, 10_000.0),  # A; a "string" may be a whole central inverter
    "p_dc": (-10_000.0, 2e8),  # W; below 2³¹ tenths, which devices send for "no value"
    "p_ac": (-100_000.0, 2e8),  # W; inverters draw power at night
    "p_limit": (0.0, 2e8),  # W
    "ghi": (-50.0, 2000.0),  # W/m² on a horizontal plane
    "battery_soc": (0.0, 100.0),  # %, of the string's inverter or of the site
}
EARLIEST_TIME = 946_684_800  # 1 January 2000; a clock that was never set is before it
FIELDS = tuple(VALID_RANGE)
# What a site may send once for all its strings.
WEATHER_FIELDS = (
    "poa_global",
    "temp_air",
    "temp_module",
    "wind_speed",
    "relative_humidity",
    "ghi",
    "battery_soc",
)
OUTPUT_FIELDS = ("i_dc", "v_dc", "p_dc", "p_ac")
PRODUCTION_FIELDS = ("i_dc", "p_dc", "p_ac")  # a voltage alone makes no string
EXPECTED_FIELDS = tuple(f"{field}_expected" for field in OUTPUT_FIELDS)

Key = tuple[str, str]  # site and string; the string is empty for a site's weather
State = Literal["night", "learning", "ok", "limited", "fault", "no_data"]
FAULT_KINDS = ("outage", "voltage_loss", "current_loss", "power_loss", "sensor")  # the rest are notices

_WORDS_FOR_MISSING = frozenset({"", "-", "n/a", "na", "nan", "none", "null", "unavailable", "unknown"})


class BadValue(ValueError):
    """A field that cannot be used. `reason` is `missing`, `not_a_number` or `impossible`."""

    def __init__(self, field: str, value: object, reason: str) -> None:
        super().__init__(f"{field} is {reason.replace('_', ' ')}: {value!r:.40}")
        self.reason = reason


def parse_value(field: str, value: object) -> float:
    """Return a JSON value or a file's cell as a number within the field's valid range."""
    if value is None or (isinstance(value, str) and value.strip().lower() in _WORDS_FOR_MISSING):
        raise BadValue(field, value, "missing")
    if isinstance(value, bool) or not isinstance(value, (float, int, str)):
        raise BadValue(field, value, "not_a_number")
    try:
        number = float(value)
    except ValueError:
        raise BadValue(field, value, "not_a_number") from None
    except OverflowError:
        number = math.inf
    low, high = VALID_RANGE[field]
    if not low <= number <= high:
        raise BadValue(field, value, "missing" if math.isnan(number) else "impossible")
    return number


@lru_cache(maxsize=64)  # many strings report in the same second
def format_time(time: float, utc_offset: int = 0) -> str:
    """Unix seconds as ISO 8601 with an offset."""
    zone = timezone(timedelta(seconds=utc_offset)) if utc_offset else UTC
    return datetime.fromtimestamp(time, zone).isoformat()


@dataclass(slots=True)  # this and Sample are not frozen: that triples the cost of making one
class Reading:
    """What was measured at one moment. A site's weather is a reading whose `string` is empty."""

    site: str
    string: str
    time: float  # Unix seconds
    values: dict[str, float]  # valid fields only: missing is never zero
    impossible: tuple[str, ...] = ()  # fields that arrived outside their valid range
    utc_offset: int = 0  # seconds; only decides how times are written

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:  # the default for slots pickles slowly
        return Reading, (self.site, self.string, self.time, self.values, self.impossible, self.utc_offset)


@dataclass(slots=True)
class Sample:
    """A reading beside what was expected of it."""

    site: str
    string: str
    time: float
    state: State
    model: str | None
    values: dict[str, float]  # measured fields, the site's weather included, and `*_expected`
    utc_offset: int = 0
    reason: str | None = None  # why it was not judged, though it may be day

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Sample, (
            self.site,
            self.string,
            self.time,
            self.state,
            self.model,
            self.values,
            self.utc_offset,
            self.reason,
        )

    def payload(self) -> dict[str, object]:
        return {
            "time": format_time(self.time, self.utc_offset),
            "site": self.site,
            "string": self.string,
            "state": self.state,
            "model": self.model,
            **self.values,
            **({"reason": self.reason} if self.reason else {}),
        }


@dataclass(frozen=True, slots=True)
class Event:
    """A fault or a notice as it stands at one moment; its `id` stays the same until it ends."""

    id: str
    site: str
    string: str
    cause: str  # a key of `CAUSES`
    start: float  # estimated onset
    raised: float
    end: float | None
    lost_wh: float
    message: str
    utc_offset: int = 0
    incident: str = ""  # shared by events with one cause: the id of the first of them
    size: float = 0.0  # the share of the expected value that was missing when it was raised
    is_recovered: bool = False  # whether it ended because the string was seen to be well again

    @property
    def kind(self) -> str:
        return CAUSES[self.cause].kind

    @property
    def finding(self) -> str:
        """What was seen: the message's first sentence. The rest is advice."""
        return self.message.partition(". ")[0].removesuffix(".") + "."

    @property
    def severity(self) -> Literal["fault", "notice"]:
        return "fault" if self.kind in FAULT_KINDS else "notice"

    def payload(self) -> dict[str, object]:
        return {
            "id": self.id,
            "site": self.site,
            "string": self.string,
            "kind": self.kind,
            "severity": self.severity,
            "start": format_time(self.start, self.utc_offset),
            "raised": format_time(self.raised, self.utc_offset),
            "end": None if self.end is None else format_time(self.end, self.utc_offset),
            "lost_wh": round(self.lost_wh, 1),
            "message": self.message,
            "incident": self.incident or self.id,
            "cause": self.cause,
        }
