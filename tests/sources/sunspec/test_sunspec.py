import contextlib
import random
import socket
import struct
import threading
import time
import tomllib
from itertools import count

import pytest
from pymodbus.constants import ExcCodes

from pvedge.errors import UserError
from pvedge.monitor.quantities import is_on_limit
from pvedge.readings import VALID_RANGE
from pvedge.settings import load_settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.sunspec import link, register_map
from pvedge.sources.sunspec.device import SunSpecDevice, poll_once
from tests.harness import free_port, pvedge, wait_for
from tests.sources.sunspec.modbus import ModbusServer, device, inverter, model, mppt

EAST, WEST = {"v_dc": 400, "i_dc": 5, "p_dc": 2000}, {"v_dc": 300, "i_dc": 4, "p_dc": 1200}
TWO_INPUTS = mppt((400, 5), (300, 4))
FIRST_MODEL = 40_070  # after the marker and the common model


@pytest.fixture(autouse=True)
def no_long_waits(monkeypatch):
    monkeypatch.setattr(register_map, "SLOW_SCAN_S", 0.0)


def settings_of(server, more=""):
    return DeviceSettings(**tomllib.loads(server.table(more)))


def poll(*models, more="", **options):
    with ModbusServer(device(*models, **options)) as server:
        result = poll_once("roof", settings_of(server, more))
    assert server.functions == {3}  # read holding registers
    return result


@pytest.fixture
def connect(cleanup):
    def connect(*models):
        server = cleanup.enter_context(ModbusServer(device(*models)))
        its_link = link.Link("127.0.0.1", server.port)
        cleanup.callback(its_link.close)
        return server, SunSpecDevice("roof", settings_of(server), its_link)

    return connect


@pytest.mark.parametrize("number", [101, 102, 103, 111, 112, 113])
def test_an_inverter_with_no_inputs_is_one_string(number):
    integers = {
        "W": 1900,
        "W_SF": 0,
        "DCV": 4000,
        "DCV_SF": -1,
        "DCA": 500,
        "DCA_SF": -2,
        "DCW": 200,
        "DCW_SF": 1,
    }
    result = poll(
        model(number, **(integers if number < 110 else {"W": 1900, "DCV": 400, "DCA": 5, "DCW": 2000}))
    )
    assert (result.product, result.strings) == ("Acme Sun 5", {"roof": EAST | {"p_ac": 1900}})


@pytest.mark.parametrize(
    "points", [{}, {"DCV": 400}, {"DCV_SF": 0}, {"DCV": 400, "DCV_SF": 99}, {"DCA": 0, "DCA_SF": 0}]
)
def test_what_is_not_implemented_is_missing(points):
    assert poll(inverter(1900, **points)).strings == {"roof": {"p_ac": 1900}}


def test_each_input_is_a_string_and_can_be_renamed_or_ignored():
    inputs = mppt((400, 5), {}, (300, 4), (0, 0))
    result = poll(inverter(3000), inputs, more='rename.roof-1 = "east"\nignore = ["roof-4"]')
    assert (result.strings, result.p_ac) == ({"east": EAST, "roof-3": WEST}, 3000)
    assert poll(inverter(1900), mppt((400, 5), {})).strings == {"roof-1": EAST | {"p_ac": 1900}}


def test_a_battery_is_no_string_and_its_power_is_not_the_sun_s():
    ports = [{"IDStr": label, "DCV": 4000, "DCA": 100, "DCW": 400} for label in ("StCha 3", "StDisCha 4")]
    storage = model(124, WChaMax=5000, WChaMax_SF=0, ChaState=8150, ChaState_SF=-2)
    charge = {"battery_soc": 81.5}
    assert poll(inverter(900), mppt((400, 5), *ports), storage).strings == {"roof-1": EAST | charge}
    battery = model(802, SoC=815, SoC_SF=-1)
    assert poll(inverter(900, DCW=2000, DCW_SF=0), battery).strings == {"roof": {"p_dc": 2000} | charge}
    assert poll(inverter(900), battery, more='ignore = ["roof"]').weather == charge
    none_fitted = model(124, WChaMax=0, WChaMax_SF=0, ChaState=0, ChaState_SF=0)
    assert poll(inverter(900), none_fitted).strings == {"roof": {"p_ac": 900}}


@pytest.mark.parametrize(("number", "cut"), [(401, None), (402, None), (402, 13), (403, None), (404, None)])
def test_a_combiner_s_inputs_are_strings(number, cut):
    factor = {"InDCA_SF" if number > 402 else "DCA_SF": -2}
    inputs = [{"InDCA": 500 + index} for index in range(24)]
    strings = poll(model(number, *inputs, cut=cut, N=24, DCV=400, DCV_SF=0, **factor)).strings
    assert strings == {f"roof-{index + 1}": {"v_dc": 400, "i_dc": (500 + index) / 100} for index in range(24)}


