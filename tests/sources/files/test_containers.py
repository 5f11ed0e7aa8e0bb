"""Workbooks, zip archives and folders."""

import gc
import io
import tempfile
import zipfile
from datetime import date, datetime, time

import pytest
from openpyxl import Workbook

from pvedge.sources.files.tables import containers

NOON = "2024-06-21T12:00:00+02:00"
POWER = "Time,AC power [W]\n2024-06-21 12:00,900\n"
WEATHER = "Time,Irradiance\n2024-06-21 12:00,800\n"
BOTH = [(NOON, "", {"poa_global": 800}), (NOON, "string", {"p_ac": 900})]


def workbook(**sheets):
    book, saved = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def archive(files):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return saved.getvalue()


def test_a_workbooks_dates_and_numbers(read):
    rows = [["Report\nof June"], [], ["Time", "AC power\n[kW]"]]
    rows += [
        [date(2024, 6, 21), 987],
        [datetime(2024, 6, 21, 0, 5), 1.007],
        [datetime(2024, 6, 21, 12), "2,5"],
    ]
    assert read({"a.xlsx": workbook(june=rows)}, "--map decimal=comma") == [
        ("2024-06-21T00:00:00+02:00", "string", {"p_ac": 987_000}),
        ("2024-06-21T00:05:00+02:00", "string", {"p_ac": 1007}),
        (NOON, "string", {"p_ac": 2500}),
    ]


def test_a_workbooks_times_of_day_are_rounded_and_may_end_the_day(read):
    book, saved = Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "AC power [W]"])
    for fraction in (299.998 / 86_400, 0.5, 1.0):
        book.active.append([date(2024, 6, 21), fraction, 900])
        book.active.cell(book.active.max_row, 2).number_format = "hh:mm"
    book.save(saved)
    times = [row[0] for row in read({"a.xlsx": saved.getvalue()})]
    assert times == ["2024-06-21T00:05:00+02:00", NOON, "2024-06-22T00:00:00+02:00"]


@pytest.mark.parametrize("cell", ["Z1048576", "XFD1048576"])
def test_a_stray_value_far_down_a_sheet_is_refused(read, cell):
    book, saved = Workbook(), io.BytesIO()
    book.active["A1"] = book.active[cell] = 1
    book.save(saved)
    assert "within 800 MB of memory. A stray value" in read.refusal({"a.xlsx": saved.getvalue()})


def test_archives_that_unpack_to_too_much_are_refused(read, monkeypatch):
    monkeypatch.setattr(containers, "MOST_UNPACKED_BYTES", 1_500_000)
    inner = archive({"power.csv": POWER + "\n" * 1_000_000})
    assert len(read({"a.zip": archive({"1.zip": inner})})) == 1
    assert "unpack them first" in read.refusal({"a.zip": archive({"1.zip": inner, "2.zip": inner})})


def test_every_sheet_with_readings_is_read(read):
    saved = workbook(
        about=[["Plant", "Barn"], ["Size", 9.8]],
        power=[["Date", "Time", "AC power [W]"], [date(2024, 6, 21), time(12), 900]],
        weather=[["Time", "Irradiance"], [datetime(2024, 6, 21, 12), 800]],
    )
    assert read({"a.xlsx": saved}) == BOTH
    assert "passed over about: no time column" in read.told
    assert read({"a.xlsx": saved}, "--map a.xlsx:timezone=UTC")[0][0] == "2024-06-21T12:00:00+00:00"


def test_a_zip_within_a_zip(read):
    inner = archive({"weather.csv": WEATHER})
    saved = archive(
        {"../power.csv": POWER, "more.zip": inner, "__MACOSX/._power.csv": "x", "a.pdf": b"%PDF\x01"}
    )
    assert read({"export.zip": saved}) == BOTH
    assert "passed over a.pdf" in read.told


def test_a_folder_without_the_results_of_an_earlier_replay(read):
    files = {"power.csv": POWER, "weather.txt": WEATHER, "notes.txt": "Call the roofer.\n", ".hidden": POWER}
    files |= {"out/samples.csv": POWER, "out/events.jsonl": ""}
    assert read({f"plant/{name}": content for name, content in files.items()}) == BOTH
    assert "notes.txt" in read.told


def test_a_doubt_about_a_file_in_a_folder_still_stops(read):
    files = {"plant/a.csv": POWER, "plant/b.csv": "Time,DC power\n01/02/2024 12:00,900\n"}
    assert "ambiguous" in read.refusal(files)


def test_a_folder_with_no_readings_says_why(read):
    assert "It is no CSV" in read.refusal({"plant/a.parquet": "PAR1\x15"})


def test_unpacked_files_are_removed(read, tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert len(read({"export.zip": archive({"power.csv": POWER})})) == 1
    gc.collect()
    assert list(scratch.iterdir()) == []
