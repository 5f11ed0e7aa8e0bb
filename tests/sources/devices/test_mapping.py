import json
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from pvedge.errors import UserError
from pvedge.readings import VALID_RANGE, format_time
from pvedge.settings import load_settings
from pvedge.sources.devices import device
from pvedge.topic_patterns import without_overlap
from tests.sources.devices.rig import NOON, Rig

SEPARATE = """max_age = 30
fields = { v_dc = "pv/v", i_dc = "pv/i", temp_module = "pv/t", reachable = "pv/ok", online = "pv/will" }"""
TIMED = 'topic = "pv"\nfields = { p_ac = "power", time = "at" }\n'


def timed(at, power=300):
    return {"pv": json.dumps({"at": at, "power": power})}


@pytest.mark.parametrize(
    ("source", "payload", "value"),
    [
        ("p_ac = {}", " 410.5\n", 410.5),
        ("p_ac = {}", '"410"', 410),
        ('p_ac = { unit = "kW" }', "0.41", 410),
        ('p_ac = { sign = "negative" }', "-410", 410),
        ('p_ac = { sign = "negative" }', "2", -2),
        ('p_ac = { sign = "either", scale = 0.1 }', "-4100", 410),
        ('p_ac = { unit = "mW" }', "410000000", 410_000),  # the range is that of the converted value
        ('p_ac = "a.b[1].c"', '{"a": {"b": [0, {"c": "410"}]}}', 410),
        ('p_ac = "$.a.b.1"', '{"a": {"b": [0, 410]}}', 410),
        ('p_ac = "ac.power.now"', '{"ac.power": {"now": 410}}', 410),
        ('p_ac = "[0]"', "[410, 3]", 410),
        ('p_ac = "w"', '{"w": 410, "t": NaN}', 410),
        ('temp_air = { unit = "°F" }', "-40", -40),
        ('temp_air = { unit = "K" }', "298.15", 25),
        ('temp_air = { path = "t", unit_path = "u" }', '{"t": 77, "u": "F"}', 25),
        ('temp_air = { path = "t", unit_path = "u" }', '{"t": 25}', 25),
        ('wind_speed = { unit = "km/h" }', "36", 10),
    ],
)
def test_a_value_is_found_and_converted(source, payload, value):
    rig = Rig(f'topic = "pv"\nfields.{source}').send({"pv": payload}).wait(3)
    assert (rig.values(), rig.rejected) == ([{source.split()[0]: value}], [])


@pytest.mark.parametrize(
    ("path", "payload", "reasons"),
    [
        ('"power"', '{"power": null}', ["missing"]),
        ('"power"', "{}", []),
        ('"power"', b"", ["missing"]),
        ('"power"', b"\xff", ["not_utf8"]),
        ('"power"', '{"power": ', ["not_json"]),
        ('"power"', '{"power": [1, 2]}', ["not_a_number"]),
        ('"power"', '{"power": true}', ["not_a_number"]),
        ('{ path = "power", unit_path = "u" }', '{"power": 1, "u": "kWh"}', ["not_a_number"]),
        *(("{}", word, ["missing"]) for word in ("unavailable", "unknown", "None", "nan", "")),
        ("{}", b"\xff", ["not_utf8"]),
        ("{}", "high", ["not_a_number"]),
    ],
)
def test_no_value_is_never_zero_and_the_next_is_used(path, payload, reasons):
    rig = Rig(f'topic = "pv"\nfields.p_ac = {path}').send({"pv": payload}).wait(5)
    assert (rig.readings(), rig.rejected) == ([], reasons)
    assert rig.send({"pv": '{"power": 7}' if "power" in path else 7}).wait(5).values() == [{"p_ac": 7}]


def test_an_error_code_reaches_the_monitor_as_impossible():
    [reading] = Rig('fields.p_ac = "pv"').send({"pv": 214748364.7}).wait(3).readings()
    assert (reading.values, reading.impossible) == ({}, ("p_ac",))


def test_a_retained_value_is_neither_a_reading_nor_held_for_one():
    rig = Rig(SEPARATE).send({"pv/v": 300, "pv/i": 8, "pv/t": 40}, retained=True).wait(3)
    assert (rig.readings(), rig.rejected) == ([], ["retained"] * 3)
    assert rig.send({"pv/i": 7}).wait(3).values() == [{"i_dc": 7}]


