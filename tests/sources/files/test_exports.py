"""Files in the shapes that loggers and portals write. The values are made up."""

from importlib.metadata import distribution

import pytest


def packaged(name):
    return distribution("pvanalytics").locate_file(f"pvanalytics/data/{name}").read_bytes()


def test_daily_files_with_digit_times_and_weather_apart(read):
    inverter, weather = "dia,hora,P_AC,I_AC,I_DC,V_AC,V_DC\n", "dia,hora,irr,temp,vento_dir,vento_vel\n"
    assert read(
        {
            "inv-0302.csv": inverter + "20210302,93000,3900,17,8,230,510\n",
            "inv-0301.csv": inverter + "20210301,000100,0,0.1,0,230,40\n",
            "met-0301.csv": weather + "20210301,000100,0,19.5,90,1\n",
            "met-0302.csv": weather + "20210302,093000,530,27,180,2.5\n",
        },
        "--timezone America/Campo_Grande",
    ) == [
        ("2021-03-01T00:01:00-04:00", "", {"poa_global": 0, "temp_air": 19.5, "wind_speed": 1}),
        ("2021-03-01T00:01:00-04:00", "string", {"v_dc": 40, "i_dc": 0, "p_ac": 0}),
        ("2021-03-02T09:30:00-04:00", "", {"poa_global": 530, "temp_air": 27, "wind_speed": 2.5}),
        ("2021-03-02T09:30:00-04:00", "string", {"v_dc": 510, "i_dc": 8, "p_ac": 3900}),
    ]
    assert "inv-030* (2 files): 2 rows" in read.told
    assert "left: I_AC, V_AC" in read.told


TOA5 = """\
"TOA5","Roof","CR1000X","1234","Std.05","CPU:roof.CR1X","99","Minute"
"TIMESTAMP","RECORD","Panel_Temp","Inv1Vdc_Avg","Inv1Str1Idc_Avg","Inv1Str2Idc_Avg","Inv1Wac_Avg","POA_Avg","AirTemp"
"TS","RN","Deg C","Volts","Amps","Amps","W","kW/m^2","Deg F"
"","","Smp","Avg","Avg","Avg","Avg","Avg","Smp"
"2021-07-04 12:00:00",7,31,400,8,7.5,6000,0.95,77
"2021-07-04 12:01:00",8,31,401,"NAN",7.25,5900,0.9,86
"""


@pytest.mark.parametrize(
    "saved",
    [
        TOA5,
        TOA5.replace("\n", ",,,\r\n").encode("utf-16"),
        TOA5.replace('"', "").replace("2021-07-04", "7/4/2021"),
    ],
)
def test_toa5_with_two_strings_on_one_voltage(read, saved):
    first, second = (
        {"poa_global": 950, "temp_air": 25, "v_dc": 400},
        {"poa_global": 900, "temp_air": 30, "v_dc": 401},
    )
    assert read(saved, "--timezone UTC-7 --map date_order=MDY") == [
        ("2021-07-04T12:00:00-07:00", "inv1-str1", {**first, "i_dc": 8}),
        ("2021-07-04T12:00:00-07:00", "inv1-str2", {**first, "i_dc": 7.5}),
        ("2021-07-04T12:01:00-07:00", "inv1-str1", second),
        ("2021-07-04T12:01:00-07:00", "inv1-str2", {**second, "i_dc": 7.25}),
    ]
    assert read.skipped == {"missing": 1}


def test_inputs_with_one_title_under_several_header_rows(read):
    text = """\ufeffsep=,
Version CSV3|Tool WebUI|Delimiter comma

,STP5,STP5,STP5,STP5,STP5,STP5
,3001234567,3001234567,3001234567,3001234567,3001234567,3001234567
,Metering.TotWhOut,GridMs.TotW (Avg),DcMs.Vol (Avg),DcMs.Vol (Avg),DcMs.Amp (Avg),DcMs.Amp (Avg)
,Analog,Analog,Analog,Analog,Analog,Analog
DD.MM.YYYY hh:mm:ss,[Wh],[W],[V],[V],[A],[A]
01.02.2024 11:00:00,123456,2500,300.50,450.00,2.000,4.500
01.02.2024 11:05:00,123656,NaN,NaN,NaN,NaN,NaN
"""
    assert read(text)[:3] == [
        ("2024-02-01T11:00:00+01:00", "pv1", {"v_dc": 300.5, "i_dc": 2}),
        ("2024-02-01T11:00:00+01:00", "pv2", {"v_dc": 450, "i_dc": 4.5}),
        ("2024-02-01T11:05:00+01:00", "pv1", {}),
    ]
    assert "as the header says" in read.told
    assert read(text, "--map 'south.v_dc=#5' --map 'south.i_dc=#7'")[0][1:] == (
        "south",
        {"v_dc": 450, "i_dc": 4.5},
    )


