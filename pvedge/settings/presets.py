"""The `[devices.NAME]` table of each known device. docs/devices.md describes the devices."""

from typing import Any

_HOYMILES_INPUTS = ["1", "2", "3", "4", "5", "6", "7", "8"]  # channel 0 is the mains side


def _ahoy(channel: str, key: str) -> list[dict[str, str]]:
    """Ahoy sends a topic for each value or, if it is told to, an object for each channel."""
    topic = "{base}/{name}/ch" + channel
    return [{"topic": f"{topic}/{key}"}, {"topic": topic, "path": key}]


def _victron(service: str, path: str, **options: object) -> dict[str, object]:
    topic = f"N/{{base}}/{service}/{{name}}/{path}"
    return {"topic": topic, "path": "value", "string": service + "-{name}", **options}


def _victron_weather(path: str) -> dict[str, str]:
    return {"topic": "N/{base}/meteo/+/" + path, "path": "value"}


def _shelly_power() -> list[dict[str, str]]:
    keys = {"switch": "apower", "pm1": "apower", "em1": "act_power", "em": "total_act_power"}
    sources = [{"topic": f"shellies/{{base}}/{kind}/{{channel}}/power"} for kind in ("relay", "emeter")]
    for kind, key in keys.items():
        component = kind + ":{channel}"
        sources.append({"topic": "{base}/events/rpc", "path": f"params.{component}.{key}"})
        sources.append({"topic": "{base}/status/" + component, "path": key})
        sources.append({"topic": "{base}/status", "path": f"{component}.{key}"})
    return [source | {"sign": "either"} for source in sources]


# Left out on purpose: the DTUs' "irradiation" (an input's power as a share of the module's rating), their
# temperature (the inverter's own), and the plugs' voltage and current (those of the mains).
PRESETS: dict[str, dict[str, Any]] = {
    "sunspec": {},  # it is polled over Modbus, by sources/sunspec
    "home_assistant": {},  # its entities are followed by sources/home_assistant
    "opendtu": {
        "base": "solar",
        "inputs": _HOYMILES_INPUTS,
        "max_age": 0,
        "fields": {
            "time": "{base}/{name}/status/last_update",
            "v_dc": "{base}/{name}/{input}/voltage",
            "i_dc": "{base}/{name}/{input}/current",
            "p_dc": "{base}/{name}/{input}/power",
            "p_total": "{base}/{name}/0/power",
            "p_limit": "{base}/{name}/status/limit_absolute",
            "limit_percent": "{base}/{name}/status/limit_relative",
            "reachable": "{base}/{name}/status/reachable",
            "online": "{base}/dtu/status",
            "battery_soc": "{base}/battery/stateOfCharge",  # of the fork OpenDTU-OnBattery
        },
    },
    "ahoydtu": {
        "base": "inverter",
        "inputs": _HOYMILES_INPUTS,
        "max_age": 0,
        "fields": {
            "time": "{base}/{name}/last_success",
            "v_dc": _ahoy("{input}", "U_DC"),
            "i_dc": _ahoy("{input}", "I_DC"),
            "p_dc": _ahoy("{input}", "P_DC"),
            "p_total": _ahoy("0", "P_AC"),
            "limit_percent": [*_ahoy("0", "active_PowerLimit"), {"topic": "{base}/{name}/active_PowerLimit"}],
            # Only 0 is off: Ahoy can still report 4 ("was on") when the inverter answers again.
            "reachable": {"topic": "{base}/{name}/available", "when": [1, 2, 3, 4]},
            "online": "{base}/mqtt",
        },
    },
    "victron": {
        "repeat_seconds": 2,
        "max_age": 45,
        "keepalive": {
            "topic": "R/{base}/keepalive",
            "first": "",
            "payload": '{"keepalive-options":["suppress-republish"]}',
        },
        "fields": {
            "v_dc": [_victron("solarcharger", path) for path in ("Pv/V", "Pv/{input}/V")],
            "p_dc": [_victron("solarcharger", path) for path in ("Yield/Power", "Pv/{input}/P")],
            "limited": [
                _victron("solarcharger", path, when=[1])
                for path in ("MppOperationMode", "Pv/{input}/MppOperationMode")
            ],
            "p_ac": _victron("pvinverter", "Ac/Power"),
            "p_limit": _victron("pvinverter", "Ac/PowerLimit"),
            "poa_global": _victron_weather("Irradiance"),
            "temp_module": _victron_weather("CellTemperature"),
            "temp_air": _victron_weather("ExternalTemperature"),
            "wind_speed": _victron_weather("WindSpeed"),
            "battery_soc": {"topic": "N/{base}/system/0/Dc/Battery/Soc", "path": "value"},
            # Serial is retained, so `pvedge check` can tell a user who has the portal ID wrong.
            "online": ["N/{base}/heartbeat", "N/{base}/system/0/Serial"],
        },
    },
    "tasmota": {
        "topic": "tele/{base}/SENSOR",
        "fields": {
            "time": "Time",
            "p_ac": {"path": "ENERGY.Power[{channel}]", "sign": "either"},
            "online": {"topic": "tele/{base}/LWT"},
        },
    },
    "esphome": {
        "topic": "{base}/sensor/{sensor}/state",
        "fields": {"online": {"topic": "{base}/status"}},
    },
    "shelly": {
        "repeat_seconds": 5,
        "max_age": 150,  # it reports its energy each minute
        # Unasked, it reports only changes of about 5%, and some models are silent for hours.
        "keepalive": {"topic": "{base}/command", "payload": "status_update", "seconds": 5},
        "fields": {"p_ac": _shelly_power(), "online": ["{base}/online", "shellies/{base}/online"]},
    },
    "ecowitt": {
        "topic": "{base}",
        "fields": {  # first the station's own keys, then ecowitt2mqtt's
            "ghi": "solarradiation",
            "temp_air": [{"path": key, "unit": "F"} for key in ("tempf", "temp")],
            "wind_speed": [{"path": key, "unit": "mph"} for key in ("windspeedmph", "windspeed")],
            "relative_humidity": "humidity",
        },
    },
    "weewx": {
        "base": "weather",
        "topic": "{base}/loop",
        "fields": {
            "time": "dateTime",
            "ghi": ["radiation_Wpm2", "radiation"],
            "temp_air": [{"path": "outTemp_" + unit, "unit": unit} for unit in "CF"],
            "wind_speed": [
                {"path": "windSpeed_" + label, "unit": unit}
                for label, unit in {"mps": "m/s", "kph": "km/h", "mph": "mph", "knot": "kn"}.items()
            ],
            "relative_humidity": "outHumidity",
        },
    },
}
