"""Workbooks, zip archives and folders."""

import gc
import io
import tempfile
import zipfile
from datetime import date, datetime, time

from openpyxl import Workbook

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
    saved = archive({"../power.csv": POWER, "more.zip": inner, "__MACOSX/._power.csv": "x", "a.pdf": "%PDF"})
    assert read({"export.zip": saved}) == BOTH
    assert "a.pdf is a PDF document" in read.told


def test_a_folder_without_the_results_of_an_earlier_replay(read):
    files = {"power.csv": POWER, "weather.txt": WEATHER, "notes.txt": "Call the roofer.\n", ".hidden": POWER}
    files |= {"out/samples.csv": POWER, "out/events.jsonl": ""}
    assert read({f"plant/{name}": content for name, content in files.items()}) == BOTH
    assert "notes.txt" in read.told


def test_a_doubt_about_a_file_in_a_folder_still_stops(read):
    files = {"plant/a.csv": POWER, "plant/b.csv": "Time,DC power\n01/02/2024 12:00,900\n"}
    assert "ambiguous" in read.refusal(files)


def test_a_folder_with_no_readings_says_why(read):
    assert "a Parquet file" in read.refusal({"plant/a.parquet": "PAR1"})


def test_unpacked_files_are_removed(read, tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert len(read({"export.zip": archive({"power.csv": POWER})})) == 1
    gc.collect()
    assert list(scratch.iterdir()) == []
