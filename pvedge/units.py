"""The units that devices and files use, and their conversion to pvedge's."""

import re
import unicodedata
from typing import NamedTuple

QUANTITY = {
    "poa_global": "irradiance",
    "ghi": "irradiance",
    "temp_air": "temperature",
    "temp_module": "temperature",
    "wind_speed": "speed",
    "relative_humidity": "share",
    "battery_soc": "share",
    "v_dc": "voltage",
    "i_dc": "current",
    "p_dc": "power",
    "p_ac": "power",
    "p_limit": "power",
}


class Unit(NamedTuple):
    """A value times `scale`, plus `offset`, is in the unit that pvedge uses for `quantity`."""

    name: str
    quantity: str
    scale: float = 1.0
    offset: float = 0.0


# Each unit with its spellings, normalised and in lower case.
_SPELLINGS = {
    Unit("W/m²", "irradiance"): "w/m2 wm2 wm-2 wpm2 w/m w/qm w/sqm watt/m2 watts/m2 вт/м2",
    Unit("kW/m²", "irradiance", 1000): "kw/m2 kwm2 kwm-2 sun suns",
    Unit("mW/cm²", "irradiance", 10): "mw/cm2",
    Unit("°C", "temperature"): "c degc celsius degreesc degreec gradc oc",
    Unit("°F", "temperature", 5 / 9, -160 / 9): "f degf fahrenheit degreesf degreef",
    Unit("K", "temperature", 1, -273.15): "k kelvin degk",
    Unit("m/s", "speed"): "m/s ms ms-1 mps meters/second m/sec",
    Unit("km/h", "speed", 1 / 3.6): "km/h kmh kph km/hr",
    Unit("mph", "speed", 0.44704): "mph",
    Unit("kn", "speed", 1852 / 3600): "kn kt kts knots",
    Unit("%", "share"): "% pct percent %rh",
    Unit("V", "voltage"): "v volt volts vdc",
    Unit("mV", "voltage", 0.001): "mv millivolts",
    Unit("kV", "voltage", 1000): "kv",
    Unit("A", "current"): "a amp amps ampere adc",
    Unit("mA", "current", 0.001): "ma",
    Unit("W", "power"): "w watt watts вт",
    Unit("kW", "power", 1000): "kw kilowatt kilowatts квт",
    Unit("Wh", "energy"): "wh",
    Unit("kWh", "energy", 1000): "kwh квтч",
    Unit("MWh", "energy", 1e6): "mwh",
    # No field has these units, so a column with one is not a field, whatever its title says.
    Unit("energy", "other"): "j kj mj ah wp kwp kw/kwp w/wp w/kwp kwh/kwp",
    Unit("irradiation", "other"): "wh/m2 kwh/m2 j/m2 kj/m2 mj/m2 j/cm2 whm2 lux lx klux",
    Unit("other", "other"): "va kva var kvar hz ohm kohm mohm hpa mbar kpa pa mm deg degrees rpm ppm dbm",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_CASE_SENSITIVE = {"MW": Unit("MW", "power", 1e6), "mW": Unit("mW", "power", 0.001)}


def _normalised(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
    return re.sub(r"[\s\[\]()^*·_°Â\ufffd]", "", plain).replace("−", "-")


def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, such as `[kW]`, `W/m^2` or `deg F`."""
    spelling = _normalised(text)
    return _CASE_SENSITIVE.get(spelling) or _UNITS.get(spelling.lower())


def unit_for(field: str, text: str) -> Unit:
    """Raises ValueError, which lists the choices, unless `text` is a unit of `field`."""
    unit = find_unit(text)
    if unit is None or unit.quantity != QUANTITY[field]:
        units = (*_SPELLINGS, *_CASE_SENSITIVE.values())
        known = [one.name for one in units if one.quantity == QUANTITY[field]]
        raise ValueError(f"{text!r} is no unit of {field}; there are {', '.join(known)}")
    return unit


def own_unit(field: str) -> str:
    """The unit that pvedge uses for the field."""
    return next(unit.name for unit in _SPELLINGS if unit.quantity == QUANTITY[field])
