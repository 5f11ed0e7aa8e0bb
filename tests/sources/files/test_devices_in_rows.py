"""Several inverters or sensors in one table, and tables with one value a row."""

import pytest

from pvedge.readings import format_time
from tests.sources.files.conftest import MIDNIGHT, days, sun, table_of

NOONS = {"dead": None, "east": 10, "west": 14}
STRINGS = table_of("Ipv1 [A],Ipv2 [A]", [(t, 8 * sun(t, 14), 7 * sun(t, 10)) for t in days()])


def light(time, sensor):
    return 1000 * sun(time, NOONS[sensor]) if NOONS[sensor] else 0


def at_ten(read):
    values = {}
    for reading in read.readings:
        if reading.time == MIDNIGHT + 36_000:
            values.setdefault(reading.string, {}).update(reading.values)
    return values


SENSORS = [(t, f"logger/{name}", light(t, name), "N/A") for t in days() for name in NOONS]
SENSORS += [(t, "logger/air", "N/A", 21) for t in days()]
IN_ROWS = table_of("Object,Irradiance [W/m2],Ambient temp [C]", SENSORS)
IN_COLUMNS = table_of(
    "POA 1,POA 2,POA 3,Ambient temp [C]", [(t, *(light(t, name) for name in NOONS), 21) for t in days()]
)


@pytest.mark.parametrize(("weather", "name"), [(IN_ROWS, "logger/west"), (IN_COLUMNS, "POA 3")])
def test_each_string_gets_the_sensor_that_it_follows(read, weather, name):
    read({"strings.csv": STRINGS, "weather.csv": weather})
    assert at_ten(read) == {
        "": {"temp_air": 21},
        "pv1": {"i_dc": 4, "poa_global": 500},
        "pv2": {"i_dc": 7, "poa_global": 1000},
    }
    assert f"pv1: poa_global = {name}, which it follows within 0%" in read.told
    assert read.skipped == {}


def test_a_sensor_can_be_named(read):
    files = {"strings.csv": STRINGS, "weather.csv": IN_ROWS}
    read(files, "--map pv1.sensor=east")
    assert at_ten(read)[""] == {"temp_air": 21, "poa_global": 1000}
    assert "there are logger/east" in read.refusal(files, "--map sensor=north")
    assert "no such string" in read.refusal(files, "--map pv9.sensor=east")


def test_sensors_in_the_strings_own_file(read):
    rows = [(t, 8 * sun(t, 14), 7 * sun(t, 10), light(t, "east"), light(t, "west")) for t in days()]
    read(table_of("Ipv1 [A],Ipv2 [A],POA 1,POA 2", rows))
    assert [values["poa_global"] for values in at_ten(read).values()] == [500, 1000]


def test_a_sensor_among_inverters_is_the_weather(read):
    rows = [
        row for t in days() for row in ((t, "a", 900, ""), (t, "b", 800, ""), (t, "met", "", 1000 * sun(t)))
    ]
    read(table_of("Unit,AC power [W],Irradiance", rows))
    assert at_ten(read) == {"": {"poa_global": 866}, "a": {"p_ac": 900}, "b": {"p_ac": 800}}


def test_a_file_for_each_inverter_with_its_name_in_a_column(read):
    read({f"{n}.csv": table_of("Object,AC power [W]", [(t, f"roof {n}", n) for t in days()]) for n in (1, 2)})
    assert at_ten(read) == {"roof 1": {"p_ac": 1}, "roof 2": {"p_ac": 2}}


def test_a_status_is_not_taken_for_a_name(read):
    rows = [(t, "on" if sun(t) else "off", plant, 5) for plant in ("K1", "K2") for t in days()]
    read(table_of("Mode,Code,Generated kW", rows))
    assert set(at_ten(read)) == {"K1", "K2"}


def test_rows_of_one_time_that_differ_are_a_conflict(read):
    read(table_of("AC power [W]", [(t, 900.5 + n) for t in days(1) for n in (0, 1)]))
    assert read.skipped == {"conflict": 96}
    assert "warning: plant.csv: 96 of its 192 rows repeat a time" in read.told


