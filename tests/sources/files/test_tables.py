"""Bytes, headers and numbers."""

import gzip
import math
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.errors import UserError
from pvedge.sources.files import read_files
from pvedge.sources.files.tables.numbers import parse_number
from pvedge.sources.files.tables.small_table import read_table
from tests.sources.files.conftest import days, sun, table_of

HEADER = "Zeit,String,Modultemperatur [°C],DC Leistung [W]\n"
ROWS = "2024-06-21 12:00,Süd,-2.5,1234.5\n2024-06-21 12:05,Süd,41,987\n2024-06-21 12:05,Ost,41,12\n"
TEXT = HEADER + ROWS
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "saved",
    [
        TEXT,
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        gzip.compress(TEXT.encode("utf-16")),
        TEXT.replace("ü", "u\u0308", 1),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",\r\n \r\n") + ",,,\n\x1a",
        TEXT.replace(",", " | "),
        EUROPEAN,
        EUROPEAN.replace("1234", "1.234"),
        EUROPEAN.replace("1234", "1\xa0234").encode("cp1252"),
        "sep=\t\n" + EUROPEAN.replace(";", "\t"),
        TEXT.replace("1234.5", '"1,234.5"').replace("-2.5", "−2.5"),
        TEXT.replace("1234.5", "1.2345 kW").replace("-2.5", "(2.5)"),
        "Plant report\n\n" + TEXT,
        "Plant,Barn,,\nFrom,2024-06-21,,\nTo,2024-06-22,,\nSize,9.8,kWp,\n,,,\n" + TEXT,
        "Zeit,String,Modultemperatur,DC Leistung\n,,°C,W\n" + ROWS,
    ],
    ids=lambda saved: "",
)
def test_ways_to_save_a_table(read, saved):
    assert [row[1:] for row in read(saved)] == [
        ("Süd", {"temp_module": -2.5, "p_dc": 1234.5}),
        ("Süd", {"temp_module": 41, "p_dc": 987}),
        ("Ost", {"temp_module": 41, "p_dc": 12}),
    ]
    assert read.skipped == {}


@pytest.mark.parametrize(
    ("name", "code_page"), [("Крыша", "cp1251"), ("屋顶", "gbk"), ("カーポート", "cp932")]
)
def test_another_script_needs_its_code_page(read, name, code_page):
    saved = f"time,string,p_dc\n1750000000,{name},1\n".encode(code_page)
    read(saved)
    assert "is read as Western; if not: --map encoding=NAME" in read.told
    files = {"old.csv": saved, "new.csv": f"time,string,p_dc\n1750000060,{name},1\n"}
    assert [string for _, string, _ in read(files, f"--map encoding={code_page}")] == [name, name]


@pytest.mark.parametrize("text", ["time;p_dc\n{0}0;987\n{0}1;1.007\n", 'time,p_dc\n{0}0,987\n{0}1,"1,007"\n'])
def test_a_number_that_may_be_one_or_a_thousand_is_refused(read, text):
    text = text.format(175_000_000)
    assert sorted(read(text, flag)[1][2]["p_dc"] for flag in read.offered(text)) == [1.007, 1007]


def test_another_columns_sign_does_not_overrule_the_delimiters(read):
    assert read("time;p_dc\n1750000000.5;1,007\n")[0][2]["p_dc"] == 1.007
    assert read('time,codes,p_dc\n1750000000,"3,4",1.007\n')[0][2]["p_dc"] == 1.007


def test_a_row_that_lost_a_cell_is_not_read_askew(read):
    assert len(read("time,v_dc,i_dc,\n1750000000,300,5,\n1750000001,5,\n")) == 1
    assert read.skipped == {"bad_row": 1}
    assert read("time,v_dc,i_dc,\n1750000000,300,5\n")[0][2] == {"v_dc": 300, "i_dc": 5}


def test_another_column_may_show_the_decimal_sign(read):
    assert read("time;temp_air;p_dc\n1750000000;20,5;1.007\n")[0][2]["p_dc"] == 1007
    assert read("time;temp_air;p_dc\n1750000000;20.5;1.007\n")[0][2]["p_dc"] == 1.007


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(-(10**10), 10**10), st.integers(0, 4), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_formatted_number_is_read_back(whole, places, signs):
    number = whole / 10**places
    text = f"{number:,.{places}f}".translate(str.maketrans(",.", signs))
    assert parse_number(text, signs[1]) == (number, None)


def test_every_row_is_read_or_counted(read):
    rows = read(TEXT + HEADER + "2024-06-21 12:10,Süd,#DIV/0!,5 V\n2024-06-21 12:15,Süd\nTotal,,,2233.5\n")
    assert len(rows) == 4
    assert rows[3][2] == {}
    assert read.skipped == {"bad_time": 2, "not_a_number": 2, "bad_row": 1}


@pytest.mark.parametrize(
    "flaw",
    ['1750000000,"5\n', "1750000000,5" + "\0" * 200_000 + "\n", '"\n'],
    ids=["quote", "zeros", "alone"],
)
@pytest.mark.parametrize("count", [3, 20_000])
def test_a_damaged_line_costs_only_itself(read, flaw, count):
    rows = [f"{1_750_000_000 + n},{n % 900}\n" for n in range(-200, count)]
    rows[200] = flaw
    assert len(read("time,p_dc\n" + "".join(rows))) == len(rows) - 1
    assert read.skipped == {"bad_row": 1}


