"""Pairs the voltage, current and power of each PV input into a string."""

from collections import defaultdict
from collections.abc import Iterator

from pvedge.sources.discovery.finding import Finding, LeftOut
from pvedge.sources.discovery.roles import is_of_battery, is_solar, own_words, role_of, says_state_of_charge
from pvedge.sources.discovery.sensors import Role, Sensor
from pvedge.units import find_unit, own_unit

SLOW_MAX_AGE_S = 900  # voltage and charge change slowly, and bridges send them seldom
WEATHER = ("poa_global", "ghi", "temp_air", "temp_module")

Fields = dict[str, Sensor]


def pair(sensors: list[Sensor]) -> Iterator[Finding | LeftOut]:
    devices: defaultdict[str, list[Sensor]] = defaultdict(list)
    for sensor in sensors:
        devices[sensor.device_id].append(sensor)
    others = []
    for own in devices.values():
        name = next((sensor.device for sensor in own if sensor.device), own[0].device_id.lstrip("/"))
        found = list(_of_device(name, own, sensors))
        yield from found
        if not found:
            others.append(name)
    if others:
        yield LeftOut("the other devices", "no PV input", others)


def _of_device(name: str, own: list[Sensor], all_sensors: list[Sensor]) -> Iterator[Finding | LeftOut]:
    model = next((f" ({sensor.model})" for sensor in own if sensor.model), "")
    inputs = _by_input(own)
    whole = inputs.pop("", {})
    strings = _strings(own, name + model, inputs, whole)
    taken: list[Sensor] = []
    for number, fields in strings.items():
        if charge := whole.get("battery_soc") or _charge_nearby(next(iter(fields.values())), all_sensors):
            fields["battery_soc"] = charge
        taken += fields.values()
        yield _finding(name, number, name + model, fields)
    if whole.keys() & {"poa_global", "ghi"}:
        weather = {field: whole[field] for field in WEATHER if field in whole}
        if strings and "poa_global" not in weather:  # an inverter's own sensor is in the plane of array
            weather["poa_global"] = weather.pop("ghi")
        taken += weather.values()
        yield _finding(f"{name} weather", "", name + model, weather)
    left = [sensor for sensor in own if sensor not in taken]
    if unusable := [sensor.name for sensor in left if not sensor.extraction and role_of(sensor)]:
        yield LeftOut(name, "the template or topic is more than a path and a factor", unusable)
    if taken and (others := [sensor.name for sensor in left if sensor.name not in unusable]):
        yield LeftOut(name, "not of a PV input", others)


def _is_production(sensor: Sensor) -> bool:
    return (role := role_of(sensor)) is not None and role.is_production


def _by_input(sensors: list[Sensor]) -> dict[str, Fields]:
    """Of two sensors for one field, the one with the plainer name is taken."""
    inputs: dict[str, Fields] = {}
    for sensor in sorted(sensors, key=lambda sensor: (not _is_production(sensor), len(own_words(sensor)))):
        if sensor.extraction and (role := role_of(sensor)):
            inputs.setdefault(role.input, {}).setdefault(role.field, sensor)
    return inputs


def _strings(own: list[Sensor], title: str, inputs: dict[str, Fields], whole: Fields) -> dict[str, Fields]:
    """The numbered inputs, or else the device as one string, under ""."""
    is_production = "p_ac" in whole and _is_production(whole["p_ac"])
    is_known = is_production or any(sensor.is_solar for sensor in own)
    if not (is_known or any(map(is_solar, (title, *(f"{sensor.name} {sensor.key}" for sensor in own))))):
        return {}  # a power supply has DC values too
    # Some devices number only their second input, as in "DC voltage" and "DC voltage 2".
    if "2" in inputs and "1" not in inputs and whole.keys() >= inputs["2"].keys() >= {"v_dc", "i_dc"}:
        inputs["1"] = {field: whole[field] for field in inputs["2"]}
    numbered = sorted(inputs, key=lambda number: number.zfill(2))
    if strings := {number: inputs[number] for number in numbered if inputs[number].keys() & {"i_dc", "p_dc"}}:
        return strings
    # With a battery, the AC power is not what the modules make.
    has_pv = is_known or is_solar(title) or whole.keys() & {"i_dc", "p_dc"}
    ac = ["p_ac"] if is_production or (has_pv and not any(map(is_of_battery, own))) else []
    fields = {field: whole[field] for field in ("v_dc", "i_dc", "p_dc", *ac) if field in whole}
    return {"": fields} if fields.keys() - {"v_dc"} else {}


def _charge_nearby(pv: Sensor, sensors: list[Sensor]) -> Sensor | None:
    """The charge of a battery that is a device of its own. The same topic prefix rules out a car's."""
    prefix = pv.topic.partition("/")[0] + "/"
    nearby = [
        sensor
        for sensor in sensors
        if sensor.topic.startswith(prefix) and sensor.extraction and says_state_of_charge(sensor)
    ]
    charges = [sensor for sensor in nearby if role_of(sensor) == Role("battery_soc")]
    totals = [sensor for sensor in charges if "total" in sensor.topic] or charges
    return totals[0] if len(totals) == 1 and prefix != "homeassistant/" else None


def _finding(name: str, number: str, title: str, fields: Fields) -> Finding:
    order = ("v_dc", "i_dc", "p_dc", "p_ac", *WEATHER, "battery_soc")
    ordered = {field: fields[field] for field in order if field in fields}
    description = f"{title}: {', '.join(sensor.name for sensor in ordered.values())}"
    table = {"fields": {key: _source(key, it) for key, it in ordered.items()}}
    return Finding(f"{name} pv{number}" if number else name, description, table, is_input=bool(number))


def _source(field: str, sensor: Sensor) -> dict[str, object]:
    assert sensor.extraction
    steps, scale, absolute = sensor.extraction
    source: dict[str, object] = {"topic": sensor.topic}
    if path := ".".join(steps):
        source["path"] = path
    if (unit := find_unit(sensor.unit)) and unit.name != own_unit(field):
        source["unit"] = unit.name
    if scale != 1:
        source["scale"] = scale
    if absolute:
        source["sign"] = "either"
    if field in ("v_dc", "battery_soc"):
        source["max_age"] = SLOW_MAX_AGE_S
    return source
