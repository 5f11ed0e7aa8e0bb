"""Which columns are taken, in which unit, and for which string."""

import pytest

from tests.sources.files.conftest import days, sun, table_of


def table(titles, *rows):
    return f"Timestamp,{titles}\n" + "".join(
        f"{1_750_000_000 + 60 * n},{row}\n" for n, row in enumerate(rows)
    )


@pytest.mark.parametrize(
    ("title", "cell", "field", "value"),
    [
        ("AC Power [kW]", 2.5, "p_ac", 2500),
        ("ac_power_kw", 2.5, "p_ac", 2500),
        ("Wirkleistung (MW)", 1.2, "p_ac", 1_200_000),
        ("acPowerKw", 250, "p_ac", 250_000),
        ("kW AC", 250, "p_ac", 250_000),
        ("AirTempF", 50, "temp_air", 10),
        ("wind_speed_m_s", 4, "wind_speed", 4),
        ("Current power", 900, "p_ac", 900),
        ("Puissance PV (W)", 900, "p_dc", 900),
        ("Idc [mA]", 7500, "i_dc", 7.5),
        ("String A current", 7.5, "i_dc", 7.5),
        ("Irradiancia (W/m2)", 800, "poa_global", 800),
        ("Einstrahlung", 0.8, "poa_global", 800),
        ("Global tilted irradiance", 800, "poa_global", 800),
        ("Globalstrahlung", 800, "ghi", 800),
        ("Solar Radiation (W/m^2)", 800, "ghi", 800),
        ("Außentemperatur", 21, "temp_air", 21),
        ("Tamb", 293.15, "temp_air", 20),
        ("Cell temp (°F)", 122, "temp_module", 50),
        ("Wind speed km/h", 36, "wind_speed", 10),
        ("Ptot (kW)", 2.5, "p_ac", 2500),
        ("ac_power_2", 900, "p_ac", 900),
        ("Corr. fotov. [A]", 7.5, "i_dc", 7.5),
        ("G_pyrano", 800, "poa_global", 800),
        ("Battery SOC (%)", 55, "battery_soc", 55),
        ("State of charge", 55, "battery_soc", 55),
        ("Luftfeuchtigkeit [%]", 60, "relative_humidity", 60),
    ],
)
def test_titles_that_are_understood(read, title, cell, field, value):
    assert read(table(title, cell))[0][2] == {field: value}
    assert f"{field} = {title}" in read.told


@pytest.mark.parametrize(
    "title",
    [
        *("AC Voltage", "Grid power [W]", "Battery current [A]", "Power factor", "Reactive power", "Pac1"),
        *("Power L1 [W]", "PV yield [kWh]", "PV power [kWh]", "Max DC voltage", "Pool pump [W]", "UID"),
        *("DC voltage [0.1V]", "DC voltage (x10)", "PV watt hours", "DcTotWh", "Current time", "PIN"),
        *("Inverter temperature", "Temperature", "Dew point [°C]", "Wind direction", "Diffuse [W/m²]"),
        *("Min SOC (%)", "Battery capacity (kWh)", "Daily yield (kWh)"),
        *("Irradiation [Wh/m²]", "Irradiation [%]", "CH1 Irradiation", "Irradiance forecast", "Global_mV"),
    ],
)
def test_titles_that_are_left(read, title):
    assert read(table(f"DC current [A],{title}", "5,60"))[0][2] == {"i_dc": 5}
    assert f"left: {title}" in read.told


def test_a_file_in_pvedges_own_terms_has_nothing_guessed_into_it(read):
    text = "time,poa_global,p_dc,Module temp,DC voltage\n1750000000,800,900,45,300\n"
    assert read(text)[0][2] == {"poa_global": 800, "p_dc": 900}
    assert "--map 'temp_module=Module temp'" in read.told


def test_its_units_are_not_guessed_either(read):
    assert read("time,poa_global,p_dc\n1750000000,0.8,4\n")[0][2] == {"poa_global": 0.8, "p_dc": 4}
    assert "--map poa_global=:kW/m2" in read.told