def test_slow_fields_are_held_up_to_their_age_and_output_never():
    rig = Rig(SEPARATE).send({"pv/t": 40}).wait(4)
    for amps in range(5):
        rig.send({"pv/v": 300 + amps, "pv/i": amps}).wait(10)
    assert rig.values() == [
        {"v_dc": 300 + amps, "i_dc": amps, **({"temp_module": 40} if amps < 3 else {})} for amps in range(5)
    ]
    assert rig.send({"pv/v": 310, "pv/t": 41}).wait(10).readings() == []


def test_a_value_that_goes_missing_is_not_held():
    rig = Rig(SEPARATE).send({"pv/v": 300, "pv/i": 1}).wait(5).send({"pv/v": "nan"}).wait(5)
    assert rig.send({"pv/i": 2}).wait(5).values()[-1] == {"i_dc": 2}


@pytest.mark.parametrize("step", [0.01, 1, 5, 60])
@pytest.mark.parametrize("order", [("pv/v", "pv/i"), ("pv/i", "pv/v")])
def test_voltage_and_current_are_of_one_poll(order, step):
    rig = Rig(SEPARATE)
    for poll in range(6):
        rig.send(dict.fromkeys(order, poll), apart=step / 50).wait(step)
    assert rig.values() == [{"v_dc": poll, "i_dc": poll} for poll in range(6)]


def test_joining_in_the_middle_of_a_burst_mends_itself():
    rig = Rig(SEPARATE).send({"pv/i": 0}).wait(1)
    for poll in range(1, 6):
        rig.send({"pv/v": poll, "pv/i": poll}).wait(1)
    assert rig.values()[1:] == [{"v_dc": poll, "i_dc": poll} for poll in range(1, 6)]


def test_a_whole_burst_does_not_wait():
    rig = Rig(SEPARATE).send({"pv/v": 1, "pv/i": 1}).wait(60)
    assert rig.send({"pv/v": 2, "pv/i": 2}).values()[-1] == {"v_dc": 2, "i_dc": 2}


def test_a_will_drops_what_is_held_but_cannot_silence_a_live_device():
    rig = Rig(SEPARATE).send({"pv/v": 300, "pv/i": 1, "pv/will": "Offline"})
    assert rig.wait(5).send({"pv/i": 2}).wait(5).values() == [{"v_dc": 300, "i_dc": 1}, {"i_dc": 2}]


def test_names_from_topics_can_be_changed_or_ignored():
    table = """string = "inv{name}"
    fields = { p_dc = "pv/{name}/mppt{input}", temp_air = "pv/{name}/air", ghi = "sky/+/light" }
    rename = { inv1 = "barn", inv1-2 = "west" }
    ignore = ["inv2", "barn-3"]"""
    rig = Rig(table).send({f"pv/{name}/mppt{number}": 100 for name in (1, 2) for number in (1, 2, 3)})
    rig.send({"pv/1/air": 20, "sky/a/light": 800, f"pv/{'x' * 70}/mppt1": 5}).wait(3)
    both = {"p_dc": 100, "temp_air": 20}
    assert (rig.latest(), rig.rejected) == ({"barn-1": both, "west": both, "": {"ghi": 800}}, ["bad_name"])


def test_an_input_may_have_a_limit_of_its_own():
    rig = Rig('fields = { p_dc = "{input}/p", p_limit = "{input}/limit" }')
    rig.send({"a/limit": 300, "a/p": 100, "b/p": 200}).wait(3)
    assert rig.latest() == {"roof-a": {"p_dc": 100, "p_limit": 300}, "roof-b": {"p_dc": 200}}


def test_a_sensor_beside_a_string_can_serve_the_whole_site():
    rig = Rig('fields = { p_ac = "p", poa_global = { topic = "g", string = "" } }')
    assert rig.send({"g": 800, "p": 5}).wait(3).latest() == {"": {"poa_global": 800}, "roof": {"p_ac": 5}}


def test_endless_topics_are_refused(monkeypatch):
    monkeypatch.setattr(device, "MAX_TOPICS", 10)
    rig = Rig('fields.p_ac = "pv/{name}"').send({f"pv/{number}": 1 for number in range(15)})
    assert (len(rig.device.joiners), rig.rejected) == (10, ["too_many_strings"] * 5)


