import json
import tomllib

import pytest

from pvedge.commands.setup._questions import parse_location
from pvedge.outputs.settings_file import compose
from pvedge.settings import Settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import Device
from pvedge.sources.discovery.search import Search, search
from pvedge.sources.discovery.templates import Extraction, parse_template
from tests.sources.devices import feeds
from tests.sources.discovery import bridges
from tests.sources.discovery.bridges import announce

NOON = 1_780_000_000


def find(messages, configured=None):
    return search(
        {topic: text.encode() for topic, text in dict(messages).items()}, configured or {}, NOON, Search()
    )


def taken(messages):
    findings = [found for found in find(messages).findings if not found.doubt]
    return {string: values for found in findings for string, values in found.values.items()}


BRIDGES = [
    (bridges.deye(), {"deye-pv1": {"v_dc": 31.5, "i_dc": 8, "p_dc": 252}}),
    (
        bridges.sunsynk(),
        {"ss-pv1": {"v_dc": 320, "i_dc": 5.5, "battery_soc": 81}, "ss-pv2": {"p_dc": 900, "battery_soc": 81}},
    ),
    (bridges.grott(), {"nco7410-pv1": {"v_dc": 290.4, "i_dc": 4.1, "p_dc": 1190.6}}),
    (bridges.solis(with_inputs=True), {"solis2mqtt-pv1": {"v_dc": 300, "i_dc": 5}}),
    (bridges.solis(with_inputs=False), {"solis2mqtt": {"p_dc": 1500, "p_ac": 1450}}),
    (
        bridges.solar_assistant(),
        {"solar-assistant-inverter-1-pv1": {"v_dc": 350, "i_dc": 4, "p_dc": 1400, "battery_soc": 85}},
    ),
]


@pytest.mark.parametrize(("messages", "strings"), BRIDGES)
def test_a_bridge_gives_its_inputs_and_nothing_else(messages, strings):
    assert taken(messages) == strings


@pytest.mark.parametrize(
    "name",
    ["PV2 Power", "pv_power_2", "MPPT2 power", "String 2 DC power", "Ppv2", "DC Power PV2", "Roof 7 PV2 W"],
)
def test_ways_to_name_an_input(name):
    assert taken(announce("Roof 7", (name, "kW", 1.5), ("PV power", "W", 9))) == {
        "roof-7-pv2": {"p_dc": 1500}
    }


@pytest.mark.parametrize(
    "messages",
    [
        announce("Fridge", ("Power", "W", 80), ("Voltage", "V", 230), ("Current", "A", 0.3)),
        announce("Bench supply", ("DC voltage", "V", 12), ("DC current", "A", 1)),
        announce("Hybrid inverter", ("Active power", "W", 500), ("Battery SOC", "%", 50)),
        announce("Solar", ("PV1 max power", "W", 5), ("PV forecast power", "W", 5), ("PV to grid", "W", 5)),
        announce("Solar light", ("Battery", "%", 90, {"dev_cla": "battery"})),
        announce("home east", ("PV power", "W", 5), topic="pvedge"),
        {"homeassistant/sensor/a/config": "[1]", "homeassistant/device/b/config": '{"cmps": {"x": 3}}'},
        {
            "homeassistant/sensor/a/config": '{"stat_t": "~", "dev": {"ids": []}, "name": 4}',
            "a/b/config": "{",
        },
    ],
)
def test_what_is_no_pv_input_is_left(messages):
    assert find(messages).findings == []


def test_what_is_left_is_named():
    result = find(announce("Fridge", ("Power", "W", 80)) | {"tele/garage/LWT": "Online"})
    assert [left.sensors for left in result.left_out] == [["Fridge"], ["garage"]]


def test_a_cars_charge_is_not_the_inverters():
    messages = announce("Roof", ("PV power", "W", 9)) | announce("Car", ("SoC", "%", 100), topic="car")
    assert taken(messages) == {"roof": {"p_dc": 9}}


def test_a_weather_station_gives_the_sites_weather():
    sensors = (
        ("Solar radiation", "W/m²", 700),
        ("Outdoor temperature", "°F", 77),
        ("Indoor temperature", "°F", 60),
    )
    assert taken(announce("Garden", *sensors)) == {"": {"ghi": 700, "temp_air": 25}}


