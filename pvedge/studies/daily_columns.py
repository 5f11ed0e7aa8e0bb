"""Which column of a daily table holds what, and in which unit."""

import re
import unicodedata

import numpy as np

from pvedge.models.inputs import Array
from pvedge.sources.files.tables.title_words import meanings_of, words_of

# The first match wins, so that "solar radiation energy" is irradiation and not energy.
_KEYWORDS = {
    "irradiation": "irradiance radiation horizontal plane strahl cglo allsky srad globalstrahlung",
    "energy": "energy yield production generation ertrag energie erzeugung opbrengst tagesertrag",
    "relative_humidity": "humidity",
    "wind_speed": "wind vv",
    "temp_air": "temperature tavg tmean",
}
FIELDS = tuple(_KEYWORDS)
_EXACT_TITLES = {"rel": "relative_humidity"}
_EXCLUDED_WORDS = (
    "max maximum min minimum low high peak range std flag gust gusts dir direction dew mdew mwet apparent "
    "soil module specific diffuse direct diff dni dhi clear clearsky net longwave lw uv "
    "consumption import export"
)

# Wh/m² in each. W/m² is a mean over the 24 hours.
IRRADIATION_UNITS = {
    "kWh/m²": 1000.0,
    "Wh/m²": 1.0,
    "MJ/m²": 1e6 / 3600,
    "kJ/m²": 1e3 / 3600,
    "J/m²": 1 / 3600,
    "J/cm²": 1e4 / 3600,
    "cal/cm²": 41_840 / 3600,
    "W/m²": 24.0,
}
_UNIT_OF_TITLE = {"strahl": "J/cm²"}  # Austria's weather service
# Anywhere on earth, a year's bright days lie in this range. It is narrow enough to tell the units apart.
BRIGHT_DAYS_WH = (5200.0, 9800.0)


def field_of(title: str) -> str | None:
    words = set(words_of(title))
    if not words.isdisjoint(_EXCLUDED_WORDS.split()):
        return None
    keywords = words | meanings_of(title)
    found = (field for field, own in _KEYWORDS.items() if not keywords.isdisjoint(own.split()))
    return _EXACT_TITLES.get(title.lower()) or next(found, None)


def is_extreme_temperature(title: str, extreme: str) -> bool:
    """`extreme` is `max` or `min`."""
    rest, count = re.subn(f"(?i){extreme}(imum)?", " ", title)
    return count == 1 and field_of(rest) == "temp_air"


def _normalised(text: str) -> str:
    plain = re.sub(r"-1|[^a-z0-9]", "", unicodedata.normalize("NFKC", text).lower().replace("−", "-"))
    return re.sub(r"(per)?(day|d|tag)$", "", plain).replace("kwhr", "kwh").replace("langley", "calcm2")


def irradiation_unit(text: str) -> str | None:
    """The key of IRRADIATION_UNITS for a spelling such as `kW-hr/m^2/day` or `MJ m-2 d-1`."""
    return next((unit for unit in IRRADIATION_UNITS if _normalised(unit) == _normalised(text)), None)


def irradiation_unit_in(title: str) -> str | None:
    """The unit at the end of a title such as `ghi_kwh_m2`."""
    parts = re.split(r"[\s_]+", title)
    endings = (irradiation_unit("".join(parts[start:])) for start in range(1, len(parts)))
    return _UNIT_OF_TITLE.get(title.lower()) or next(filter(None, endings), None)


def bright_day(values: Array) -> float:
    """The 97th percentile of the positive values. Unlike the maximum, it ignores stray error codes."""
    return float(np.quantile(values[values > 0], 0.97)) if (values > 0).any() else 0.0


def irradiation_unit_by_size(values: Array) -> str | None:
    """The unit that makes the bright days plausible. The values must cover every season."""
    low, high = BRIGHT_DAYS_WH
    fits = (unit for unit, wh in IRRADIATION_UNITS.items() if low <= bright_day(values) * wh <= high)
    return next(fits, None)