@pytest.mark.parametrize(
    ("at", "zone", "written", "time_problem"),
    [
        (NOON - 60, "", "2026-06-01T11:59:00+00:00", None),
        (int(NOON - 60) * 1000, "", "2026-06-01T11:59:00+00:00", None),
        ("2026-06-01T04:59:00", "America/Los_Angeles", "2026-06-01T04:59:00-07:00", None),
        ("2026-06-01T12:59:00", "UTC+1", "2026-06-01T12:59:00+01:00", None),
        ("2026-06-01T04:59:00", "", "2026-06-01T12:00:00+00:00", "no_offset"),
        ("1970-01-01T00:02:11", "UTC", "2026-06-01T12:00:00+00:00", "before_2000"),
        ("2026-06-01T14:00:00", "UTC", "2026-06-01T12:00:00+00:00", "ahead"),
        ("²", "", "2026-06-01T12:00:00+00:00", "unreadable"),
    ],
)
def test_the_device_s_time(at, zone, written, time_problem):
    [item] = Rig(TIMED + (zone and f'timezone = "{zone}"')).send(timed(at)).wait(3).emitted
    assert format_time(item.reading.time, item.reading.utc_offset) == written
    assert (item.time_problem and item.time_problem.reason) == time_problem


def test_the_hour_that_comes_twice_stays_in_order():
    start = datetime(2026, 10, 25, 0, 30, tzinfo=UTC).timestamp()
    rig = Rig(TIMED, 'timezone = "Europe/Berlin"', start)
    for local in ("02:30", "02:45", "02:00", "02:15", "02:30"):
        rig.send(timed(f"2026-10-25T{local}:00")).wait(900)
    assert [reading.time - start for reading in rig.readings()] == [0, 900, 1800, 2700, 3600]


def test_a_clock_in_the_wrong_zone_is_noticed_but_a_backlog_keeps_its_times():
    rig = Rig(TIMED)
    for _ in range(4):
        rig.send(timed(rig.time - 7 * 3600)).wait(10)
    assert [item.time_problem and item.time_problem.reason for item in rig.emitted] == [None, *["skew"] * 3]
    assert rig.readings()[-1].time == pytest.approx(NOON + 30, abs=0.1)

    times = [NOON - 7 * 3600 + 10 * count for count in range(4)]
    rig = Rig(TIMED)
    for time in times:
        rig.send(timed(time))
    assert [reading.time for reading in rig.readings()] == times


def test_values_repeated_under_an_old_time_are_stale():
    rig = Rig(TIMED)
    for _ in range(3):
        rig.send(timed(NOON)).wait(10)
    assert (len(rig.readings()), rig.rejected) == (1, ["stale"] * 2)


def test_a_clock_that_stops_while_the_power_changes_is_replaced_by_arrival_time():
    rig = Rig(TIMED)
    for at, power in [(0, 300), (0, 310), (0, 320), (0, 0), (0, 0), (50, 340)]:
        rig.send(timed(NOON + at, power), apart=0).wait(10)
    problems = [item.time_problem and item.time_problem.reason for item in rig.emitted]
    assert problems == [None, *["stopped"] * 3, None]
    assert "clock has stopped at 2026-06-01T12:00:00" in str(rig.emitted[1].time_problem)
    assert [reading.time - NOON for reading in rig.readings()] == [0, 20, 30, 40, 50]


@pytest.mark.parametrize("step", [0, 1, 10])
@pytest.mark.parametrize("order", [1, -1], ids=["after", "before"])
@pytest.mark.parametrize("prefix", ["pv", "pv/{name}"])
def test_a_flag_governs_its_own_burst(prefix, order, step):
    rig = Rig(f'fields = {{ p_ac = "{prefix}/p", reachable = "{prefix}/ok" }}')
    prefix = prefix.replace("{name}", "a")
    for power, valid in [(300, 1), (100, 0), (301, 1), (302, 1), (101, 0), (102, 0), (303, 1)]:
        rig.send([(f"{prefix}/p", power), (f"{prefix}/ok", valid)][::order]).wait(step)
    assert [values["p_ac"] for values in rig.wait(5).values()] == [300, 301, 302, 303]


def test_a_flag_that_follows_only_when_it_changes_governs_its_burst_too():
    rig = Rig('fields = { p_ac = "p", limited = "held" }').send({"held": 0}).wait(10)
    for messages in ({"p": 300}, {"p": 301}, {"p": 100, "held": 1}, {"p": 101}, {"p": 302, "held": 0}):
        rig.send(messages).wait(10)
    assert [values.get("p_limit") for values in rig.values()] == [None, None, 100, 101, None]


def test_a_counter_that_is_sent_on_change_gives_its_mean_power_and_no_spikes():
    rig = Rig('repeat_seconds = 5\nfields.p_ac = { topic = "total", unit = "Wh" }').wait(1)
    for wh in (100, 117, 134, 151):
        rig.send({"total": wh}, apart=0).wait(60)
    assert rig.values() == [{"p_ac": 1020}] * 3


