"""`pvedge replay`, on simulated files."""

import csv
import gzip
import json
import os
import subprocess
import sys

import pytest

from pvedge.cli import main
from pvedge.readings import format_time
from pvedge.sources.simulator import Fault
from pvedge.storage.answering import Answering
from tests.monitor.driver import NO_MODULE, plant
from tests.sources.files.conftest import days, sun, table_of
from tests.storage.test_durable import open_at

WEATHER, OUTPUT = NO_MODULE[:2], NO_MODULE[2:]


def table(fields=NO_MODULE):
    run = plant(Fault("outage", 11, 0.5), Fault("covered", 13), days=0.6, fields=NO_MODULE)
    rows = [[format_time(r.time, 7200), *(str(r.values[name]) for name in fields)] for r in run.readings()]
    return "".join(",".join(row) + "\n" for row in [["time", *fields], *rows])


@pytest.fixture
def replay(tmp_path, capsys):
    def run(*contents, flags=("--model", "physics"), code=0):
        paths = [tmp_path / f"{n}.csv" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        assert main(["replay", *map(str, paths), "--out", str(tmp_path / "out"), *flags]) == code
        run.printed = capsys.readouterr()
        return {path.name: path.read_text() for path in tmp_path.glob("out/*")}

    return run


def samples(files):
    return list(csv.DictReader(files["samples.csv"].splitlines()))


def findings(files):
    """Without the report, which also tells how the files were read."""
    return files["samples.csv"], files["events.jsonl"]


def test_a_sample_for_each_row_and_each_event_once(replay):
    files = replay(table())
    rows = samples(files)
    assert len(rows) == 864
    assert (rows[600]["time"], rows[600]["state"], rows[600]["model"]) == (
        "2025-06-01T12:00:00+02:00",
        "ok",
        "physics",
    )
    assert float(rows[600]["i_dc_expected"]) == pytest.approx(float(rows[600]["i_dc"]), rel=0.1)
    assert rows[600]["p_ac"] == rows[600]["p_ac_expected"] == ""
    outage, loss = map(json.loads, files["events.jsonl"].splitlines())
    assert list(outage) == [
        "id",
        "site",
        "string",
        "kind",
        "severity",
        "start",
        "raised",
        "end",
        "lost_wh",
        "message",
        "incident",
        "cause",
    ]
    assert (outage["start"], outage["end"]) == ("2025-06-01T13:00:00+02:00", "2025-06-01T13:30:00+02:00")
    assert (loss["kind"], loss["severity"], loss["end"]) == ("current_loss", "fault", None)
    assert loss["lost_wh"] > 300


def test_the_same_input_gives_the_same_output(replay):
    assert replay(table(), flags=()) == replay(table(), flags=())


@pytest.mark.parametrize("model", ["gru", "lstm", "narx"])
def test_a_model_can_be_pinned(replay, model):
    assert {row["model"] for row in samples(replay(table(), flags=("--model", model)))} == {"", model}


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").upper(),
    ],
)
def test_other_ways_to_save_a_file(replay, save):
    assert findings(replay(save(table()))) == findings(replay(table()))


def test_weather_may_come_in_its_own_file(replay):
    assert findings(replay(table(OUTPUT), table(WEATHER))) == findings(replay(table()))


def test_columns_can_be_mapped(replay):
    renamed = table().replace("poa_global", "POA [W/m²]").replace("time", "When")
    flags = ("--model", "physics", "--map", "poa_global=POA [W/m²]", "--map", "time=When")
    assert findings(replay(renamed, flags=flags)) == findings(replay(table()))


def test_bad_input_is_counted_and_the_rest_of_the_row_is_kept(replay):
    rows = samples(
        replay(
            "time,string,poa_global,temp_air,p_dc\n"
            "1750000000,=a,800,-127,1000\n1750000000,=a,800,20,1000\n1750000000,=a,800,20,900\n1750000000,b,unavailable,warm,NaN\n"
            "1749999999,b,800,20,1000\nsoon,b,800,20,1000\n1750000001,b,800\n"
        )
    )
    assert [(row["string"], row["poa_global"], row["temp_air"], row["p_dc"]) for row in rows] == [
        ("'=a", "800.0", "", "1000.0"),
        ("b", "", "", ""),
    ]
    for count in (
        "2 missing",
        "1 impossible",
        "1 duplicate",
        "1 conflict",
        "1 not_a_number",
        "1 out_of_order",
        "1 bad_time",
        "1 bad_row",
    ):
        assert count in replay.printed.out
    assert "0.csv:2: temp_air is impossible: '-127'" in replay.printed.err