def test_a_cell_may_hold_a_line_break(read):
    assert len(read('time,p_dc,remark\n1750000000,5,"washed,\nagain"\n1750000001,6,\n')) == 2
    assert read.skipped == {}


def test_a_packed_file_that_is_cut_short_gives_its_first_rows(read):
    text = "time,p_dc\n" + "".join(f"{1_750_000_000 + n},{n * n % 997}\n" for n in range(50_000))
    packed = gzip.compress(text.encode())
    assert 20_000 < len(read(packed[: len(packed) // 2])) < 26_000
    assert read.skipped == {"damaged_file": 1}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(read, encoding):
    rows = "".join(f"{1_750_000_000 + n},{'Ost' if n < 9000 else 'Süd'},5\n" for n in range(20_000))
    assert {string for _, string, _ in read(f"time,string,p_dc\n{rows}".encode(encoding))} == {"Ost", "Süd"}


def test_log_lines_between_the_rows_are_no_readings(read):
    rows = "".join(f"{time};1;{900 * sun(time):.0f};\n{time};01;;Logging Start\n" for time in days())
    found = read(f"Timestamp;Inverter No.;AC power [W];Description\n{rows}")
    assert ({string for _, string, _ in found}, read.skipped) == ({"string"}, {"log_line": len(days())})


def test_a_copy_of_a_file_is_named_and_does_not_stop_the_others(read):
    text = table_of("AC power [W]", ((time, 900 * sun(time)) for time in days()))
    assert len({row[0] for row in read({"a.csv": text, "b.csv": text})}) == len(days())
    assert "b.csv is a copy of a.csv" in read.told


def test_an_irradiance_that_is_always_zero_is_left_out(read):
    rows = read(table_of("PDC,IRR", ((time, 900 * sun(time), 0) for time in days())))
    assert {field for *_, values in rows for field in values} == {"p_dc"}
    assert "'IRR' is left out: it is always zero" in read.told


def test_a_yield_in_watts_is_a_power(read):
    rows = read(
        table_of("PV-Ertrag(W),Netz(W)", ((time, 900 * sun(time), 500 * sun(time)) for time in days()))
    )
    assert max(values["p_ac"] for *_, values in rows) == 900


def test_an_empty_file_among_others_is_named(read):
    assert len(read({"a.csv": TEXT, "b.csv": "", "c.csv": HEADER})) == 3
    assert "b.csv: no rows" in read.told


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        (b"PK\x03\x04\x14\x00", "damaged zip archive or workbook"),
        (b"\xd0\xcf\x11\xe0\x00", "is damaged"),
        (b"PAR1" + bytes(range(256)) * 9, "It is no CSV"),
        ('{"time": 1750000000, "p_ac": 5}\n', "It is no CSV"),
        ("<html><table><tr><td>Time", "It is no CSV"),
        ("pv,roof=east power=5 1750000000\n" * 200, "no time column"),
        ("time,p_dc\n1750000000,12,5\n1750000001,13,5\n", "3 cells under 2 titles, and no row fits"),
        ("Date,Energy (Wh)\n2024-06-21 12:00,250\n2024-06-22 12:00,90\n", "24 hours apart"),
    ],
)
def test_what_cannot_be_read_says_why(read, saved, words):
    assert words in read.refusal(saved)


def test_the_titles_line_can_be_given(read):
    text = "a,long,line,of,words,on,the,date\nwhen,P\n2024-06-21 12:00,900\n"
    assert read(text, "--map header_line=2")[0][2] == {"p_ac": 900}


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(TEXT)),
            st.integers(0, 9),
            st.sampled_from(
                [
                    b"",
                    b'"',
                    b",",
                    b";",
                    b"\n",
                    b"\r",
                    b"\0",
                    b"\xff",
                    b"99999999999",
                    b"1e999",
                    b"-",
                    b".",
                    "²".encode(),
                ]
            ),
        ),
        max_size=4,
    )
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    saved = TEXT.replace(":00,", ":00Z,").replace(":05,", ":05Z,").encode()
    for at, length, new in edits:
        saved = saved[:at] + new + saved[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(saved)
    try:
        readings = list(read_files([path], on_reject=lambda reason, message: None))
    except UserError as error:
        assert "damaged.csv" in str(error)
    else:
        assert all(math.isfinite(value) for reading in readings for value in reading.values.values())


def test_a_whole_table_of_any_subject_and_year(tmp_path):
    path = tmp_path / "daily.csv"
    path.write_text(
        "Station 7\n\nTag;Strahlung [J/cm²];Wind\n1/2/1961;1.250,5;x\n2/2/1961;;3\nSumme;1.250,5;3\n"
    )
    with pytest.raises(UserError, match="--map date_order=dmy"):
        read_table(path)
    table = read_table(path, ["date_order=dmy", "irradiation=Strahlung"])
    assert (table.times(), table.lines) == ([datetime(1961, 2, 1), datetime(1961, 2, 2)], [4, 5])
    assert table.units == ["", "J/cm²", ""]
    assert table.numbers("#2") == pytest.approx([1250.5, math.nan], nan_ok=True)
    assert table.numbers("wind") == pytest.approx([math.nan, 3], nan_ok=True)
    assert [line.split(":")[1] for line in table.skipped] == ["6", "4"]


def test_a_header_alone_is_no_readings(read):
    assert read(HEADER) == []
    assert "plant.csv: no rows" in read.told
