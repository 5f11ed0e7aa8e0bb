"""Tells from a sensor's name and unit which field it is, and of which PV input."""

import re

from pvedge.sources.discovery.sensors import Role, Sensor
from pvedge.units import find_unit

DC_FIELDS = {"voltage": "v_dc", "current": "i_dc", "power": "p_dc"}
_QUANTITY = r"(?:voltage|volts?|current|amps?|power|watts?|input|in|dc|pv|[uvip]|spannung|strom|leistung)"
_PV = r"(?:[uvip]?pv|mppt?|string|tracker|panels?|solar|photovoltaic|array|[uvip]?dc)"
_INPUT = re.compile(rf"\b{_PV}(?: {_QUANTITY})* (\d\d?|[a-d](?= ))\b")  # PV1 voltage, PV voltage 1, MPPT A …
_AC = re.compile(r"\bac\b")
_ANY_PV = re.compile(rf"\b{_PV}\b")
_SOLAR = re.compile(r"\b([uvip]?pv|mppt|solar\w*|photovoltai\w+|\w*inverter|wechselrichter|bal[ck]on\w*)\b")
_BATTERY = re.compile(r"\b(v?batt?|batter\w+|bms|akku|soc|state of charge)\b")
_CHARGE = re.compile(r"\b(soc|state of charge|^batter\w+ capacity$)\b")
_ELSEWHERE = re.compile(
    r"\b(grid|load|consum\w+|house|home|import|export|meter|ct|eps|backup|aux|gen|generator|bus|netz|to"
    r"|(dis)?charg(e|er|ing)|pump|heater|l [123]|phase)\b"
)
_NOT_MEASURED = re.compile(
    r"\b(max\w*|min|minimum|peak|rated|nominal|limit\w*|set\w*|target|start\w*|fault|alarm|warning|forecast"
    r"|theoretical|estimated?|average|avg|today|daily|yesterday|reactive|apparent|surplus|excess|health"
    r"|shutdown|restart|low|high|cut ?off|reserved?|prog|installed|insulation|leakage|injection|component)\b"
)
_AC_POWER = re.compile(r"(pv |energy )?((inverter|active|ac|output|total|current) )*(power|output|p ac|pac)")
_PRODUCTION = re.compile(r"((active|current|power|solar|pv|total) )*(generation|production)( power| now)?")
# An off-grid inverter calls its PV input's output "charging".
_PV_CHARGING = re.compile(rf"^({_PV}\b.*?) (charg(e|ing)\b|for battery$)")


def words(text: str) -> str:
    """`PV1Voltage` and `pv_1_voltage` both give `pv 1 voltage`."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def own_words(sensor: Sensor) -> str:
    """Without the device's name, which many bridges put first."""
    name = words(sensor.name)
    return name.removeprefix(words(sensor.device) + " ")


def is_solar(text: str) -> bool:
    return bool(_SOLAR.search(words(text)))


def is_of_battery(sensor: Sensor) -> bool:
    return bool(_BATTERY.search(own_words(sensor)))


def says_state_of_charge(sensor: Sensor) -> bool:
    """The word "battery" is not enough, since every wireless sensor reports one."""
    return bool(_CHARGE.search(own_words(sensor)))


def _names(sensor: Sensor) -> list[str]:
    """Its name and its key. The key stays the same when "PV1 power" is renamed or translated."""
    return [_PV_CHARGING.sub(r"\1", name) for name in (own_words(sensor), words(sensor.key))]


def is_something_else(sensor: Sensor) -> bool:
    """Whether its name rules out a PV input."""
    patterns = _BATTERY, _ELSEWHERE, _NOT_MEASURED, _AC
    return any(pattern.search(name) for name in _names(sensor) for pattern in patterns)


def role_of(sensor: Sensor) -> Role | None:
    (name, key), unit = _names(sensor), find_unit(sensor.unit)
    if sensor.role or unit is None or _NOT_MEASURED.search(name):
        return sensor.role
    if field := DC_FIELDS.get(unit.quantity):
        if _BATTERY.search(name) or _ELSEWHERE.search(name):
            return None
        by_key = None if _NOT_MEASURED.search(key) else _electrical_role(key, field)
        roles = [role for role in (_electrical_role(name, field), by_key) if role]
        return next((role for role in roles if role.input), roles[0]) if roles else None
    if unit.quantity == "share" and (says_state_of_charge(sensor) or sensor.device_class == "battery"):
        return Role("battery_soc")
    if unit.quantity == "irradiance":
        in_plane = re.search(r"\b(poa|plane|tilted|module|panel|array|cell|pv)\b", name)
        return Role("poa_global" if in_plane else "ghi")
    if unit.quantity == "temperature" and not _BATTERY.search(name):
        if re.search(r"\b(module|panel|cell)\b", name):
            return Role("temp_module")
        if re.search(r"\b(outdoor|outside|air|ambient)\b", name):
            return Role("temp_air")
    return None


def _electrical_role(name: str, field: str) -> Role | None:
    if _BATTERY.search(name) or _ELSEWHERE.search(name):
        return None
    if field == "p_dc" and _PRODUCTION.fullmatch(name):
        return Role("p_ac", is_production=True)
    if field == "p_dc" and _AC_POWER.fullmatch(name.removesuffix(" actual")) and name != "pv power":
        return Role("p_dc" if name.startswith("pv") and "power" in name and " ac" not in name else "p_ac")
    if _AC.search(name):
        return None
    if match := _INPUT.search(name):
        return Role(field, match[1].lstrip("0") or "0")
    return Role(field) if _ANY_PV.search(name) else None
