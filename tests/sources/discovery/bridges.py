"""What inverter bridges announce and publish. Written from the projects' sources, not captured."""

import json


def _each(topic, sensors, config):
    return {topic.format(key): json.dumps(config(key, name, unit)) for key, name, unit, _ in sensors}


def deye():
    """deye-inverter-mqtt with its Home Assistant plugin: a topic for each value. Input 3 is unused."""
    sensors = [
        ("dc/pv1/voltage", "PV1 Voltage", "V", 31.5),
        ("dc/pv1/current", "PV1 Current", "A", 8),
        ("dc/pv1/power", "PV1 Power", "W", 252),
        ("dc/pv3/voltage", "PV3 Voltage", "V", 0.4),
        ("dc/pv3/current", "PV3 Current", "A", 0),
        ("dc/pv1/day_energy", "PV1 Production today", "kWh", 1.2),
        ("dc/total_power", "DC Total Power", "W", 252),
        ("ac/l1/voltage", "Phase1 Voltage", "V", 231),
        ("ac/active_power", "AC Active Power", "W", 240),
    ]
    messages = {f"deye/{key}": str(value) for key, _, _, value in sensors}
    for key, name, unit, _ in sensors:
        config = {"name": name, "state_topic": f"deye/{key}", "unit_of_measurement": unit}
        config["device"] = {"identifiers": ["deye_inverter_mqtt_41"], "name": "Deye"}
        topic = f"homeassistant/sensor/deye_inverter_mqtt_41/{key.replace('/', '_')}/config"
        messages[topic] = json.dumps(config)
    return messages


def sunsynk():
    """One announcement for the device, here with abbreviated keys and `~`."""
    sensors = [
        ("pv1_voltage", "PV1 voltage", "V", 320),
        ("pv1_current", "PV1 current", "A", 5.5),
        ("pv2_power", "PV2 power", "W", 900),
        ("battery_soc", "Battery SOC", "%", 81),
        ("bat1_soc", "Battery Shutdown Capacity", "%", 20),
        ("battery_power", "Battery power", "W", -400),
        ("inverter_power", "Inverter power", "W", 2100),
        ("grid_ct_power", "Grid CT power", "W", 30),
        ("essential_1_power", "Essential 1 power", "W", 600),
    ]
    components = {
        key: {"p": "sensor", "name": name, "stat_t": f"~/{key}", "unit_of_meas": unit}
        for key, name, unit, _ in sensors
    }
    components["limit"] = {"p": "number", "name": "PV3 power", "stat_t": "~/limit", "unit_of_meas": "W"}
    config = {"dev": {"ids": ["2105"], "name": "ss"}, "~": "SS/ss", "cmps": components}
    states = {f"SS/ss/{key}": str(value) for key, _, _, value in sensors}
    return {"homeassistant/device/2105/config": json.dumps(config), **states}


def grott():
    """Growatt: one JSON message, in tenths, whose AC side is called "pv" too."""
    sensors = [
        ("pv1voltage", "PV1 Voltage", "V", 2904),
        ("pv1current", "PV1 Current", "A", 41),
        ("pv1watt", "PV1 Watt", "W", 11906),
        ("pvpowerin", "PV Input (Actual)", "W", 11906),
        ("pvpowerout", "PV Output (Actual)", "W", 11500),
        ("pvgridvoltage2", "Phase 2 voltage", "V", 2310),
        ("vpvfault", "PV voltage fault", "V", 0),
        ("buck1curr", "Buck1 current", "A", 200),
    ]
    state = "homeassistant/grott/NCO7410/state"
    return {state: json.dumps({key: value for key, _, _, value in sensors})} | _each(
        "homeassistant/sensor/grott/NCO7410_{}/config",
        sensors,
        lambda key, name, unit: {
            "name": name,
            "state_topic": state,
            "unit_of_measurement": unit,
            "value_template": f"{{{{ value_json.{key} | float / 10 }}}}",
            "device": {"identifiers": ["NCO7410"], "name": "NCO7410"},
        },
    )


def solis(with_inputs):
    """tcpsolis2mqtt has the inputs, and solis2mqtt only the totals."""
    sensors = [
        ("active_power", "Active Power", "W", 1450),
        ("total_dc_output_power", "Total DC output power", "W", 1500),
        ("total_power", "Inverter total power generation", "kWh", 9000),
    ]
    if with_inputs:
        sensors += [("dc1_voltage", "DC1 Voltage", "V", 300), ("dc1_current", "DC1 Current", "A", 5)]
        sensors += [("ac_a_phase_current", "AC (A phase) Current", "A", 6)]
    device = {"identifiers": "solis2mqtt", "name": "solis2mqtt"}
    return {f"solis2mqtt/{key}": str(value) for key, _, _, value in sensors} | _each(
        "homeassistant/sensor/solis2mqtt/{}/config",
        sensors,
        lambda key, name, unit: {
            "name": name,
            "state_topic": f"solis2mqtt/{key}",
            "unit_of_measurement": unit,
            "device": device,
        },
    )


def solar_assistant():
    """With its discovery off."""
    values = {"pv_voltage_1": 350, "pv_current_1": 4, "pv_power_1": 1400, "pv_power": 1400, "load_power": 9}
    messages = {f"solar_assistant/inverter_1/{key}/state": str(value) for key, value in values.items()}
    return messages | {"solar_assistant/total/battery_state_of_charge/state": "85"}


def announce(device, *sensors, topic="state"):
    """Each sensor is a name, a unit, a value and any further options."""
    components = {
        f"s{n}": {"p": "sensor", "name": name, "unit_of_meas": unit, "val_tpl": f"{{{{value_json.s{n}}}}}"}
        | (options[0] if options else {})
        for n, (name, unit, _, *options) in enumerate(sensors)
    }
    config = {"dev": {"ids": topic, "name": device}, "stat_t": f"{topic}/all", "cmps": components}
    state = {f"s{n}": value for n, (_, _, value, *_) in enumerate(sensors)}
    return {f"homeassistant/device/{topic}/config": json.dumps(config), f"{topic}/all": json.dumps(state)}