def test_an_energy_counter_stands_in_for_power_through_a_glitch():
    rig = Rig('fields.p_ac = { topic = "total", unit = "kWh" }')
    for kwh in (912_345.0, 912_345.051, 912_345.102, 0, 912_345.204, "nan", 912_345.306):
        rig.send({"total": kwh}, apart=0).wait(60)
    assert rig.values() == [{"p_ac": pytest.approx(3060)}] * 4


@pytest.mark.parametrize("jump", [3 * 86_400, -3 * 86_400])
def test_setting_the_clock_brings_no_burst_and_no_pause(jump):
    rig = Rig('fields.p_ac = "pv"\nrepeat_seconds = 5').send({"pv": 300}).wait(21)
    assert len(rig.readings()) == 4
    rig.time += jump
    assert len(rig.wait(20).readings()) == 4


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('preset = "sma"', "devices.roof: preset is one of: sunspec, home_assistant, opendtu, "),
        ('preset = ["opendtu"]', "preset is one of"),
        ('preset = "tasmota"', "give base, the device's own part of tele/{base}/SENSOR"),
        ('preset = "victron"\nbase = "a/#"', "devices.roof.base: "),
        ('preset = "esphome"\nbase = "shed"', 'nothing is measured; give fields.p_dc = "pv_power"'),
        ('preset = "opendtu"\nmaxage = 3', "devices.roof.maxage: no such setting; did you mean max_age?"),
        ('preset = "opendtu"\nstring = "east"', "use rename"),
        ('preset = "opendtu"\nsite = "_gateway"', "no site can be called _gateway"),
        ('preset = "opendtu"\nsite = "elsewhere"', "the site of roof, elsewhere, is not in own_sites"),
        ('preset = "opendtu"\nrated_power = 0', "devices.roof.rated_power: "),
        ('preset = "opendtu"\ntimezone = "Mars"', "devices.roof.timezone: no such zone"),
        ('preset = "opendtu"\nmqtt.embedded = true', "cannot be embedded"),
        ('fields.power = "pv"', "fields.power is none of: time, poa_global"),
        ('fields.p_ac = "pv/{serial}"', "fields.p_ac: a topic may hold {name} and {input}, but not {serial}"),
        ('fields.p_ac = "pv/#"', "has no #"),
        ('fields.p_ac = "pv/a+"', "only as a whole level"),
        ('fields.p_ac = { path = "w" }', "fields.p_ac: give a topic"),
        ('fields.p_ac = { topic = "pv", unit = "kVA" }', "'kVA' is no unit of p_ac; there are W, kW"),
        ('fields.p_ac = { topic = "pv", scale = 0 }', "scale is not 0"),
        ('fields.p_ac = { topic = "pv", string = "a/b" }', "a name has no"),
        ('fields.p_ac = "pv"\nrepeat_seconds = 300', "max_age is at least repeat_seconds"),
        ("fields.p_ac = 5", "devices.roof.fields.p_ac"),
        ("fields = 5", "devices.roof.fields: "),
    ],
)
def test_a_mistake_in_a_device_s_table_is_named(tmp_path, table, message):
    (tmp_path / "pvedge.toml").write_text(f'own_sites = ["home"]\n[devices.roof]\n{table}')
    with pytest.raises(UserError) as error:
        load_settings(tmp_path / "pvedge.toml")
    assert message in str(error.value)


def _topics(levels):
    return st.lists(st.sampled_from(levels), min_size=2, max_size=3).map("/".join)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(_topics("ab+"), max_size=6), _topics("abc"))
def test_subscriptions_hear_each_wanted_topic_once(filters, topic):
    count = sum(topic_matches_sub(one, topic) for one in without_overlap(filters))
    assert any(topic_matches_sub(one, topic) for one in filters) <= count <= 1


_SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5)
_JSON = st.recursive(
    _SCALARS, lambda it: st.lists(it) | st.dictionaries(st.sampled_from("awtu"), it), max_leaves=5
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.tuples(st.sampled_from("jbl"), st.binary(max_size=8) | _JSON.map(json.dumps)), max_size=8))
def test_any_payloads_give_valid_readings_or_none(messages):
    rig = Rig("""topic = "j"
    fields.time = "t"
    fields.p_ac = { path = "a.w[0]", unit_path = "u" }
    fields.i_dc = { topic = "b", scale = 2 }
    fields.p_limit = { topic = "l" }""")
    for reading in rig.send(messages, apart=1).wait(5).readings():
        assert reading.time <= rig.time + 300
        assert all(VALID_RANGE[f][0] <= value <= VALID_RANGE[f][1] for f, value in reading.values.items())
