"""The messages that each device sends, in its own order. Written from the projects' sources, not captured."""

import json


def opendtu_status(serial, polled, reachable=1, limit=800, rating=800):
    status = {
        "limit_relative": f"{100 * limit / rating:.2f}",
        "limit_absolute": f"{limit:.2f}",
        "reachable": reachable,
        "producing": reachable,
        "last_update": int(polled),
    }
    return [(f"solar/{serial}/name", "Balcony")] + [
        (f"solar/{serial}/status/{key}", str(value)) for key, value in status.items()
    ]


def opendtu(serial, polled, inputs, **status):
    """`inputs` holds each input's voltage and current."""
    dc = sum(volts * amps for volts, amps in inputs)
    values = {"0/voltage": 231.4, "0/current": 0.95 * dc / 231.4, "0/power": 0.95 * dc, "0/frequency": 50}
    for number, (volts, amps) in enumerate(inputs, 1):
        its = {"voltage": volts, "current": amps, "power": volts * amps, "irradiation": volts * amps / 4.1}
        values |= {f"{number}/{key}": value for key, value in its.items()}
    values |= {"0/powerdc": dc, "0/temperature": 48.2, "0/yieldtotal": 812.4}
    return [
        *opendtu_status(serial, polled, **status),
        *((f"solar/{serial}/{key}", f"{value:.2f}") for key, value in values.items()),
        ("solar/ac/power", f"{0.95 * dc:.1f}"),
    ]


def ahoy(name, polled, inputs, as_json=False):
    channels = {
        number: {"U_DC": volts, "I_DC": amps, "P_DC": volts * amps, "Irradiation": volts * amps / 4.1}
        for number, (volts, amps) in enumerate(inputs, 1)
    }
    dc = sum(channel["P_DC"] for channel in channels.values())
    channels[0] = {"U_AC": 231.4, "I_AC": 1.2, "P_AC": 0.95 * dc, "Temp": 48.2, "P_DC": dc}
    messages = [(f"inverter/{name}/last_success", str(int(polled)))]
    for number, values in channels.items():
        topic = f"inverter/{name}/ch{number}"
        if as_json:
            messages.append((topic, json.dumps(values | {"ts": int(polled)})))
        else:
            messages += [(f"{topic}/{key}", f"{value:g}") for key, value in values.items()]
    return [*messages, ("inverter/total/P_AC", f"{0.95 * dc:g}")]


def victron(values, portal="c0619ab12345"):
    return [(f"N/{portal}/{path}", json.dumps({"value": value})) for path, value in values.items()]


def tasmota(time, power, **more):
    energy = {"Total": 88.4, "Today": 1.2, "Power": power, "Voltage": 231, "Current": 1.8}
    return [("tele/plug/SENSOR", json.dumps({"Time": time, "ENERGY": energy, **more}))]


def shelly(changes, component="switch:0"):
    frame = {"src": "plug", "method": "NotifyStatus", "params": {"ts": 1780000000.5, component: changes}}
    return [("plug/events/rpc", json.dumps(frame))]


ECOWITT_NATIVE = (
    "PASSKEY=0000&stationtype=GW2000A_V3.1.9&dateutc=2026-05-28+20%3A26%3A40&tempinf=70.0&humidityin=40"
    "&tempf=77.0&humidity=45&windspeedmph=10.00&solarradiation=812.50&uv=7"
)
ECOWITT2MQTT = json.dumps(
    {"tempin": 70.0, "temp": 77.0, "humidity": 45.0, "windspeed": 10.0, "solarradiation": 812.5}
)


def weewx(time, **values):
    return [("weather/loop", json.dumps({key: str(it) for key, it in {"dateTime": time, **values}.items()}))]