@pytest.mark.parametrize(
    ("template", "extraction"),
    [
        ("{{ value }}", Extraction()),
        ("{{ value_json['PV 1'].u[0] | round(1) }}", Extraction(("PV 1", "u", "0"))),
        ("{{ (value_json.get('p', 0) | float(0) * -1000) | int }}", Extraction(("p",), -1000)),
        ("{{ value_json.p | float / 10 | round(2) }}", Extraction(("p",), 0.1)),
        ("{{ value_json.p | abs if value_json.p is defined else '' }}", Extraction(("p",), 1, True)),
        ("{% if value_json.p %} {{ value_json.p }} {% else %} 0 {% endif %}", Extraction(("p",))),
        ("{{ value_json.u * value_json.i }}", None),
        ("{{ value_json.p - 100 }}", None),
        ("{{ value_json.p / 0 }}", None),
        ("{{ value.split(',')[1] }}", None),
        ("{% for _ in range(10**12) %}{{ value }}{% endfor %}", None),
        ("{{ value_json.p", None),
        ("{{" + "(" * 240 + "value" + ")" * 240 + "}}", None),
    ],
)
def test_templates(template, extraction):
    assert parse_template(template) == extraction


def test_a_template_that_cannot_be_read_is_named():
    result = find(announce("Roof", ("PV1 power", "W", 5, {"val_tpl": "{{ value_json.u * value_json.i }}"})))
    assert result.findings == []
    assert [(left.sensors, "template" in left.reason) for left in result.left_out] == [(["PV1 power"], True)]


def test_presets_are_recognised_and_win_over_their_own_announcements():
    announced = {"name": "CH1 Power PV1", "stat_t": "solar/1141/1/power", "unit_of_meas": "W"}
    messages = [
        *feeds.opendtu("1141", NOON, [(32, 8)]),
        ("homeassistant/sensor/dtu/p/config", json.dumps(announced)),
        *feeds.ahoy("HM", NOON, [(33, 4)], as_json=True),
        *feeds.victron({"solarcharger/279/Pv/V": 80, "solarcharger/279/Yield/Power": 400}),
        *feeds.weewx(NOON, radiation_Wpm2=640),
        ("ecowitt/garden", feeds.ECOWITT_NATIVE),
        ("shellies/balcony/relay/1/power", "250"),
        *feeds.tasmota("2026-05-28T20:26:40", 410),
    ]
    findings = {found.name: found for found in find(messages).findings}
    assert set(findings) == {"opendtu", "ahoydtu", "victron", "weewx", "ecowitt", "balcony-1", "plug"}
    assert findings["opendtu"].table == {"preset": "opendtu"}
    assert findings["opendtu"].values["1141-1"]["p_dc"] == 256
    assert findings["victron"].values == {"solarcharger-279": {"v_dc": 80, "p_dc": 400}}
    assert findings["balcony-1"].values == {"balcony-1": {"p_ac": 250}}
    assert [name for name, found in findings.items() if found.doubt] == ["plug"]


def test_a_plug_is_taken_if_nothing_else_could_be_the_plant():
    assert taken(feeds.shelly({"apower": -250})) == {"plug": {"p_ac": 250}}


def test_the_file_is_valid_whatever_the_names_and_a_second_search_adds_nothing(tmp_path):
    odd = announce('Süd "1"\n[mqtt]\x1b', ("PV1 power\nname = 'x'", "W", 5), topic='a"\\b')
    messages = odd | bridges.deye() | bridges.grott() | dict(feeds.opendtu("1141", NOON, [(32, 8)]))
    text = compose(tmp_path / "new.toml", {}, find(messages).findings)
    table = tomllib.loads(text)
    assert list(table) == ["devices"]
    assert set(table["devices"]) == {"opendtu", "süd-1-mqtt-pv1", "deye-pv1", "nco7410-pv1"}
    assert "# [devices.deye-pv3]" in text
    assert [found.name for found in find(messages, Settings(**table).devices).findings] == ["deye-pv3"]


@pytest.mark.parametrize(
    ("text", "location"),
    [
        ("48.21, 16.37", (48.21, 16.37)),
        ("48,21 16,37", (48.21, 16.37)),
        ("33.9° S, 18.4° E", (-33.9, 18.4)),
        ("48,21", None),
        ("120 16", None),
        ("Vienna", None),
    ],
)
def test_locations(text, location):
    assert parse_location(text) == location