PARK = {
    "power.csv": "DATE_TIME,PLANT_ID,SOURCE_KEY,DC_POWER,AC_POWER,DAILY_YIELD\n"
    "14-03-2021 10:00,7,aX1,8200,800,900\n14-03-2021 10:00,7,bY2,7170,700,850\n"
    "14-03-2021 10:15,7,aX1,9220,900,1100\n14-03-2021 10:15,7,bY2,8200,800,1050\n",
    "weather.csv": "DATE_TIME,PLANT_ID,SOURCE_KEY,AMBIENT_TEMPERATURE,MODULE_TEMPERATURE,IRRADIATION\n"
    "2021-03-14 10:00:00,7,met,28,45,0.6\n2021-03-14 10:15:00,7,met,29,47,0.675\n",
}


def test_inverters_in_rows_whose_dc_power_is_ten_times_too_large(read):
    assert "'DC_POWER' is 10.2 times 'AC_POWER'" in read.refusal(PARK)
    without_dc, in_kilowatts, _, scaled = read.offered(PARK)
    weather = {"poa_global": 600, "temp_air": 28, "temp_module": 45}
    assert [row[1:] for row in read(PARK, f"{without_dc} {in_kilowatts}")[:3]] == [
        ("", weather),
        ("aX1", {"p_ac": 800_000}),
        ("bY2", {"p_ac": 700_000}),
    ]
    assert "'IRRADIATION' is read as kW/m²" in read.told
    assert read(PARK, scaled)[1][2] == {"p_dc": 820, "p_ac": 800}


def test_a_weather_station_with_an_id_is_no_string(read):
    flags = "--map string=SOURCE_KEY --map p_dc=DC_POWER*100 --map p_ac=AC_POWER:kW"
    assert [row[1] for row in read(PARK, flags)[:3]] == ["", "aX1", "bY2"]
    assert read.readings[1].values == {"p_dc": 820_000, "p_ac": 800_000}