def test_the_weather_models_are_the_site_s():
    light = model(302, {"GHI": 700}, {"GHI": 1, "POAI": 850})
    result = poll(light, model(303, {"TmpBOM": 452}), model(307, TmpAmb=-35, RH=60, WndSpd=3))
    weather = {"ghi": 700, "temp_module": 45.2, "temp_air": -3.5, "wind_speed": 3}
    assert (result.strings, result.weather) == ({}, weather | {"poa_global": 850, "relative_humidity": 60})
    assert poll(model(308, GHI=700, TmpBOM=452, TmpAmb=-35, WndSpd=3)).weather == weather


def limit(percent, enabled=1):
    controls = model(123, WMaxLimPct=percent * 100, WMaxLimPct_SF=-2, WMaxLim_Ena=enabled)
    return model(121, WMax=500, WMax_SF=1) + controls


@pytest.mark.parametrize(
    ("models", "held_back"),
    [
        ([inverter(3000), limit(60)], [True]),
        ([inverter(3000), limit(60, enabled=0)], [False]),
        ([inverter(3000), limit(100)], [False]),
        ([inverter(3000), TWO_INPUTS, limit(60)], [True, True]),
        ([inverter(3000, St=5)], [True]),
        ([inverter(0, St=5), mppt((450, 0), (450, 0))], [True, True]),
        ([inverter(3000, St=5), TWO_INPUTS], [True, True]),
        ([inverter(1900, St=5), mppt((400, 5), (0, 0))], [True, False]),
        ([inverter(3000), mppt((400, 5), {"DCW": 900, "DCSt": 5})], [False, True]),
        ([inverter(0, St=7)], [False]),
    ],
)
def test_a_limit_or_the_throttled_state_holds_strings_back(models, held_back):
    assert [is_on_limit(values) for values in poll(*models).strings.values()] == held_back


@pytest.mark.parametrize(
    "bad",
    [
        [160, 3, 0, 0, 0],
        [160, 0],
        [64_999, 2, 7, 7],
        [123, 30, *model(123)[2:]],
        [123, 22, *model(123)[2:]],
        [123, 60_000, *model(123)[2:]],
        model(402, {}, {}, cut=13, N=2),
    ],
)
def test_a_malformed_model_costs_no_other(bad):
    result = poll(bad, inverter(1900), model(308, GHI=700))
    assert (result.strings, result.weather) == ({"roof": {"p_ac": 1900}}, {"ghi": 700})


@pytest.mark.parametrize("end", [(), (0, 0), (0xFFFF, 0xFFFF)])
def test_the_end_marker_may_be_wrong(end):
    assert poll(inverter(1900), end=end).strings == {"roof": {"p_ac": 1900}}


@pytest.mark.parametrize("base", [0, 50_000])
def test_the_other_base_addresses(base):
    with ModbusServer(device(inverter(1900)), base) as server:
        assert poll_once("roof", settings_of(server)).p_ac == 1900


def test_neither_the_night_nor_a_refused_model_makes_the_inverter_a_string(connect):
    server, roof = connect(mppt({}, {}), inverter(0))
    assert roof.poll().strings == {}
    server.units[1] = device(TWO_INPUTS, inverter(3000))
    assert roof.poll().strings == {"roof-1": EAST, "roof-2": WEST}
    server.on_read = lambda address: ExcCodes.DEVICE_FAILURE if address == FIRST_MODEL else None
    result = roof.poll()
    assert (result.strings, result.p_ac) == ({}, 3000)
    assert result.problems == ["model 160 was left out: Modbus exception 4 (the device failed)"]