def streamed(**sensors):
    messages = {}
    for name, (value, unit) in sensors.items():
        messages[f"homeassistant/sensor/{name}/state"] = str(value)
        messages[f"homeassistant/sensor/{name}/unit_of_measurement"] = json.dumps(unit)
    return messages


@pytest.mark.parametrize(
    ("messages", "strings"),
    [
        (
            streamed(
                home_goodwe_pv1_power=(3.2, "kW"),
                home_goodwe_pv1_voltage=(400, "V"),
                home_goodwe_pv2_power=(0.9, "kW"),
                home_goodwe_battery_state_of_charge=(60, "%"),
                home_goodwe_house_power=(300, "W"),
                fridge_power=(80, "W"),
            ),
            {
                "home-goodwe-pv1": {"p_dc": 3200, "v_dc": 400, "battery_soc": 60},
                "home-goodwe-pv2": {"p_dc": 900, "battery_soc": 60},
            },
        ),
        (
            announce(
                "pipsolar",
                ("PV charging power", "W", 800),
                ("PV input voltage", "V", 90),
                ("Battery charging current", "A", 9),
                ("Battery capacity", "%", 70),
            ),
            {"pipsolar": {"p_dc": 800, "v_dc": 90, "battery_soc": 70}},
        ),
        (
            announce("SPF", ("PV1 charge power", "W", 800), ("AC charge power", "W", 90)),
            {"spf-pv1": {"p_dc": 800}},
        ),
        (
            announce(
                "SH10RT", ("Active Generation", "W", 800), ("Active power", "W", 5), ("Battery power", "W", 9)
            ),
            {"sh10rt": {"p_ac": 800}},
        ),
        (
            announce("Envoy", ("Current Power Production", "kW", 2), ("Current Power Consumption", "kW", 1)),
            {"envoy": {"p_ac": 2000}},
        ),
        (
            announce("Inverter", ("PV1 power", "W", 800), ("PV2 power", "W", 700))
            | announce("Plant", ("PV power", "W", 1490), topic="plant"),
            {"inverter-pv1": {"p_dc": 800}, "inverter-pv2": {"p_dc": 700}},
        ),
        (
            announce("Roof", ("PV power", "W", 800)) | announce("Barn", ("PV power", "W", 800), topic="barn"),
            {"roof": {"p_dc": 800}, "barn": {"p_dc": 800}},
        ),
    ],
    ids=["statestream", "pipsolar", "spf", "sungather", "envoy", "a total", "two alike"],
)
def test_bridges_with_other_words(messages, strings):
    assert taken(messages) == strings


def run_mapping(finding, messages):
    """`messages` are the second, topic and payload. Returns the readings' values by their second."""
    readings = []
    device = Device("d", DeviceSettings.model_validate(finding.table), readings.append, lambda *_: None)
    for second, topic, payload in messages:
        device.advance(arrival := Arrival(second, NOON + second))
        device.take(topic, str(payload).encode(), False, arrival)
    return {it.reading.time - NOON: it.reading.values for it in readings}


def test_volts_that_come_every_five_minutes_are_mapped_unheard_and_held():
    [finding] = find({"SS/ss/pv1_power": "900", "SS/ss/battery_power": "5"}).findings
    messages = [(second, "SS/ss/pv1_power", 900 + second) for second in range(10, 310, 10)]
    readings = run_mapping(finding, [(1, "SS/ss/pv1_voltage", 300), (2, "SS/ss/battery_soc", 55), *messages])
    assert len(readings) >= 29 and {(it["v_dc"], it["battery_soc"]) for it in readings.values()} == {
        (300, 55)
    }


@pytest.mark.parametrize(("last", "others_go_on", "count"), [(0, True, 20), (0, False, 0), (500, True, 0)])
def test_one_zero_holds_while_the_bridge_is_heard(last, others_go_on, count):
    findings = find(streamed(roof_pv1_power=(800, "W"), roof_pv2_power=(700, "W"))).findings
    own, other = (f"homeassistant/sensor/roof_pv{n}_power/state" for n in (1, 2))
    later = [(second, other if others_go_on else "zigbee/a/b/c", 700) for second in range(20, 620, 10)]
    readings = run_mapping(findings[0], [(0, own, 800), (10, own, last), *later, (700, "end", 0)])
    assert [it for second, it in readings.items() if second > 10] == [{"p_dc": 0}] * count