def test_a_mapped_sensor_is_not_overruled_by_a_guess_in_another_file(read):
    files = {"inverter.csv": table("Irradiance,Pdc", "500,900"), "weather.csv": table("CM11", 800)}
    assert [values for _, _, values in read(files, "--map poa_global=CM11")] == [
        {"poa_global": 800},
        {"p_dc": 900},
    ]


def test_strings_in_columns_can_be_named_by_flags_or_settings(read):
    text = table("U,X1,X2,Irr", "300,5,2,800")
    expected = [
        ("east", {"poa_global": 800, "v_dc": 300, "i_dc": 5}),
        ("west", {"poa_global": 800, "v_dc": 300, "i_dc": 2}),
    ]
    assert [row[1:] for row in read(text, "--map v_dc=U --map east.i_dc=X1 --map west.i_dc=X2")] == expected
    settings = '[files.map]\nv_dc = "U"\neast.i_dc = "X1"\nwest.i_dc = "X2"\n'
    assert [row[1:] for row in read(text, settings=settings)] == expected


def test_mapping_one_string_brings_its_own_columns_only(read):
    text = table("Vpv1,Ipv1,Vpv2,Ipv2,Pac", "300,5,310,2,2050")
    assert [row[1:] for row in read(text, "--map i_dc=Ipv2")] == [("string", {"v_dc": 310, "i_dc": 2})]


@pytest.mark.parametrize(
    ("titles", "row", "readings"),
    [
        ("AC power", "4.2", [{"p_ac": 4200}, {"p_ac": 4.2}]),
        ("AC power", "-600", [{"p_ac": 600}]),
        (
            "Udc,Idc,Pdc",
            "300,5000,1500",
            [{"v_dc": 300, "i_dc": 5, "p_dc": 1500}, {"v_dc": 300, "i_dc": 5000, "p_dc": 1.5e6}],
        ),
    ],
)
def test_a_doubtful_unit_or_sign_is_refused_with_flags_that_settle_it(read, titles, row, readings):
    text = table(titles, row)
    assert [read(text, flag)[0][2] for flag in read.offered(text)[: len(readings)]] == readings


def test_a_sensor_that_never_moves_is_the_last_choice(read):
    assert read(table("POA 1,POA 2", "0,800", "0,700"))[0][2] == {"poa_global": 800}


def test_minus_9999_is_a_gap(read):
    assert [values for _, _, values in read(table("AC power", 900, -9999))] == [{"p_ac": 900}, {}]
    assert read.skipped == {"missing": 1}


def test_one_strings_sign_is_turned_or_it_is_left_out(read):
    text = table("Vdc,Idc1,Idc2", "300,5,-4")
    turned, left_out = read.offered(text)[:2]
    assert [values["i_dc"] for _, _, values in read(text, turned)] == [5, 4]
    assert [string for _, string, _ in read(text, left_out)] == ["pv1"]


def test_kilowatts_show_against_voltage_times_current(read):
    assert read(table("Udc,Idc,Pac", "300,5,1.45"))[0][2]["p_ac"] == 1450


def test_air_in_fahrenheit_is_not_taken_for_celsius(read):
    assert read(table("Ambient temp,Pdc", "55,900", "68,900"))[0][2] == {"p_dc": 900}
    assert "--map temp_air=:F" in read.told
    assert read(table("Ambient temp,Pdc", "68,900"), "--map temp_air=:F")[0][2]["temp_air"] == 20


def test_devices_that_keep_their_own_times_are_told_apart(read):
    text = table("Inverter,MPPT,Pdc", *(f"{'AB'[n // 2 % 2]},{n % 2 + 1},{100 + n}" for n in range(12)))
    assert [string for _, string, _ in read(text)[:5]] == ["A-1", "A-2", "B-1", "B-2", "A-1"]


