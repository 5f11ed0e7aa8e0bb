import json
import re
import tomllib

import pytest

from pvedge.daemon.source_clock import SourceClock
from pvedge.monitor.quantities import is_on_limit
from pvedge.settings import Settings
from pvedge.settings.devices import MAPPED_FIELDS, FieldSource
from pvedge.settings.presets import PRESETS
from tests.harness import ROOT
from tests.sources.devices import feeds
from tests.sources.devices.rig import NOON, Rig

OPENDTU = 'preset = "opendtu"'
VICTRON = 'preset = "victron"\nbase = "c0619ab12345"'
SHELLY = 'preset = "shelly"\nbase = "plug"'
TASMOTA = 'preset = "tasmota"\nbase = "plug"\n'
CHARGER = {
    "solarcharger/279/Pv/V": 80,
    "solarcharger/279/Yield/Power": 400,
    "solarcharger/279/Dc/0/Voltage": 26,
}


def test_opendtu_gives_each_input_its_own_values_and_the_poll_s_time():
    rig = Rig(OPENDTU).send(
        feeds.opendtu("1141", NOON - 2, [(32, 8), (31, 6)]) + feeds.opendtu("1161", NOON, [(40, 5)])
    )
    assert [(it.site, it.string, it.time, it.values) for it in rig.wait(5).readings()] == [
        (
            "home",
            "1141-1",
            NOON - 2,
            {"v_dc": 32, "i_dc": 8, "p_dc": 256, "p_limit": pytest.approx(421, abs=1)},
        ),
        (
            "home",
            "1141-2",
            NOON - 2,
            {"v_dc": 31, "i_dc": 6, "p_dc": 186, "p_limit": pytest.approx(421, abs=1)},
        ),
        ("home", "1161-1", NOON, {"v_dc": 40, "i_dc": 5, "p_dc": 200, "p_limit": pytest.approx(842, abs=1)}),
    ]
    assert rig.rejected == []


def test_opendtu_s_lost_voltage_is_not_taken_from_the_last_poll():
    rig = Rig(OPENDTU).send(feeds.opendtu("1141", NOON, [(32, 8)])).wait(5)
    rig.send([it for it in feeds.opendtu("1141", NOON + 5, [(20, 8)]) if it[0] != "solar/1141/1/voltage"])
    assert rig.wait(5).values()[-1].keys() == {"i_dc", "p_dc", "p_limit"}


def test_opendtu_at_night_gives_nothing_though_its_values_stay_or_are_zeroed():
    rig = Rig(OPENDTU).send(feeds.opendtu("1141", NOON - 9000, [(32, 8)], reachable=0), retained=True)
    rig.send(feeds.opendtu_status("1141", NOON - 9000, reachable=0)).wait(5)
    rig.send(feeds.opendtu("1141", NOON - 9000, [(0, 0)], reachable=0)).wait(36_000)
    assert (rig.readings(), set(rig.rejected)) == ([], {"retained", "unreachable"})
    assert rig.send(feeds.opendtu("1141", rig.time, [(30, 0.5)])).wait(5).latest()["1141-1"]["p_dc"] == 15


def test_opendtu_s_varying_delay_is_no_clock_step():
    rig, clock = Rig(OPENDTU), SourceClock()
    for polled, sent in [(0, 4.5), (5, 9.5), (10, 14.5), (15, 19.5), (20, 24.5), (29, 29.5)]:
        rig.wait(NOON + sent - rig.time).send(feeds.opendtu("1141", NOON + polled, [(32, 8)]))
    assert len(rig.emitted) == 6
    for item in rig.emitted:
        assert not clock.jumped(item.reading.time, item.received, True)
        clock.accepted(item.reading.time, item.received, True)


