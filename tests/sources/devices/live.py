"""One of each device, on a real broker."""

import time
from datetime import UTC, datetime

from tests.harness import Client, Mosquitto
from tests.sources.devices import feeds

ALL_PRESETS = """
[devices]
dtu = { preset = "opendtu", rename = { 1141-2 = "west" } }
ahoy = { preset = "ahoydtu" }
garage = { preset = "tasmota", base = "plug", timezone = "UTC" }
carport = { preset = "shelly", base = "plug", repeat_seconds = 1 }
shed = { preset = "esphome", base = "shed", fields = { v_dc = "volts", i_dc = "amps" } }
garden = { preset = "ecowitt", base = "ecowitt/garden" }
mast = { preset = "weewx" }
"""
VICTRON = '[devices.gx]\npreset = "victron"\nbase = "c0619ab12345"\nmqtt.port = {}\n'
CHARGER = {"solarcharger/279/Pv/V": 80, "solarcharger/279/Yield/Power": 400}


def send(client, messages, retain=False):
    for topic, payload in messages:
        client.publish(topic, payload, qos=0, retain=retain, wait=False)
    client.publish("done", "")


def poll(client):
    now = time.time()
    send(client, feeds.opendtu("1141", now, [(32, 8), (31, 6)]), retain=True)
    send(client, [("shed/sensor/volts/state", "30.5"), ("shed/sensor/amps/state", "2.0")], retain=True)
    local = datetime.fromtimestamp(int(now), UTC).replace(tzinfo=None).isoformat()
    send(
        client,
        [
            ("ecowitt/garden", feeds.ECOWITT_NATIVE.replace("&humidity=45", "")),
            *feeds.weewx(now, outHumidity=61),
            *feeds.ahoy("HM", now, [(33, 4)]),
            *feeds.tasmota(local, 410),
            *feeds.shelly({"apower": -250}),
        ],
    )


def start_gx(tmp_path, cleanup, port=None):
    """A broker of its own that, like Venus, sends its values only for an empty keep-alive."""
    broker = cleanup.enter_context(Mosquitto(tmp_path / "gx"))
    if port:
        broker.config, broker.port = broker.config.replace(str(broker.port), str(port), 1), port
    venus = cleanup.enter_context(Client(broker.start().port, "R/c0619ab12345/keepalive"))

    def answer(paho, _data, message):
        for topic, payload in feeds.victron(CHARGER) if not message.payload else ():
            paho.publish(topic, payload)

    venus.paho.on_message = answer
    return broker, venus