def test_a_value_never_meets_another_moment_s_scale_factor(connect):
    forms = [
        device(inverter(watts, W_SF=factor), mppt(*[{"DCW": watts}] * 7, DCW_SF=factor))
        for watts, factor in ((20_000, -1), (2000, 0))
    ]
    server, roof = connect(inverter(0), mppt(*[{}] * 7))
    requests = count()
    server.on_read = lambda _: server.units.update({1: forms[next(requests) // 7 % 2]})
    polls = [roof.poll() for _ in range(14)]
    assert {result.p_ac for result in polls} == {2000}
    assert {values["p_dc"] for it in polls for values in it.strings.values() if "p_dc" in values} == {2000}


def test_a_device_that_is_busy_in_a_fast_scan_is_scanned_slowly(connect, monkeypatch):
    server, roof = connect(inverter(3000), TWO_INPUTS)
    rested = [True]
    monkeypatch.setattr(register_map.time, "sleep", lambda _: rested.append(True))
    server.on_read = lambda _: None if rested and rested.pop() else ExcCodes.DEVICE_BUSY
    assert roof.poll().strings == {"roof-1": EAST, "roof-2": WEST}


def test_a_device_that_hangs_or_changes_its_models_is_picked_up_again(connect, monkeypatch):
    monkeypatch.setattr(link, "TIMEOUT_S", 1.0)
    server, roof = connect(inverter(1900), model(308))
    assert roof.poll().p_ac == 1900
    server.on_read = lambda _: 1.5
    with pytest.raises(link.NoAnswer, match="timed out"):
        roof.poll()
    server.on_read = lambda _: None
    assert roof.poll().p_ac == 1900
    server.units[1] = device(model(308), inverter(1800))
    with pytest.raises(link.NoAnswer, match="moved"):
        roof.poll()
    assert roof.poll().p_ac == 1800


def test_any_one_corrupt_register_gives_valid_values_or_a_clear_error(connect):
    models = inverter(3000), TWO_INPUTS, limit(60), model(402, {"InDCA": 5}, N=1, DCA_SF=0)
    server, _ = connect(*models)
    chance = random.Random(1)
    for _ in range(60):
        server.units[1] = registers = device(*models)
        registers[chance.randrange(68, len(registers))] = chance.choice([0, 1, 9, 160, 0x7FFF, 0xFFFE])
        try:
            strings = poll_once("roof", settings_of(server)).strings
        except UserError:
            continue
        for values in strings.values():
            assert all(VALID_RANGE[name][0] <= it <= VALID_RANGE[name][1] for name, it in values.items())


def test_what_is_not_a_sunspec_device_is_named():
    with ModbusServer([1, 2, 3]) as server, pytest.raises(UserError, match="SunSpec is switched on"):
        poll_once("roof", settings_of(server))
    with pytest.raises(UserError, match=rf"cannot read unit 1 at 127.0.0.1:{server.port}: .*refused"):
        poll_once("roof", settings_of(server))
    with pytest.raises(UserError, match=r"no model of an inverter.*it has 1, 203"):
        poll(model(203))
    with socket.create_server(("127.0.0.1", 0)) as web:
        server.port = web.getsockname()[1]
        threading.Thread(target=lambda: web.accept()[0].sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")).start()
        with pytest.raises(UserError, match="cannot read"):
            poll_once("roof", settings_of(server))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('preset = "sunspec"', "give host"),
        ('preset = "sunspec"\nhost = "a:502"', "devices.roof.host: "),
        ('preset = "sunspec"\nhost = "a"\npoll_seconds = 0.5', "devices.roof.poll_seconds: "),
        ('preset = "sunspec"\nhost = "a"\nmqtt.host = "b"', "mqtt is for devices that use MQTT"),
        ('preset = "opendtu"\nhost = "a"', "a device's own broker has mqtt.host"),
    ],
)
def test_a_mistake_in_the_table_is_named(tmp_path, table, message):
    (tmp_path / "pvedge.toml").write_text(f"[devices.roof]\n{table}")
    with pytest.raises(UserError, match=message):
        load_settings(tmp_path / "pvedge.toml")


def test_the_daemon_polls_two_units_on_one_connection_beside_a_hung_device(cleanup, client, start_daemon):
    units = {1: device(inverter(3000), TWO_INPUTS, model(302, {"POAI": 850})), 2: device(inverter(700))}
    hung = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    ports = {"roof": (port := free_port()), "barn": port, "hung": hung.getsockname()[1]}
    table = '[devices.{}]\npreset = "sunspec"\nhost = "127.0.0.1"\nport = {}\nunit = {}\npoll_seconds = 1\n'
    daemon = start_daemon("".join(table.format(name, it, 1 + (name == "barn")) for name, it in ports.items()))
    assert daemon.metric("pvedge_device_connected") == 0  # asleep
    with ModbusServer(units, port=port) as server:
        assert (WEST | {"poa_global": 850}).items() <= client.wait("pvedge/home/roof-2/state", 2)[-1].items()
        assert client.wait("pvedge/home/barn/state", 2)[-1]["p_ac"] == 700
        assert (server.connections, daemon.metric("pvedge_device_connected")) == (1, 2)
    wait_for(lambda: daemon.metric("pvedge_device_connected") == 0)
    cleanup.enter_context(ModbusServer(units | {2: device(inverter(600))}, port=port))
    wait_for(lambda: client.json("pvedge/home/barn/state")[-1]["p_ac"] == 600)
    assert daemon.stop() == 0


def test_check_polls_it(tmp_path, broker):
    with ModbusServer(device(inverter(3000), TWO_INPUTS)) as server:
        (tmp_path / "check.toml").write_text(f"mqtt.port = {broker.port}\n[devices.roof]\n{server.table()}")
        done = pvedge("check", "--seconds", 0.1, "--config", tmp_path / "check.toml")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "devices.roof: Acme Sun 5, at 3000 W AC" in done.stdout
    assert "latest: v_dc 300, i_dc 4, p_dc 1200" in done.stdout


def test_an_inverter_that_is_busy_while_it_boots_is_scanned_again(connect):
    server, roof = connect(inverter(3000), TWO_INPUTS)
    server.on_read = lambda address: ExcCodes.DEVICE_BUSY if address > FIRST_MODEL else None
    with pytest.raises(link.NoAnswer, match="busy"):
        roof.poll()
    server.on_read = lambda address: None
    assert roof.poll().strings == {"roof-1": EAST, "roof-2": WEST}


def test_a_list_of_models_with_no_end_is_scanned_again_later(connect, monkeypatch):
    server, roof = connect(inverter(3000), TWO_INPUTS)
    monkeypatch.setattr(roof, "_rescan_s", 0.0)
    server.on_read = lambda address: ExcCodes.DEVICE_FAILURE if address > FIRST_MODEL else None
    roof.poll()
    server.on_read = lambda address: None
    assert roof.poll().strings == {"roof-1": EAST, "roof-2": WEST}


def test_a_reply_that_trickles_meets_the_deadline(monkeypatch, cleanup):
    monkeypatch.setattr(link, "TIMEOUT_S", 0.5)
    server, sent = cleanup.enter_context(socket.create_server(("127.0.0.1", 0))), []

    def trickle():
        with server.accept()[0] as client, contextlib.suppress(OSError):
            for byte in bytes([0, 0, 0, 0, 0, 253, 1, 3, 250]) + bytes(250):
                sent.append(client.send(bytes([byte])))
                time.sleep(0.1)

    threading.Thread(target=trickle, daemon=True).start()
    with pytest.raises(link.NoAnswer, match="timed out"):
        link.Link(*server.getsockname()).read(1, 40_000, 125)
    assert len(sent) < 259


def test_the_700_series():
    ports = [
        {"PrtTyp": kind, "DCV": volts, "DCA": amperes, "DCW": volts * amperes}
        for kind, volts, amperes in ((0, 400, 5), (0, 300, 4), (1, 50, 9), (2, 1, 1))
    ]
    dc = model(714, *ports, NPrt=4, DCA_SF=0, DCV_SF=0, DCW_SF=0)
    ac, charge = model(701, W=300, W_SF=1, InvSt=3), {"battery_soc": 81.5}
    assert poll(ac).strings == {"roof": {"p_ac": 3000}}
    assert poll(ac, dc, model(713, WHRtg=9000, WH_SF=0, SoC=815, Pct_SF=-1)).strings == {
        "roof-1": EAST | charge,
        "roof-2": WEST | charge,
    }
    assert poll(inverter(3000), TWO_INPUTS, ac, dc).strings.keys() == {"roof-1", "roof-2"}
    limit = model(704, WMaxLimPctEna=1, WMaxLimPct=60, WMaxLimPct_SF=0)
    assert poll(ac, model(702, WMaxRtg=5000, W_SF=0), limit).strings["roof"]["p_limit"] == 3000


@pytest.mark.parametrize(
    ("battery_w", "charge", "values"),
    [
        (1500.0, 40.0, {"p_dc": 2500, "battery_soc": 40}),
        (-1000.0, 40.0, {"p_dc": 0, "battery_soc": 40}),
        (-3.4e38, -3.4e38, {"p_dc": 1000, "p_ac": 950}),
    ],
)
def test_a_solaredge_s_battery_is_taken_out_of_its_dc_power(battery_w, charge, values):
    registers = [0x5375, 0x6E53, *model(1, Mn="SolarEdge"), *inverter(950, DCW=1000, DCW_SF=0), 0xFFFF, 0]
    registers += [0] * (0xE190 - 40_000 - len(registers))
    for address, number in ((0xE174, battery_w), (0xE184, charge)):
        registers[address - 40_000 : address - 39_998] = struct.unpack(">HH", struct.pack(">f", number))[::-1]
    with ModbusServer(registers) as server:
        assert poll_once("roof", settings_of(server)).strings == {"roof": values}
