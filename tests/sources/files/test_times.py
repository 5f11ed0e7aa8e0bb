"""Dates, clocks, zones, and the order of rows and files."""

import random
import tracemalloc
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import psutil
import pytest

from pvedge.sources.files import read_files

START = 1_750_000_000


def times(rows):
    return [time for time, _, _ in rows]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        *(
            ("Timestamp", text)
            for text in (
                "2024-03-15 13:05",
                "2024/3/15 13:05:00",
                "15.03.2024 13:05",
                "15.03.2024, 13.05.00 Uhr",
                "2024-03-15 13.05",
                "15/03/2024 13:05",
                "3/15/2024 1:05:00 PM",
                "15-Mar-24 13:05",
                "15. März 2024 13:05",
                "Fri, 15 Mar 2024 12:05:00 GMT",
                "Mar 15, 2024 1:05 pm",
                "March 15 2024 13:05",
                "15 mars 2024 13h05",
                "2024年3月15日 13:05",
                "2024-03-15 07:05:00 EST",
                "2024-03-15 13:05:00 WAT",
                "2024-03-15 17:35:00 +05:30",
                "20240315130500",
                "202403151305",
                "20240315 1305",
                "1710504300",
                "1710504300000",
                "1710504300000000000",
                "45366.545138889",
            )
        ),
        ("Time (UTC)", "2024-03-15 12:05"),
        ("Zeit [GMT+2]", "2024-03-15 14:05"),
        ("Date;Time", "15.03.2024;13:05"),
        ("Time;Date", "1:05 PM;03/15/2024"),
        ("Date;Time", "2024-03-15 00:00:00;13:05:00"),
        ("Date;Time", "45366;13:05"),
        ("Date;Time", "15032024;1305"),
        ("Date;Time", "20240315.0;130500.0"),
        ("Date;Time;Last update", "2024-03-15;13:05;2025-01-01 08:00"),
        ("Date;Timestamp", "2024-03-15;2024-03-15 13:05"),
        ("Commissioning date;Timestamp", "2019-01-01 08:00;2024-03-15 13:05"),
        ("Year;Month;Day;Hour;Minute", "2024;3;15;13;5"),
        ("", "2024-03-15 13:05"),
    ],
)
def test_ways_to_write_a_time(read, titles, cells):
    read(f"{titles};p_dc\n{cells};500\n")
    assert [reading.time for reading in read.readings] == [1_710_504_300]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["3/15/2024 12:00 AM", "3/15/2024 12:00 PM"], ["15T00:00", "15T12:00"]),
        (["15.03.2024 23:45", "15.03.2024 24:00"], ["15T23:45", "16T00:00"]),
        (["3/15/2024 23:45", "3/16/2024", "3/16/2024 0:15"], ["15T23:45", "16T00:00", "16T00:15"]),
    ],
)
def test_midnight(read, cells, expected):
    assert [time[8:16] for time in times(read("time,p_dc\n" + ",1\n".join(cells) + ",1\n"))] == expected


@pytest.mark.parametrize(("last", "first"), [("130500", "00:01:00"), ("1305", "01:00:00")])
def test_a_clock_without_its_leading_zeros(read, last, first):
    assert times(read(f"date,time,p_dc\n20240315,100,1\n20240315,{last},1\n"))[0][11:19] == first


def test_times_in_one_hour_keep_their_own_fraction_and_offset(read):
    texts = ["00:10Z", "00:20Z", "00:20.500Z", "01:30.500Z", "61:00.500Z", "02:00-01:00", "02:01-01:00"]
    read("time,p_dc\n" + "".join(f"2025-06-15T15:{text},1\n" for text in texts))
    assert [(r.time - 1_749_999_600, r.utc_offset) for r in read.readings] == [
        *((seconds, 0) for seconds in (10, 20, 20.5, 90.5)),
        *((seconds, -3600) for seconds in (3720, 3721)),
    ]
    assert read.skipped == {"bad_time": 1}


def test_the_date_may_be_in_the_name_alone(read):
    text = "Time,p_dc\n13:05,1\n"
    assert times(read({"log_2024-03-16.csv": text, "log_20240315.csv": text})) == [
        "2024-03-15T13:05:00+01:00",
        "2024-03-16T13:05:00+01:00",
    ]
    assert "--map date=COLUMN" in read.refusal(text)


def test_any_other_time_is_read_with_its_format(read):
    text = "Y,DOY,HM,p_dc\n2024,75,1305,1\n"
    assert times(read(text, "--map time=Y+DOY+HM --map 'time_format=%Y %j %H%M'")) == [
        "2024-03-15T13:05:00+01:00"
    ]
    assert "time_format=" in read.refusal("time,p_dc\nweek 11,1\n")


def test_an_ambiguous_date_is_refused_with_both_flags(read):
    text = "time,p_dc\n01/02/2024 12:00,1\n01/02/2024 12:05,1\n"
    assert [times(read(text, flag))[0][:10] for flag in read.offered(text)] == ["2024-02-01", "2024-01-02"]


def test_the_first_of_each_month_is_not_taken_for_days_in_a_row(read):
    assert "ambiguous" in read.refusal("time,p_dc\n1/1/2024,1\n1/2/2024,1\n1/3/2024,1\n1/4/2024,1\n")


def test_one_late_date_settles_the_order_for_all_files(read):
    early = "time,p_dc\n" + "".join(f"02/01/2024 {m // 60}:{m % 60:02},1\n" for m in range(400))
    rows = read({"a.csv": early, "b.csv": "time,p_dc\n02/13/2024 0:00,1\n"})
    assert (rows[0][0][:10], rows[-1][0][:10]) == ("2024-02-01", "2024-02-13")