def test_the_hour_that_comes_twice(replay):
    text = "time,p_dc\n" + "".join(
        f"2025-10-26 {time},1\n" for time in ("01:45", "02:15", "02:45", "02:15", "02:45", "03:15")
    )
    times = [row["time"][11:] for row in samples(replay(text, flags=("--timezone", "Europe/Vienna")))]
    assert times[1:] == [
        "02:15:00+02:00",
        "02:45:00+02:00",
        "02:15:00+01:00",
        "02:45:00+01:00",
        "03:15:00+01:00",
    ]


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("time,p_dc\n2025-06-01 12:00,5\n", (), "--timezone"),
        ("time,p_dc\n2025-06-01 12:00,5\n", ("--timezone", "Mars"), "no such zone"),
        ("when,p_dc\n1750000000,5\n", (), "--map time=COLUMN"),
        ("time,output\n1750000000,5\n", (), "--map FIELD=COLUMN"),
        ("time,p_dc\n1750000000,5\n", ("--map", "i_dc=amps"), "no file has the column 'amps'"),
        ("time,p_dc\n1750000000,5\n", ("--map", "amps=p_dc"), "FIELD is one of"),
        ("time,p_dc,p_dc\n1750000000,5,6\n", (), "more than one column"),
        ("time,poa_global\n1750000000,5\n", (), "no usable reading"),
        ("", (), "no time column"),
    ],
)
def test_a_mistake_gets_a_clear_error_and_spares_earlier_results(replay, content, flags, words):
    earlier = replay("time,p_dc\n1750000000,5\n")
    assert replay(content, flags=flags, code=2) == earlier
    assert words in replay.printed.err.splitlines()[-1]


def test_the_report_is_written_and_names_no_folder(replay, tmp_path):
    report = replay(table())["report.html"]
    assert "0.csv: 864 rows" in report
    assert tmp_path.name not in report


def test_the_columns_of_samples_keep_their_places(replay):
    assert replay("time,p_dc\n1750000000,5\n")["samples.csv"].startswith(
        "time,site,string,state,model,poa_global,temp_air,temp_module,wind_speed,relative_humidity,"
        "v_dc,i_dc,p_dc,p_ac,p_limit,i_dc_expected,v_dc_expected,p_dc_expected,p_ac_expected,"
    )


def test_an_ascii_locale_is_no_obstacle(tmp_path):
    (tmp_path / "a.csv").write_text("time,string,G [W/m²],p_dc\n1750000000,Süd,800,900\n", encoding="utf-8")
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pvedge",
            "replay",
            tmp_path / "a.csv",
            "--out",
            tmp_path,
            "--map",
            "ghi=G [W/m²]",
        ],
        env={**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    [row] = samples({"samples.csv": (tmp_path / "samples.csv").read_text(encoding="utf-8")})
    assert (row["string"], row["ghi"]) == ("Süd", "800.0")


@pytest.mark.parametrize(
    ("title", "shown", "name"),
    [
        ("CMB-01-0{} DC current (A)", "CMB-01-02", "cmb-pv01-pv02"),
        ("AC power | Symo 1{}.5-3-M [W]", "Symo 12.5-3-M", "pv12"),
    ],
)
def test_the_report_shows_the_owner_s_own_names(tmp_path, title, shown, name):
    rows = ((time, 60 * sun(time), 70 * sun(time)) for time in days())
    (path := tmp_path / "a.csv").write_text(table_of(f"{title.format(1)},{title.format(2)}", rows))
    assert main(["replay", str(path), "--out", str(tmp_path)]) == 0
    assert shown in (tmp_path / "report.html").read_text().partition("<h2")[2]
    assert f",{name}," in (tmp_path / "samples.csv").read_text()


def test_own_names_go_to_the_state_directory_but_replace_none_from_the_page(tmp_path):
    rows = ((time, 6 * sun(time), 7 * sun(time)) for time in days())
    (path := tmp_path / "a.csv").write_text(
        table_of("CMB-01-01 DC current (A),CMB-01-02 DC current (A)", rows)
    )
    command = [
        "replay",
        str(path),
        "--out",
        str(tmp_path),
        "--state-dir",
        str(tmp_path / "state"),
        "--overwrite",
    ]
    assert main(command) == 0
    durable = open_at(tmp_path / "state")
    Answering(durable).rename(("site", "cmb-pv01-pv01"), "Barn")
    durable.close(0)
    assert main(command) == 0
    durable = open_at(tmp_path / "state")
    assert [durable.answers.name(*key) for key in durable.monitor.strings()] == ["Barn", "CMB-01-02"]
    durable.close(0)