def test_the_column_that_tells_rows_of_one_time_apart_names_the_string(read):
    text = "Timestamp,Roof,Pdc\n" + "".join(f"{1_750_000_000 + n // 2},{'EW'[n % 2]},900\n" for n in range(8))
    assert [string for _, string, _ in read(text)[:2]] == ["E", "W"]


@pytest.mark.parametrize(
    ("flags", "settings", "words"),
    [
        ("--map 'p_ac=P [kW]:V'", "", "there are W, kW"),
        ("--map 'p_ac=P [kW]*1000'", "", "already converted"),
        ("--map date_order=american", "", "'dmy', 'mdy' or 'ymd'"),
        ("--map encoding=hex", "", "no such encoding"),
        ("--map other.csv:decimal=comma", "", "no file's name matches other.csv"),
        ("--map east.time=Timestamp", "", "is not FIELD or STRING.FIELD"),
        ("--map 'east.ghi=#2' --map 'west.p_ac=#2'", "", "no string is called east"),
        ("--map i_dc=:mA", "", "no column was found for i_dc"),
        ("", '[[files]]\ndate_ordre = "dmy"', "did you mean date_order"),
        ("", '[files.map]\namps = "I"', "amps is not FIELD"),
    ],
)
def test_a_mistake_in_the_map(read, flags, settings, words):
    assert words in read.refusal(table("P [kW]", 2), flags, settings)


def test_the_order_of_a_titles_numbers_counts(read):
    titles = [f"CMB-0{a}-0{b} DC current (A)" for a in (1, 2) for b in (1, 2)] + ["CMB-02 DC voltage (V)"]
    assert [values for _, _, values in read(table(",".join(titles), "1,2,3,4,600"))] == [
        {"i_dc": 1},
        {"i_dc": 2},
        {"v_dc": 600, "i_dc": 3},
        {"v_dc": 600, "i_dc": 4},
    ]


@pytest.mark.parametrize(
    ("titles", "row", "watts"),
    [
        ("ac_power_1,ac_power_2", "900,700", [900, 700]),
        ("ac_power,ac_power_2", "900,700", [900, 700]),
        ("Pac,Pac1,Pac2,Pac3", "900,300,299,301", [900]),
    ],
)
def test_numbered_ac_powers_are_inverters_unless_they_add_up_to_another(read, titles, row, watts):
    assert [values["p_ac"] for _, _, values in read(table(titles, row))] == watts


def test_a_power_of_unknown_origin_is_read_if_it_follows_the_sun(read):
    read(table_of("Barn (W),Sauna (W)", [(t, 900 * sun(t), 300 + t % 7) for t in days()]))
    assert {reading.string for reading in read.readings} == {"barn"}


def test_a_column_that_looks_like_irradiance_is_pointed_out(read):
    text = table_of(
        "AC power [W],CM11,Noise", [(t, 3000 * sun(t), 900 * sun(t), 500 + t % 7) for t in days()]
    )
    read(text)
    assert read.told.endswith("daily shape of irradiance: 'CM11'. To read the first: --map poa_global=CM11")


def test_a_refusal_offers_the_column_that_looks_like_the_output(read):
    text = table_of("Grid power [W],X", [(t, -3000 * sun(t), 7) for t in days()])
    assert max(values["p_ac"] for _, _, values in read(text, read.offered(text)[0])) == 3000


def test_a_large_plant_is_possible_and_a_small_ones_error_code_is_not(read):
    assert read(table("AC power [MW]", 20, 150))[1][2] == {"p_ac": 1.5e8}
    assert read(table("AC power [W]", *range(900, 930), *[2**24 - 1] * 9))[-1][2] == {}
    assert read.skipped == {"impossible": 9}


def test_a_long_number_that_alone_tells_outputs_apart_names_them(read):
    rows = read(table("CMB-101 DC current,CMB-102 DC current,CMB-102 DC voltage", "5,6,600"))
    assert [(string, values["i_dc"]) for _, string, values in rows] == [("cmb-101", 5), ("cmb-102", 6)]
    assert "v_dc" not in rows[0][2]
