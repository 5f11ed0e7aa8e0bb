"""`pvedge evaluate` as a user runs it. The plant is simulated, but for NREL's, which pvanalytics ships."""

import csv
import re
from importlib.metadata import distribution

import pytest

from pvedge.cli import main
from pvedge.readings import format_time
from tests.monitor.driver import ALL_FIELDS, POWER_ALONE, plant
from tests.studies.replay.test_real_plants import RSF


def write(path, fields=ALL_FIELDS, days=4, strings=("east",)):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["time", "string", *fields])
        writer.writeheader()
        for reading in plant(days=days, step=600, fields=fields).readings():
            writer.writerows(
                {"time": format_time(reading.time), "string": s, **reading.values} for s in strings
            )
    return path


def evaluate(path, *arguments):
    return main(["evaluate", str(path), "--out", str(path.parent), *arguments])


def test_a_real_file_gives_the_same_tables_in_the_terminal_and_on_the_page(tmp_path, capsys):
    path, page = (
        distribution("pvanalytics").locate_file("pvanalytics/data/nrel_RSF_II.csv"),
        tmp_path / "evaluation.html",
    )
    flags = [f"--map={field}={column}" for field, column in RSF.items()]
    assert (
        main(
            [
                "evaluate",
                str(path),
                "--out",
                str(page.parent),
                "--timezone=UTC",
                "--map=date_order=mdy",
                *flags,
            ]
        )
        == 0
    )
    printed, html = capsys.readouterr().out, page.read_text()
    closed, opened = re.search(
        r"Current in A, from(.*?)Current in A, given(.*?)Voltage", printed, re.S
    ).groups()
    rows = [re.split(r"\s\s+", line.strip()) for line in closed.splitlines()[1:9]]
    assert rows[0] == ["model", "RMSE", "MAE", "MBE", "R²", "train s", "step µs", "DM", "p"]
    assert [row[0] for row in rows[1:]] == [
        "physics",
        "linear regression",
        "gru",
        "lstm",
        "narx",
        "dff",
        "mlfnn",
    ]
    assert "persistence" in opened and "persistence" not in closed
    assert all(f">{row[1]}<" in html for row in rows)
    assert html.count("<svg") >= 12 and "nan" not in re.findall(r"\w+", printed + html)


@pytest.mark.parametrize("design", ["served", "khatib", "sebbagh", "mlfnn", "panels"])
def test_a_string_with_power_alone(tmp_path, capsys, design):
    epochs = [] if design == "served" else ["--epochs", "2"]
    assert evaluate(write(tmp_path / "a.csv", POWER_ALONE, days=5), "--design", design, *epochs) == 0
    assert "power in W, from the weather alone" in capsys.readouterr().out
    assert "<svg" in (tmp_path / "evaluation.html").read_text()


def test_one_of_several_strings(tmp_path, capsys):
    path = write(tmp_path / "a.csv", days=2, strings=("east", "west"))
    assert evaluate(path, "--design=mlfnn", "--epochs=2") == 0
    assert re.search("site/east, at .*first of 2 strings", capsys.readouterr().out, re.S)
    assert evaluate(path, "--design=mlfnn", "--epochs=2", "--string=west") == 0
    assert "site/west, at" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("file", "arguments", "message"),
    [
        ({}, ["--string=west"], "the files have site/east"),
        ({"fields": ("v_dc", "i_dc")}, [], "irradiance"),
        ({"fields": POWER_ALONE, "days": 3}, ["--design=natsheh"], "needs v_dc"),
        ({}, ["--design=sebbagh"], "give more days"),
        ({"days": 0.8}, ["--design=khatib"], "13 hours"),
        ({}, ["--train-share=0.99"], "fewer than 8"),
        ({}, ["--train-share=70"], "between 0 and 1"),
        ({}, ["--epochs=3"], "a paper's --design"),
    ],
)
def test_what_cannot_be_compared_says_why(tmp_path, capsys, file, arguments, message):
    assert evaluate(write(tmp_path / "a.csv", **{"days": 1} | file), *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "evaluation.html").exists()
