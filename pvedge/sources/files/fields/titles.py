"""What a column's title says: its field, its unit, and the part of the plant that it is about."""

import re
from dataclasses import dataclass
from functools import lru_cache

from pvedge.sources.files.tables.header import BRACKETS
from pvedge.sources.files.tables.title_words import MEANING, words_of
from pvedge.units import QUANTITY, Unit, find_unit

# Names a part of the plant, such as ("inv1", "string2"). Its subset ("inv1",) names that string's inverter.
Label = tuple[str, ...]

_GLUED_UNIT = re.compile(r"[-.]?((?:[kK][wW]|MW)[hH]?(?![a-z/])|Wh(?![a-z/])|(?<=[a-z]{2})[CF]$)")
_CHANNEL_NUMBER_DIGITS = 3  # as in poa_irradiance__1055
_ELECTRIC = ("power", "current", "voltage")  # in this order, as "current power" is a power
_PARTS = ("input", "device")
VAGUE_PENALTY = 100  # for a plain "temperature", which is read as the air's only in a weather file


@dataclass(frozen=True)
class Guess:
    field: str
    label: Label
    penalty: int = 0  # of several columns for one field, the lowest is taken
    may_be_ac: bool = False  # "Voltage" may be the grid's
    is_energy: bool = False
    needs_shape: bool = False  # it may be a load, so it is read only if its values follow the sun

    @property
    def is_certain(self) -> bool:
        return not self.is_energy and not self.needs_shape


def _without_bracketed_units(title: str) -> str:
    return BRACKETS.sub(lambda match: " " if find_unit(match[0]) else match[0], title)


def names_ac_phase(title: str) -> bool:
    return bool(re.search(r"(?<![a-z])l[123](?!\d)", title.lower()))


def title_unit(title: str, stated: str) -> tuple[Unit | None, str]:
    """The unit, whether `stated` in the header or a word of the title, and the title without it."""
    title = _without_bracketed_units(title)
    if unit := find_unit(stated):
        return unit, title
    chunks = re.split(r"[\s_,]+", _GLUED_UNIT.sub(r" \1 ", title).strip())
    for n, chunk in reversed(list(enumerate(chunks))):
        two = find_unit("/".join(chunks[n : n + 2])) if chunks[n + 1 :] else None  # as in speed_m_s
        unit = two or find_unit(chunk)
        # The A of "String A" is a name. "Vdc" stays in the title, since it also says DC.
        is_name = len(chunk) == 1 and (n == 0 or MEANING.get(chunks[n - 1].lower()) in (*_PARTS, "pv"))
        if unit and not is_name and chunk.lower() not in ("vdc", "adc", "sun"):
            return unit, " ".join(chunks[:n] + chunks[n + (2 if two else 1) :])
    return None, title


def is_scaled(stated: str) -> bool:
    """Whether a stated unit has a factor, as in `0.1 V` or `x10`. Such a column is never guessed."""
    match = re.fullmatch(r"([^\d.]*)[\d.,]+(\D*)", stated)
    rest = (match[1] + match[2]).strip() if match and not find_unit(stated) else ""
    return bool(rest) and (not rest.strip("x×*/ ") or bool(find_unit(rest.strip("x×*/ "))))


def label_of(title: str) -> Label:
    """What is left of a title without the words for what is measured."""
    words, label = words_of(title), list[str]()
    for n, word in enumerate(words):
        before = words[n - 1] if n else ""
        is_name = word.isdigit() or (len(word) == 1 and word not in MEANING)
        if is_name and MEANING.get(before) in _PARTS:
            label.append(f"{before}{word}")
        elif word.isdigit():
            if len(word) < _CHANNEL_NUMBER_DIGITS or MEANING.get(before) == "pv":
                label.append(f"pv{word}")
        elif word not in MEANING:
            label.append(word)
    return tuple(label)


def own_name(title: str) -> str:
    """The title's words that name a part of the plant, as they are written: `CMB-01-02`."""
    chunks = _without_bracketed_units(title).split()
    return " ".join(chunk for chunk in chunks if label_of(chunk) and not find_unit(chunk))


@lru_cache(maxsize=4096)
def parts_of(label: Label) -> frozenset[tuple[str, int]]:
    """A label as a set. Consecutive numbers keep their positions, so CMB-01-02 is not CMB-02-01."""
    places, place = [], 0
    for part in label:
        place = place + 1 if is_bare_number(part) else 0
        places.append(place)
    return frozenset(zip(label, places, strict=True))


def is_bare_number(part: str) -> bool:
    return part.startswith("pv") and part[2:].isdigit()