def test_dates_in_both_orders_are_refused(read):
    assert "some dates are day first" in read.refusal("time,p_dc\n13/01/2024 0:00,1\n01/14/2024 0:00,1\n")


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("day", [datetime(2025, 3, 29, 22), datetime(2025, 10, 25, 22)])
def test_daylight_saving_with_strings_in_rows_in_either_direction(read, day, direction):
    moments = [day.replace(tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(24)]
    vienna = ZoneInfo("Europe/Vienna")
    rows = [f"{m.astimezone(vienna):%d.%m.%Y %H:%M},{s},{n}\n" for n, m in enumerate(moments) for s in "ab"]
    read("Zeit,Inverter,p_dc\n" + "".join(rows[::direction]))
    assert [(r.time, r.values["p_dc"]) for r in read.readings if r.string == "b"] == [
        (moment.timestamp(), n) for n, moment in enumerate(moments)
    ]
    assert "daylight saving" not in read.told


@pytest.mark.parametrize("step", [5, 60])
def test_a_clock_that_ignores_daylight_saving_is_pointed_out(read, step):
    text = "time,p_dc\n" + "".join(f"2025-03-30 {m // 60:02}:{m % 60:02},1\n" for m in range(0, 300, step))
    read(text)
    assert "seems to ignore daylight saving" in read.told
    read(text, "--timezone UTC+1")
    assert len({reading.time for reading in read.readings}) == 300 // step


@pytest.mark.parametrize(
    "arrange",
    [
        lambda rows: rows[::-1],
        lambda rows: random.Random(1).sample(rows, len(rows)),
        lambda rows: rows[40:] + rows[:40],
        lambda rows: rows[::2] + rows[1::2],
    ],
    ids=["newest first", "shuffled", "pasted together", "one string after the other"],
)
def test_rows_in_any_order_are_all_read(read, arrange):
    rows = [f"{START + n // 2 * 60},{'ab'[n % 2]},{n},-127\n" for n in range(100)]
    read("time,string,p_dc,temp_air\n" + "".join(arrange(rows)))
    assert [r.time for r in read.readings] == [START + n // 2 * 60 for n in range(100)]
    assert [r.values for r in read.readings if r.string == "a"] == [{"p_dc": n} for n in range(0, 100, 2)]
    assert {reading.impossible for reading in read.readings} == {("temp_air",)}
    assert "sorted" in read.told


def test_one_strings_fields_may_come_in_two_files(read):
    files = {"dc.csv": f"time,v_dc,i_dc\n{START},300,5\n", "ac.csv": f"time,p_ac\n{START},1450\n"}
    assert [values for _, _, values in read(files)] == [{"v_dc": 300, "i_dc": 5, "p_ac": 1450}]


def test_a_file_for_each_inverter_is_not_shuffled_into_one_string(read):
    files = {
        f"{name}.csv": f"Timestamp,AC Power [W]\n{START + late},{watts}\n{START + late + 60},{watts}\n"
        for name, late, watts in (("east", 0, 900), ("west", 7, 400))
    }
    rows = read(files, read.offered(files)[0])
    assert [(string, values["p_ac"]) for _, string, values in rows] == [("east", 900), ("west", 400)] * 2


@pytest.mark.parametrize(
    ("weather", "words"),
    [
        (f"time,site,ghi\n{START},barn,1\n", "of no string's site"),
        (f"time,ghi\n{START - 9999},1\n", "other times"),
    ],
)
def test_weather_that_reaches_no_string_is_pointed_out(read, weather, words):
    read({"power.csv": f"time,p_dc\n{START},1\n", "weather.csv": weather})
    assert words in read.told


def test_rows_more_than_an_hour_apart_are_pointed_out(read):
    read("time,p_dc\n" + "".join(f"{START + 7200 * n},1\n" for n in range(9)))
    assert "120 min apart" in read.told


def test_a_gap_of_months_is_reported(read):
    read("time,p_dc\n" + "".join(f"{START + 60 * n + 86_400 * 91 * (n > 4)},1\n" for n in range(9)))
    assert "warning: plant.csv: There are no rows in the 90 days between" in read.told


def test_daily_files_are_opened_one_at_a_time(tmp_path):
    paths = [tmp_path / f"{day}.csv" for day in range(300)]
    for day, path in enumerate(paths):
        path.write_text(f"time,p_dc\n{START + day * 86_400},{day}\n{START + day * 86_400 + 1},{day}\n")
    before, process = psutil.Process().num_fds(), psutil.Process()
    seen = [(r.values["p_dc"], process.num_fds()) for r in read_files(paths[::-1], on_reject=pytest.fail)]
    assert [watts for watts, _ in seen] == [day for day in range(300) for _ in range(2)]
    assert max(count for _, count in seen) <= before + 2


@pytest.mark.parametrize("direction", [1, -1])
def test_memory_does_not_grow_with_the_rows(tmp_path, direction):
    def peak(count):
        path = tmp_path / "long.csv"
        path.write_text("time,p_dc\n" + "".join(f"{START + n},{n}\n" for n in range(count)[::direction]))
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_files([path], on_reject=pytest.fail)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(16_000) < peak(8000) + 100_000


def test_serials_that_begin_at_midnight(read):
    rows = read("Time,AC power\n45456,900\n45456.25,900\n45456.5,900\n")
    assert [time[:16] for time, _, _ in rows] == [f"2024-06-13T{hour:02}:00" for hour in (0, 6, 12)]