def test_settings_say_what_flags_say(read):
    settings = """
    [[files]]
    match = "power*"
    site_name = "park"
    map = { string = "SOURCE_KEY", p_dc = "none", p_ac = "AC_POWER:kW" }

    [[files]]
    match = "weather*"
    site_name = "park"
    timezone = "UTC"
    """
    rows = read(PARK, settings=settings)
    assert rows[0] == ("2021-03-14T10:00:00+01:00", "aX1", {"p_ac": 800_000})
    assert rows[-1][:2] == ("2021-03-14T10:15:00+00:00", "")
    assert {reading.site for reading in read.readings} == {"park"}
    assert read(PARK, "--map p_ac=AC_POWER:W", settings)[0][2] == {"p_ac": 800}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Serial number,Time,Status,Vpv1(V),Vpv2(V),Ipv1(A),Ipv2(A),Ppv(W),VacR(V),Pac(W),Temperature(℃)\n"
            "AB1,2024-06-21 12:05:00,Normal,301,281,5,4,2629,231,2550,48\n"
            "AB1,2024-06-21 12:00:00,Normal,300,280,6,3,2640,230,2560,47\n",
            {"pv1": {"v_dc": 300, "i_dc": 6}, "pv2": {"v_dc": 280, "i_dc": 3}},
        ),
        (
            "#Date;Time;INV;Pac;DaySum;Pdc1;Pdc2;Udc1;Udc2;INV;Pac;DaySum;Pdc1;Pdc2;Udc1;Udc2\n"
            "21.06.24;12:00:00;1;2900;9000;1000;2000;310;320;2;6800;9999;3000;4000;330;340\n",
            {
                f"inv{1 + n // 2}-pv{1 + n % 2}": {"v_dc": 310 + 10 * n, "p_dc": 1000 * (n + 1)}
                for n in range(4)
            },
        ),
        (
            "Datum und Uhrzeit;Strom DC MPP1 | Symo 8.2-3 (1);Strom DC MPP2 | Symo 8.2-3 (1);"
            "Spannung DC MPP1 | Symo 8.2-3 (1);Spannung DC MPP2 | Symo 8.2-3 (1);Modultemperatur\n"
            "[dd.MM.yyyy HH:mm];[A];[A];[V];[V];[°C]\n21.06.2024 12:00;7,5;3,25;510,5;420;44\n".encode(
                "cp1252"
            ),
            {
                "mpp1": {"temp_module": 44, "v_dc": 510.5, "i_dc": 7.5},
                "mpp2": {"temp_module": 44, "v_dc": 420, "i_dc": 3.25},
            },
        ),
        (
            "Time range:,2024-06-21 00:00:00 - 2024-06-22 00:00:00\nExported:,2024-06-23 08:00:00\n\n"
            "Site Name,Start Time,Active power(kW),Grid voltage(V),PV1 input current(A),PV1 input voltage(V),"
            "PV2 input current(A),PV2 input voltage(V)\nA,2024-06-21 12:00:00 DST,3.9,231,10,400,N/A,N/A\n",
            {"pv1": {"v_dc": 400, "i_dc": 10, "p_ac": 3900}},
        ),
        (
            "sep=;\n;SN: 21;SN: 21;SN: 22;SN: 22\n;Gesamtertrag;Leistung;Gesamtertrag;Leistung\n"
            "dd.MM.yyyy HH:mm:ss;kWh;kW;kWh;kW\n21.06.2024 12:00:00;12345,678;2,456;9876,543;0,912\n",
            {"sn_21": {"p_ac": 2456}, "sn_22": {"p_ac": 912}},
        ),
        (
            "sep=;\n;SN: 21;SN: 22\n;SB 3000;SB 5000\n;21;22\n;Leistung;Leistung\n"
            "dd.MM.yyyy HH:mm:ss;kW;kW\n21.06.2024 12:00:00;2,456;0,912\n",
            {"sn_21_sb_3000_21": {"p_ac": 2456}, "sn_22_sb_5000_22": {"p_ac": 912}},
        ),
        (
            "Time,East,,West,\n,DC voltage [V],DC current [A],DC voltage [V],DC current [A]\n"
            "2024-06-21 12:00,300,5,310,2\n",
            {"east": {"v_dc": 300, "i_dc": 5}, "west": {"v_dc": 310, "i_dc": 2}},
        ),
        (
            'Date/Time,Power Produced (W),Power Consumed (W)\n2024-06-21 12:00:00 +0200,"3,150.5",400\n',
            {"string": {"p_ac": 3150.5}},
        ),
        (
            "Time,PV power,Battery power,Load power,Heat pump power,PV power curtailed\n"
            "2024-06-21 12:00:00,4.2 kW,-1 kW,950 W,600 W,0 W\n",
            {"string": {"p_dc": 4200}},
        ),
        (
            "Timestamp,Voltage,Current,Power\n2024-06-21 12:00,231,2,460\n2024-06-21 12:05,229,1,228\n",
            {"string": {"p_ac": 460}},
        ),
        (
            "Timestamp,Voltage,Current,Power\n2024-06-21 12:00,31,8,248\n2024-06-21 12:05,28,1,28\n",
            {"string": {"v_dc": 31, "i_dc": 8, "p_dc": 248}},
        ),
        (
            "Zeit;POA Ost;POA West;String Ost [A];String West [A]\n2024-06-21 12:00;900;400;8;3,5\n",
            {"ost": {"poa_global": 900, "i_dc": 8}, "west": {"poa_global": 400, "i_dc": 3.5}},
        ),
        (
            "dateTime,inTemp,outTemp_F,radiation,windGust,windSpeed_mph,windDir,outHumidity\n"
            "1718964000,70,68,850,20,10,270,55\n",
            {"": {"temp_air": 20, "wind_speed": 4.4704, "relative_humidity": 55, "ghi": 850}},
        ),
    ],
)
def test_portals(read, text, expected):
    read(text)
    noon = 1_718_964_000
    assert {r.string: r.values for r in read.readings if r.time == noon} == expected
    assert read.readings[0].time == noon


def test_a_real_file_with_month_first_dates_and_a_larger_inverter(read):
    rows = read(packaged("snow_data.csv"), "--timezone UTC-5")
    assert (rows[0][0], rows[-1][0], len(rows)) == (
        "2022-01-05T00:00:00-05:00",
        "2022-01-10T23:45:00-05:00",
        576,
    )
    assert set(rows[48][2]) == {"poa_global", "temp_air", "temp_module", "v_dc", "i_dc"}
    assert "'INV1 AC Power [kW]' is left out" in read.told
    rows = read(packaged("snow_data.csv"), "--map 'p_ac=INV1 AC Power [kW]'")
    assert 20_000 < max(values.get("p_ac", 0) for _, _, values in rows) < 100_000
    assert not any("i_dc" in values for _, _, values in rows)


@pytest.mark.parametrize(
    ("name", "strings", "words"),
    [
        ("serf_west_15min.csv", {"pos", "neg"}, "i_dc = dc_neg_current__777"),
        ("nrel_RSF_II.csv", {"inv2"}, "p_ac = inv2_ac_power_w__1047 (W)"),
        ("serf_east_1min_ac_power.csv", {"string"}, "p_ac = ac_power__752"),
        (
            "rmis_weather_data.csv",
            {""},
            "poa_global = Plane of array (W/m² assumed), temp_air = Ambient Temp",
        ),
        ("irradiance_RMIS_NREL.csv", {""}, "ghi = irradiance_ghi__7981"),
        ("midc_bms_ghi_20220120.csv", {""}, "ghi = Global CMP22"),
    ],
)
def test_real_files_need_no_map(read, name, strings, words):
    assert {string for _, string, _ in read(packaged(name))} == strings
    assert words in read.told
    assert read.skipped.keys() <= {"impossible"}