@pytest.mark.parametrize(
    ("limit", "watts", "held_back"),
    [
        (800, (300, 300), (False, False)),
        (800, (300, 0), (False, False)),
        (200, (105, 105), (True, True)),
        (200, (105, 40), (True, False)),  # each input has half of the limit, and one lies in shade
        (200, (170, 40), (True, True)),  # one makes up for the other
        (200, (210, 0), (True, False)),  # which must not hide a dead input
        (600, (400, 100), (False, False)),
        (0, (0, 0), (True, True)),
        (8, (9, 9), (True, True)),  # it cannot go as low as it is told
        (0, (300, 300), (False, False)),  # a limit that is evidently wrong
    ],
)
def test_an_inverter_s_limit_holds_back_the_right_inputs(limit, watts, held_back):
    rig = Rig(OPENDTU).send(feeds.opendtu("1141", NOON, [(40, power / 40) for power in watts], limit=limit))
    assert tuple(map(is_on_limit, rig.wait(5).values())) == held_back


def test_an_output_may_trail_a_moving_limit_for_half_a_minute():
    rig = Rig(OPENDTU)
    for limit, watts in [(200, 210), (700, 210), (700, 500), (100, 600), *[(700, 300)] * 5]:
        rig.send(feeds.opendtu("1141", rig.time, [(40, watts / 40)], limit=limit)).wait(9)
    assert [is_on_limit(values) for values in rig.values()] == [True] * 7 + [False] * 2


@pytest.mark.parametrize("as_json", [False, True])
def test_ahoy(as_json):
    rig = Rig('preset = "ahoydtu"').send({"inverter/HM/available": 2}, retained=True)
    rig.send(feeds.ahoy("HM", NOON - 1, [(32, 8), (31, 6)], as_json)).wait(15)
    assert [(it.string, it.time, it.values) for it in rig.readings()] == [
        ("HM-1", NOON - 1, {"v_dc": 32, "i_dc": 8, "p_dc": 256}),
        ("HM-2", NOON - 1, {"v_dc": 31, "i_dc": 6, "p_dc": 186}),
    ]
    rig.send({"inverter/HM/available": 4}).send(feeds.ahoy("HM", rig.time, [(40, 0)], as_json)).wait(15)
    assert rig.values() == [{"v_dc": 40, "i_dc": 0, "p_dc": 0}]  # polls succeed, so an outage shows
    rig.send({"inverter/HM/available": 0}).send(feeds.ahoy("HM", rig.time, [(0, 0)], as_json)).wait(15)
    assert (rig.readings(), set(rig.rejected)) == ([], {"unreachable"})


@pytest.mark.parametrize(
    ("rating", "percent", "held_back"),
    [("600", 50, True), ("{ HM = 600 }", 50, True), ("600", 100, False), ("{}", 50, False), ("{}", 0, True)],
)
@pytest.mark.parametrize("topic", ["inverter/HM/ch0/active_PowerLimit", "inverter/HM/active_PowerLimit"])
def test_ahoy_s_limit_is_a_share_of_the_rating(topic, rating, percent, held_back):
    rig = Rig(f'preset = "ahoydtu"\nrated_power = {rating}').send({topic: percent})
    rig.wait(3600).send(feeds.ahoy("HM", rig.time, [(39, 4 if percent else 0)] * 2)).wait(5)
    assert [is_on_limit(values) for values in rig.values()] == [held_back] * 2


def test_victron_s_changes_become_even_readings_of_one_time():
    others = {"pvinverter/20/Ac/Power": 936, "pvinverter/20/Ac/PowerLimit": 3000, "meteo/1/Irradiance": 700}
    rig = Rig(VICTRON).send(feeds.victron(CHARGER | others | {"grid/30/Ac/Power": 5})).wait(3)
    rig.send(feeds.victron({"solarcharger/279/Yield/Power": 390})).wait(2)
    assert [(it.time - NOON, it.string, it.values) for it in rig.readings()] == [
        (time, *rest)
        for time, power in ((2, 400), (4, 390))
        for rest in (
            ("solarcharger-279", {"v_dc": 80, "p_dc": power}),
            ("pvinverter-20", {"p_ac": 936, "p_limit": 3000}),
            ("", {"poa_global": 700}),
        )
    ]


@pytest.mark.parametrize(
    ("mode", "power", "held_back"), [(1, 120, True), (1, 0, True), (2, 120, False), (0, 0, False)]
)
def test_victron_says_only_limited(mode, power, held_back):
    changes = {"solarcharger/279/MppOperationMode": mode, "solarcharger/279/Yield/Power": power}
    [values] = Rig(VICTRON).send(feeds.victron(CHARGER | changes)).wait(3).values()
    assert is_on_limit(values) == held_back