def test_an_unused_input_is_left_out_and_a_dead_string_is_not(read):
    read(table_of("Vpv1,Ipv1,Vpv2,Ipv2,Vpv3,Ipv3", [(t, 300, 8 * sun(t), 380, 0, 0.4, 0) for t in days()]))
    assert set(at_ten(read)) == {"pv1", "pv2"}
    assert "no voltage and no current throughout: pv3" in read.told


def history(entities):
    """As Home Assistant writes it: one entity after another, with a row only for a change."""
    lines = ["entity_id,state,last_changed"]
    for n, (name, value_at) in enumerate(entities.items()):
        times = days(2, 300)
        changes = [t for t in times if t == times[0] or value_at(t) != value_at(t - 300)]
        lines += (f"sensor.{name},{value_at(t)},{format_time(t + n / 8)}" for t in changes)
    return "\n".join(lines)


def test_home_assistants_history(read):
    read(
        history(
            {
                "inverter_pv1_voltage": lambda t: 300 if t % 1800 else 301,
                "inverter_pv1_current": lambda t: round(8 * sun(t), 3),
                "inverter_pv2_voltage": lambda t: 380 if t % 1800 else 381,
                "inverter_pv2_current": lambda t: 0,
                "battery_state_of_charge": lambda t: 50 + t // 3600 % 2,
                "dryer_active_power": lambda t: 2000 * (t % 7200 == 0),
                "inverter_status": lambda t: "on" if sun(t) else "off",
            }
        )
    )
    ten = {r.string: r.values for r in read.readings if round(r.time) == MIDNIGHT + 36_000}
    assert ten == {
        "pv1": {"v_dc": 301, "i_dc": 6.928, "battery_soc": 50},
        "pv2": {"v_dc": 381, "i_dc": 0, "battery_soc": 50},
    }


def test_a_value_that_stays_is_repeated_until_it_is_unavailable(read):
    def power(time):
        hour = (time - MIDNIGHT) / 3600
        return 0 if 10 <= hour < 13 else "unavailable" if 14 <= hour < 16 else round(3000 * sun(time))

    read(history({"roof_power": power}))
    watts = {(r.time - MIDNIGHT) / 3600: r.values["p_ac"] for r in read.readings}
    assert [watts[hour] for hour in (9, 10, 11.5, 12.75)] == [2121, 0, 0, 0]
    assert not any(14 <= hour < 16 for hour in watts)


def test_small_numbers_with_no_unit_ask_for_one(read):
    text = history({"roof1_active_power": lambda t: 80 * sun(t), "roof2_active_power": lambda t: 60 * sun(t)})
    rows = read(text, read.offered(text)[0])
    assert {string for _, string, _ in rows} == {"roof1", "roof2"}
    assert max(values["p_ac"] for _, _, values in rows) == 80_000


def test_influxdbs_annotated_csv(read):
    head = (
        "#group,false,false,true,true,false,false,true,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
        "#default,_result,,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement,host\n"
    )
    series = [("dc_voltage", "east", 300), ("dc_current", "east", 5), ("dc_voltage", "west", 310)]
    series += [("dc_current", "west", 2), ("irradiance", "mast", 800), ("uptime", "mast", 9)]
    period = f"{format_time(MIDNIGHT)},{format_time(MIDNIGHT + 86_400)}"
    blocks = [
        head + "".join(f",,{n},{period},{format_time(t)},{value},{name},pv,{host}\n" for t in days(1))
        for n, (name, host, value) in enumerate(series)
    ]
    read("\n".join(blocks))
    assert at_ten(read) == {
        "": {"poa_global": 800},
        "east": {"v_dc": 300, "i_dc": 5},
        "west": {"v_dc": 310, "i_dc": 2},
    }


def test_a_column_of_units_and_a_mapped_quantity(read):
    rows = [row for t in days(1) for row in ((t, "AC power", 2.5, "kW"), (t, "CM11", 0.8, "kW/m2"))]
    read(table_of("Parameter,Value,Unit", rows), "--map 'ghi=CM11 [kW/m2]'")
    assert at_ten(read) == {"string": {"p_ac": 2500, "ghi": 800}}


def test_mapping_the_column_of_values_reads_the_rows_as_they_are(read):
    text = history({"a": lambda t: 900 * sun(t), "b": lambda t: 700 * sun(t)})
    assert {string for _, string, _ in read(text, "--map p_ac=state --map string=entity_id")} == {
        "sensor.a",
        "sensor.b",
    }