def guess(title: str, unit: Unit | None, is_campbell: bool) -> Guess | None:
    """The field that a title most likely names, or None. `title_unit` has removed the unit from it."""
    words, label = words_of(title), label_of(title)
    meanings = {MEANING[word] for word in words if word in MEANING}
    unknown = sum(word not in MEANING and word.isalpha() and len(word) > 1 for word in words)
    # Only at the title's start, which leaves out "Phone battery level".
    is_level = re.search(r"(?i)^\W*(sensor.)?batter\w+.(level|capacity|percent)", title)
    if "charge" in meanings or is_level or re.search(r"(?i)state.of.charge", title):
        is_limit = {"min", "max", "limit", "setpoint", "target", "reserve"} & set(words)
        is_share = unit.quantity == "share" if unit else "capacity" not in words
        return Guess("battery_soc", label, unknown) if is_share and not is_limit else None
    is_energy = unit.quantity == "energy" if unit else "energy" in meanings
    if unit and unit.quantity == "power" and meanings <= {"energy", "pv", "plain"} and "energy" in meanings:
        return Guess("p_ac", label, needs_shape=True)  # a yield in watts, or a counter with a wrong unit
    if meanings & {"other", "id", "clock"} or names_ac_phase(title):
        return None
    if meanings & {"date", "energy", "amount"} and not is_energy:
        return None
    if is_campbell and "panel" in meanings:  # the logger's own wiring panel
        return None
    quantity = unit.quantity if unit else next((q for q in _ELECTRIC if q in meanings), "")
    if meanings & {"irradiance", "radiation"}:
        meanings -= {"wind"}  # `ws` is a weather station here
    if quantity == "irradiance":
        meanings -= {"temperature", "wind", "humidity"}
    is_weather = bool(meanings & {"irradiance", "radiation", "temperature", "wind", "humidity"})
    if is_energy:
        field = "p_dc" if meanings & {"dc", "pv", "input"} else "p_ac"
        label = tuple(part for part in label if part != "e")  # as in E-Total
        return None if is_weather else Guess(field, label, unknown, is_energy=True, needs_shape=unknown > 0)
    if quantity in _ELECTRIC and not is_weather:
        return _electric(quantity, meanings, label, unknown)
    field, penalty = _weather(meanings, unit, unknown)
    if not field or (unit and unit.quantity != QUANTITY[field]):
        return None
    return Guess(field, label, penalty + unknown)


def _electric(quantity: str, meanings: set[str], label: Label, unknown: int) -> Guess | None:
    is_dc = bool(meanings & {"dc", "pv", "input", "module", "panel"})
    is_ac = bool(meanings & {"ac", "out"}) and not meanings & {"dc", "input"}
    if meanings & {"plane", "horizontal", "global"}:
        return None
    # Next to "DC" or "AC", an unknown word is the string's name. Otherwise it may be "heat pump power".
    if unknown and not is_dc and not is_ac:
        return Guess("p_ac", label, needs_shape=True) if quantity == "power" else None
    if quantity == "power" and (is_ac or ("device" in meanings and not is_dc)):
        return Guess("p_ac", label)
    if is_ac or ("device" in meanings and not is_dc and len(label) < 2):
        return None
    field = {"power": "p_dc", "current": "i_dc", "voltage": "v_dc"}[quantity]
    return Guess(field, label, penalty=not is_dc, may_be_ac=not is_dc)


def _weather(meanings: set[str], unit: Unit | None, unknown: int) -> tuple[str, int]:
    """The weather field, or "" if it is none, and its penalty."""
    quantity = unit.quantity if unit else ""
    if "temperature" in meanings or quantity == "temperature":
        if meanings & {"module", "panel", "pv"}:
            return "temp_module", "module" not in meanings
        if meanings & {"device", "input", "dc", "ac", "irradiance", "plane"}:
            return "", 0
        if meanings & {"air", "out"}:
            return "temp_air", 0
        return ("" if unknown else "temp_air"), VAGUE_PENALTY
    if "wind" in meanings:
        return ("" if unknown else "wind_speed"), "speed" not in meanings
    if "humidity" in meanings:
        return "relative_humidity", not meanings & {"air", "out"}
    is_light = bool(meanings & {"irradiance", "radiation", "plane"}) or quantity == "irradiance"
    if not is_light and (unknown or not meanings & {"horizontal", "global"}):
        return "", 0
    if meanings & {"plane", "tilt"}:
        return "poa_global", 0
    if "input" in meanings and not unit:  # some inverters call a string's share of its rating "irradiation"
        return "", 0
    if "horizontal" in meanings:
        return "ghi", 0
    # "Radiation" is a weather station's word, and their sensors are horizontal.
    if meanings & {"global", "radiation"} and not meanings & {"module", "panel", "pv"}:
        return "ghi", 1
    return "poa_global", 1