def test_victron_s_trackers_are_strings_and_their_sum_is_none():
    values = {"Yield/Power": 900, "Pv/0/V": 300, "Pv/0/P": 500, "Pv/1/V": 280, "Pv/1/P": 400}
    rig = Rig(VICTRON).send(feeds.victron({f"solarcharger/0/{path}": it for path, it in values.items()}))
    assert rig.send(feeds.victron({"solarcharger/0/Pv/1/MppOperationMode": 1})).wait(3).latest() == {
        "solarcharger-0-0": {"v_dc": 300, "p_dc": 500},
        "solarcharger-0-1": {"v_dc": 280, "p_dc": 400, "p_limit": 400},
    }


@pytest.mark.parametrize("gone", [b"", '{"value": null}'])
def test_victron_s_inverter_vanishes_at_dusk_and_is_back_at_dawn(gone):
    rig = Rig(VICTRON).send(feeds.victron({"pvinverter/20/Ac/Power": 12}))
    assert rig.send({"N/c0619ab12345/pvinverter/20/Ac/Power": gone}).wait(30).readings() == []
    assert rig.send(feeds.victron({"pvinverter/20/Ac/Power": 9})).wait(2).values() == [{"p_ac": 9}]


def test_victron_s_values_hold_while_its_heart_beats_and_are_asked_for_again_after():
    rig, sent = Rig(VICTRON), []

    def half_a_minute(*messages):
        sent.append(rig.device.keepalive(rig.received))
        assert rig.device.keepalive(rig.received + 29) is None
        return len(rig.send(messages).wait(30.1).readings())

    beat = feeds.victron({"heartbeat": 1})
    assert [half_a_minute(*feeds.victron(CHARGER)), half_a_minute(*beat), half_a_minute(*beat)] == [15] * 3
    assert [half_a_minute(), half_a_minute(), half_a_minute(*feeds.victron(CHARGER))] == [7, 0, 15]
    everything, changes = b"", b'{"keepalive-options":["suppress-republish"]}'
    assert sent == [
        ("R/c0619ab12345/keepalive", it) for it in (everything, *[changes] * 3, *[everything] * 2)
    ]


@pytest.mark.parametrize(("channel", "power"), [(0, 410), (0, -410), (0, [410, 7]), (1, [7, 410])])
def test_tasmota_gives_power_and_nothing_of_the_mains(channel, power):
    rig = Rig(TASMOTA + f"channel = {channel}", 'timezone = "Europe/Berlin"')
    [reading] = rig.send(feeds.tasmota("2026-06-01T13:59:58", power)).wait(3).readings()
    assert (reading.string, reading.time, reading.values) == ("roof", NOON - 2, {"p_ac": 410})


def test_a_preset_s_fields_can_be_added_to_changed_and_dropped():
    fields = """fields.temp_module = { path = "DS18B20.Temperature", unit_path = "TempUnit" }
    fields.p_ac = { scale = 2 }
    fields.time = false"""
    message = feeds.tasmota("2026-06-01T11:59:00Z", 205, DS18B20={"Temperature": 113}, TempUnit="F")
    [reading] = Rig(TASMOTA + fields).send(message).wait(3).readings()
    assert (reading.time, reading.values) == (NOON, {"temp_module": 45, "p_ac": 410})


def test_esphome_s_sensors_come_seconds_apart_and_make_one_reading():
    rig = Rig("""preset = "esphome"
    base = "shed"
    fields = { v_dc = "pv_voltage", i_dc = { sensor = "pv_current", unit = "mA" } }""")
    for minute in range(4):
        sensors = {"shed/sensor/pv_current/state": 1000 * minute, "shed/sensor/pv_voltage/state": 30 + minute}
        rig.send(sensors, apart=4).wait(52)
    assert rig.values()[1:] == [{"v_dc": 30 + minute, "i_dc": minute} for minute in (1, 2, 3)]


@pytest.mark.parametrize(
    "message",
    [
        feeds.shelly({"apower": -410, "voltage": 231, "current": 1.8}),
        feeds.shelly({"apower": 410}, "pm1:0"),
        feeds.shelly({"act_power": -410}, "em1:0"),
        feeds.shelly({"total_act_power": -410}, "em:0"),
        {"plug/status/switch:0": json.dumps({"apower": 410, "voltage": 231})},
        {"shellies/plug/relay/0/power": "410.00"},
    ],
)
def test_shelly_s_power_holds_until_it_changes_or_the_plug_is_gone(message):
    rig = Rig(SHELLY).send(message)
    for _ in range(5):
        rig.wait(60).send(feeds.shelly({"aenergy": {"total": 5}}) + feeds.shelly({"apower": 9}, "switch:1"))
    assert rig.values() == [{"p_ac": 410}] * 60
    assert rig.send({"plug/online": "false"}).wait(60).readings() == []


def test_shelly_is_asked_for_its_power_and_each_answer_is_a_reading():
    rig = Rig(SHELLY).wait(1)
    for watts in range(400, 440):
        assert rig.device.keepalive(rig.received) == ("plug/command", b"status_update")
        rig.send({"plug/status": json.dumps({"switch:0": {"apower": watts}})}).wait(5)
    assert rig.values() == [{"p_ac": watts} for watts in range(400, 440)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (VICTRON, feeds.victron({"system/0/Dc/Battery/Soc": 81})),
        (OPENDTU, {"solar/battery/stateOfCharge": 81}),
    ],
)
def test_the_battery_s_charge_is_the_site_s(table, message):
    assert Rig(table).send(message).wait(3).latest() == {"": {"battery_soc": 81}}


def test_shelly_s_power_does_not_outlive_the_connection():
    rig = Rig(SHELLY).send(feeds.shelly({"apower": 410}))
    rig.device.restart()
    assert rig.send(feeds.shelly({"voltage": 230})).wait(60).readings() == []


WEATHER = {"ghi": 812.5, "temp_air": 25, "wind_speed": 4.4704, "relative_humidity": 45}
METRIC = json.dumps({"temp": 25, "humidity": 45, "windspeed": 16.09344, "solarradiation": 812.5})


@pytest.mark.parametrize(
    ("units", "payload"),
    [
        ("", feeds.ECOWITT_NATIVE),
        ("", feeds.ECOWITT2MQTT),
        ('fields.temp_air.unit = "C"\nfields.wind_speed.unit = "km/h"', METRIC),
    ],
)
def test_ecowitt_is_the_site_s_horizontal_weather(units, payload):
    rig = Rig(f'preset = "ecowitt"\nbase = "ecowitt/garden"\n{units}').send({"ecowitt/garden": payload})
    assert rig.wait(3).latest() == {"": WEATHER}


@pytest.mark.parametrize(
    "values", [{"outTemp_F": 77, "windSpeed_mph": 10}, {"outTemp_C": 25, "windSpeed_kph": 16.09344}]
)
def test_weewx_names_its_units_and_omits_what_it_lacks(values):
    rig = Rig('preset = "weewx"').send(feeds.weewx(NOON - 16, radiation_Wpm2=812.5, outHumidity=45, **values))
    rig.wait(10).send(feeds.weewx(NOON + 10, outHumidity=46)).wait(10)
    assert [(it.string, it.time, it.values) for it in rig.readings()] == [
        ("", NOON - 16, WEATHER),
        ("", NOON + 10, {"relative_humidity": 46}),
    ]


def test_the_manual_s_examples_are_valid_and_it_names_everything():
    pages = "devices", "mapping", "sunspec", "home-assistant"
    manual = "".join((ROOT / f"docs/{page}.md").read_text() for page in pages)
    examples = [Settings(**tomllib.loads(text)) for text in re.findall(r"```toml\n(.*?)```", manual, re.S)]
    devices = [device for example in examples for device in example.devices.values()]
    assert {device.preset for device in devices} == {*PRESETS, None}
    names = [*type(devices[0]).model_fields, *FieldSource.model_fields, *MAPPED_FIELDS]
    assert [name for name in names if f"`{name}`" not in manual] == []
